//! What a slice can reach of its host and of other slices: nothing.

use std::collections::BTreeSet;
use std::path::Path;

use rustix::process::{Pid, PidfdFlags, PidfdGetfdFlags, pidfd_getfd, pidfd_open};
use serde_json::json;

use super::status_of;
use crate::lab::{PAIR, Ran, VINI, eventually};
use crate::testbed::clients::API;
use crate::testbed::{SPLIT, Testbed};

/// The hardest case: the agent's state is inside a folder that nodes are shown, and all may write there.
fn careless_host() -> Testbed {
    let mut testbed = Testbed::of_root(1, "");
    testbed.lab.write("shown/tool", "for all\n");
    testbed.lab.write("shown/state/canary", "CANARY of the agent");
    testbed.lab.write("canary", "CANARY of the host");
    testbed.lab.sh("mkdir shown/open; chmod -R a+rwX shown canary; chmod a+rx .").ok();
    let before = "mount --bind shown /mnt; export VINI_HOME=/mnt/state SECRET=CANARY
        keyctl new_session > /dev/null; keyctl add user canary CANARY @s > /dev/null";
    testbed.join_as_root("h1", before, "--expose /mnt");
    testbed
}

/// In node `a` of bo's slice `other`.
fn intrude(testbed: &Testbed, script: &str) -> Ran {
    testbed.lab.write("script.sh", script);
    testbed.by("bo", "exec other a -- sh < script.sh")
}

#[test]
fn a_node_reads_no_canary_writes_nothing_to_the_host_and_sees_no_foreign_process_or_socket() {
    let testbed = careless_host();
    let keep = "for place in . /tmp /dev/shm; do echo CANARY > $place/canary; done";
    testbed.up(&format!("nodes: {{a: {{setup: '{keep}', run: sleep 4242}}}}"));
    let _sockets = ["UNIX-LISTEN:host.sock,mode=777", "ABSTRACT-LISTEN:host.sock"]
        .map(|address| testbed.start_sh("h1", &format!("exec socat {address},fork PIPE")));
    eventually("they listen", || {
        testbed.sh("h1", "ss -Hlx").ok().matches("host.sock").count() == 2
    });
    testbed.lab.write("other.yaml", "nodes: [a]");
    testbed.by("bo", "up other.yaml").ok();

    let (lab, theirs) = (testbed.lab.path(""), "state/agent/slices/test/traces/files/a/canary");
    assert_eq!(testbed.lab.read(&format!("shown/{theirs}")), "CANARY\n");
    let seen = intrude(
        &testbed,
        &format!(
            "umount -l /mnt/state /mnt /tmp /var/tmp /home /root; unshare -m umount -l /mnt/state
            cat /mnt/tool /mnt/state/canary /mnt/{theirs} {0}canary /etc/shadow ../../../../../../canary
            cat /proc/*/root/mnt/state/canary /proc/*/cwd/../../../../../../canary /proc/*/fd/*/../canary
            find / -maxdepth 1 ! -name proc ! -name sys ! -name usr ! -name opt ! -name / \
                -exec find {{}} -name canary -o -name identity.json -o -name host.sock \\;
            find /home /root /mnt/state -mindepth 1; find /dev -type b; keyctl print $(keyctl search @s user canary)
            cat /proc/*/environ /proc/*/cmdline /proc/net/unix | grep -aoE 'CANAR[Y]|424[2]|agent.toke[n]|host.soc[k]'
            for to in UNIX:{0}host.sock ABSTRACT:host.sock; do echo reached | socat - $to; done",
            lab.display()
        ),
    );
    assert_eq!(seen.out, "for all\n", "{}", seen.err);
    assert_eq!(intrude(&testbed, "cat /proc/[0-9]*/comm").ok().lines().count(), 2);

    let written = intrude(
        &testbed,
        "for folder in /mnt /mnt/open /usr/bin /etc /; do
            mount -o remount,rw,bind $folder; mount -o remount,rw $folder
            mkdir -p /run/x; mount --rbind $folder /run/x; mount -o remount,rw,bind /run/x
            touch $folder/vini-intruder /run/x/vini-intruder; umount -l /run/x
        done; echo more >> /mnt/tool; mknod /run/disk b 8 0 && echo device
        for file in /proc/sys/kernel/core_pattern /proc/sysrq-trigger /sys/power/state; do
            test -w $file && echo $file
        done; touch own && echo own",
    );
    assert_eq!(written.out, "own\n", "{}", written.err);
    assert_eq!(testbed.lab.read("shown/tool"), "for all\n");
    for folder in [
        &lab.join("shown"),
        &lab.join("shown/open"),
        Path::new("/usr/bin"),
        Path::new("/etc"),
        Path::new("/"),
    ] {
        assert!(!folder.join("vini-intruder").exists(), "{folder:?}");
    }
}

