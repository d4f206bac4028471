//! Values as short text, for a table's cell or a sentence.

use serde::Serialize;

const LONGEST_COMMAND: usize = 70;

/// One value if both directions have it.
pub fn both_ways([forward, reverse]: [String; 2]) -> String {
    if forward == reverse { forward } else { format!("{forward} / {reverse}") }
}

pub fn spaced(values: impl IntoIterator<Item = impl ToString>) -> String {
    or_dash(
        Some(Vec::from_iter(values.into_iter().map(|value| value.to_string())).join(" "))
            .filter(|text| !text.is_empty()),
    )
}

pub fn or_dash(value: Option<impl ToString>) -> String {
    value.map_or("-".into(), |value| value.to_string())
}

/// The word that stands for a choice in JSON.
pub fn tag(choice: &impl Serialize) -> String {
    serde_json::to_value(choice)
        .ok()
        .and_then(|word| word.as_str().map(Into::into))
        .unwrap_or_default()
}

pub fn one_line(command: &str) -> String {
    let first = command.trim().lines().next().unwrap_or_default();
    let shown = String::from_iter(first.chars().take(LONGEST_COMMAND));
    if shown == command.trim() { shown } else { shown + " …" }
}
