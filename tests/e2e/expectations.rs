//! The forms of `expect`, and `--junit`.

use serde_json::json;

use crate::lab::{LINE, Lab};

#[test]
fn each_form_passes_and_fails_and_junit_shows_wanted_beside_measured() {
    let lab = Lab::with(&format!(
        r#"duration: 4s
{LINE}traffic: {{p: {{type: ping, from: a, to: c, every: 1s}}}}
schedule:
  - {{at: 1s, fail: b~c}}
  - {{at: 2s, node: a, run: ip route replace blackhole 10.0.0.3}}
expect:
  - {{at: 0s, reachable: all}}
  - {{at: 1s, reachable: all}}
  - {{at: 1s, reachable: [a, b]}}
  - {{at: 1s, reachable: [a, c]}}
  - {{at: 1s, unreachable: [c, a]}}
  - {{at: 1s, unreachable: [b, a]}}
  - {{after: 2s, converged: ..2s}}
  - {{after: 1s, converged: ..1s}}
  - {{at: 0s, node: a, succeeds: ping -c 1 b}}
  - {{at: 0s, node: a, succeeds: "printf 'x\n<no> & \\033[31m]]>\n'; exit 7"}}
  - {{traffic: p, during: 1s.., loss: 100%}}
  - {{traffic: p, during: 3.7s..3.9s, loss: 0%..100%}}
  - {{at: 1s, node: b, succeeds: sleep 100}}"#
    ));
    let out = lab.vini("run test.yaml --out out --junit ci/results.xml").exits(1).out;
    let verdicts = lab.json("out/summary.json")["expectations"].take();
    let statuses =
        verdicts.as_array().unwrap().iter().map(|it| &it["status"].as_str().unwrap()[..1]);
    assert_eq!(String::from_iter(statuses), "pfpfpfpfpfpff", "{out}");
    let measured = [1, 3, 7, 11, 12].map(|index| &verdicts[index]["measured"]);
    let wanted = [
        "4 of 6 pairs are not; to a, c, then lost on b~c",
        "a > b, then lost on b~c",
        "no route changed",
        "no samples",
        "it had not ended when the run did",
    ];
    assert_eq!(json!(measured), json!(wanted));
    assert!(out.contains("exit code 7: <no> &") && !out.contains('\x1b'), "{out}");

    let query = |path: &str| lab.sh(&format!("xmllint --xpath '{path}' ci/results.xml")).ok();
    assert_eq!(query("concat(//testsuite/@tests, \" \", //testsuite/@failures)"), "14 7\n");
    assert_eq!(
        query("string((//failure)[2]/@message)"),
        "wanted reachable, measured a > b, then lost on b~c\n"
    );
    assert!(query("string((//failure)[5]/@message)").contains("exit code 7: <no> & "));
}

#[test]
fn a_junit_file_that_cannot_be_written_is_refused_first_and_an_error_is_in_it() {
    let lab = Lab::with("nodes: {a: {setup: exit 9}}");
    lab.vini("run test.yaml --out out --junit test.yaml/x.xml").exits(2).says("test.yaml/x.xml");
    assert!(!lab.path("out").exists());
    lab.vini("run test.yaml --out out --junit out/x.xml").exits(3);
    assert!(lab.read("out/x.xml").contains("<error message=\"node a"));
}
