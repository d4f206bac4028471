//! What each release has stored and answered, in `tests/stored`, still opens and still holds.

use std::fs;

use serde_json::{Value, json};

use super::{HUB, Testbed};
use crate::lab::{Lab, in_repository};

/// Runs `test` with a copy of each release's samples in a machine's folder.
fn each_release(test: impl Fn(&mut Testbed)) {
    let folders = fs::read_dir(in_repository("tests/stored")).unwrap().map(|it| it.unwrap().path());
    let tried = folders.filter(|it| it.is_dir()).map(|release| {
        let mut testbed = Testbed::wired(0);
        testbed.sh(HUB, &format!("cp -R '{}'/. .; chmod -R go= .", release.display())).ok();
        test(&mut testbed);
    });
    assert!(tried.count() > 0);
}

/// `new` has all that `old` has. Only the types of values count, unless `is_exact`.
#[track_caller]
fn assert_has(new: &Value, old: &Value, is_exact: bool, place: &str) {
    match (new, old) {
        (Value::Object(new), Value::Object(old)) => {
            for (key, value) in old {
                let place = format!("{place}.{key}");
                assert_has(
                    new.get(key).unwrap_or_else(|| panic!("{place} has gone")),
                    value,
                    is_exact,
                    &place,
                );
            }
        }
        (Value::Array(new), Value::Array(old)) => {
            assert!(new.len() == old.len() || !is_exact && new.len() > old.len(), "{place}");
            new.iter().zip(old).for_each(|(new, old)| assert_has(new, old, is_exact, place));
        }
        _ if is_exact => assert_eq!(new, old, "{place}"),
        _ => assert_eq!(std::mem::discriminant(new), std::mem::discriminant(old), "{place}"),
    }
}

fn assert_same_plan(lab: &Lab, file: &str) {
    let mut old = lab.json("plan.json");
    old.as_object_mut().unwrap().remove("params");
    assert_has(&lab.vini(&format!("check {file} --json")).json(), &old, true, file);
}

#[test]
fn an_experiment_file_means_the_same() {
    each_release(|testbed| {
        assert_same_plan(&testbed.lab, "sample.yaml");
        assert_same_plan(&testbed.lab, "results/experiment.yaml");
        testbed.vini("ron sites.yaml --check").ok();
    });
}

#[test]
fn results_are_drawn_again_and_come_to_the_same() {
    each_release(|testbed| {
        let (lab, old) = (&testbed.lab, testbed.lab.json("results/summary.json"));
        let outages = lab.read("results/outages.csv");
        assert!(testbed.vini("report results").ok().contains("passed"));
        assert!(lab.read("results/report.html").contains("fail a~b"));
        assert_eq!(
            (lab.json("results/summary.json"), lab.read("results/outages.csv")),
            (old, outages)
        );
        let member = testbed.vini("ron status --state ron --over 36500d --json").json();
        assert_eq!(member["ron"]["history"][0]["name"], "b");
    });
}

#[test]
fn an_orchestrator_takes_up_its_state_and_answers_as_it_did() {
    each_release(|testbed| {
        testbed.serve("");
        testbed.vini("login user.token").ok();
        let (answers, get) = (testbed.lab.json("answers.json"), |it| {
            testbed.send("user.token", "GET", it, json!(null))
        });
        for (route, old) in answers.as_object().unwrap() {
            assert_has(&get(route), old, false, route);
        }
        let paths = get("/v1/openapi.json")["paths"].take();
        for route in testbed.lab.read("routes.txt").lines() {
            let (method, path) = route.split_once(' ').unwrap();
            assert!(paths[path][method].is_object(), "{route} has gone");
        }
        testbed.vini("down sample --out again").ok();
        let [new, old] =
            ["again", "results"].map(|it| testbed.lab.json(&format!("{it}/summary.json")));
        for key in ["status", "expectations", "traffic", "convergence", "links"] {
            assert_has(&new[key], &old[key], true, key);
        }
    });
}
