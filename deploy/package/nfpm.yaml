# make package fills in the variables and runs this from the repository's root.
name: lsrd
arch: ${GOARCH}
version: ${PACKAGE_VERSION}
version_schema: none
maintainer: The lsrd project
section: net
description: |
  MPLS router with RSVP-TE
  Forwards with XDP and AF_XDP, and reroutes around failures without loss.
contents:
  - {src: "dist/${GOARCH}/lsrd", dst: /usr/bin/lsrd, expand: true, file_info: {mode: 0755}}
  - {src: deploy/package/lsrd.service, dst: /usr/lib/systemd/system/lsrd.service}
  - {dst: /etc/lsrd, type: dir}
  - {src: deploy/examples/*.yaml, dst: /usr/share/doc/lsrd/examples/}
  - {src: docs/*.md, dst: /usr/share/doc/lsrd/}
  - {src: dist/share/lsrd.schema.json, dst: /usr/share/lsrd/lsrd.schema.json}
  - {src: deploy/wireshark/lsrd.lua, dst: /usr/share/lsrd/lsrd.lua}
  - {src: dist/share/lsrd.8.gz, dst: /usr/share/man/man8/lsrd.8.gz}
  - {src: dist/share/bash, dst: /usr/share/bash-completion/completions/lsrd}
  - {src: dist/share/fish, dst: /usr/share/fish/vendor_completions.d/lsrd.fish}
  - {src: dist/share/zsh, dst: /usr/share/zsh/vendor-completions/_lsrd, packager: deb}
  - {src: dist/share/zsh, dst: /usr/share/zsh/site-functions/_lsrd, packager: rpm}
scripts:
  postinstall: deploy/package/postinstall
  preremove: deploy/package/preremove
