# The head of three signalled LSPs, with a customer on eth2.
router-id: 10.255.0.1

interfaces:
  - name: eth0
    bandwidth: 10Gbit
  - name: eth1
    bandwidth: 1Gbit
    shape: 1Gbit                   # a leased line that is slower than its port
    admin-groups: [4]
  - name: eth2
    role: edge

lsps:
  # Follows the kernel's routes.
  - name: to-paris
    to: 10.255.0.4
    prefixes: [192.0.2.0/24, "2001:db8:4::/48"]

  # Takes a set path, never the leased line, and preempts weaker LSPs.
  - name: voice
    to: 10.255.0.4
    path: [10.255.0.2, {address: 10.255.0.3, loose: true}]
    bandwidth: 50Mbit
    police: true
    priority: {setup: 2, hold: 1}
    affinity: {exclude-any: [4]}
    prefixes: [198.51.100.0/25]

  # Point to multipoint: every leaf gets a copy.
  - name: video
    leaves:
      - {to: 10.255.0.4, path: [10.255.0.2]}
      - {to: 10.255.0.5}
    bandwidth: 2.5Gbit
    prefixes: [203.0.113.0/24]
