description: Two bidirectional LSPs with one label on each link, beside the GMPLS and associated forms

# Figure 3 of "Efficient label distribution mechanism for bidirectional paths in
# MPLS-TP networks", with the links of its Table 1.
#
#   n0 \                     / n8
#       n1 - n3 - n5 - n7
#   n9 /                     \ n10
routers:
  n1:
    lsps:
      - {name: 0-8, to: n7, path: [n3, n5], bandwidth: 10Mbit, bidirectional: symmetric, prefixes: [n8]}
      - {name: 9-10, to: n7, path: [n3, n5], bandwidth: 10Mbit, bidirectional: symmetric, prefixes: [n10]}
  n3:
  n5:
  n7:
    return-routes:
      - {from: n1, lsp: 0-8, prefixes: [n0]}
      - {from: n1, lsp: 9-10, prefixes: [n9]}

hosts: [n0, n8, n9, n10]

links: [[n0, n1], [n9, n1], [n1, n3], [n3, n5], [n5, n7], [n7, n8], [n7, n10]]

counters: [rsvp_label_conflicts]

traffic:
  - {name: 0-to-8, from: n0, to: n8, duration: 1s, expect: perfect}
  - {name: 8-to-0, from: n8, to: n0, duration: 1s, expect: perfect}
  - {name: 9-to-10, from: n9, to: n10, family: ipv6, duration: 1s, expect: perfect}
  - {name: 10-to-9, from: n10, to: n9, family: ipv6, duration: 1s, expect: perfect}

variants:
  - name: symmetric
  - name: few-labels # n3 and n5 need all four, and n7 mostly offers others
    defaults: {labels: {min: 16, max: 19}}
    routers: {n7: {labels: {min: 16, max: 99}}}
  - name: gmpls
    routers: {n1: {lsps: [{name: 0-8, bidirectional: gmpls}, {name: 9-10, bidirectional: gmpls}]}}
  - name: associated
    routers: {n1: {lsps: [{name: 0-8, bidirectional: associated}, {name: 9-10, bidirectional: associated}]}}
