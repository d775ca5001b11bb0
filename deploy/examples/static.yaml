# Labels set by hand, with no signalling.
router-id: 10.255.0.2
ttl: pipe

interfaces:
  - name: eth0
  - name: eth1
  - name: eth2
    role: edge

static-lsps:
  - {prefixes: [203.0.113.0/24], out-labels: [300], via: 10.0.1.2}   # push
  - {in-label: 100, out-labels: [200], via: 10.0.1.2}                # swap
  - {in-label: 101, via: 10.0.1.2}                                   # pop as the penultimate hop
  - {in-label: 102}                                                  # pop here

  # Swap and push, toward an IPv6 neighbour.
  - in-label: 103
    out-labels: [400, explicit-null-v6]
    via: fe80::2
    interface: eth1
    ttl: uniform