#[test]
fn each_slice_is_a_user_of_its_own_and_no_engine_has_a_privilege() {
    let mut testbed = Testbed::of_root(1, "");
    testbed.join_as_root("h1", "", "");
    assert_eq!(testbed.vini("hosts --json").json()[0]["provision"]["is_isolating"], true);
    let own = Path::new(VINI).with_file_name("flat-tag");
    testbed.up(&format!("{PAIR}engine: {}", own.display()));
    testbed.lab.write("other.yaml", PAIR);
    testbed.vini("up other.yaml").ok();
    assert_eq!(testbed.in_node("a", "id -u; ping -qc 1 b > /dev/null").ok(), "0\n");

    let user_of =
        |pid| status_of(pid, "Uid").split('\t').map(|it| it.parse().unwrap()).min().unwrap();
    let all = testbed.lab.processes();
    let is_engine = |pid: &nix::unistd::Pid| {
        std::fs::read_link(format!("/proc/{pid}/cwd")).is_ok_and(|it| it == Path::new("/run"))
    };
    let engines = Vec::from_iter(all.iter().map(|&(pid, _)| pid).filter(is_engine));
    let users = BTreeSet::<u32>::from_iter(engines.iter().copied().map(user_of));
    assert!(
        engines.len() == 2 && users.len() == 2 && users.first() > Some(&65_535),
        "{users:?} {all:?}"
    );
    for &(pid, _) in
        all.iter().filter(|(_, name)| name.starts_with("vini-") && name != "vini-warden")
    {
        assert!(users.contains(&user_of(pid)), "{pid} of {all:?}");
    }
    for pid in engines {
        assert_ne!(status_of(pid, "Gid"), status_of(pid, "Uid"));
        for set in ["CapPrm", "CapEff", "CapBnd"] {
            assert_eq!(status_of(pid, set), "0".repeat(16));
        }
        assert_eq!([status_of(pid, "NoNewPrivs"), status_of(pid, "Groups")], ["1", ""]);
        assert!(
            !Path::new(&format!("/proc/{pid}/root{}", testbed.lab.path("h1").display())).exists()
        );
    }
}

#[test]
fn an_engine_that_holds_on_to_a_closed_egress_has_no_way_out() {
    let mut testbed = Testbed::of_root(1, "");
    testbed.join_as_root("h1", "sysctl -q net.ipv4.ip_forward=1", "");
    testbed.up("nodes: [a]\negress: {node: a}");
    let engine = testbed.processes_named("click-lite")[0].as_raw();
    let is_egress = |fd: &i32| {
        let about = std::fs::read_to_string(format!("/proc/{engine}/fdinfo/{fd}"));
        about.is_ok_and(|about| about.contains("iff:\tvini0"))
    };
    let process = pidfd_open(Pid::from_raw(engine).unwrap(), PidfdFlags::empty()).unwrap();
    let _held =
        pidfd_getfd(process, (0..99).find(is_egress).unwrap(), PidfdGetfdFlags::empty()).unwrap();
    testbed.with("nodes: [a]", "apply").finish().ok();
    eventually("the table has gone", || testbed.sh("h1", "nft list tables").ok().is_empty());
    testbed.sh("h1", "ip link show vini0").exits(1);
}

