description: Two flows cross a 12 Mbit/s bottleneck, uncoded and then XORed into one

#  src1 - S1 ------------- D2 - dst2
#           \             /
#            R1 ------- R2
#           /             \
#  src2 - S2 ------------- D1 - dst1
routers:
  S1:
    lsps: [{name: flow1, to: D1, path: [R1, R2], prefixes: [dst1]}]
  S2:
    lsps: [{name: flow2, to: D2, path: [R1, R2], prefixes: [dst2]}]
  R1:
  R2:
  D1:
  D2:

hosts: [src1, src2, dst1, dst2]

links:
  - [src1, S1]
  - [src2, S2]
  - [S1, R1]
  - [S2, R1]
  - {ends: [R1, R2], rate: 12Mbit, interface: {bandwidth: 12Mbit}}
  - [R2, D1]
  - [R2, D2]
  - [S1, D2]
  - [S2, D1]
  - [D1, dst1]
  - [D2, dst2]

traffic:
  - {name: flow1, from: src1, to: dst1, rate: 11Mbit, sizes: [1400], start: 200ms, duration: 2s}
  - {name: flow2, from: src2, to: dst2, rate: 11Mbit, sizes: [1400], start: 200ms, duration: 2s}

counters: [coding_bytes_saved, coding_sent_*]

variants:
  - name: uncoded # the link could not admit 10 Mbit/s twice, so neither reserves
  - name: coded
    routers:
      S1:
        lsps:
          - {name: flow1, bandwidth: 10Mbit, coding: {at: [R1], decoders: [{to: D2, path: []}], hold: 20ms}}
      S2:
        lsps:
          - {name: flow2, bandwidth: 10Mbit, coding: {at: [R1], decoders: [{to: D1, path: []}], hold: 20ms}}
