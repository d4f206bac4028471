//! The JSON Schema of the experiment file, for editors.
//!
//! It is that of the long form for Kubernetes, whose keys a test holds equal to the reader's, with the other shapes that
//! a file may give each key. It leaves to `vini check` what depends on other keys.

use serde_json::{Map, Value as Json, json};

use crate::kubernetes::definitions::schema_of_spec;
use crate::kubernetes::spec::forms::{ORDERED, OWN_KEYS, SHORT, find};

pub fn of_experiment() -> Json {
    let mut long = schema_of_spec();
    let keys = long["properties"].as_object_mut().map(std::mem::take).unwrap_or_default();
    long["properties"] =
        keys.into_iter().filter(|(key, _)| !OWN_KEYS.contains(&key.as_str())).collect();
    let (mut root, scalar) = (map(&long, ""), json!({"type": ["string", "number", "boolean"]}));
    for (key, schema) in [
        (
            "params",
            json!({"description": "Values that the file uses as ${name}.", "type": "object", "additionalProperties": scalar}),
        ),
        (
            "sweep",
            json!({"description": "Lists of values for `params`. Each combination is run.", "type": "object", "additionalProperties": {"type": "array", "items": scalar}}),
        ),
        (
            "repeat",
            json!({"description": "The runs of each combination.", "type": "integer", "minimum": 1}),
        ),
    ] {
        root["properties"][key] = schema;
    }
    root["properties"]["name"]["description"] =
        "Names the slice and its results. By default, the file's stem.".into();
    root["$schema"] = "http://json-schema.org/draft-07/schema#".into();
    root["title"] = "A vini experiment".into();
    root
}

/// `key` is the one that it stands under, or that its list does.
fn shapes(long: &Json, key: &str) -> Json {
    let mut all = match long["type"].as_str() {
        Some("object") => {
            let short = find(&SHORT, key)
                .and_then(|keys| keys.first())
                .map(|&inner| shapes(&long["properties"][inner], ""));
            Vec::from_iter([map(long, key)].into_iter().chain(short))
        }
        Some("array") => lists(long, key),
        _ => scalars(long),
    };
    let each = all.iter_mut().flat_map(|it| {
        it.get_mut("anyOf")
            .and_then(Json::as_array_mut)
            .map(std::mem::take)
            .unwrap_or_else(|| vec![it.take()])
    });
    let mut schema = json!({"anyOf": Vec::from_iter(each)});
    if let Some(words) = long["description"].as_str() {
        schema["description"] = words.into();
    }
    schema
}

fn map(long: &Json, key: &str) -> Json {
    let Some(keys) = long["properties"].as_object() else {
        return json!({"type": "object", "additionalProperties": shapes(&long["additionalProperties"], "")});
    };
    // A file has these as a key of the map around, or as the whole value.
    let is_own = |name: &str| {
        find(&ORDERED, key).is_none_or(|it| it.0 != name) && (key, name) != ("bfd", "enabled")
    };
    let mut own = Map::from_iter(
        keys.iter().filter(|it| is_own(it.0)).map(|(name, it)| (name.clone(), shapes(it, name))),
    );
    own.insert("<<".into(), json!({"description": "Takes the keys of an anchor."}));
    json!({"type": ["object", "null"], "properties": own, "additionalProperties": false})
}

fn lists(long: &Json, key: &str) -> Vec<Json> {
    let item = &long["items"];
    let by_name = |entry: Json| json!({"type": ["object", "null"], "additionalProperties": entry});
    match find(&ORDERED, key) {
        Some((_, Some(value))) => vec![by_name(shapes(&item["properties"][value], ""))],
        Some((name, None)) => {
            let names = find(&SHORT, key)
                .map(|_| json!({"type": "array", "items": shapes(&item["properties"][name], "")}));
            [by_name(map(item, key))].into_iter().chain(names).collect()
        }
        None if ["links", "lans", "schedule", "expect", "classes"].contains(&key) => {
            vec![json!({"type": ["array", "null"], "items": shapes(item, key)})]
        }
        None => {
            vec![json!({"type": ["array", "null"], "items": shapes(item, key)}), shapes(item, key)]
        }
    }
}

