//! Tokens, certificates, and what is served to whom.

use serde_json::{Value, json};

use super::clients::{API, CURL};
use super::{ADMIN, HUB, SPLIT, Testbed};
use crate::lab::eventually;

#[test]
fn nothing_but_health_is_served_without_credentials() {
    let testbed = Testbed::new(1);
    let status = |arguments: &str| {
        testbed.sh(HUB, &format!("{CURL} -o /dev/null -w '%{{http_code}}' {arguments}")).ok()
    };
    let document: Value =
        serde_json::from_str(&testbed.curl("user.token", &format!("{API}/v1/openapi.json")))
            .unwrap();
    let paths = document["paths"].as_object().unwrap();
    assert!(paths.contains_key("/v1/slices/{slice}/traces/{path}"));
    for (path, methods) in paths {
        for method in methods.as_object().unwrap().keys() {
            let request =
                format!("-X {} {API}{}", method.to_uppercase(), path.replace(['{', '}'], ""));
            assert_eq!(
                status(&request),
                if path == "/healthz" { "200" } else { "401" },
                "{request}"
            );
        }
    }
    for reference in document.to_string().split("\"$ref\":\"#").skip(1) {
        assert!(
            document.pointer(reference.split('"').next().unwrap()).is_some(),
            "{reference:.80}"
        );
    }
    assert_eq!(status(&format!("{API}/unknown")), "401");

    // An agent's own certificate is of the testbed, and still opens no agent and no user's route.
    let identity = testbed.lab.json("h1/agent/identity.json");
    testbed.lab.write(
        "h1.pem",
        ["certificate", "key"].map(|part| identity["credentials"][part].as_str().unwrap()).concat(),
    );
    assert_eq!(status(&format!("--cert h1.pem {API}/v1/slices")), "401");
    for (path, code) in
        [("healthz", "200"), ("metrics", "401"), ("v1/slices", "401"), ("v1/host", "401")]
    {
        for certificate in ["", "--cert h1.pem"] {
            assert_eq!(
                status(&format!("-k {certificate} https://192.0.2.11:7701/{path}")),
                code,
                "{path}"
            );
        }
    }
    assert_ne!(testbed.sh(HUB, &format!("{CURL} http://192.0.2.1:7700/healthz")).code, Some(0));
}

#[test]
fn a_wrong_expired_or_revoked_token_is_refused_with_its_reason() {
    let mut testbed = Testbed::wired(2);
    testbed.open("");
    testbed.join("h1", "");
    let good = testbed.lab.read("user.token").trim().to_owned();
    let login = |token: &str| testbed.vini(&format!("login {token}")).exits(2);
    login("vini://12").says("not a token");
    login(&good.replace("vini://", "vini://00")).says("no such token");
    login(&format!("{}{}", &good[..good.len() - 64], "0".repeat(64))).says("another certificate");
    login("agent.token").says("an agent's token");
    let join =
        |token: &str| testbed.sh("h2", &format!("$VINI agent --name h2 --join {token}")).exits(2);
    join("user.token").says("a user's token");
    testbed.sh(HUB, "$VINI token user bo --expires 1ms > old.token; $VINI token agent --expires 1ms > old-agent.token").ok();
    login("old.token").says("has expired");
    join("old-agent.token").says("has expired");
    testbed.sh("h2", "$VINI agent").exits(2).says("--join TOKEN");
    testbed
        .sh("h2", "$VINI agent --name h1 --join agent.token")
        .exits(2)
        .says("a host called `h1` is already up");
    testbed.sh("h2", "$VINI token agent").exits(2).says("vini serve");

    testbed.up("nodes: [a]");
    testbed.vini("token revoke 1").ok();
    assert_eq!(testbed.servers.get_mut("h1").unwrap().wait().unwrap().code(), Some(2));
    assert!(testbed.lab.read("h1.log").contains("has been revoked"));
    eventually("nothing is left on h1", || testbed.processes("h1", "vini-keeper").is_empty());
    testbed.vini("token revoke 2").ok();
    testbed.vini("ls").exits(2).says("has been revoked");
    assert_eq!(testbed.vini("token ls").ok().matches("revoked").count(), 2);
    let secret = good["vini://".len()..].split('@').next().unwrap();
    testbed.sh(HUB, &format!("grep -r {secret} hub/orchestrator")).exits(1);
}

