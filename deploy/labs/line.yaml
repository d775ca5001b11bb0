description: Four routers in a line, with an LSP each way that carries UDP and TCP over IPv4 and IPv6

# h1 - A - B - C - D - h2
routers:
  A:
    lsps:
      - {name: east, to: D, path: [B, C], prefixes: [h2]}
  B:
  C:
  D:
    lsps:
      - {name: west, to: A, path: [C, B], prefixes: [h1]}

hosts: [h1, h2]

links: [[h1, A], [A, B], [B, C], [C, D], [D, h2]]

traffic:
  - {name: udp4, from: h1, to: h2, pps: 5000, duration: 1s, expect: perfect}
  - {name: udp6, from: h2, to: h1, family: ipv6, pps: 5000, duration: 1s, expect: perfect}
  - {name: tcp4, from: h1, to: h2, protocol: tcp, start: 1200ms, duration: 1s, expect: {throughput: 1Mbit}}
  - {name: tcp6, from: h2, to: h1, protocol: tcp, family: ipv6, start: 2300ms, duration: 1s, expect: {throughput: 1Mbit}}