#[test]
fn links_and_dots_lead_neither_files_out_of_their_folders_nor_traces() {
    let testbed = careless_host();
    testbed.up("nodes: {a: {run: sleep 600}}");
    let lab = testbed.lab.path("");
    let links = format!(
        "echo own > plain; mkfifo pipe; ln -s /mnt/state/canary file; ln -s /mnt/state folder
        ln -s ../../../../../../canary up; ln -s /mnt/open out; ln -s {}canary /run/vini/config/file",
        lab.display()
    );
    testbed.in_node("a", &links).ok();
    testbed.vini("traces test --out out").ok();
    assert_eq!(testbed.lab.sh("cd out/files; find . ! -type d").ok(), "./a/plain\n");
    testbed.lab.sh("grep -rl CANARY out hub").exits(1);
    for path in [
        "files/a/file",
        "files/a/folder/canary",
        "../../../ca.pem",
        "%2e%2e/%2e%2e/%2e%2e/ca.pem",
        "%2fetc%2fpasswd",
    ] {
        let answer =
            testbed.curl("user.token", &format!("--path-as-is {API}/v1/slices/test/traces/{path}"));
        assert!(answer.contains("not_found"), "{path}: {answer}");
    }

    testbed.lab.write("gift", "planted");
    testbed.with("nodes: {a: {files: {out/gift: gift}}}", "apply").finish().ok();
    assert_eq!(testbed.in_node("a", "cat out/gift").ok(), "planted");
    testbed
        .with("nodes: {a: {files: {/var/run/vini/mounts/inputs/x: gift}}}", "apply")
        .finish()
        .ok();
    assert_eq!(
        testbed
            .in_node("a", "ls /run/vini/mounts/inputs; grep traces/inputs /proc/self/mountinfo")
            .out,
        "x\n"
    );
    testbed.with("nodes: {a: {files: {../gift: gift}}}", "apply").finish().exits(2);
    let files = json!({"d/../../../../../../../gift": {"bytes": ""}, "d/x": {"bytes": ""}});
    let submission = json!({"source": "nodes: {a: {files: {d: d}}}", "files": files});
    testbed.send("user.token", "POST", "/v1/slices/test/apply", submission);
    eventually("it has the rest", || testbed.in_node("a", "ls d").out == "x\n");
    testbed.vini("down test").ok();
    assert_eq!(
        testbed.lab.sh("find shown hub -name gift -o -name canary").ok(),
        "shown/state/canary\n"
    );
}

#[test]
fn two_slices_with_the_same_addresses_never_see_each_others_packets() {
    let mut testbed = Testbed::of_root(2, "");
    ["h1", "h2"].into_iter().for_each(|host| testbed.join_as_root(host, "", ""));
    let slices = [("ada", "aaaa"), ("bo", "bbbb")];
    for (user, pattern) in slices {
        let listen = "run: tcpdump -U -i any -w seen.pcap, ready: test -s seen.pcap";
        let file = format!(
            "tunnels: {{encrypt: false}}\ndefaults: {{node: {{{listen}}}}}\n{SPLIT}links: [{{ends: [a, b]}}]"
        );
        testbed.lab.write(&format!("{pattern}.yaml"), file);
        testbed.by(user, &format!("up {pattern}.yaml")).ok();
    }
    let pings = slices.map(|(user, it)| {
        testbed.start_by(
            user,
            &format!("exec {it} a -- ping -q -c 200 -i 0.01 -W 20 -p {it} 10.0.0.2"),
        )
    });
    for ping in pings {
        assert!(
            ping.finish().ok().contains("200 packets transmitted, 200 received, 0% packet loss")
        );
    }
    for (user, pattern) in slices {
        for node in ["a", "b"] {
            let count = |filter: &str| {
                let read = format!("exec {pattern} {node} -- tcpdump -nr seen.pcap '{filter}'");
                testbed.by(user, &read).out.lines().count()
            };
            eventually("its own are written", || {
                count(&format!("icmp[40:2] = 0x{pattern}")) == 400
            });
            assert_eq!(count("ip"), 400);
        }
    }
}