#[test]
fn an_agent_of_another_version_is_refused() {
    let testbed = Testbed::new(0);
    let answer = testbed.send(
        "agent.token",
        "POST",
        "/v1/agents/join",
        json!({"protocol": 99, "version": "7.0.0"}),
    );
    assert!(
        answer["message"].as_str().unwrap().contains("the agent is vini 7.0.0 (protocol 99)"),
        "{answer}"
    );
    assert_eq!(testbed.vini("hosts --json").json(), json!([]));
}

#[test]
fn a_script_drives_a_slice_through_the_api_and_reads_metrics() {
    let testbed = Testbed::new(2);
    let send = |method, path: &str, body| {
        testbed.send("user.token", method, &format!("/v1/slices/test{path}"), body)
    };
    let new = |source: &str, files| json!({"experiment": {"source": source, "files": files}, "mode": "up", "id": "one"});
    let refusal = |answer: Value| answer["message"].as_str().unwrap().to_owned();
    assert!(
        refusal(send("PUT", "", new("nodes: [a]\nlinkz: []", json!({}))))
            .contains("did you mean `links`?")
    );
    let climbing = new("nodes: {a: {files: {d: d}}}", json!({"d/../../x": {"bytes": ""}}));
    assert!(refusal(send("PUT", "", climbing)).contains("did not come with the experiment"));
    for _ in 0..2 {
        assert_eq!(
            send("PUT", "", new(&format!("{SPLIT}links: [{{ends: [a, b]}}]"), json!({})))["id"],
            "one"
        );
    }
    assert_eq!(send("POST", "/start", json!(null))["phase"], "running");
    let set = |change: Value| {
        send(
            "POST",
            "/actions",
            json!({"link": "a~b", "action": "set", "changes": [change, change]}),
        )
    };
    assert!(refusal(set(json!({"loss": 2}))).contains("from 0 to 1"));
    assert!(refusal(set(json!({"delay": 2}))).contains("unknown field `delay`"));
    assert_eq!(set(json!({"delay_s": 0.25})), json!(null));
    assert_eq!(testbed.status()["links"][0]["directions"][1]["delay_s"], 0.25);

    let metrics = testbed.curl("user.token", &format!("{API}/metrics"));
    for line in [
        "vini_slices{phase=\"running\"} 1",
        "vini_host_up{host=\"h2\"} 1",
        "vini_host_nodes{host=\"h1\"} 1",
    ] {
        assert!(metrics.contains(line), "{metrics}");
    }
    eventually("the agent's metrics show its tunnel", || {
        testbed
            .curl(&testbed.token_of(ADMIN), &format!("{API}/v1/hosts/h1/metrics"))
            .contains("vini_tunnel_up{slice=\"test\",peer=\"h2\"} 1")
    });
}

#[test]
fn a_port_or_a_home_that_is_taken_is_named() {
    let mut testbed = Testbed::wired(1);
    testbed.open("");
    testbed.join("h1", "--tunnel-ports 9000..9001");
    testbed.vini("serve --listen 192.0.2.1:1234").exits(3).says("another `vini serve`");
    testbed.sh(HUB, "VINI_HOME=other $VINI serve").exits(3).says("TCP port 7700 is taken");
    testbed
        .sh("h1", "VINI_HOME=other $VINI agent --join agent.token")
        .exits(3)
        .says("TCP port 7701 is taken");
    testbed.up("nodes: [a]");
    testbed.vini("up test.yaml").exits(2).says("is already there");
    testbed.vini("up test.yaml --name second").ok();
    testbed
        .vini("up test.yaml --name third")
        .exits(3)
        .says("a slice on each of its 2 `--tunnel-ports`");
    testbed.sh(HUB, "$VINI down test; $VINI down second").ok();
    let _other = testbed.start_sh("h1", "exec socat -u UDP6-RECV:9000 -");
    eventually("another program has the first", || {
        testbed.sh("h1", "ss -lun").ok().contains(":9000")
    });
    testbed.up("nodes: [a]");
}
