# Each target installs what it needs; see docs/contributing.md.

export CGO_ENABLED ?= 0
DEMO ?= .demo
LINT = go tool -modfile=tools.mod golangci-lint

.PHONY: build run test interop chaos bench lint dist

build:
	go build -o bin/csc ./cmd/csc

# The demo server. Its data and its password stay in $(DEMO).
run: build
	@scripts/need postgres
	@exec scripts/demo "$(DEMO)" $(FLAGS)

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

# Real processes under faults and load: some 20 minutes, on a quiet machine.
# With SHORT=1 about two, and no timing is asserted. SEED chooses other faults.
SEED ?= 1
chaos:
	@scripts/need postgres
	go test -tags chaos -count 1 -timeout 40m $(if $(SHORT),-short -parallel 4,-v -parallel 1) ./internal/chaos -seed $(SEED)
	go test -count 1 -run 'TestBackupWipeRestore$$' ./internal/e2e

lint:
	$(LINT) run ./...
	go vet -tags interop,chaos ./...

PLATFORMS ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64
dist:
	@scripts/dist $(PLATFORMS)
