# Everything is built as the calling user. Only running what needs root, and
# installing missing packages, goes through sudo.

GO      ?= go
SUDO    := $(if $(filter 0,$(shell id -u)),,sudo)
VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null)
LSRD    := $(CURDIR)/bin/lsrd
LINT    := $(CURDIR)/bin/golangci-lint-v2.15.0
NFPM    := $(CURDIR)/bin/nfpm-v2.48.0
BUILD    = $(GO) build -ldflags '-X main.version=$(VERSION)'

# With one setting for all targets, each dependency is compiled only once.
export CGO_ENABLED := 0
export GOFLAGS     := $(GOFLAGS) -trimpath

# A package's version starts with a digit; before the first tag it is 0+COMMIT.
export PACKAGE_VERSION = $(subst -,+,$(if $(filter v%,$(VERSION)),$(VERSION:v%=%),0+$(or $(VERSION),unknown)))

# ASROOT makes `go test` run, but not build, its binaries as root.
ROOT    := $(SUDO) env PATH=$(PATH):/usr/sbin:/sbin CI=$(CI)
ASROOT  := -exec '$(ROOT) LSRD=$(LSRD)'
UNIT     = $(shell $(GO) list ./... | grep -v /test/netns)

.PHONY: build demo test test-unit test-netns test-race soak test-vm fuzz bench package lint generate check-generated clean

build:
	@command -v $(GO) >/dev/null || { echo "lsrd is built with Go 1.26 or later: see https://go.dev/doc/install"; exit 1; }
	$(BUILD) -o $(LSRD) ./cmd/lsrd

demo: build
	$(SUDO) $(LSRD) lab run line
	$(SUDO) $(LSRD) lab run reroute
	$(SUDO) $(LSRD) lab run butterfly

test: test-unit test-netns

test-unit: build
	@scripts/need test
	$(GO) test $(ASROOT) -count=1 $(UNIT)

test-netns: build
	@scripts/need test
	$(GO) test $(ASROOT) -count=1 -timeout=15m -parallel=3 $(TESTFLAGS) ./test/netns

# The race detector needs cgo. It watches the packages that have goroutines or shared
# memory, and then real daemons, whose reports go to files in RACES.
RACE        = CGO_ENABLED=1 $(GO) $(1) -race
RACES      := $(CURDIR)/bin/races
RACE_UNIT  := ./controlplane $(addprefix ./controlplane/internal/,bgp kernel liveness) \
	./dataplane $(addprefix ./dataplane/internal/,forward table) $(addprefix ./internal/,control metrics xsk)
RACE_NETNS := TestSoak|TestMetrics|TestPathsFromBGPLS|TestTrace|TestPingAndTraceroute
test-race:
	@scripts/need test && scripts/need race
	$(call RACE,test) $(ASROOT) -count=1 -vet=off $(RACE_UNIT)
	$(call RACE,build) -o $(LSRD)-race ./cmd/lsrd
	rm -rf $(RACES) && mkdir $(RACES)
	$(GO) test -exec '$(ROOT) LSRD=$(LSRD)-race "GORACE=log_path=$(RACES)/report atexit_sleep_ms=0"' \
		-count=1 -parallel=2 -run '^($(RACE_NETNS))$$' ./test/netns -soak=0; status=$$?; \
		if [ -n "$$(ls $(RACES))" ]; then $(SUDO) cat $(RACES)/*; exit 1; fi; exit $$status

# test has the same for a minute, with a fixed seed. Seed 0 draws one.
SOAK ?= 20m
SEED ?= 0
soak: build
	$(GO) test $(ASROOT) -count=1 -timeout=0 -v -run '^TestSoak$$' ./test/netns -soak=$(SOAK) -seed=$(SEED)

# Not part of test: it downloads a kernel, and emulation takes minutes.
test-vm: build
	@scripts/need vm
	$(GO) test -c -o bin/vm.test ./test/vm
	test/vm/initramfs bin/vm $(LSRD) bin/vm.test
	$(SUDO) unshare --net test/vm/boot bin/vm $(TESTFLAGS)

# Go fuzzes one target at a time. FUZZ selects among the lines "./DIRECTORY TARGET".
FUZZTIME ?= 5m
fuzz:
	@grep -rEo --include='*_test.go' '^func Fuzz\w+' . | sed -E 's|/[^/]*:func||' | sort | grep -E -e '$(FUZZ)' | \
	{ n=0; while read -r dir target; do n=1; echo "$$dir $$target"; \
		$(GO) test -run='^$$' -fuzz="^$$target\$$" -fuzztime=$(FUZZTIME) -fuzzminimizetime=100x $(TESTFLAGS) $$dir || exit; \
	done; [ $$n = 1 ] || { echo "no fuzz target matches '$(FUZZ)'"; exit 1; }; }

bench: build
	@scripts/need bench
	$(GO) build -o bin/bench ./test/bench
	$(GO) test -c -o bin/forward.test ./dataplane/internal/forward
	$(SUDO) bin/bench -lsrd $(LSRD) $(BENCHFLAGS)

ARCHES ?= amd64 arm64
package: build $(NFPM)
	rm -rf dist && mkdir -p dist/share
	$(LSRD) schema >dist/share/lsrd.schema.json
	$(LSRD) manual >dist/share/lsrd.8 && gzip -9n dist/share/lsrd.8
	for shell in bash fish zsh; do $(LSRD) completion $$shell >dist/share/$$shell || exit; done
	for arch in $(ARCHES); do export GOARCH=$$arch; \
		$(BUILD) -o dist/$$arch/lsrd ./cmd/lsrd || exit; \
		for format in deb rpm; do $(NFPM) package --config deploy/package/nfpm.yaml --packager $$format --target dist || exit; done; \
	done

$(NFPM):
	GOBIN=$(CURDIR)/bin $(GO) install github.com/goreleaser/nfpm/v2/cmd/nfpm@$(lastword $(subst -, ,$@))
	mv bin/nfpm $@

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
	rm -rf bin dist
