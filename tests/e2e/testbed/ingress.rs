//! Users who come in with stock VPN clients.

use serde_json::Value;

use super::HUB;
use super::internet::{Internet, LAPTOP, SERVER, example};
use crate::lab::{PAIR, Ran, Started, eventually, number};
use crate::turns::busy;

const TYPES: [&str; 2] = ["wireguard", "openvpn"];

/// A user's machine while it is connected.
struct User {
    machine: &'static str,
    _client: Started,
}

impl Internet {
    /// Returns the file.
    fn add_user(&self, slice: &str, name: &str, options: &str) -> String {
        let file = self.vini(&format!("vpn add {slice} {name} {options}")).ok();
        self.testbed.lab.write(&format!("{name}.conf"), &file);
        file
    }

    /// With a `/run` of its own, and a `resolvconf` that notes the name server for [`Internet::as_user`].
    fn connect(&self, machine: &'static str, name: &str) -> User {
        let (lab, file) = (&self.testbed.lab, format!("./{name}.conf"));
        lab.write(
            &format!("{machine}.bin/resolvconf"),
            format!(
                "#!/bin/sh\n[ $1 != -a ] || cat > {}\n",
                lab.path(&format!("{machine}.resolv")).display()
            ),
        );
        let client = match lab.read(&file).contains("[Interface]") {
            true => {
                format!("wg-quick up {file}; echo Initialization Sequence Completed; exec sleep 1h")
            }
            false => format!(
                "sed -n \"s/^dhcp-option DNS/nameserver/p\" {file} > {machine}.resolv; exec openvpn --config {file} --verb 3"
            ),
        };
        lab.write(&format!("{machine}.sh"), format!("mount -t tmpfs tmpfs /run; chmod +x {machine}.bin/*; PATH=$PWD/{machine}.bin:$PATH\n{client}"));
        let log = format!("{machine}.vpn");
        lab.write(&log, "");
        lab.write(&format!("{machine}.resolv"), "");
        let client = self.testbed.start_sh(
            machine,
            &format!("exec unshare -mpf --kill-child sh -e {machine}.sh > {log} 2>&1"),
        );
        User { machine, _client: client }
    }

    fn wait_until_connected(&self, user: &User) {
        let log = || self.testbed.lab.read(&format!("{}.vpn", user.machine));
        eventually("the client is up", || {
            assert!(!log().contains("ip link delete") && !log().contains("fatal"), "{}", log());
            log().contains("Sequence Completed")
        });
    }

    fn start_as_user(&self, user: &User, script: &str) -> Started {
        let machine = user.machine;
        self.testbed.start_sh(
            machine,
            &format!(
                "unshare -m sh -ec 'mount --bind {machine}.resolv /etc/resolv.conf; {script}'"
            ),
        )
    }

    fn as_user(&self, user: &User, script: &str) -> Ran {
        self.start_as_user(user, script).finish()
    }

    fn gets_in(&self, user: &User) -> bool {
        let ran = self.as_user(user, "ping -c 1 -W 2 10.0.0.2");
        assert!(ran.out.contains("1 packets transmitted"), "{ran:?}");
        ran.code == Some(0)
    }

    fn users(&self) -> Value {
        self.vini("vpn ls test --json").json()
    }
}

#[test]
fn a_capture_between_the_vpn_and_the_nat_has_right_checksums_both_ways() {
    let _busy = busy();
    for kind in TYPES {
        let internet = Internet::new();
        let digest = internet.publish("file", 500_000);
        internet.up(&format!(
            "{PAIR}ingress: {{node: a, type: {kind}}}\negress: {{node: b}}\ncapture: [a~b]"
        ));
        internet.add_user("test", "laptop", "");
        let user = internet.connect(LAPTOP, "laptop");
        internet.wait_until_connected(&user);
        let fetch = format!("curl -sS -m 60 http://{SERVER}/file | sha256sum");
        assert_eq!(internet.as_user(&user, &fetch).ok(), digest);
        let echo = format!("echo odd length | socat -t 1 - UDP:{SERVER}:7 | grep odd");
        eventually("UDP comes back", || internet.as_user(&user, &echo).code == Some(0));
        internet.vini("down test --out out").ok();
        // A user's own kernel writes a sum of 0 as all ones, which is as valid, but which tshark flags.
        let filter =
            "(tcp || udp) && !icmp && !(tcp.checksum == 0xffff && tcp.checksum_calculated == 0)";
        internet.testbed.assert_captured_checksums_are_right(filter, 300);
    }
}

