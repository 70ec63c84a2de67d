# See docs/contributing.md for what each target is for.

ARCHES ?= amd64 arm64 arm
VERSION ?= $(shell git describe --always --dirty --abbrev=12 2>/dev/null || echo unknown)
BUILD = CGO_ENABLED=0 go build -trimpath -buildvcs=false
TARGET_PROGRAMS = ./cmd/init ./cmd/getprop ./cmd/setprop ./cmd/toolbox

.PHONY: all tool $(addprefix target-,$(ARCHES)) lint clean

all: tool $(addprefix target-,$(ARCHES))

tool:
	$(BUILD) -ldflags '-s -w -X github.com/seinit/seinit/host/internal/cli.version=$(VERSION)' -o out/bin/ ./cmd/seinit

$(addprefix target-,$(ARCHES)): target-%:
	GOOS=linux GOARCH=$* GOARM=7 $(BUILD) -ldflags '-s -w' -o out/lib/seinit/$*/ $(TARGET_PROGRAMS)

lint:
	scripts/golangci-lint run ./...
	go vet ./...

clean:
	rm -rf out
