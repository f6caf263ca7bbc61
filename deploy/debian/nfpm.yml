# scripts/package runs nfpm on this file, in the folder that becomes the release archive.
name: feedgate
version: ${VERSION}
version_schema: none
arch: ${ARCH}
section: net
priority: optional
maintainer: feedgate maintainers
license: Apache-2.0
description: |
  Highly available data receiver
  It authenticates senders from a replicated directory of identities, stores their data durably, and passes it on.
depends: [adduser]
recommends: [ca-certificates]
contents:
  - {src: feedgate, dst: /usr/bin/feedgate}
  - {src: deploy/debian/feedgate.service, dst: /lib/systemd/system/feedgate.service}
  - {src: deploy/debian/feedgate.yml, dst: /etc/feedgate/feedgate.yml, type: config|noreplace, file_info: {mode: 0640}}
  - {src: LICENSE, dst: /usr/share/doc/feedgate/copyright}
  - {src: NOTICES, dst: /usr/share/doc/feedgate/NOTICES}
  - {src: README.md, dst: /usr/share/doc/feedgate/README.md}
  - {src: docs, dst: /usr/share/doc/feedgate/docs, type: tree}
  - {src: examples, dst: /usr/share/doc/feedgate/examples, type: tree}
  - {src: deploy/monitoring, dst: /usr/share/doc/feedgate/deploy/monitoring, type: tree}
scripts:
  postinstall: deploy/debian/postinst
  preremove: deploy/debian/prerm