fn life_of_a_packet(internet: &Internet, kind: &str, egress_host: &str) {
    let digest = internet.publish("file", 50_000_000);
    internet.up(&example(&format!("ingress: {{node: west, type: {kind}}}")));
    let file = internet.add_user("test", "laptop", "");
    assert_eq!(internet.users()[0]["last_handshake_s"], Value::Null);
    let user = internet.connect(LAPTOP, "laptop");
    internet.wait_until_connected(&user);
    assert_eq!(
        internet.as_user(&user, "curl -sS -m 20 http://www.example/who").ok().trim(),
        egress_host
    );
    let hops = || {
        let trace = internet.as_user(&user, &format!("traceroute -q 1 -m 3 {SERVER}")).ok();
        Vec::from_iter(
            trace
                .lines()
                .skip(1)
                .map(|line| line.split_whitespace().nth(1).unwrap().replace(".test.vini", "")),
        )
        .join(" ")
    };
    assert!(hops().ends_with("west north east"), "{}", hops());

    let echo = format!("head -c 1000 file > sent; socat -t 1 - UDP:{SERVER}:7 < sent | cmp - sent");
    eventually("UDP comes back as it went", || internet.as_user(&user, &echo).code == Some(0));
    let download = internet.start_as_user(
        &user,
        "curl -sS -m 200 --limit-rate 8M -o part http://www.example/file; sha256sum < part",
    );
    let part = || internet.testbed.lab.path("part").metadata().map_or(0, |file| file.len());
    eventually("the download has begun", || part() > 1_000_000);
    internet.vini("fail test west~north --silent").ok();
    assert!(part() < 50_000_000);
    assert_eq!(download.finish().ok(), digest);
    assert!(hops().ends_with("west south east"), "{}", hops());
    let counters = internet.as_user(&user, "nstat -asz '*CsumErrors'").ok();
    assert!(
        counters.contains("UdpInCsumErrors")
            && counters.lines().skip(1).all(|it| it.contains(" 0 ")),
        "{counters}"
    );

    let listed = &internet.users()[0];
    assert!(
        number(&listed["sent_bytes"]) > 5e7
            && number(&listed["received_bytes"]) > 1e4
            && number(&listed["last_handshake_s"]) < 300.0,
        "{listed}"
    );
    internet.vini("traces test --out out").ok();
    let secret =
        file.lines().find_map(|line| line.strip_prefix("PrivateKey = ")).unwrap_or("PRIVATE KEY");
    internet.testbed.lab.sh(&format!("grep -rF -e '{secret}' -e 'PRIVATE KEY' -e 'Static key' -e preshared -e _secret out *.log -s | cmp - /dev/null")).ok();
}

#[test]
fn a_wireguard_user_fetches_a_file_through_a_failure_on_one_host() {
    let _busy = busy();
    life_of_a_packet(&Internet::new(), "wireguard", "192.0.2.11");
}

#[test]
fn an_openvpn_user_fetches_a_file_through_a_failure_on_one_host() {
    let _busy = busy();
    life_of_a_packet(&Internet::new(), "openvpn", "192.0.2.11");
}

#[test]
fn a_wireguard_user_fetches_a_file_through_a_failure_across_two_hosts() {
    let _busy = busy();
    life_of_a_packet(&Internet::with_testbed(""), "wireguard", "192.0.2.12");
}

#[test]
fn an_openvpn_user_fetches_a_file_through_a_failure_across_two_hosts() {
    let _busy = busy();
    life_of_a_packet(&Internet::with_testbed(""), "openvpn", "192.0.2.12");
}

