description: The timeline of "Creating Butterflies in the Core", section 5.1, with no packet lost

# The topology is that of the lab butterfly. Delay rises by hold from 5 s, when the
# partner is up, to 6 s, when it starts to send. It stays low after the teardown.
defaults:
  rsvp: {refresh: 5s}

routers:
  S1:
    lsps: [{name: flow1, to: D1, path: [R1, R2], bandwidth: 1Mbit, prefixes: [dst1]}]
  S2:
  R1:
  R2:
  D1:
  D2:

hosts: [src1, src2, dst1, dst2]

link-defaults: {rate: 10Mbit, delay: 2ms, interface: {bandwidth: 10Mbit}}
links:
  - [src1, S1]
  - [src2, S2]
  - [S1, R1]
  - [S2, R1]
  - [R1, R2]
  - [R2, D1]
  - [R2, D2]
  - [S1, D2]
  - [S2, D1]
  - [D1, dst1]
  - [D2, dst2]

traffic: # a packet every 13 ms
  - {name: flow1, from: src1, to: dst1, pps: 77, sizes: [1435], duration: 14s, expect: perfect}
  - {name: flow2, from: src2, to: dst2, pps: 77, sizes: [1435], start: 6s, duration: 12s, expect: perfect}

events:
  - at: 4s
    label: flow1 moves to an LSP that can be coded
    router: S1
    config:
      lsps: [{name: flow1, coding: {at: [R1], decoders: [{to: D2, path: []}], hold: 13ms}}]
  - at: 5s
    label: its partner comes up, and is silent for a second
    router: S2
    config:
      lsps:
        - name: flow2
          to: D2
          path: [R1, R2]
          bandwidth: 1Mbit
          prefixes: [dst2]
          coding: {at: [R1], decoders: [{to: D1, path: []}], hold: 13ms}
  - {at: 15s, label: flow1 is torn down, router: S1, config: {lsps: []}}

counters: [coding_bytes_saved, coding_sent_*]
