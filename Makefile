GOLANGCI_VERSION := v2.15.0
GOLANGCI := .tools/golangci-lint-$(GOLANGCI_VERSION)
FUZZTIME ?= 10s
SEED ?= 1

.PHONY: run build test test-e2e soak fuzz lint fleet

run: build ## Start one node on the embedded store; pass flags in ARGS
	@exec bin/sessiond serve $(ARGS)

build:
	go build -o bin/sessiond ./cmd/sessiond

test: ## Everything that needs only Go and Redis
	@scripts/need redis-server curl
	RAPID_SEED=$(SEED) FAULT_SEED=$(SEED) go test -race -count=1 -timeout 15m ./...

test-e2e: ## The tests that need proxies
	@scripts/need redis-server haproxy nginx caddy
	go test -race -count=1 -tags e2e -timeout 15m ./internal/e2e

soak: ## The fault suite, for at least a million operations and 100 faults
	@scripts/need redis-server
	FAULT_SOAK=1 FAULT_SEED=$(SEED) go test -count=1 -v -timeout 90m -parallel 1 ./internal/faults

fuzz: ## Every fuzz target, for FUZZTIME each
	@set -e; for file in $$(grep -rl '^func Fuzz' --include='*_test.go' .); do \
	  for target in $$(sed -n 's/^func \(Fuzz[A-Za-z]*\).*/\1/p' $$file); do \
	    echo "$$target"; go test -run '^$$' -fuzz "^$$target\$$" -fuzztime $(FUZZTIME) $$(dirname $$file); \
	  done; \
	done

lint: $(GOLANGCI)
	go vet -tags e2e ./...
	$(GOLANGCI) run

$(GOLANGCI):
	GOBIN=$(CURDIR)/.tools go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(GOLANGCI_VERSION)
	mv .tools/golangci-lint $@

fleet: build ## Redis, three nodes and HAProxy on loopback, until Ctrl-C
	@scripts/need redis-server haproxy curl
	@exec deploy/fleet.sh