/// To vini every scalar is text, whatever an editor's YAML makes of it, and any may be a parameter.
fn scalars(long: &Json) -> Vec<Json> {
    let mut own = long.as_object().cloned().unwrap_or_default();
    own.retain(|key, _| ["type", "enum", "pattern", "minimum", "maximum"].contains(&key.as_str()));
    let others: &[&str] = match (long["type"].as_str(), long["pattern"].as_str()) {
        (Some("integer"), _) => {
            return vec![
                own.into(),
                json!({"type": "string", "pattern": "^(AS|as)?[0-9]+$|\\$\\{"}),
            ];
        }
        (Some("string"), _) if own.contains_key("enum") => &[],
        // A name such as `null`, or a switch.
        (Some("string"), Some(pattern)) if pattern.contains("a-z") || pattern.contains("true") => {
            &["boolean", "null"]
        }
        (Some("string"), Some(_)) => {
            return vec![with_blanks(own), json!({"const": 0}), parameter()];
        }
        (Some("string"), None) => &["number", "boolean", "null"],
        (None, _) => &["string", "number"],
        (Some(_), _) => &[],
    };
    own.insert(
        "type".into(),
        long["type"].as_str().into_iter().chain(others.iter().copied()).collect(),
    );
    vec![own.into(), parameter()]
}

/// The long form has none around the dots of a range.
fn with_blanks(mut schema: Map<String, Json>) -> Json {
    schema["pattern"] =
        schema["pattern"].as_str().map(|it| it.replace(r"\.\.", r" *\.\. *")).into();
    schema.into()
}

fn parameter() -> Json {
    json!({"type": "string", "pattern": "\\$\\{"})
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::experiment::tests::FULL;

    /// As an editor would read it.
    fn is_valid(source: &str) -> Result<(), String> {
        let (mut compiler, mut schemas) = (boon::Compiler::new(), boon::Schemas::new());
        compiler.add_resource("urn:vini", of_experiment()).unwrap();
        let schema = compiler.compile("urn:vini", &mut schemas).unwrap();
        let document: Json = serde_saphyr::from_str(source).unwrap();
        schemas.validate(&document, schema).map_err(|error| format!("{error:#}"))
    }

    #[test]
    fn it_takes_every_shape_of_every_key() {
        let examples = std::path::Path::new(env!("CARGO_MANIFEST_DIR"))
            .join("../experiments")
            .read_dir()
            .unwrap();
        let examples = examples
            .map(|it| it.unwrap().path())
            .filter(|it| it.extension() == Some("yaml".as_ref()));
        let mut sources =
            Vec::from_iter(examples.map(|path| std::fs::read_to_string(path).unwrap()));
        sources.extend(
            [FULL, include_str!("kubernetes/spec/short_forms.yaml"), "topology: {import: a.gml}"]
                .map(String::from),
        );
        sources.iter().for_each(|source| {
            is_valid(source).unwrap_or_else(|error| panic!("{source}\n{error}"))
        });
    }

    #[test]
    fn it_refuses_unknown_keys_and_values_without_units() {
        for wrong in [
            "node: [a]",
            "mode: up",
            "nodes: {a: {kind: hots}}",
            "nodes: {a: {name: a}}",
            "links: [{delay: 5}]",
            "routing: {bfd: {enabled: true}}",
        ] {
            assert!(is_valid(wrong).is_err(), "{wrong}");
        }
        let schema = of_experiment();
        let delay =
            &schema["properties"]["links"]["anyOf"][0]["items"]["anyOf"][0]["properties"]["delay"];
        assert!(delay["description"].as_str().unwrap().starts_with("One way."));
    }
}
