PACKAGES := gcc libc6-dev bird2 iproute2 iputils-ping traceroute tcpdump
TEST_PACKAGES := $(PACKAGES) frr bgpdump bzip2 iperf3 ethtool socat strace tshark nftables curl \
	slirp4netns openvpn wireguard-go wireguard-tools dnsmasq-base bind9-dnsutils zbar-tools conntrack \
	tcpreplay iptables chromium libxml2-utils keyutils
# Cargo builds as the user, and starts what it has built through this script.
RUNNER := --config 'target."cfg(all())".runner = ["$(CURDIR)/scripts/sudo-if-needed"]'
AS_ROOT := --config 'target."cfg(all())".runner = ["$(CURDIR)/scripts/sudo-if-needed", "--as-root"]'

.PHONY: demo test bench install

demo:
	@scripts/install-packages $(PACKAGES)
	cargo run --locked --release $(RUNNER) -- run experiments/abilene.yaml

test:
	@scripts/install-packages $(TEST_PACKAGES)
	cargo test --locked --workspace --no-fail-fast $(RUNNER) -- --skip as_root:: $(if $(VINI_CORPUS),--include-ignored)
	cargo test --locked --workspace --test e2e $(AS_ROOT) -- as_root::

bench:
	@scripts/install-packages $(TEST_PACKAGES)
	cargo bench --locked --bench bench $(AS_ROOT) -- $(ONLY)

install:
	@scripts/install-packages $(PACKAGES)
	cargo install --locked --path orchestrator
