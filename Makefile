# docs/contributing.md says what each target is for.

PREFIX ?= /usr/local
ARCHES ?= amd64 arm64 arm
FUZZTIME ?= 2m
ROUNDS ?= 50
VERSION ?= $(shell git describe --always --dirty --abbrev=12 2>/dev/null || echo unknown)

# The same settings everywhere let builds, tests and linters share Go's cache.
export CGO_ENABLED = 0
export GOFLAGS := $(shell go env GOFLAGS) -trimpath -buildvcs=false

TARGET_PROGRAMS = ./cmd/init ./cmd/getprop ./cmd/setprop ./cmd/toolbox ./cmd/diskinit ./cmd/updated
TARGETS = $(addprefix target-,$(ARCHES))
CONTAINER_TESTS = ./test/services ./test/property ./test/reload ./test/host ./test/apps
# Results depend on out/ and on QEMU, which Go's test cache cannot see.
GO_TEST = SEINIT_ACCEL=tcg RAPID_SEED=1 go test -count=1

.PHONY: all tool $(TARGETS) fetch-all manual run demo test race repeat bench soak fuzz lint install package clean
.NOTPARALLEL:

all: tool $(TARGETS)

tool:
	go build -ldflags '-s -w -X github.com/seinit/seinit/host/internal/cli.version=$(VERSION)' -o out/bin/ ./cmd/seinit

$(TARGETS): target-%:
	GOOS=linux GOARCH=$* GOARM=7 go build -ldflags '-s -w' -o out/lib/seinit/$*/ $(TARGET_PROGRAMS)

setup-%:
	@scripts/setup $*

fetch-all: all
	for arch in $(ARCHES); do out/bin/seinit fetch --arch $$arch >/dev/null || exit; done

run: setup-run tool target-amd64
	out/bin/seinit boot --arch amd64 $(ARGS)

demo: setup-run tool target-amd64
	scripts/demo --arch amd64

test: setup-test fetch-all
	SEINIT_DEBIAN_SUITE=trixie out/bin/seinit fetch --arch amd64 >/dev/null
	@rm -f out/skipped
	SEINIT_SKIPPED="$$PWD/out/skipped" $(GO_TEST) -timeout 30m ./...
	$(MAKE) race
	@scripts/skipped out/skipped

# The container tier again, with the race detector in the target's programs.
race: all
	CGO_ENABLED=1 go build -race -o out/race/ $(TARGET_PROGRAMS)
	GORACE='halt_on_error=1 atexit_sleep_ms=0' SEINIT_TARGET_DIR="$$PWD/out/race" \
		$(GO_TEST) $(CONTAINER_TESTS) -skip Page

# The container tier many times over, with more tests at once than there are processors, to bring out races.
repeat: all
	SEINIT_TARGET_DIR="$$PWD/out/lib/seinit/$$(go env GOARCH)" \
		$(GO_TEST) -count=$(ROUNDS) -timeout 4h -p 5 -parallel 4 $(CONTAINER_TESTS) -skip Page

bench: setup-bench fetch-all
	rm -f out/bench.json
	SEINIT_BENCH_RESULTS="$$PWD/out/bench.json" $(GO_TEST) -timeout 60m -p 1 -run '^$$' -bench . -benchtime 1x ./... >&2
	@go run ./test/benchtable <out/bench.json

soak: setup-test fetch-all
	SEINIT_SOAK=1 $(GO_TEST) -timeout 4h -v -run '^TestSoak' ./...

fuzz: setup-test
	scripts/fuzz $(FUZZTIME)

lint:
	scripts/golangci-lint run ./...
	go vet ./...

manual:
	rm -rf out/share
	go run ./host/internal/manual out/share

install: all manual
	scripts/install "$(DESTDIR)$(PREFIX)"

package: all manual
	scripts/package $(VERSION)

clean:
	rm -rf out
