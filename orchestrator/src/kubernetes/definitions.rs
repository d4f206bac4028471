//! The CustomResourceDefinitions, from the types.

use anyhow::Result;
use kube::CustomResourceExt;
use serde_json::{Value, json};

use super::{Experiment, TestbedHost};

const HEADING: &str = "# Made from vini's types by `vini kube crds`. Do not edit.\n";

pub fn text() -> Result<String> {
    let each = [of::<Experiment>(), of::<TestbedHost>()].map(|it| serde_saphyr::to_string(&it));
    Ok(HEADING.to_owned() + &each.into_iter().collect::<Result<Vec<_>, _>>()?.join("---\n"))
}

pub fn schema_of_spec() -> Value {
    root(&mut of::<Experiment>())["properties"]["spec"].take()
}

fn of<K: CustomResourceExt>() -> Value {
    let mut definition = json!(K::crd());
    tidy(root(&mut definition));
    definition
}

fn root(definition: &mut Value) -> &mut Value {
    &mut definition["spec"]["versions"][0]["schema"]["openAPIV3Schema"]
}

/// The server then takes a null for a key that is left out, adds no key of its own, and knows each `format`.
fn tidy(schema: &mut Value) {
    let Some(keys) = schema.as_object_mut() else { return };
    keys.retain(|key, value| match key.as_str() {
        "format" => !value.as_str().is_some_and(|it| it.starts_with("uint") || it == "ip"),
        key => !["nullable", "default"].contains(&key),
    });
    for (key, value) in keys {
        match (key.as_str(), value) {
            ("properties", Value::Object(each)) => each.values_mut().for_each(tidy),
            ("items" | "additionalProperties", inner) => tidy(inner),
            ("enum", Value::Array(choices)) => choices.retain(|it| !it.is_null()),
            _ => {}
        }
    }
}
