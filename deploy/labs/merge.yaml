description: Three LSPs come to share labels under traffic, one moves away, and merging is switched off

# h1 - A \
#         C - D - E - F - h3
# h2 - B /     \ G /
defaults: {merge: off}
routers:
  A:
    lsps:
      - {name: a1, to: F, path: [C, D, E], bandwidth: 10Mbit, prefixes: [h3]}
  B:
    lsps:
      - {name: b1, to: F, path: [C, D, E], bandwidth: 20Mbit, prefixes: [h3]}
  C:
  D:
  E:
  F:
  G:

hosts: [h1, h2, h3]

links: [[h1, A], [h2, B], [A, C], [B, C], [C, D], [D, E], [D, G], [G, E], [E, F], [F, h3]]

traffic:
  - {name: a1, from: h1, to: h3, pps: 1000, duration: 5s, expect: {lost: 0, duplicated: 0}}
  - {name: b1, from: h2, to: h3, pps: 1000, duration: 5s, expect: {lost: 0, duplicated: 0}}

counters: [rsvp_merge_joined, rsvp_merge_moved]

variants:
  # a1 and b1 are up before the wave, which merges them from E back to C.
  - name: wave
    events:
      - {at: 300ms, router: C, config: {merge: wave}}
      - {at: 300ms, router: D, config: {merge: wave}}
      - {at: 300ms, router: E, config: {merge: wave}, label: wave}
      - &third {at: 1s, router: A, config: {lsps: [{name: a2, to: F, path: [C, D, E], bandwidth: 5Mbit}]}, label: a2 arrives}
      - &detour {at: 2s, router: B, config: {lsps: [{name: b1, path: [C, D, G, E]}]}, label: b1 moves}
      - {at: 3500ms, router: E, config: {merge: off}, label: E stops merging}

  # An LSP merges only as it is set up: a2 with a1, and b1 when it moves.
  - name: on-the-fly
    defaults: {merge: on-the-fly}
    events:
      - *third
      - *detour
      - {at: 3500ms, router: E, config: {merge: off}, label: E stops merging}
