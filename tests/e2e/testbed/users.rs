//! What belongs to whom, and the record of who did what.

use serde_json::{Value, json};

use super::clients::API;
use super::{ADMIN, HUB, Testbed};
use crate::lab::{PAIR, eventually};

const INGRESS: &str = "ingress: {node: a}\n";

/// One that the route would take from the owner.
fn body_for(path: &str) -> Value {
    match path.rsplit('/').next().unwrap() {
        "{slice}" => json!({"experiment": {"source": "nodes: [z]"}, "mode": "up", "id": "same"}),
        "apply" | "check" => json!({"source": "nodes: [z]"}),
        "actions" => json!({"target": "a~b", "action": "fail", "mode": "carrier"}),
        "click" => json!({"element": "x", "handler": "y", "value": ""}),
        "capture" => json!({"target": "a~b"}),
        "vpn" => json!({"name": "intruder"}),
        _ => json!({}),
    }
}

#[test]
fn no_route_lets_a_second_user_list_read_enter_change_or_delete_the_first_ones_slice() {
    let testbed = Testbed::new(1);
    let source = format!("{PAIR}{INGRESS}");
    let new = json!({"experiment": {"source": source}, "mode": "up", "id": "same"});
    testbed.send("user.token", "PUT", "/v1/slices/hidden", new);
    testbed.send("user.token", "POST", "/v1/slices/hidden/start", json!(null));
    testbed.vini("vpn add hidden ada").ok();
    let state = || {
        let status = testbed.vini("status hidden --json").json();
        let users = testbed.vini("vpn ls hidden").ok();
        json!([status["phase"], status["revision"], status["links"][0]["state"], users])
    };
    let (before, other) = (state(), testbed.token_of("bo"));
    let ask = |token: &str, method: &str, path: &str, slice: &str| {
        testbed.lab.write("body.json", body_for(path).to_string());
        let parts = [
            ("slice", slice),
            ("node", "a"),
            ("user", "ada"),
            ("host", "h1"),
            ("path", "events.jsonl"),
        ];
        let path = parts
            .iter()
            .fold(path.to_owned(), |path, (key, it)| path.replace(&format!("{{{key}}}"), it));
        let options = "-w ' %{http_code}' --json @body.json -H 'Upgrade: vini-exec'";
        // That answer has no end.
        let limit = if path == "/v1/watch" { "-m 5 || true" } else { "-m 60" };
        testbed.curl(token, &format!("{options} -X {} {API}{path} {limit}", method.to_uppercase()))
    };

    let document = testbed.send(&other, "GET", "/v1/openapi.json", json!(null));
    let mut guarded = 0;
    for (path, methods) in document["paths"].as_object().unwrap() {
        for (method, operation) in methods.as_object().unwrap() {
            let (answer, route) = (ask(&other, method, path, "hidden"), format!("{method} {path}"));
            if route == "put /v1/slices/{slice}" {
                assert!(answer.ends_with(" 409") && !answer.contains("ada"), "{answer}");
            } else if path.contains("{slice}") {
                let of_none = ask(&other, method, path, "absent");
                assert_eq!(answer, of_none.replace("absent", "hidden"), "{route}");
                assert!(answer.ends_with(" 404"), "{route}: {answer}");
                assert!(ask(&other, method, path, "%68idden").ends_with(" 404"), "{route}");
                guarded += 1;
            } else if path == "/v1/invitation" {
                assert!(answer.ends_with(" 401"), "{route}: {answer}");
            } else if method != "get" && path != "/v1/check"
                || operation["security"].to_string().contains("admin")
            {
                let code = if path.contains("/agents/") { " 401" } else { " 403" };
                assert!(answer.ends_with(code), "{route}: {answer}");
            } else {
                // The audit log names only what the caller has asked for, and the other two are the same for all.
                let is_own =
                    ["/v1/audit", "/v1/openapi.json", "/v1/examples"].contains(&path.as_str());
                let tells =
                    ["hidden", "\"ada\"", "running\"} 1"].iter().any(|it| answer.contains(it));
                assert!(answer.ends_with(" 200") && (is_own || !tells), "{route}: {answer}");
            }
        }
    }
    assert!(guarded >= 16, "{guarded}");
    assert_eq!(state(), before);
    assert_eq!(testbed.by("bo", "audit --user ada --json").json(), json!([]));
    let refusal = testbed.by("bo", "exec hiden a -- true").exits(2);
    assert!(!refusal.err.contains("hidden"), "{refusal:?}");

    for token in ["user.token".into(), testbed.token_of(ADMIN)] {
        let trace = ask(&token, "get", "/v1/slices/{slice}/traces/experiment.yaml", "hidden");
        assert!(trace.contains("ingress") && trace.ends_with(" 200"), "{trace}");
    }
    assert_eq!(testbed.listed(ADMIN, "hidden")["owner"], "ada");
    testbed.by(ADMIN, "down hidden").ok();
    testbed.assert_no_slice_is_left();
}

