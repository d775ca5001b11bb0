# Everything is built as the calling user. Only running what needs root, and
# installing missing packages, goes through sudo.

GO      ?= go
SUDO    := $(if $(filter 0,$(shell id -u)),,sudo)
VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null)
LSRD    := $(CURDIR)/bin/lsrd
LINT    := $(CURDIR)/bin/golangci-lint-v2.15.0

# ASROOT makes `go test` run, but not build, its binaries as root.
ASROOT  := -exec '$(SUDO) env PATH=$(PATH):/usr/sbin:/sbin CI=$(CI) LSRD=$(LSRD)'
UNIT     = $(shell $(GO) list ./... | grep -v /test/netns)

.PHONY: build demo test test-unit test-netns bench lint generate check-generated clean

build:
	@command -v $(GO) >/dev/null || { echo "lsrd is built with Go 1.26 or later: see https://go.dev/doc/install"; exit 1; }
	CGO_ENABLED=0 $(GO) build -trimpath -ldflags '-X main.version=$(VERSION)' -o $(LSRD) ./cmd/lsrd

demo: build
	$(SUDO) $(LSRD) lab run line

test: test-unit test-netns

test-unit: build
	@scripts/need test
	CGO_ENABLED=0 $(GO) test $(ASROOT) -count=1 $(UNIT)

test-netns: build
	@scripts/need test
	CGO_ENABLED=0 $(GO) test $(ASROOT) -count=1 -timeout=15m $(TESTFLAGS) ./test/netns

bench: build
	@scripts/need bench
	CGO_ENABLED=0 $(GO) build -trimpath -o bin/bench ./test/bench
	$(SUDO) bin/bench -lsrd $(LSRD) $(BENCHFLAGS)

lint: $(LINT)
	$(GO) build ./...
	$(GO) vet ./...
	$(LINT) run ./...

$(LINT):
	GOBIN=$(CURDIR)/bin $(GO) install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(lastword $(subst -, ,$@))
	mv bin/golangci-lint $@

# The compiled XDP programs are committed, so that building needs only Go.
generate:
	@scripts/need generate
	$(GO) generate ./...

check-generated: generate
	@test -z "$$(git status --porcelain -- '*_bpfe[lb].*')" || \
		{ git status --short -- '*_bpfe[lb].*'; echo "the committed programs differ from their source: commit what make generate wrote"; exit 1; }

clean:
	rm -rf bin
