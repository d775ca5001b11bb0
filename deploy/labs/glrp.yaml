description: A privileged and an ordinary LSP over the same path, whose last link loses 1% of everything

#                             ┌ gold   (GLRP repairs its packets)
# h1 - A ─ 19 ms ─ B ─ 1 ms ─ C
#                     lossy   └ plain
defaults:
  glrp: {enabled: true}

routers:
  A:
    lsps:
      - {name: privileged, to: C, path: [B], glrp-level: 4, prefixes: [gold]}
      - {name: ordinary, to: C, path: [B], prefixes: [plain]}
  B:
  C:
    lsps:
      - {name: back, to: A, path: [B], prefixes: [h1]}

hosts: [h1, gold, plain]

links:
  - [h1, A]
  - {ends: [A, B], delay: 19ms}
  - {ends: [B, C], delay: 1ms, loss: 1%}
  - [C, gold]
  - [C, plain]

traffic:
  - {name: udp-privileged, from: h1, to: gold, pps: 5000, duration: 1s, expect: perfect}
  - {name: udp-ordinary, from: h1, to: plain, pps: 5000, duration: 1s, expect: {loss: {min: 0.3%, max: 3%}}}
  - {name: tcp-privileged, from: h1, to: gold, protocol: tcp, congestion: cubic, rate: 100Mbit, start: 1200ms, duration: 3s}
  - {name: tcp-ordinary, from: h1, to: plain, protocol: tcp, congestion: cubic, rate: 100Mbit, start: 1200ms, duration: 3s}

counters: [glrp_lost, glrp_repaired, glrp_given_up, glrp_retransmitted]
