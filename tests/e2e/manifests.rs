//! What `manifests/` has for Kubernetes, as far as it can be checked without an API server.

use std::fs;

use k8s_openapi::api::{
    admissionregistration::v1 as admission, apps::v1 as apps, core::v1 as core, rbac::v1 as rbac,
};
use k8s_openapi::apiextensions_apiserver::pkg::apis::apiextensions::v1::CustomResourceDefinition;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::lab::{Lab, PAIR, in_repository};

pub fn read(file: &str) -> Vec<Value> {
    let text = fs::read_to_string(in_repository("manifests").join(file)).unwrap();
    text.split("\n---\n").map(|one| serde_saphyr::from_str(one).unwrap()).collect()
}

/// The only container of a Deployment or a DaemonSet.
pub fn container(file: &str) -> Value {
    read(file).pop().unwrap()["spec"]["template"]["spec"]["containers"][0].take()
}

fn decoded<T: Serialize + DeserializeOwned>(object: &Value) -> Value {
    serde_json::to_value(T::deserialize(object).unwrap()).unwrap()
}

/// `1` and `1.0` are the same.
fn in_floats(value: &Value) -> Value {
    match value {
        Value::Number(number) => number.as_f64().into(),
        Value::Array(items) => items.iter().map(in_floats).collect(),
        Value::Object(map) => map.iter().map(|(key, it)| (key, in_floats(it))).collect(),
        other => other.clone(),
    }
}

#[test]
fn the_crds_are_those_of_the_types() {
    let kept = fs::read_to_string(in_repository("manifests/crds.yaml")).unwrap();
    assert!(
        Lab::new().vini("kube crds").ok() == kept,
        "run `vini kube crds > manifests/crds.yaml`"
    );
}

#[test]
fn every_manifest_is_installed_and_decodes_without_losing_a_field() {
    let kustomization = read("kustomization.yaml").remove(0);
    assert_eq!(kustomization["images"][0]["newTag"], env!("CARGO_PKG_VERSION"));
    let mut listed: Vec<String> =
        serde_json::from_value(kustomization["resources"].clone()).unwrap();
    let present = in_repository("manifests")
        .read_dir()
        .unwrap()
        .map(|it| it.unwrap().file_name().into_string().unwrap());
    let mut present =
        Vec::from_iter(present.filter(|it| it.ends_with(".yaml") && it != "kustomization.yaml"));
    [&mut listed, &mut present].into_iter().for_each(|names| names.sort());
    assert_eq!(listed, present);
    for object in listed.iter().flat_map(|file| read(file)) {
        let decode = match object["kind"].as_str().unwrap() {
            "ClusterRole" => decoded::<rbac::ClusterRole>,
            "ClusterRoleBinding" => decoded::<rbac::ClusterRoleBinding>,
            "CustomResourceDefinition" => decoded::<CustomResourceDefinition>,
            "DaemonSet" => decoded::<apps::DaemonSet>,
            "Deployment" => decoded::<apps::Deployment>,
            "Namespace" => decoded::<core::Namespace>,
            "PersistentVolumeClaim" => decoded::<core::PersistentVolumeClaim>,
            "Service" => decoded::<core::Service>,
            "ServiceAccount" => decoded::<core::ServiceAccount>,
            "ValidatingAdmissionPolicy" => decoded::<admission::ValidatingAdmissionPolicy>,
            "ValidatingAdmissionPolicyBinding" => {
                decoded::<admission::ValidatingAdmissionPolicyBinding>
            }
            other => panic!("{other} has no type here"),
        };
        assert_eq!(in_floats(&decode(&object)), in_floats(&object));
    }
}

#[test]
fn a_manifest_has_its_parameters_resolved_and_says_what_it_cannot_hold() {
    let lab = Lab::with(&format!(
        "name: My_Lab\nparams: {{d: 1ms}}\ndefaults: {{link: {{delay: '${{d}}'}}}}\n{PAIR}"
    ));
    let printed = lab.vini("kube manifest test.yaml --set d=7ms --mode up -n 1st --seed 5").ok();
    let wanted = "apiVersion: vini.testbed/v1
kind: Experiment
metadata: {name: my-lab, namespace: 1st}
spec: {mode: up, name: My_Lab, seed: 5, defaults: {link: {delay: 7ms}}, nodes: [{name: a}, {name: b}], links: [{ends: [a, b]}]}";
    let [printed, wanted] =
        [printed.as_str(), wanted].map(|it| serde_saphyr::from_str::<Value>(it).unwrap());
    assert_eq!(printed, wanted);
    lab.vini("kube manifest test.yaml --name My_Lab")
        .exits(2)
        .says("cannot be a name in Kubernetes");
    lab.vini("kube manifest test.yaml --set d=7").exits(2).says("needs a unit");
    lab.write("large", vec![b'x'; 200_000]);
    lab.write("test.yaml", "nodes: {a: {files: {x: large}}}");
    lab.vini("kube manifest test.yaml").exits(2).says("large does not fit").says("vini login");
    let with_text = |nodes| {
        let node = |number| format!("  n{number}: {{run: {}}}\n", "x".repeat(90_000));
        lab.write("test.yaml", format!("nodes:\n{}", String::from_iter((0..nodes).map(node))));
        lab.vini("kube manifest test.yaml")
    };
    with_text(3).exits(0).says("--server-side");
    with_text(12).exits(2).says("and may have 1024");
}
