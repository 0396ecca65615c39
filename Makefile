# Every target installs what it lacks: Debian packages through root or sudo,
# and Go and its tools under bin/.

LINT_VERSION := 2.15.0
NFPM_VERSION := 2.48.0

RUN_PACKAGES  := fuse3 ffmpeg
TEST_PACKAGES := $(RUN_PACKAGES) acl attr btrfs-progs e2fsprogs etcd-server fio gcc git libc6-dev man-db mount nbdkit rsync sqlite3 xfsprogs \
	chromium mpv openssl prometheus samba smbclient

# The latest tag, or else the date and name of the commit.
VERSION ?= $(shell git describe --tags --match 'v[0-9]*' 2>/dev/null | sed 's/^v//; s/-/+/; s/-/./g' | grep . || \
	git log -1 --date=format:%Y%m%d --format=0.0.0+%cd.g%h 2>/dev/null || echo 0.0.0)
PREFIX  ?= /usr/local

SHELL := bash
.SHELLFLAGS := -euo pipefail -c
# WITH_GO starts a command line on which go is new enough. Tests run it too.
WITH_GO := root=$$(tools/scripts/goroot); PATH=$$root/bin:$$PATH:/usr/sbin:/sbin;
STAMP    = -X mrvfs/tools.release=$(VERSION) -X mrvfs/tools/gateway.release=$(VERSION)

.PHONY: build demo demo-cluster test bench fuzz lint docs install dist clean

build:
	@$(WITH_GO) go build -ldflags '$(STAMP)' -o bin/ ./cmd/...

demo: build
	@tools/scripts/need $(RUN_PACKAGES)
	bin/mrvfs demo

demo-cluster: build
	@tools/scripts/need $(RUN_PACKAGES) curl etcd-server nbdkit
	tools/scripts/demo-cluster bin

# Tests that need root or a missing part skip themselves, unless CI is set.
test:
	@tools/scripts/need $(TEST_PACKAGES)
	@$(WITH_GO) go test -timeout 14m $(TESTFLAGS) ./...

# GROUPS picks some of the groups that tools/rig/all names.
bench: build
	@tools/scripts/need $(RUN_PACKAGES) attr bindfs btrfs-progs fio jq mergerfs nbdkit xfsprogs
	@$(WITH_GO) PATH=$$PWD/bin:$$PATH tools/rig/all $(GROUPS)
	@$(WITH_GO) $(if $(GROUPS),true,go test -p 1 -run '^$$' -bench . ./...)

fuzz:
	@tools/scripts/need $(RUN_PACKAGES)
	@$(WITH_GO) tools/scripts/fuzz $(FUZZTIME)

lint:
	@$(WITH_GO) go vet ./...
	@$(WITH_GO) PATH=$$PWD/bin:$$PATH; \
	[ "$$(golangci-lint version --short 2>/dev/null)" = $(LINT_VERSION) ] || \
		GOBIN=$$PWD/bin go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v$(LINT_VERSION); \
	hash -r; golangci-lint run

docs: build
	bin/mrvfs manual >docs/commands.md

# Run "make" first. mount(8) looks for its helpers in /sbin alone.
install:
	tools/packaging/stage bin bin/mrvfs "$(DESTDIR)" "$(PREFIX)" /sbin

dist: build bin/nfpm
	rm -rf dist
	@$(WITH_GO) for arch in amd64 arm64; do \
		CGO_ENABLED=0 GOARCH=$$arch go build -trimpath -ldflags '$(STAMP) -s -w' -o dist/linux-$$arch/ ./cmd/...; \
		tools/packaging/package $$arch $(VERSION); \
	done
	cd dist && sha256sum *.deb *.rpm linux-*/* >SHA256SUMS

bin/nfpm:
	@$(WITH_GO) GOBIN=$$PWD/bin go install github.com/goreleaser/nfpm/v2/cmd/nfpm@v$(NFPM_VERSION)

clean:
	rm -rf bin dist
