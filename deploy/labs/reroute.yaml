description: Pull a cable under load, in each mode of protection that sends traffic back

#          ┌───────────── X ─────────────┐
# h1 ───── A ──── B ──── C ──── D ──╳── E ───── h2
#          └───── P ─────┴───── Q ──────┘
#
# Every backup is as long as the part of the path that it protects, so the
# added delay is that of the backlog alone. The flow fills its reservation.
routers:
  A:
    lsps:
      - {name: trading, to: E, path: [B, C, D], bandwidth: 16Mbit, prefixes: [h2]}
  B:
  C:
  D:
  E:
  X:
  P:
  Q:

hosts: [h1, h2]

link-defaults: {delay: 10ms}

links:
  - [h1, A]
  - [A, B]
  - [B, C]
  - [C, D]
  - [D, E]
  - [E, h2]
  - {ends: [A, X], delay: 20ms}
  - {ends: [X, E], delay: 20ms}
  - [A, P]
  - [P, C]
  - [C, Q]
  - [Q, E]

traffic:
  - {name: flow, from: h1, to: h2, pps: 2000, sizes: [1000], duration: 2s, expect: perfect}

events:
  - {at: 1s, link: [D, E], do: cut}

counters: [reroute_buffer_peak]

variants:
  - name: haskin
    routers: {A: {lsps: [{name: trading, protection: {mode: haskin, backup: [X]}}]}}
    traffic: [{name: flow, expect: {lost: {min: 1}, loss: 25%, duplicated: 0}}]
  - name: rfr
    routers: {A: {lsps: [{name: trading, protection: {mode: rfr, backup: [X]}}]}}
  - name: drfr
    routers: {A: {lsps: [{name: trading, protection: {mode: drfr, backup: [X], boost: 2}}]}}
  - name: srfr
    routers:
      A:
        lsps:
          - name: trading
            protection:
              mode: srfr
              segments: [{from: A, to: C, backup: [P]}, {from: C, to: E, backup: [Q]}]
