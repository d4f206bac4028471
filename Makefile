PACKAGES := gcc libc6-dev bird2 iproute2 iputils-ping traceroute tcpdump
TEST_PACKAGES := $(PACKAGES) frr bgpdump bzip2 iperf3 ethtool socat strace tshark nftables curl \
	slirp4netns openvpn wireguard-go wireguard-tools dnsmasq-base bind9-dnsutils zbar-tools conntrack \
	tcpreplay iptables chromium libxml2-utils keyutils tcl graphviz time dpkg-dev
BENCH_PACKAGES := $(TEST_PACKAGES) mininet vde-switch vde-wirefilter procps
# Cargo builds as the user, and starts what it has built through this script.
RUNNER := --config 'target."cfg(all())".runner = ["$(CURDIR)/scripts/sudo-if-needed"]'
AS_ROOT := --config 'target."cfg(all())".runner = ["$(CURDIR)/scripts/sudo-if-needed", "--as-root"]'

KUBE_TOOLS := $(CURDIR)/target/kube
KUBE_TEST := PATH="$(KUBE_TOOLS)/bin:$(KUBE_TOOLS)/conda/bin:$$PATH" cargo test --locked --workspace --test e2e $(RUNNER) --
JSON := target/bench.json
MINUTES := 30
SEED := 1
SECONDS := 180

.PHONY: demo test test-kube kube-tools bench soak fuzz install deb

demo:
	@scripts/install-packages $(PACKAGES)
	cargo run --locked --release -p vini $(RUNNER) -- run experiments/abilene.yaml

test:
	@scripts/install-packages $(TEST_PACKAGES)
	scripts/test-in-rounds cargo test --locked --workspace --no-fail-fast $(RUNNER) -- --skip as_root:: --skip cluster:: --skip soak:: $(if $(VINI_CORPUS),--include-ignored)
	cargo test --locked --workspace --test e2e $(AS_ROOT) -- as_root::

# Abilene runs alone, as an API server that starts would disturb its round trips.
# With CLUSTER=KUBECONFIG, on a cluster of yours that has vini installed.
test-kube:
ifdef CLUSTER
	VINI_CLUSTER="$(abspath $(CLUSTER))" cargo test --locked --workspace --test e2e -- cluster::anywhere:: --test-threads 1
else
	@scripts/install-packages $(TEST_PACKAGES)
	$(MAKE) kube-tools
	$(KUBE_TEST) cluster:: --skip cluster::anywhere::abilene --test-threads 3
	$(KUBE_TEST) cluster::anywhere::abilene
endif

kube-tools:
	scripts/install-kube-tools "$(KUBE_TOOLS)"

bench:
	@scripts/install-packages $(BENCH_PACKAGES)
	cargo bench --locked --bench bench $(AS_ROOT) -- --json "$(abspath $(JSON))" $(ONLY)

soak:
	@scripts/install-packages $(TEST_PACKAGES)
	VINI_SOAK_MINUTES=$(MINUTES) VINI_SOAK_SEED=$(SEED) cargo test --locked --workspace --test e2e $(AS_ROOT) -- soak:: --nocapture

# Needs `cargo install cargo-fuzz` and a C++ compiler. With ONLY=TARGET, just that one.
fuzz:
	for target in $(or $(ONLY),$$(cargo fuzz list)); do \
		mkdir -p fuzz/corpus/$$target && \
		cargo fuzz run --sanitizer none $$target fuzz/corpus/$$target $$(ls -d fuzz/seeds/$$target 2>/dev/null) \
			-- -max_total_time=$(SECONDS) -timeout=20 || exit; \
	done

deb:
	@scripts/install-packages gcc libc6-dev dpkg-dev
	cargo build --locked --release -p vini
	scripts/make-deb target/release/vini target

install:
	@scripts/install-packages $(PACKAGES)
	cargo install --locked --path orchestrator
