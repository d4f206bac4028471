use std::collections::BTreeSet;
use std::path::Path;

use node_agent::api::Document;
use proptest::proptest;
use regex::Regex;
use serde_json::{Value, json};

use super::forms::{lengthen, shorten};
use super::inputs::Inputs;
use crate::experiment::{self, Files, Values, quantity};
use crate::json::without_nulls;
use crate::kubernetes::definitions::schema_of_spec;
use crate::plan::Plan;
use crate::yaml;

fn document(bytes: &[u8]) -> Document {
    Document { bytes: bytes.into(), executable: false }
}

/// With its maps sorted, as the API server gives it back.
fn long(source: &str) -> Value {
    let root = experiment::with_parameters(source, &Values::new()).unwrap();
    let mut spec = Value::from(lengthen(&root).unwrap());
    spec.sort_all_objects();
    spec
}

#[track_caller]
fn assert_same(source: &str, files: &Files) {
    let pinned = |text: &str| match Plan::read(text, "test", files, None) {
        Ok(plan) => plan.pinned().unwrap(),
        Err(error) => panic!("{error}"),
    };
    let whole = pinned(source);
    assert_eq!(pinned(&shorten(&long(source))), whole);
}

fn findings(spec: &Value) -> Vec<String> {
    let source = shorten(spec);
    let (_, found) = Plan::diagnose(&source, "test", &Files::new(), &Values::new(), None);
    yaml::render_by_key(&found, &source, "spec")
}

#[test]
fn the_long_form_is_the_same_experiment() {
    assert_same(
        include_str!("short_forms.yaml"),
        &Files::from([("input".into(), document(b"1\n"))]),
    );
    assert_same("nodes: [b, a]\naddressing: none\nrouting: none\negress:\nlinks:", &Files::new());
    let examples = Path::new(env!("CARGO_MANIFEST_DIR")).join("../experiments").read_dir().unwrap();
    let examples =
        examples.map(|it| it.unwrap().path()).filter(|it| it.extension() == Some("yaml".as_ref()));
    // An engine of one's own may not have been built.
    let examples =
        examples.filter(|it| !std::fs::read_to_string(it).unwrap().contains("\nengine:"));
    let loaded = Vec::from_iter(examples.map(|path| crate::load::load(&path, &[]).unwrap()));
    assert!(loaded.len() > 5);
    loaded.iter().for_each(|it| assert_same(&it.source, &it.files));
}

/// Each map of the schema, with a spec that has only that map, and in it a key that nobody knows.
fn probes(schema: &Value, path: &str) -> Vec<(String, BTreeSet<String>, Value)> {
    if let Some(item) = schema.get("items") {
        let each = probes(item, path).into_iter();
        return each.map(|(path, keys, inner)| (path, keys, json!([inner]))).collect();
    }
    let Some(keys) = schema["properties"].as_object() else { return Vec::new() };
    let own = (path.into(), keys.keys().cloned().collect(), json!({"qqqqqqqqqq": 1}));
    let inner = keys.iter().flat_map(|(key, inner)| {
        probes(inner, &format!("{path}.{key}")).into_iter().map(move |(path, keys, inner)| {
            // What the reader needs before it looks any further.
            let mut map = match key.as_str() {
                "bfd" | "igp" => json!({"protocol": "bgp"}),
                _ if path.starts_with(".schedule.") => json!({"set": "a~b"}),
                _ => json!({}),
            };
            map[key] = inner;
            (path, keys, map)
        })
    });
    inner.chain([own]).collect()
}

#[test]
fn the_schema_has_exactly_the_keys_that_a_file_has() {
    let mut probes = probes(&schema_of_spec(), "");
    probes.retain(|(path, ..)| {
        ![".inputs", ".files", ".sysctl", ".cliques"].iter().any(|it| path.contains(it))
    });
    assert!(probes.len() > 40);
    for (path, mut ours, mut spec) in probes {
        let keys = spec.as_object_mut().unwrap();
        if let Some(lans) = keys.get_mut("lans").filter(|_| path != ".lans") {
            lans[0]["name"] = "lan".into();
            lans[0]["members"] = json!(["a", "b"]);
        }
        keys.retain(|key, _| key != "set");
        keys.entry("nodes").or_insert(json!([{"name": "a"}, {"name": "b"}]));
        let found = findings(&spec).join("\n");
        let listed = found
            .split_once("unknown key `qqqqqqqqqq`")
            .unwrap_or_else(|| panic!("{path}: {found}"))
            .1;
        let listed = listed.split_once(" takes ").unwrap().1.lines().next().unwrap();
        let mut theirs = BTreeSet::from_iter(listed.split(", ").map(String::from));
        let (only_ours, only_theirs): (&[_], &[_]) = match path.as_str() {
            "" => (&["mode", "inputs"], &["params", "sweep", "repeat"]),
            ".nodes" | ".traffic" | ".overlays" | ".overlays.policies" | ".overlays.per_member" => {
                (&["name"], &[])
            }
            ".defaults.node" => (&[], &["address", "playback"]),
            _ if path.ends_with(".bfd") => (&["enabled"], &[]),
            _ => (&[], &[]),
        };
        assert!(
            only_ours.iter().all(|key| ours.remove(*key))
                && only_theirs.iter().all(|key| theirs.remove(*key))
        );
        assert_eq!(ours, theirs, "{path}");
    }
}

