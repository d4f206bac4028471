//! The multiplexer on `h1`, facing a real BIRD on the hub, behind which the make-believe Internet lies.

use std::collections::BTreeSet;

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use super::HUB;
use super::internet::{Internet, PRIVATE, SERVER};
use crate::lab::{Ran, Started, eventually, number};
use crate::turns::calm;

const ROUTER: &str = "router id 192.0.2.1;
log \"router.log\" all;
protocol device {}
protocol kernel { ipv4 { export where source = RTS_BGP; }; }
protocol static { ipv4; route 203.0.113.0/24 via \"h4\"; route 172.30.0.0/24 via \"h4\"; }
protocol bgp testbed {
  debug { states, routes };
  local as 64500; neighbor 192.0.2.11 as 64501; password \"a secret\";
  ipv4 { import all; export all; };
}";
const SETTINGS: &str = "asn: 64501
address: 192.0.2.11
router: {address: 192.0.2.1, asn: 64500, password: a secret}
rate: {burst: 4, every: 3s}
slices:
  one: {prefix: 198.51.100.0/25, owner: ada}
  two: {prefix: 198.51.100.128/25, longest: 26}
";
const ONE: &str = "198.51.100.0/25";
const TWO: &str = "198.51.100.128/25";

struct Exchange {
    multiplexer: Option<Started>,
    _router: Started,
    internet: Internet,
}

/// An AS of two routers and a host, with all addresses from its prefix.
fn slice(daemon: &str, prefix: &str, more: &str) -> String {
    format!(
        "addressing: {{ipv4: {prefix}}}\nrouting: {{protocol: bgp, daemon: {daemon}}}\ndefaults: {{node: {{asn: 65001}}}}
nodes: {{border: {{announce: [{prefix}, {more}]}}, inner: {{}}, h: {{kind: host}}}}
links: [{{ends: [border, inner]}}, {{ends: [inner, h]}}]\nmultiplexer: {{node: border}}\n"
    )
}

impl Exchange {
    fn new(internet: Internet) -> Self {
        let testbed = &internet.testbed;
        testbed.lab.write("router.conf", ROUTER);
        testbed.lab.write("multiplexer.yaml", SETTINGS);
        // So that only the multiplexer's own routes can carry the slices' traffic.
        testbed
            .sh("h1", "ip route del default; echo 1 > /proc/sys/net/ipv4/conf/all/rp_filter")
            .ok();
        let router = testbed.start_sh(HUB, "exec bird -f -c router.conf -s router.ctl");
        let mut this = Self { multiplexer: None, _router: router, internet };
        this.start();
        this
    }

    fn start(&mut self) {
        self.multiplexer = Some(self.internet.testbed.start_sh(
            "h1",
            "exec nohup $VINI multiplexer run multiplexer.yaml 2>> multiplexer.log",
        ));
        eventually("the outside session is up", || {
            self.on_h1("$VINI multiplexer status").out.contains("Established")
        });
    }

    fn on_h1(&self, script: &str) -> Ran {
        self.internet.testbed.sh("h1", script)
    }

    fn up(&self, name: &str, experiment: &str) -> Ran {
        self.internet.testbed.lab.write(&format!("{name}.yaml"), experiment);
        self.internet.vini(&format!("up {name}.yaml"))
    }

    fn get(&self, slice: &str, server: &str) -> Ran {
        self.internet.vini(&format!("exec {slice} h -- curl -sS -m 2 http://{server}/who"))
    }

    fn status(&self, slice: usize) -> Value {
        self.on_h1("$VINI multiplexer status --json").json()["slices"][slice].take()
    }

    fn router_log(&self) -> String {
        self.internet.testbed.lab.read("router.log")
    }

