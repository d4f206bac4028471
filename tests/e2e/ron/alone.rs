//! `vini ron` on ordinary machines, which are the nodes of a slice that knows nothing of it.

use nix::sys::signal::Signal;
use serde_json::Value;

use super::path;
use crate::lab::{Lab, Ran, Slice, Started, VINI_IN_NODE as VINI, eventually, number};
use crate::turns::calm;

/// `home` is behind `nat`, and nobody else has a route to it.
const INTERNET: &str = "routing: none
defaults: {link: {delay: 5ms}}
nodes:
  a: {setup: ip route add default via 192.0.2.2}
  b: {setup: ip route add default via 192.0.2.6}
  home: {setup: ip route add default via 192.168.0.1}
  core: {}
  nat:
    setup:
      - ip route add default via 192.0.2.10
      - nft 'add table ip n; add chain ip n out { type nat hook postrouting priority 100; }; add rule ip n out oif eth1 masquerade random'
links:
  - {ends: [a, core], subnet: 192.0.2.0/30}
  - {ends: [b, core], subnet: 192.0.2.4/30}
  - {ends: [nat, core], subnet: 192.0.2.8/30}
  - {ends: [nat, home], subnet: 192.168.0.0/24}
";
const HEAD: &str =
    "name: sites\nkey: ron.key\nsubnet: 100.64.0.0/24\ntimers: fast\nmembership: dynamic
members:\n  a: {address: 100.64.0.1, endpoint: 192.0.2.1}\n";

fn join(slice: &Slice, node: &str, own_line: &str, key: &str) -> Started {
    let script = format!(
        "printf '%s' '{HEAD}{own_line}' > sites.yaml; umask 077; printf '%s' '{key}' > ron.key
        VINI_HOME=/tmp/state exec {VINI} ron sites.yaml"
    );
    slice.start(node, &script)
}

fn status(slice: &Slice, node: &str) -> Value {
    let ran = slice.sh(node, &format!("VINI_HOME=/tmp/state {VINI} ron status --json"));
    if ran.code == Some(0) { ran.json()["sites"].take() } else { Value::Null }
}

#[test]
fn machines_meet_through_one_peer_across_a_nat_and_route_around_a_failure() {
    let (_calm, slice) = (calm(), Slice::up(INTERNET));
    slice.lab.vini("ron key ron.key").ok();
    let key = slice.lab.read("ron.key");
    let _a = join(&slice, "a", "", &key);
    let b = join(&slice, "b", "  b: {address: 100.64.0.2, endpoint: \"192.0.2.5:9000\"}", &key);
    let _home = join(&slice, "home", "  home: {address: 100.64.0.3}", &key);
    eventually("b reaches home", || {
        path(&status(&slice, "b"), "home") == "b home" && slice.reaches("b", "100.64.0.3")
    });
    let endpoint = status(&slice, "b")["members"][1]["endpoint"].take();
    assert!(endpoint.as_str().unwrap().starts_with("192.0.2.9:"), "{endpoint}");

    let block = "add table ip f; add chain ip f c { type filter hook forward priority 0; }; add rule ip f c iif eth2 oif eth3 drop";
    slice.sh("core", &format!("nft '{block}'")).ok();
    eventually("a relays", || {
        path(&status(&slice, "b"), "home") == "b a home" && slice.reaches("home", "100.64.0.2")
    });

    b.signal(Signal::SIGTERM);
    b.finish()
        .exits(0)
        .says("b is 100.64.0.2 of overlay sites, on ron9000")
        .says("to 100.64.0.3 for latency: by a");
    assert!(!slice.sh("b", "ip link").ok().contains("ron9000"));
    let stopped = status(&slice, "b");
    assert_eq!(
        (&stopped["running"], &stopped["history"][1]["name"]),
        (&false.into(), &"home".into())
    );
    assert!(number(&stopped["history"][1]["outages"]) >= 1.0);
}

#[test]
fn a_machine_with_another_key_stays_out() {
    let slice = Slice::up(INTERNET);
    slice.lab.sh("$VINI ron key one; $VINI ron key other").ok();
    let _a = join(&slice, "a", "", &slice.lab.read("one"));
    let _b = join(&slice, "b", "  b: {address: 100.64.0.2}", &slice.lab.read("other"));
    eventually("its probes are counted", || {
        status(&slice, "a")["counters"]["dropped"]["forged"].as_u64() > Some(3)
    });
    assert_eq!(status(&slice, "a")["members"], serde_json::json!([]));
}

#[test]
fn a_mistake_is_refused_with_its_remedy() {
    let lab = Lab::new();
    // In namespaces of its own, should it ever get as far as a socket.
    let ron = |arguments: &str| -> Ran { lab.sh_on_own_host(&format!("$VINI ron {arguments}")) };
    lab.write("sites.yaml", HEAD);
    ron("sites.yaml --as a").exits(2).says("vini ron key ron.key");
    lab.write("ron.key", "secret\n");
    ron("sites.yaml --as a").exits(2).says("a key is 32 bytes in Base64");
    ron("key ron.key").exits(2).says("name a new file");
    assert_eq!(lab.read("ron.key"), "secret\n");
    lab.sh("rm ron.key; $VINI ron key ron.key; test $(stat -c %a ron.key) = 600").ok();
    assert_eq!(ron("sites.yaml --check").exits(0).err, "");
    ron("sites.yaml").exits(2).says("say which it is, as in `--as a`");
    ron("sites.yaml --as z").exits(2).says("unknown member `z`");
    ron("status").exits(2).says("no member of a RON has run here");
    lab.sh_on_own_host("unshare -U $VINI ron sites.yaml --as a")
        .exits(3)
        .says("It takes root, or CAP_NET_ADMIN");
    lab.write("sites.yaml", format!("{HEAD}timer: fast"));
    ron("sites.yaml --check").exits(2).says("sites.yaml:8:1").says("did you mean `timers`?");
}