#[test]
fn a_mistake_has_the_words_of_vini_check_and_its_key() {
    let nodes = json!([{"name": "alpha"}, {"name": "beta"}]);
    let found =
        findings(&json!({"mode": "up", "nodes": nodes, "links": [{"ends": ["alpha", "betta"]}]}));
    assert_eq!(
        found,
        ["spec.links[0].ends[1]: unknown node `betta`\n  = help: did you mean `beta`?"]
    );
    let found = findings(&json!({"nodes": [{"name": "a"}, {"name": "a"}]}));
    assert!(found[0].contains("duplicate name `a`"), "{found:?}");
    let routing = json!({"protocol": "ospf", "bfd": {"enabled": false, "multiplier": 3}});
    let found = findings(&json!({"nodes": nodes, "routing": routing}));
    assert!(found[0].starts_with("spec.routing.bfd.enabled"), "{found:?}");
}

#[test]
fn small_files_are_carried_whole_and_the_rest_is_uploaded() {
    let files = Files::from([
        ("notes".into(), document("é\n\tx".as_bytes())),
        ("dos".into(), Document { executable: true, ..document(b"a\r\n") }),
        ("binary".into(), document(&[0xff, 0])),
        ("large".into(), document(&vec![b'x'; 200_000])),
    ]);
    let (inputs, rest) = Inputs::pack(&files).unwrap();
    assert_eq!(Vec::from_iter(rest.keys()), ["large"]);
    assert_eq!(
        without_nulls(json!(inputs))["carried"][2],
        json!({"source": "notes", "text": "é\n\tx"})
    );
    assert_eq!(inputs.unpack(rest).unwrap(), files);
    let one = json!({"source": "a", "text": ""});
    for carried in
        [json!([{"source": "a"}]), json!([{"source": "a", "base64": "?"}]), json!([one, one])]
    {
        let inputs: Inputs = serde_json::from_value(json!({"carried": carried})).unwrap();
        assert!(
            inputs.unpack(Files::new()).unwrap_err().message.starts_with("spec.inputs.carried[")
        );
    }
}

#[test]
fn the_schema_refuses_no_quantity_that_a_file_may_have() {
    let schema = schema_of_spec();
    let [link, expectation] =
        ["links", "expect"].map(|key| &schema["properties"][key]["items"]["properties"]);
    type IsGood = fn(&str) -> bool;
    let kinds: [(&Value, IsGood); 6] = [
        (&link["jitter"], |text| quantity::time(text).is_ok()),
        (&link["rate"], |text| quantity::rate(text).is_ok()),
        (&link["corrupt"], |text| quantity::share(text).is_ok()),
        (&link["queue"], |text| quantity::queue_limit(text).is_ok()),
        (&expectation["rtt"], |text| quantity::range(text, quantity::time).is_ok()),
        (&expectation["throughput"], |text| quantity::range(text, quantity::rate_or_zero).is_ok()),
    ];
    let kinds = kinds
        .map(|(key, is_good)| (Regex::new(key["pattern"].as_str().unwrap()).unwrap(), is_good));
    let one = r"(0|0\.0|1|\.5|2\.)(|ns|us|µs|ms|s|min|h|%|packets|[kKMmGgT]?(i?B|bit|bits|bit/s|bits/s|bps|b/s))";
    let texts = proptest::string::string_regex(&format!(r"{one}|({one})?\.\.({one})?")).unwrap();
    proptest!(proptest::test_runner::Config::with_cases(5000), |(text in texts)| {
        for (pattern, is_good) in &kinds {
            assert!(!is_good(&text) || pattern.is_match(&text), "{pattern} refuses {text}");
        }
    });
    assert!(kinds.iter().all(|(pattern, _)| !pattern.is_match("5 parsecs")));
}
