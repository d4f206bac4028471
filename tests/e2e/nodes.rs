//! What a node is, and its keys.

use std::path::Path;

use crate::lab::{Lab, PAIR, Slice, eventually, kinds};

#[test]
fn a_node_sees_only_its_own_processes_interfaces_and_scratch_files() {
    let slice = Slice::up(&format!("defaults: {{node: {{run: exec sleep 600}}}}\n{PAIR}"));
    let mark = format!("vini-test-mark-{}", std::process::id());
    slice
        .sh(
            "a",
            &format!("touch /tmp/{mark} /run/{mark} {mark}; echo 192.0.2.9 {mark} >> /etc/hosts"),
        )
        .ok();
    let seen = slice.sh("b", "ls /sys/class/net /tmp /run . | cat - /etc/hosts").ok();
    assert!(
        seen.contains("eth1\nlo\n")
            && seen.contains("10.0.0.1 a a.test.vini\n")
            && !seen.contains(&mark),
        "{seen}"
    );
    assert_eq!(slice.sh("b", "exec cat /proc/[0-9]*/comm").ok(), "vini-node\nsleep\ncat\n");
    assert!(!Path::new("/tmp").join(&mark).exists());
    assert!(!std::fs::read_to_string("/etc/hosts").unwrap().contains(&mark));
}

#[test]
fn stated_addresses_interfaces_and_sysctls_are_in_place() {
    let slice = Slice::up(
        "addressing: {ipv4: 172.16.0.0/16}\n\
         nodes: {a: {address: 192.0.2.1, sysctl: {net.ipv4.ip_default_ttl: 9, net.ipv4.conf.wan.arp_accept: 1}}, b: {}}\n\
         links:\n\
         - {ends: [a:wan, b], addresses: [10.1.0.7/24, 10.1.0.9/24]}\n\
         - {ends: [a, b], subnet: 10.2.0.0/31}\n- {ends: [a, b], subnet: none}\n- {ends: [a, b]}",
    );
    let addresses = slice.sh("a", "ip -4 -o address | awk '{ print $2, $4 }'").ok();
    assert_eq!(
        addresses,
        "lo 127.0.0.1/8\nlo 192.0.2.1/32\nwan 10.1.0.7/24\neth1 10.2.0.0/31\neth3 172.16.128.1/30\n"
    );
    assert_eq!(
        slice
            .sh("a", "cat /proc/sys/net/ipv4/conf/wan/arp_accept /sys/class/net/eth2/carrier")
            .ok(),
        "1\n1\n"
    );
    assert!(slice.sh("b", "ping -c 1 -W 5 a").ok().contains("(192.0.2.1): icmp_seq=1 ttl=9 "));
    assert!(slice.reaches("b", "10.2.0.0"));
}

#[test]
fn files_appear_in_their_node_and_nowhere_else() {
    let lab = Lab::with(
        "nodes:\n  b: {}\n  a:\n    setup: ./bin/hello.sh > greeting\n    files:\n      \
           bin: parts\n      /etc/passwd: note\n      /etc/vini-test/deep/note: note\n      \
           /vini-test: note\n      /tmp/note: note",
    );
    lab.write("note", "text\n");
    lab.write("parts/hello.sh", "#!/bin/sh\necho hello\n");
    lab.sh("chmod +x parts/hello.sh").ok();
    let slice = lab.up();
    let seen = slice
        .sh("a", "cat greeting /etc/passwd /etc/vini-test/deep/note /vini-test /tmp/note")
        .ok();
    assert_eq!(seen, "hello\ntext\ntext\ntext\ntext\n");
    slice.sh("a", "echo more >> /etc/passwd; grep -q '^10.0.0.1 b' /etc/hosts; ls /proc/1 /sys/class/net/lo").ok();
    let untouched = "test ! -e /vini-test; test ! -e /etc/vini-test; grep -q ^root: /etc/passwd";
    slice.sh("b", untouched).ok();
    slice.lab.sh(untouched).ok();

    let lab = slice.collect();
    assert_eq!(lab.read("note"), "text\n");
    lab.sh("rm -r parts note; $VINI up out/experiment.yaml").ok();
    assert_eq!(lab.vini("exec test a -- cat greeting /vini-test").ok(), "hello\ntext\n");
}

#[test]
fn time_zero_waits_for_setup_then_run_then_ready() {
    let slice = Slice::up(
        "nodes:\n  a:\n    setup: [echo one > order, 'echo two >> order; echo said']\n    \
           run: sleep 1; echo three >> order; exec sleep 600\n    ready: grep -q three order",
    );
    assert_eq!(slice.sh("a", "cat order").ok(), "one\ntwo\nthree\n");
    assert_eq!(slice.collect().read("out/logs/a/setup.log"), "said\n");
}

#[test]
fn a_run_command_that_ends_is_started_again() {
    let slice =
        Slice::up("nodes: {a: {run: 'echo >> starts; exec sleep 600', ready: pidof sleep}}");
    slice.sh("a", "kill $(pidof sleep)").ok();
    eventually("it has started again", || slice.sh("a", "wc -l < starts").out == "2\n");
    assert_eq!(kinds(&slice.collect().json_lines("out/events.jsonl")), ["start", "restart", "end"]);
}

#[test]
fn a_node_that_cannot_start_is_named_with_the_cause() {
    let cases = [
        ("setup: 'echo broken >&2; exit 4'", "exited with code 4. Its log ends:\n    broken"),
        ("setup: sleep 600", "did not end within 2s"),
        ("ready: 'echo not yet; false'", "not yet"),
        ("run: no-such-server --port 1", "there is no program `no-such-server`"),
        (
            "run: 'echo bad flag; exit 9', ready: sleep 1",
            "keeps failing, with exit code 9. Its log ends:\n    bad flag",
        ),
        ("sysctl: {net.ipv4.no_such: 1}", "no sysctl net.ipv4.no_such"),
        ("sysctl: {net.ipv4.ip_default_ttl: many}", "net.ipv4.ip_default_ttl to `many`"),
    ];
    for (keys, cause) in cases {
        let lab = Lab::with(&format!(
            "duration: 100ms\nstart_timeout: 2s\nnodes: {{a: {{}}, culprit: {{{keys}}}}}"
        ));
        lab.vini("run test.yaml --out out").exits(3).says("node culprit").says(cause);
        assert_eq!(lab.json("out/summary.json")["status"], "error");
        lab.assert_all_gone();
    }
}
