//! JSON as it is shown or sent.

use serde::Serialize;
use serde_json::{Map, Value, json};

/// Leaves out the keys that hold null, at any depth.
pub fn without_nulls(value: Value) -> Value {
    match value {
        Value::Object(map) => {
            let kept = map.into_iter().filter(|(_, value)| !value.is_null());
            Value::Object(kept.map(|(key, value)| (key, without_nulls(value))).collect())
        }
        Value::Array(items) => items.into_iter().map(without_nulls).collect(),
        other => other,
    }
}

/// Those of a map that hold something.
pub fn filled_keys(map: Value) -> Map<String, Value> {
    let Value::Object(mut keys) = map else { return Map::new() };
    keys.retain(|_, value| ![json!(null), json!([]), json!({})].contains(value));
    keys
}

/// A list, unless there is only one.
pub fn one_or_many(values: impl IntoIterator<Item = impl Serialize>) -> Value {
    match <[Value; 1]>::try_from(Vec::from_iter(values.into_iter().map(|it| json!(it)))) {
        Ok([only]) => only,
        Err(all) => all.into(),
    }
}
