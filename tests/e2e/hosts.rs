//! Hosts of every temper: without root, with low limits, with namespaces forbidden.

use nix::unistd::geteuid;

use crate::lab::{LINE, Lab, PAIR};
use crate::turns::busy;

fn ring(nodes: usize) -> String {
    let names = Vec::from_iter((0..nodes).map(|n| format!("r{n}"))).join(", ");
    let links = (0..nodes).map(|n| format!("- {{ends: [r{n}, r{}]}}\n", (n + 1) % nodes));
    format!("duration: 100ms\nnodes: [{names}]\nlinks:\n{}", String::from_iter(links))
}

#[test]
fn an_ordinary_user_runs_both_daemons_and_every_command() {
    let lab = Lab::with(&format!(
        "routing: ospf\n{}traffic: {{p: {{type: ping, from: a, to: c}}}}",
        LINE.replace("[a, b, c]", "{a: {}, b: {}, c: {routing: {daemon: frr}}}")
    ));
    lab.write(
        "session.sh",
        "test $(id -u) != 0
         ./vini doctor
         ./vini up test.yaml
         trap './vini down test' EXIT
         ./vini exec test a -- traceroute -q 1 c
         ./vini exec test a -- ping -c 1 c
         ./vini exec test c -- vtysh -c 'show ip ospf neighbor' | grep Full
         ./vini exec test b -- timeout 60 tcpdump -c 1 -w seen.pcap -i eth2 icmp
         ./vini exec test b -- tcpdump -n -r seen.pcap
         ./vini fail test a~b
         ./vini exec test b -- ip link show eth1
         ./vini exec test a -- sh -c 'echo kept > note; mkdir -p shut/in; chmod 0 shut'
         ./vini down test --out out
         trap - EXIT",
    );
    // Root first gives itself a `/dev/net/tun` that all may open, where only this test sees it.
    let as_nobody = "
        chown 65534 .; chmod a+r *; mkdir dev
        unshare -m sh -ec 'mount -t tmpfs tmpfs dev; mknod -m 666 dev/tun c 10 200
            mount --bind dev/tun /dev/net/tun
            setpriv --reuid 65534 --regid 65534 --clear-groups sh -e session.sh'";
    let session = if geteuid().is_root() { as_nobody } else { "sh -e session.sh" };
    let out = lab.sh(&format!("install -m 755 $VINI vini; {session}"));
    let restriction = std::fs::read("/proc/sys/kernel/apparmor_restrict_unprivileged_userns");
    if out.code != Some(0) && restriction.is_ok_and(|value| value == b"1\n") {
        // Such a host allows an ordinary user nothing, and all that vini can do is to say so.
        return assert!(out.exits(3).out.contains("without capabilities"));
    }
    let out = out.ok();
    for part in [" 1  b (", " 2  c (", "1 received", ": ICMP echo", "NO-CARRIER"] {
        assert!(out.contains(part), "`{part}` is not in:\n{out}");
    }
    assert!(lab.pings("out/traffic/p.csv")[0].1.is_some());
    assert_eq!(lab.read("out/files/a/note"), "kept\n");
    lab.assert_all_gone();
}

#[test]
fn a_host_without_user_namespaces_gets_the_remedy() {
    let lab = Lab::with(PAIR);
    let off = "echo 0 > /proc/sys/user/max_user_namespaces";
    (lab.sh_on_own_host(&format!("{off}; $VINI run test.yaml")).exits(3))
        .says("user namespaces are turned off")
        .says("sysctl user.max_user_namespaces=");
    assert!(
        lab.sh_on_own_host(&format!("{off}; $VINI doctor")).exits(3).out.contains("turned off")
    );
    lab.assert_all_gone();
}