#[test]
fn a_revoked_user_a_stranger_and_a_false_source_get_nothing_and_garbage_harms_nobody() {
    for kind in TYPES {
        let internet = Internet::new();
        let experiment = |port| {
            format!(
                "nodes: [a, b]\nlinks: [{{ends: [a, b]}}]\ningress: {{node: a, type: {kind}, port: {port}}}"
            )
        };
        internet.up(&experiment(5000));
        internet.vini("up test.yaml --name other").exits(3).says("UDP port 5000 is in use");
        internet.testbed.lab.write("other.yaml", experiment(5001));
        internet.vini("up other.yaml").ok();
        assert!(!internet.add_user("test", "ada", "--split").contains("0.0.0.0/0"));
        internet.vini("vpn add test ada").exits(2).says("already has a user `ada`");
        internet.vini("vpn add test bo --node b").exits(2).says(&format!("only {kind} at a"));
        internet.add_user("other", "bo", "--split --endpoint 192.0.2.11:5000");
        let (ada, bo) = (internet.connect(LAPTOP, "ada"), internet.connect("h5", "bo"));
        internet.wait_until_connected(&ada);
        assert!(internet.gets_in(&ada));
        assert_eq!(
            internet.as_user(&ada, &format!("curl -sS http://{SERVER}/who")).ok(),
            "192.0.2.13\n"
        );
        eventually("the other slice's user is refused", || internet.drops("a", "vpn_refused") > 0);
        assert!(!internet.gets_in(&bo));
        drop(bo);

        let before = internet.drops("a", "vpn_refused");
        internet.testbed.sh(HUB, "for size in $(seq 1 3 600); do head -c $size /dev/urandom | socat -u - UDP:192.0.2.11:5000; done").ok();
        eventually("the garbage is counted", || internet.drops("a", "vpn_refused") >= before + 200);
        let echoes = || {
            internet
                .in_node("b", "nstat -asz IcmpInEchos")
                .ok()
                .split_whitespace()
                .nth(2)
                .unwrap()
                .to_owned()
        };
        let heard = echoes();
        internet
            .as_user(
                &ada,
                "ip address add 10.128.1.99/32 dev lo; ping -c 1 -W 1 -I 10.128.1.99 10.0.0.2",
            )
            .exits(1);
        assert_eq!(echoes(), heard);
        assert_eq!(internet.drops("a", "vpn_wrong_source") > 0, kind == "wireguard");
        assert!(internet.gets_in(&ada));

        internet.vini("vpn revoke test ada").ok();
        assert!(!internet.gets_in(&ada));
        internet.vini("vpn revoke test ada").exits(2).says("no user `ada`");
        // The old file stays void when the name is used again.
        internet.vini("vpn add test ada").ok();
        drop(ada);
        // A device of the kernel's own WireGuard does not go with its process.
        eventually("its device has gone", || {
            internet
                .testbed
                .sh(LAPTOP, "ip link delete ada || true; ip -br link show type tun")
                .ok()
                .is_empty()
        });
        let (before, ada) = (echoes(), internet.connect(LAPTOP, "ada"));
        eventually("the old file has been tried", || {
            ["AUTH_FAILED", "Sequence Completed"]
                .iter()
                .any(|word| internet.testbed.lab.read("h3.vpn").contains(word))
        });
        assert!(!internet.gets_in(&ada) && echoes() == before);
    }
}

