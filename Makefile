PACKAGES := gcc libc6-dev bird2 iproute2 iputils-ping traceroute tcpdump
TEST_PACKAGES := $(PACKAGES) frr bgpdump bzip2 iperf3 ethtool socat strace tshark nftables curl \
	slirp4netns openvpn wireguard-go wireguard-tools dnsmasq-base bind9-dnsutils zbar-tools conntrack \
	tcpreplay iptables chromium libxml2-utils keyutils tcl graphviz time
BENCH_PACKAGES := $(TEST_PACKAGES) mininet vde-switch vde-wirefilter procps
# Cargo builds as the user, and starts what it has built through this script.
RUNNER := --config 'target."cfg(all())".runner = ["$(CURDIR)/scripts/sudo-if-needed"]'
AS_ROOT := --config 'target."cfg(all())".runner = ["$(CURDIR)/scripts/sudo-if-needed", "--as-root"]'

KUBE_TOOLS := $(CURDIR)/target/kube
JSON := target/bench.json

.PHONY: demo test test-kube bench install

demo:
	@scripts/install-packages $(PACKAGES)
	cargo run --locked --release $(RUNNER) -- run experiments/abilene.yaml

test:
	@scripts/install-packages $(TEST_PACKAGES)
	cargo test --locked --workspace --no-fail-fast $(RUNNER) -- --skip as_root:: --skip cluster:: $(if $(VINI_CORPUS),--include-ignored)
	cargo test --locked --workspace --test e2e $(AS_ROOT) -- as_root::

# One at a time, as an API server that starts takes the cores from another test's round trips.
# With CLUSTER=KUBECONFIG, on a cluster of yours that has vini installed.
test-kube:
ifdef CLUSTER
	VINI_CLUSTER="$(abspath $(CLUSTER))" cargo test --locked --workspace --test e2e -- cluster::anywhere:: --test-threads 1
else
	@scripts/install-packages $(TEST_PACKAGES)
	scripts/install-kube-tools "$(KUBE_TOOLS)"
	PATH="$(KUBE_TOOLS)/bin:$(KUBE_TOOLS)/conda/bin:$$PATH" cargo test --locked --workspace --test e2e $(RUNNER) -- cluster:: --test-threads 1
endif

bench:
	@scripts/install-packages $(BENCH_PACKAGES)
	cargo bench --locked --bench bench $(AS_ROOT) -- --json "$(abspath $(JSON))" $(ONLY)

install:
	@scripts/install-packages $(PACKAGES)
	cargo install --locked --path orchestrator