    #[track_caller]
    fn wait_until_outside_has(&self, prefixes: &[&str]) {
        eventually(&format!("the outside has {prefixes:?}"), || {
            let routes = self.internet.testbed.sh(HUB, "ip route show proto bird").ok();
            BTreeSet::from_iter(routes.lines().flat_map(|line| line.split(' ').next()))
                == prefixes.iter().copied().collect()
        });
    }
}

#[test]
fn two_slices_share_one_session_and_neither_can_steal_or_spoof() {
    let (_calm, mut exchange) = (calm(), Exchange::new(Internet::new()));
    exchange.up("one", &slice("bird", ONE, "")).ok();
    exchange
        .up(
            "two",
            &slice("frr", TWO, "198.51.100.64/26, 198.51.100.192/26, 198.51.100.224/27, 8.0.0.0/8"),
        )
        .ok();
    exchange.wait_until_outside_has(&[ONE, TWO, "198.51.100.192/26"]);
    assert_eq!(
        exchange.status(1)["refused"],
        json!(["8.0.0.0/8", "198.51.100.64/26", "198.51.100.224/27"])
    );
    let outside = |script: &str| exchange.internet.testbed.sh(HUB, script).ok();
    assert_eq!(outside("ss -Htn state established").lines().count(), 1);
    assert!(
        outside(&format!("birdc -s router.ctl show route all {ONE}"))
            .contains("BGP.as_path: 64501\n")
    );

    // Both ways without NAT, and from one slice to the other.
    for (name, host) in [("one", "198.51.100.3"), ("two", "198.51.100.130")] {
        assert_eq!(exchange.get(name, SERVER).ok().trim(), host);
        exchange.internet.testbed.sh("h4", &format!("ping -c 1 -W 5 {host}")).ok();
    }
    eventually("one reaches two", || {
        exchange.internet.vini("exec one h -- ping -c 1 -W 1 198.51.100.130").code == Some(0)
    });
    assert_eq!(
        exchange.internet.vini("status one --json").json()["multiplexers"][0]["prefixes"],
        json!([ONE])
    );

    let received = || {
        exchange.internet.testbed.sh("h4", "nstat -asz IcmpInEchos | awk '/Icmp/ {print $2}'").ok()
    };
    let before = received();
    exchange.internet.vini("exec one h -- ip address add 198.51.100.140/32 dev lo").ok();
    exchange
        .internet
        .vini(&format!("exec one h -- ping -c 2 -i 0.2 -W 1 -I 198.51.100.140 {SERVER}"))
        .exits(1);
    exchange.internet.vini(&format!("exec one h -- ping -c 1 -W 1 {PRIVATE}")).exits(1);
    assert_eq!(received(), before);
    let host_end =
        exchange.internet.vini("status one --json").json()["multiplexers"][0]["far"].take();
    exchange
        .internet
        .vini(&format!("exec one border -- ping -c 1 -W 1 {}", host_end.as_str().unwrap()))
        .exits(1);

    exchange
        .up("three", &slice("bird", ONE, ""))
        .exits(3)
        .says("no prefix to a slice called `three`");
    exchange.internet.vini("down two").ok();
    exchange.wait_until_outside_has(&[ONE]);
    let log = exchange.router_log();
    assert!(
        log.matches("State changed to up").count() == 1 && !log.contains("198.51.100.64/26"),
        "{log}"
    );

    let multiplexer = exchange.multiplexer.take().unwrap();
    multiplexer.signal(Signal::SIGTERM);
    multiplexer.finish().ok();
    exchange.wait_until_outside_has(&[]);
    assert_eq!(exchange.on_h1("ip rule show priority 7700; ip route show table 7700; ip -br link | grep vini || true").ok(), "");
    eventually("the slice knows", || {
        exchange.internet.vini("status one --json").json()["multiplexers"][0]["is_open"] == false
    });
}

#[test]
fn a_slice_that_flaps_or_crashes_is_paced_and_never_resets_the_outside_session() {
    let (_calm, mut exchange) = (calm(), Exchange::new(Internet::new()));
    let flaps = format!(
        "schedule: [{{at: 0s, withdraw: {ONE}, node: border, for: 400ms, every: 800ms, times: 12}}]"
    );
    let began = std::time::Instant::now();
    exchange.up("one", &(slice("bird", ONE, "") + &flaps)).ok();
    eventually("the flaps are over", || {
        number(&exchange.internet.vini("ls --json").json()[0]["time_s"]) > 10.0
    });
    exchange.wait_until_outside_has(&[ONE]);
    let log = exchange.router_log();
    let seen =
        log.lines().filter(|line| line.contains("testbed.ipv4 >") && line.contains(ONE)).count()
            as u64;
    assert!((2..=4 + began.elapsed().as_secs() / 3).contains(&seen), "{log}");

    exchange.internet.vini("exec one border -- sh -c \"kill -KILL \\$(pidof bird)\"").ok();
    exchange.internet.testbed.kill("h1", "vini-keeper");
    exchange.wait_until_outside_has(&[]);

    // Callers that say nothing, or never stop, hold nobody up.
    let callers = "timeout 5 socat -u /dev/zero ABSTRACT-CONNECT:vini-multiplexer || true
        for _ in $(seq 70); do timeout 3 socat -u ABSTRACT-CONNECT:vini-multiplexer - & done
        $VINI multiplexer status; wait";
    assert!(exchange.on_h1(callers).ok().contains("Established"));

    // A wrong file changes nothing, and a new slice resets nothing.
    for (text, words) in [
        ("nonsense: 1".into(), "the earlier settings stay"),
        (format!("{SETTINGS}  three: 198.18.0.0/24"), "is read again"),
    ] {
        exchange.internet.testbed.lab.write("multiplexer.yaml", &text);
        exchange.multiplexer.as_ref().unwrap().signal(Signal::SIGHUP);
        eventually("it has read the file", || {
            exchange.internet.testbed.lab.read("multiplexer.log").contains(words)
        });
    }
    exchange.up("three", &slice("bird", "198.18.0.0/24", "")).ok();
    exchange.wait_until_outside_has(&["198.18.0.0/24"]);
    assert_eq!(exchange.router_log().matches("State changed to up").count(), 1);

    // The multiplexer itself may be killed too.
    drop(exchange.multiplexer.take());
    exchange.wait_until_outside_has(&[]);
    exchange.up("two", &slice("bird", TWO, "")).exits(3).says("no multiplexer runs on this host");
    exchange.start();
    exchange.internet.vini("apply three.yaml").ok();
    eventually("it is reached again", || exchange.get("three", SERVER).out.trim() == "198.18.0.3");
    assert_eq!(exchange.on_h1("ip rule show priority 7700").ok().lines().count(), 6);
}

#[test]
fn on_a_testbed_the_node_is_placed_on_the_host_with_the_multiplexer() {
    let (_calm, exchange) = (calm(), Exchange::new(Internet::with_testbed("")));
    eventually("the host offers it", || {
        exchange.internet.vini("hosts").ok().contains("multiplexer")
    });
    let spread = slice("bird", ONE, "").replace("inner: {}", "inner: {place: {host: h2}}");
    let pinned = spread.replace("border: {", "border: {place: {host: h2}, ");
    exchange.up("one", &pinned).exits(3).says("h2 runs no multiplexer");
    exchange.internet.testbed.lab.write("taken.yaml", &spread);
    let stranger = exchange.internet.testbed.by("bo", "up taken.yaml --name one");
    stranger.exits(3).says("not for the testbed's user bo");
    exchange.up("one", &spread).ok();
    eventually("the outside is reached", || {
        exchange.get("one", SERVER).out.trim() == "198.51.100.3"
    });
}