#[test]
fn a_slow_request_for_a_slice_does_not_reach_the_next_users_of_that_name() {
    let testbed = Testbed::new(1);
    testbed.lab.write("test.yaml", PAIR);
    testbed.by("bo", "up test.yaml").ok();
    // The spaces earn it time.
    let body =
        r#"printf '%900000s'; until test -e go; do sleep 0.1; done; echo '{"target": "a~b"}'"#;
    let options = "-v -m 60 -w ' %{http_code}' -H 'Content-Type: application/json' -X POST -T -";
    let curl = testbed.curl_with("bo.token");
    let slow = format!("({body}) | {curl} {options} {API}/v1/slices/test/capture 2> told");
    testbed.lab.write("told", "");
    let slow = testbed.start_sh(HUB, &slow);
    eventually("it has been let in", || testbed.lab.read("told").contains("100 Continue"));
    testbed.by("bo", "down test").ok();
    testbed.up(PAIR);
    testbed.lab.write("go", "");
    let answer = slow.finish().out;
    assert!(answer.ends_with(" 404"), "{answer}");
}

#[test]
fn the_audit_log_has_each_change_and_refusal_and_outlasts_a_crash() {
    let mut testbed = Testbed::new(1);
    testbed.up(PAIR);
    testbed.vini("fail test a~b").ok();
    testbed.vini("status test").ok();
    testbed.send(&testbed.token_of("bo"), "DELETE", "/v1/slices/test", json!(null));
    testbed.by(ADMIN, "exec test a -- true").ok();
    let forged = json!({"target": "x\n2030-01-01 \u{1b}[2J", "action": "restore"});
    testbed.send("user.token", "POST", "/v1/slices/test/actions", forged);
    testbed.kill_server(HUB);
    testbed.serve("");

    let lines = |user| {
        let entries = testbed.by(user, "audit --json").json();
        let line = |it: &Value| {
            format!("{} {} {:.12}", it["user"], it["action"], it["outcome"].to_string())
        };
        Vec::from_iter(entries.as_array().unwrap().iter().map(|it| line(it).replace('"', "")))
    };
    assert_eq!(
        lines(ADMIN),
        [
            "null token 1 for agents is made done",
            "null token 2 for user ada is made done",
            "null POST /v1/agents/join done",
            "ada PUT /v1/slices/test done",
            "ada POST /v1/slices/test/actions done",
            "null token 3 for user bo is made done",
            "bo DELETE /v1/slices/test there is no",
            "null token 4 for administrator grace is made done",
            "grace POST /v1/slices/test/nodes/a/exec done",
            "ada POST /v1/slices/test/actions the slice h",
        ]
    );
    assert_eq!(lines("bo"), lines(ADMIN)[5..7]);
    let table = testbed.vini("audit --last 3").ok();
    assert!(table.contains(r#""target":"a~b""#) && table.contains("grace  192.0.2.1"), "{table}");
    assert!(table.lines().count() == 4 && !table.contains('\u{1b}'), "{table}");
}

#[test]
fn a_command_and_a_capture_end_when_their_token_is_revoked() {
    let testbed = Testbed::new(1);
    testbed.up(PAIR);
    let streams =
        ["exec test a -- sleep 600", "capture test a~b -w seen"].map(|it| testbed.start(it));
    eventually("both are under way", || {
        let is_written = testbed.lab.path("seen").metadata().is_ok_and(|file| file.len() > 0);
        is_written && !testbed.processes_named("sleep").is_empty()
    });
    testbed.vini("token revoke 2").ok();
    let [command, _capture] = streams.map(|stream| stream.finish());
    command.exits(2).says("revoked");
    eventually("the command has ended", || testbed.processes_named("sleep").is_empty());
    assert_eq!(testbed.listed(ADMIN, "test")["phase"], "running");
}
