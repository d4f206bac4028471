//! Requests that are too large, too many or too slow.

use serde_json::json;

use super::clients::API;
use super::{HUB, Testbed};
use crate::lab::{PAIR, eventually};
use crate::turns::{busy, calm, cores};

#[test]
fn what_is_too_large_is_refused_with_the_limit_and_5000_nodes_are_not() {
    let (_busy, mut testbed) = (busy(), Testbed::wired(0));
    testbed.open("--plan-memory 1GiB");
    let refusal = |source: String| {
        let new = json!({"experiment": {"source": source}, "mode": "up"});
        testbed.send("user.token", "PUT", "/v1/slices/x", new)["message"]
            .as_str()
            .unwrap()
            .to_owned()
    };
    let nodes =
        |count| format!("nodes: [{}]", String::from_iter((0..count).map(|it| format!("n{it},"))));
    let long = "x".repeat(100_000);
    let cases = [
        (nodes(5000), "the testbed has no hosts"),
        ("topology: {ring: 100, hosts: 49}".into(), "the testbed has no hosts"),
        (
            format!("topology: {{line: 5000}}\ndefaults: {{node: {{run: [&a {long}, *a, *a]}}}}"),
            "takes over 1GiB",
        ),
        (nodes(5001), "5000 is the most"),
        (
            format!("nodes: [a, b]\nlinks:\n{}", "- {ends: [a, b]}\n".repeat(50_001)),
            "50000 is the most",
        ),
        (format!("{PAIR}schedule: [{{at: 0s, fail: a~b, every: 1ms, times: 100001}}]"), "100000"),
        (format!("{PAIR}#{}", "x".repeat(16 << 20)), "at most 16MiB"),
    ];
    for (source, words) in cases {
        let refusal = refusal(source);
        assert!(refusal.contains(words) && refusal.len() < 2000, "{refusal:.2000}");
    }
    // It is refused unread, so the body need not come.
    let claim = |length: usize, route| {
        let options = format!("-m 60 -w ' %{{http_code}}' -H 'Content-Length: {length}' --json x");
        testbed.curl("user.token", &format!("{options} {route}"))
    };
    let answer = claim((128 << 20) + 1, format!("-X PUT {API}/v1/slices/x"));
    assert!(answer.ends_with("at most 128MiB\"} 413"), "{answer}");
    let answer = claim((1 << 20) + 1, format!("-X GET {API}/v1/slices"));
    assert!(answer.ends_with("at most 1MiB\"} 413"), "{answer}");
}

#[test]
fn a_user_who_asks_too_often_is_slowed_and_no_other_is() {
    let (_cores, testbed) = (cores(), Testbed::new(0));
    let other = testbed.token_of("bo");
    eventually("some are refused", || {
        let flood = format!("-Z --parallel-max 100 -X DELETE '{API}/v1/slices/x[1-600]'");
        let answers = testbed.curl("user.token", &flood);
        assert!(testbed.curl(&other, &format!("{API}/v1/whoami")).contains("\"bo\""));
        answers.contains("too many requests: a user may make 1000 a second")
    });
    testbed.vini("ls").ok();
}

#[test]
fn slow_and_idle_clients_are_cut_off_and_hold_nobody_up() {
    let (_calm, testbed) = (calm(), Testbed::new(1));
    let from_h1 = |filter: &str| {
        let script = format!("ss -Htn state established dst 192.0.2.1 {filter} | wc -l");
        testbed.sh("h1", &script).ok().trim().parse::<usize>().unwrap()
    };
    let silent = "for i in $(seq 600); do exec {fd}<>/dev/tcp/192.0.2.1/7700; done; touch open; exec sleep 200";
    let _silent = testbed.start_sh("h1", &format!("exec bash -ec '{silent}'"));
    eventually("600 connections were made", || testbed.lab.path("open").exists());
    testbed.lab.write("body", vec![b' '; 500_000]);
    let trickle = format!("-H Expect: --limit-rate 1k --json @body -X PUT {API}/v1/slices/x");
    let trickle = testbed.start_sh(HUB, &format!("{} {trickle}", testbed.curl_with("user.token")));
    // One whole request with good credentials, and then half of one.
    let header = testbed.curl_with("user.token").split('\'').nth(3).unwrap().to_owned();
    testbed
        .lab
        .write("half", format!("GET /v1/whoami HTTP/1.1\r\nHost: x\r\n{header}\r\n\r\nGET /v1/sl"));
    let half =
        testbed.start_sh(HUB, "socat OPEN:half,ignoreeof!!STDOUT OPENSSL:192.0.2.1:7700,verify=0");

    testbed.up(PAIR);
    assert!(testbed.reaches("a", "b"));
    assert!(from_h1("dport 7700") < 300);
    eventually("only the agent's own connection is left", || from_h1("dport 7700") <= 2);
    assert!(half.finish().out.contains("\"ada\""));
    trickle.finish();
    assert!(testbed.vini("audit").ok().contains("came more slowly than 64KiB a second"));
    assert!(!testbed.lab.read("hub.log").contains("is lost"));
}

#[test]
fn one_user_cannot_hold_all_connections() {
    let (_cores, mut testbed) = (cores(), Testbed::wired(1));
    testbed.open("");
    testbed.join("h1", "--capacity 2");
    testbed.up(PAIR);
    let new = json!({"experiment": {"source": PAIR}, "mode": "up", "wait": true});
    assert_eq!(testbed.send("user.token", "PUT", "/v1/slices/x", new)["phase"], "queued");
    let curl = testbed.curl_with("user.token");
    let _waiting = [1, 2].map(|it| {
        let many = format!("-Z --parallel-immediate --parallel-max 150 -m 100 -X POST '{API}/v1/slices/x/start?[1-150]'");
        let started = testbed.start_sh(HUB, &format!("exec {curl} -N {many} > answers{it}"));
        // Or the second lot would push the first out while those are still strangers.
        eventually("they are all there", || {
            let known = "ss -Htni state established sport 7700 | grep -c 'data_segs_in:[3-9]'";
            it == 2 || testbed.sh(HUB, known).out.trim().parse::<u32>().unwrap() >= 150
        });
        started
    });
    eventually("some are refused", || {
        testbed.sh(HUB, "cat answers?").ok().contains("user ada has 256 connections open")
    });
    assert_eq!(testbed.by("bo", "ls --json").json(), json!([]));
}
