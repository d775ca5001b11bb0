description: No hop and no remote prefix is configured, and a cut link loses nothing

#       ┌────── F ──────┐
# h1 ── A ───── B ───── C ──╳── E ── h2
#               └────── G ──────┘
#
# B reflects BGP. The shortest path, A B C E, would leave no room for a backup,
# so the two are computed as a pair: `lsrd plan computed` shows them.
defaults:
  bgp:
    as: 65000
    neighbors: [{address: B, as: 65000, families: &families [ipv4-labeled-unicast, ipv6-labeled-unicast, link-state]}]

routers:
  A:
    bgp: {advertise: [h1]}
    lsps: [{name: east, to: E, bandwidth: 20Mbit, protection: {mode: drfr}}]
  B:
    bgp:
      neighbors:
        - {address: A, as: 65000, families: *families, route-reflector-client: true}
        - {address: C, as: 65000, families: *families, route-reflector-client: true}
        - {address: E, as: 65000, families: *families, route-reflector-client: true}
        - {address: F, as: 65000, families: *families, route-reflector-client: true}
        - {address: G, as: 65000, families: *families, route-reflector-client: true}
  C:
  E:
    bgp: {advertise: [h2]}
    lsps: [{name: west, to: A, bandwidth: 20Mbit, protection: {mode: drfr}}]
  F:
  G:

hosts: [h1, h2]

link-defaults: {delay: 2ms}

links:
  - [h1, A]
  - [A, B]
  - [B, C]
  - [C, E]
  - [E, h2]
  - {ends: [A, F], metric: 2}
  - {ends: [F, C], metric: 2}
  - {ends: [B, G], metric: 3}
  - {ends: [G, E], metric: 3}

traffic:
  - {name: east, from: h1, to: h2, pps: 2000, sizes: [1000], duration: 2s, expect: perfect}
  - {name: west, from: h2, to: h1, family: ipv6, pps: 2000, sizes: [1000], duration: 2s, expect: perfect}

events:
  - {at: 1s, link: [C, E], do: cut}
  - {at: 1200ms, do: reroute}

counters: [rsvp_cspf_runs, reroute_replayed]
