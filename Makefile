# Each target installs what it needs; see docs/contributing.md.

export CGO_ENABLED ?= 0
DEMO ?= .demo
LINT = go tool -modfile=tools.mod golangci-lint

.PHONY: build run test interop bench lint dist

build:
	go build -o bin/csc ./cmd/csc

# The demo server. Its data and its password stay in $(DEMO).
run: build
	@scripts/need postgres
	@scripts/demo "$(DEMO)" $(FLAGS)

# With RACE=1, under the race detector, which needs a C compiler.
test:
	@scripts/need postgres xmllint curl
	$(if $(RACE),CGO_ENABLED=1) go test $(if $(RACE),-race) -timeout 20m ./...

interop:
	@scripts/need postgres xmllint peers
	go test -tags interop -timeout 15m ./internal/interop

# The table of docs/performance.md. ROWS names some of its rows, such as
# ROWS="rekey xcap"; only a whole run draws the plot.
bench: build
	@scripts/need postgres load
	$(if $(ROWS),,go run ./internal/bench/table -plot docs/performance.svg)
	$(if $(filter-out xcap,$(ROWS)),go run ./internal/bench/table $(filter-out xcap,$(ROWS)))
	$(if $(filter xcap,$(or $(ROWS),xcap)),scripts/bench-xcap)

lint:
	$(LINT) run ./...
	go vet -tags interop,chaos ./...

PLATFORMS ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64
dist:
	@scripts/dist $(PLATFORMS)
