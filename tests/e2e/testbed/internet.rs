//! A make-believe Internet on a testbed's bridge: a server that knows nothing of any slice, and users'
//! machines with stock VPN clients. Every machine there has an `/etc/resolv.conf` of the test's own.

use super::{HUB, Testbed};
use crate::lab::{Ran, Started, eventually, in_repository};

/// The server is behind the hub, which routes for it. Machines reach it by their default route.
pub const SERVER: &str = "203.0.113.80";
/// The same server at a private address.
pub const PRIVATE: &str = "172.30.0.80";
pub const OUTSIDE: &str = "h4";
pub const LAPTOP: &str = "h3";

pub struct Internet {
    pub testbed: Testbed,
    /// Where `vini` is run: `h1` for a slice of its own, and the hub for a testbed of `h1` and `h2`.
    desk: &'static str,
    _servers: Vec<Started>,
}

/// Answers a GET with the file of that name, and any other with the caller's address.
const WEB: &str = r#"read -r _ path _; while read -r line && [ ${#line} -gt 1 ]; do :; done
printf 'HTTP/1.0 200 OK\r\n\r\n'
if [ -f ".$path" ]; then cat ".$path"; else echo "$SOCAT_PEERADDR"; fi"#;

impl Internet {
    /// `h1` runs slices by itself.
    pub fn new() -> Self {
        let testbed = Testbed::wired(5);
        testbed.lab.write("web.sh", WEB);
        testbed.lab.write("resolv.conf", "nameserver 127.0.0.53\n");
        testbed.sh(HUB, &format!("echo 1 > /proc/sys/net/ipv4/ip_forward; ip link set {OUTSIDE} nomaster
            ip address add 203.0.113.1/24 dev {OUTSIDE}; ip address add 172.30.0.1/24 dev {OUTSIDE}")).ok();
        testbed
            .sh(
                OUTSIDE,
                &format!(
                    "ip address flush dev eth0; ip address add {SERVER}/24 dev eth0
            ip address add {PRIVATE}/24 dev eth0; ip route add default via 203.0.113.1"
                ),
            )
            .ok();
        for machine in ["h1", "h2", LAPTOP, "h5"] {
            testbed
                .sh(
                    machine,
                    "echo 1 > /proc/sys/net/ipv4/ip_forward; ip route add default via 192.0.2.1",
                )
                .ok();
        }
        let many = String::from_iter(
            (1..=60).map(|host| format!(" --host-record=many.example,203.0.113.{host}")),
        );
        let resolver = format!(
            "exec dnsmasq -d -C /dev/null -R -h -z -a 127.0.0.53 --local=/example/ --host-record=www.example,{SERVER}{many}"
        );
        let servers = [
            (OUTSIDE, "exec socat TCP-LISTEN:80,fork,reuseaddr EXEC:'sh web.sh'", ":80 "),
            (
                OUTSIDE,
                &format!("exec socat -b 65000 UDP-RECVFROM:7,fork,bind={SERVER} PIPE"),
                ":7 ",
            ),
            ("h1", &resolver, ":53 "),
            ("h2", &resolver, ":53 "),
        ];
        let servers = servers.map(|(machine, script, port)| {
            let server = testbed.start_sh(machine, script);
            eventually("the server listens", || {
                testbed.sh(machine, "ss -lnut").ok().contains(port)
            });
            server
        });
        Self { testbed, desk: "h1", _servers: servers.into() }
    }

    /// `h1` and `h2` are a testbed's hosts.
    pub fn with_testbed(options: &str) -> Self {
        let mut internet = Self { desk: HUB, ..Self::new() };
        internet.testbed.open("");
        ["h1", "h2"].into_iter().for_each(|host| internet.join(host, options));
        internet
    }

    pub fn join(&mut self, host: &str, options: &str) {
        let agent = with_own_resolver(&format!(
            "exec $VINI agent --join agent.token --name {host} {options}"
        ));
        self.testbed.start_server(host, &agent, "of the testbed");
        self.testbed.wait_for_host(host, "up");
    }

    pub fn vini(&self, arguments: &str) -> Ran {
        self.testbed.sh(self.desk, &with_own_resolver(&format!("$VINI {arguments}")))
    }

    #[track_caller]
    pub fn up(&self, experiment: &str) -> Ran {
        self.testbed.lab.write("test.yaml", experiment);
        self.vini("up test.yaml --name test").exits(0)
    }

    pub fn in_node(&self, node: &str, script: &str) -> Ran {
        self.testbed.lab.write(&format!("{node}.sh"), script);
        self.vini(&format!("exec test {node} -- sh -e < {node}.sh"))
    }

    /// The address that the server sees, if it can be reached.
    pub fn seen_as(&self, node: &str, server: &str) -> Option<String> {
        let ran = self.in_node(node, &format!("curl -sS -m 3 http://{server}/who"));
        (ran.code == Some(0)).then(|| ran.out.trim().into())
    }

    pub fn status(&self) -> serde_json::Value {
        self.vini("status test --json").json()
    }

    pub fn drops(&self, node: &str, reason: &str) -> u64 {
        let status = self.status();
        let node =
            status["nodes"].as_array().unwrap().iter().find(|found| found["name"] == node).unwrap();
        node["counters"]["drops"][reason].as_u64().unwrap_or(0)
    }

    /// Returns its digest.
    pub fn publish(&self, file: &str, bytes: usize) -> String {
        self.testbed.lab.sh(&format!("head -c {bytes} /dev/urandom | tee {file} | sha256sum")).ok()
    }
}

/// The example, with `ingress` for its own, and on a testbed with west on `h1` and the rest on `h2`.
pub fn example(ingress: &str) -> String {
    let text =
        std::fs::read_to_string(in_repository("experiments/internet-in-a-slice.yaml")).unwrap();
    let nodes = "defaults: {node: {place: {host: h2}}}\nnodes: {west: {place: {host: h1}}, north: {}, south: {}, east: {}}";
    assert!(
        text.contains("nodes: [west, north, south, east]")
            && text.contains("ingress: {node: west}")
    );
    text.replace("nodes: [west, north, south, east]", nodes)
        .replace("ingress: {node: west}", ingress)
}

pub fn with_own_resolver(script: &str) -> String {
    format!("unshare -m sh -ec 'mount --bind resolv.conf /etc/resolv.conf; {script}'")
}
