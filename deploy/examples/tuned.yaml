# A busy core router: authenticated signalling, quick failure detection, set limits.
router-id: 10.255.0.3
control-socket: /run/lsrd/core.sock
log-level: warn

dataplane:
  workers: 4
  max-entries: 500000
  icmp-rate: 200

interfaces:
  - &backbone
    name: eth0
    bandwidth: 40Gbit
    key-file: backbone.keys        # beside this file, with mode 600
  - {<<: *backbone, name: eth1}
  - {<<: *backbone, name: eth2, bandwidth: 10Gbit}

labels: {min: 100000, max: 599999}

rsvp:
  refresh: 5m
  hello: 200ms
  tail-label: explicit-null
  max-lsps: 400000
  max-neighbor-lsps: 150000
