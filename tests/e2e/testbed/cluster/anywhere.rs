//! What a user does, by kubectl and vini alone, and so on any cluster.

use std::fs;

use serde_json::json;

use super::Cluster;
use crate::lab::{assert_within, in_repository, pair};
use crate::turns::cores;

#[test]
fn abilene_passes_and_its_results_can_be_fetched() {
    let (_cores, cluster) = (cores(), Cluster::any(3));
    cluster.apply(
        "abilene",
        &fs::read_to_string(in_repository("experiments/abilene.yaml")).unwrap(),
        "run",
    );
    let status = cluster.wait("abilene", "Finished");
    assert_eq!([&status["result"], &status["held"]], ["passed", "5/5"], "{status:#}");
    assert_eq!(
        (&status["observedGeneration"], &status["verdicts"][4]["status"]),
        (&json!(1), &json!("passed"))
    );
    cluster.wait("abilene", "Passed");
    let placement = status["placement"].as_array().unwrap();
    assert_eq!(placement.iter().map(|it| it["nodes"].as_array().unwrap().len()).sum::<usize>(), 11);
    assert!(placement.len() == 3 || !cluster.is_own());
    let row = cluster.kubectl("get experiments --no-headers").ok();
    assert_eq!(
        Vec::from_iter(row.split_whitespace().take(7)),
        ["abilene", "run", "Finished", "False", "11", "passed", "5/5"]
    );

    let command =
        status["results"]["command"].as_str().unwrap().replace("vini ", "").replace("DIR", "out");
    assert!(cluster.vini(&command).ok().contains("5 of 5 expectations held"));
    assert_eq!(cluster.lab().pings("out/traffic/rtt.csv").len(), 600);
    let path = status["results"]["path"].as_str().unwrap();
    let pod = "kubectl -n vini-system exec deploy/vini-operator --";
    cluster
        .sh(&format!(
            "mkdir kept; {} tar -C {path} -c . | tar -C kept -x",
            if cluster.is_own() { "" } else { pod }
        ))
        .ok();
    assert_eq!(cluster.lab().json("kept/summary.json")["status"], "passed");
    assert_eq!(
        cluster.lab().read("kept/traffic/rtt.csv"),
        cluster.lab().read("out/traffic/rtt.csv")
    );
    assert!(cluster.lab().read("kept/report.html").contains("kansas-city"));

    let edit = r#"patch experiment abilene --type merge -p '{"spec": {"seed": 2}}'"#;
    cluster.kubectl(edit).exits(1).says("a run that has started cannot change");
    cluster.kubectl("apply -f abilene.manifest").ok();
    cluster.kubectl("delete experiment abilene").ok();
    cluster.assert_nothing_is_left();
}

#[test]
fn an_edit_changes_the_slice_and_a_bad_one_leaves_it_as_it_was() {
    let cluster = Cluster::any(3);
    let edit = |path, value| {
        let patch = json!([{"op": "add", "path": format!("/spec/{path}"), "value": value}]);
        cluster.kubectl(&format!("patch experiment lab --type json -p '{patch}'"))
    };
    cluster.apply("lab", &pair("delay: 10ms"), "up");
    let slice = cluster.wait("lab", "Ready")["slice"].take();
    assert_within(cluster.least_rtt_ms(slice.as_str().unwrap()), 19.0..39.0);
    cluster.vini("exec lab a -- touch mark").ok();

    edit("links/0/delay", json!("40ms")).ok();
    assert_eq!(cluster.wait("lab", "Ready")["observedGeneration"], 2);
    assert_within(cluster.least_rtt_ms("lab"), 79.0..99.0);
    edit("links/0/ends/1", json!("c")).exits(1).says("at most 2 items");
    edit("links/0/ends", json!(["a", "c"])).ok();
    assert!(
        cluster
            .wait_for_reason("lab", "Accepted", "Invalid")
            .starts_with("spec.links[0].ends[1]: unknown node `c`")
    );
    assert_eq!(cluster.wait("lab", "Ready=false")["phase"], "Running");
    edit("nodes/2", json!({"name": "c", "setup": ["echo broken; false"]})).ok();
    assert!(cluster.wait_for_reason("lab", "Ready", "Undone").contains("broken"));
    assert_within(cluster.least_rtt_ms("lab"), 79.0..99.0);
    cluster.vini("exec lab a -- test -e mark").ok();
    edit("mode", json!("run")).exits(1).says("`mode` cannot change");

    cluster.apply("lab", &format!("{}ingress: {{node: b}}", pair("delay: 5ms")), "up");
    cluster.wait("lab", "Ready");
    assert_within(cluster.least_rtt_ms("lab"), 9.0..19.0);
    assert!(cluster.vini("vpn add lab laptop").ok().contains("[Peer]"));
    assert_eq!(cluster.vini("vpn ls lab --json").json()[0]["name"], "laptop");
    cluster.vini("traces lab --out out").ok();
    cluster.vini("apply lab.yaml").exits(2).says("kubectl edit experiment lab");
    cluster.vini("down lab").exits(2).says("kubectl delete experiment lab");
    cluster.vini("down lab --out last").exits(2).says("kubectl delete experiment lab");
    cluster.vini("exec lab a -- true").ok();
    cluster.kubectl("delete experiment lab").ok();
    cluster.assert_nothing_is_left();
}