/// Ubuntu 24.04 lets the user namespace be made, and refuses the first use of it.
#[test]
fn a_host_that_withholds_capabilities_gets_the_remedy() {
    let lab = Lab::with(PAIR);
    let refuse = "strace -f -o /dev/null -e trace=unshare -e inject=unshare:error=EPERM:when=2";
    (lab.sh_on_own_host(&format!("{refuse} $VINI up test.yaml")).exits(3))
        .says("without capabilities")
        .says("apparmor_restrict_unprivileged_userns=0");
    assert!(
        lab.sh_on_own_host(&format!("{refuse} $VINI doctor"))
            .exits(3)
            .out
            .contains("without capabilities")
    );
    lab.assert_all_gone();
}

#[test]
fn a_host_without_tap_devices_gets_the_remedy() {
    let lab = Lab::with(PAIR);
    lab.sh_on_own_host("mount -t tmpfs tmpfs /dev/net; $VINI run test.yaml")
        .exits(3)
        .says("modprobe tun");
}

#[test]
fn a_soft_limit_is_raised_and_a_hard_one_is_refused_early_with_the_value_needed() {
    let (_busy, lab) = (busy(), Lab::with(&ring(40)));
    lab.sh("ulimit -Sn 64; $VINI run test.yaml --out soft").ok();
    let refusal = lab
        .sh("ulimit -n 64; $VINI run test.yaml")
        .exits(3)
        .says("hard limit is 64")
        .says("ulimit -Hn");
    let needed = refusal.err.split("needs ").nth(1).unwrap().split(' ').next().unwrap();
    lab.sh(&format!("ulimit -n {needed}; $VINI run test.yaml --out enough")).ok();

    let limited = |limit: &str| {
        lab.sh_on_own_host(&format!(
            "echo {limit} > /proc/sys/user/max_net_namespaces; $VINI run test.yaml --out n"
        ))
    };
    let refusal = limited("10").exits(3).says("needs 41").says("user.max_net_namespaces is 10");
    limited(refusal.err.split(['=', '`']).nth(2).unwrap()).ok();
    assert!(!lab.path("results").exists());
}

#[test]
fn a_hosts_own_addresses_and_strict_rp_filter_do_not_matter() {
    let lab = Lab::with(
        "nodes: [a, b, c]\n\
         links: [{ends: [a, b], reverse: {weight: 9}}, {ends: [b, c]}, {ends: [c, a], reverse: {weight: 9}}]",
    );
    let out = lab.sh_on_own_host(
        "ip link set lo up; ip address add 10.0.0.1/8 dev lo
         for scope in all default; do echo 1 > /proc/sys/net/ipv4/conf/$scope/rp_filter; done
         $VINI up test.yaml; trap '$VINI down test' EXIT
         for from in a b c; do for to in a b c; do $VINI exec test $from -- ping -c 1 -W 5 $to; done; done
         $VINI exec test a -- sh -c 'echo filters $(sort -u /proc/sys/net/ipv4/conf/*/rp_filter) only'",
    );
    let out = out.ok();
    assert_eq!(out.matches("1 received").count(), 9);
    assert!(out.contains("filters 0 only"), "{out}");
}

#[test]
fn long_names_many_links_and_a_long_home_work() {
    let _busy = busy();
    let [a, b] = ['a', 'b'].map(|last| format!("{}{last}", "n".repeat(59)));
    let links = format!("- {{ends: [{a}, {b}]}}\n").repeat(200);
    let mut lab = Lab::with(&format!("nodes: [{a}, {b}]\nlinks:\n{links}"));
    lab.home = lab.path(&vec!["a long home".repeat(10); 3].join("/"));
    let slice = lab.up();
    assert!(slice.reaches(&a, &b) && slice.reaches(&b, &format!("eth200.{a}")));
    assert_eq!(slice.sh(&b, "hostname; ls /sys/class/net | wc -l").ok(), format!("{b}\n201\n"));
    slice.steer("fail", &format!("{b}~{a}~200"));
    assert_eq!(
        slice.sh(&a, "cat /sys/class/net/eth199/carrier /sys/class/net/eth200/carrier").ok(),
        "1\n0\n"
    );
    slice.collect().assert_all_gone();
}