#[test]
fn users_outlast_the_engine_the_vpn_server_the_agent_the_orchestrator_and_the_host() {
    let mut internet = Internet::with_testbed("");
    internet.up(&format!(
        "{}links: [{{ends: [a, b]}}]\ningress: [{{node: a}}, {{node: a, type: openvpn}}]",
        super::SPLIT
    ));
    let users = [(LAPTOP, TYPES[0]), ("h5", TYPES[1])].map(|(machine, kind)| {
        internet.add_user("test", kind, &format!("--type {kind} --split"));
        internet.connect(machine, kind)
    });
    users.iter().for_each(|user| internet.wait_until_connected(user));
    let all_get_in = |internet: &Internet| {
        eventually("both get in", || users.iter().all(|user| internet.gets_in(user)))
    };
    all_get_in(&internet);
    internet.testbed.kill("h1", "click-lite");
    internet.in_node("a", "kill -9 $(pidof openvpn)").ok();
    all_get_in(&internet);
    internet.testbed.kill_server(HUB);
    internet.testbed.kill_server("h1");
    assert!(users.iter().all(|user| internet.gets_in(user)));
    internet.testbed.kill("h1", "vini-keeper");
    internet.testbed.serve("");
    internet.join("h1", "");
    all_get_in(&internet);
    internet
        .testbed
        .by(super::ADMIN, "drain h1")
        .exits(0)
        .says("keeps a, as the files of an ingress's users");
    for (user, kind) in users.iter().zip(TYPES) {
        assert!(internet.gets_in(user));
        internet.vini(&format!("vpn revoke test {kind}")).ok();
        assert!(!internet.gets_in(user));
    }
}

#[test]
fn a_download_outlasts_the_engine_and_a_user_does_not_outlast_their_ingress() {
    let (_busy, internet) = (busy(), Internet::new());
    let experiment = |ingress| {
        format!(
            "nodes: [a, b]\nlinks: [{{ends: [a, b], delay: 5ms}}]\negress: {{node: b}}\n{ingress}"
        )
    };
    let digest = internet.publish("file", 30_000_000);
    internet.up(&experiment("ingress: {node: a}"));
    internet.add_user("test", "ada", "");
    let ada = internet.connect(LAPTOP, "ada");
    internet.wait_until_connected(&ada);
    let download = internet.start_as_user(
        &ada,
        "curl -sS -m 80 --limit-rate 5M -o part http://www.example/file; sha256sum < part",
    );
    eventually("the download has begun", || {
        internet.testbed.lab.path("part").metadata().is_ok_and(|file| file.len() > 1_000_000)
    });
    assert_eq!(internet.status()["egresses"][0]["flows"], 1);
    internet.testbed.kill("h1", "click-lite");
    assert_eq!(download.finish().ok(), digest);

    for (ingress, said) in [
        ("", "its users need new files"),
        ("ingress: {node: a}", "add the ingress of node a (wireguard)"),
    ] {
        internet.testbed.lab.write("test.yaml", experiment(ingress));
        assert!(internet.vini("apply test.yaml").ok().contains(said));
    }
    assert!(internet.users() == serde_json::json!([]) && !internet.gets_in(&ada));
}

#[test]
fn a_qr_code_holds_a_file_that_works() {
    let internet = Internet::new();
    internet.up("nodes: [a, b]\nlinks: [{ends: [a, b]}]");
    internet.vini("vpn add test phone").exits(2).says("no ingress");
    internet
        .testbed
        .lab
        .write("test.yaml", "nodes: [a, b]\nlinks: [{ends: [a, b]}]\ningress: {node: a}");
    internet.vini("apply test.yaml").ok();
    let code = internet
        .vini("vpn add test phone --qr")
        .exits(0)
        .says("no egress")
        .out
        .replace("\x1b[30;107m", "")
        .replace("\x1b[0m", "");
    // Each character is two modules, and each of those becomes four by four pixels.
    let rows = code.lines().flat_map(|line| {
        ["█▀", "█▄"].map(|dark| {
            String::from_iter(line.chars().map(|c| if dark.contains(c) { "1111" } else { "0000" }))
        })
    });
    let rows = Vec::from_iter(rows.flat_map(|row| vec![row; 4]));
    internet
        .testbed
        .lab
        .write("code.pbm", format!("P1 {} {}\n{}\n", rows[0].len(), rows.len(), rows.join("\n")));
    internet.testbed.lab.sh("zbarimg --nodbus -q --raw code.pbm > phone.conf").ok();
    let phone = internet.connect(LAPTOP, "phone");
    internet.wait_until_connected(&phone);
    internet.as_user(&phone, "ping -c 1 -W 5 b").ok();
}