#[test]
fn the_api_server_refuses_most_mistakes_and_takes_every_form_of_a_good_file() {
    let cluster = Cluster::any(1);
    let mistakes = [
        ("links: [{ends: [a, b], delay: '2'}]", "spec.links[0].delay"),
        ("links: [{ends: [a, b], rate: 10MB}]", "spec.links[0].rate"),
        ("links: [{ends: [a, b], dealy: 2ms}]", r#"unknown field "spec.links[0].dealy""#),
        ("links: [{ends: [a]}]", "at least 2 items"),
        ("links: [{ends: [a, b], mtu: 5}]", "spec.links[0].mtu"),
        ("routing: {protocol: ospff}", r#""ospf""#),
        ("routing: {protocol: ospf, bfd: {enabled: false, interval: 1s}}", "has no timers"),
        ("schedule: [{fail: [a]}]", "spec.schedule[0].at: Required"),
        ("expect: [{traffic: x, rtt: 5ms}]", "spec.expect[0].rtt"),
    ];
    for (keys, words) in mistakes {
        cluster
            .apply_spec("bad", &format!("{{mode: run, nodes: [{{name: a}}, {{name: b}}], {keys}}}"))
            .exits(1)
            .says(words);
    }
    assert!(cluster.kubectl("explain experiment.spec.links.delay").ok().contains("One way"));
    let page = fs::read_to_string(in_repository("docs/kubernetes.md")).unwrap();
    cluster.lab().write("manual.manifest", crate::manual::yaml_blocks(&page)[0]);
    cluster.kubectl("apply -f manual.manifest").ok();
    assert_eq!(cluster.wait("pair", "Ready")["warnings"], json!([]));
    cluster.lab().write("input", "1\n");
    cluster
        .sh(&format!(
            "cp {} .",
            in_repository("orchestrator/src/kubernetes/spec/short_forms.yaml").display()
        ))
        .ok();
    let written = cluster.vini("kube manifest short_forms.yaml | tee forms.manifest").ok();
    let mut taken = cluster.kubectl("apply --dry-run=server -o json -f forms.manifest").json();
    // The server writes a whole number without its point.
    taken["spec"]["nodes"][1]["location"][1] = json!(-122.0);
    taken["spec"]["links"][2]["loss"]["burst"] = json!(4.0);
    assert_eq!(
        taken["spec"],
        serde_saphyr::from_str::<serde_json::Value>(&written).unwrap()["spec"]
    );
}

#[test]
fn small_files_travel_in_the_resource_and_large_ones_by_an_upload() {
    let cluster = Cluster::any(1);
    let lab = cluster.lab();
    lab.write(
        "tools/check",
        "#!/bin/sh\n# é\n  \n\tsha256sum large tools/bytes tools/check > sums \n\n",
    );
    lab.write("tools/bytes", [0, 255, 13, 10]);
    cluster.sh("chmod +x tools/check; head -c 3000000 /dev/urandom > large").ok();
    let experiment =
        "duration: 1s\nnodes: {no: {files: {tools: tools, large: large}, setup: tools/check}}
expect: [{at: 0, node: no, succeeds: 'false'}]";
    cluster.apply("files", experiment, "run");
    assert!(lab.read("files.manifest").len() < 2000);
    let status = cluster.wait("files", "Finished");
    assert_eq!([&status["result"], &status["held"]], ["failed", "0/1"], "{status:#}");
    cluster.wait("files", "Passed=false");
    cluster.vini("traces files --out out").exits(1);
    assert_eq!(cluster.sh("sha256sum -c out/files/no/sums").ok().lines().count(), 3);
    cluster
        .vini("kube manifest files.yaml -n other")
        .exits(2)
        .says("cannot upload files for the namespace other");
}
