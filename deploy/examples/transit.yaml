# A transit or tail router. It needs nothing per LSP: the head signals it all.
router-id: 10.255.0.2

interfaces:
  - name: eth0
  - name: eth1
