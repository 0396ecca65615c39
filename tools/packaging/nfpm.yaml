name: mrvfs
arch: ${ARCH}
version: ${VERSION}
version_schema: none
maintainer: ${MAINTAINER}
section: admin
description: |-
  Filesystem for video on several disks
  It gives every video smaller views that take no space, and readers a
  reservation that is either refused at once or never starved.
depends: [fuse3]
suggests: [ffmpeg]
contents:
  - src: dist/root
    dst: /
    type: tree
