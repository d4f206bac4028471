//! The ready experiments, as the binary carries them.

use node_agent::api::Document;

use crate::experiment::Files;

macro_rules! embedded {
    ($ending:literal: $($name:literal),*) => {
        &[$(($name, include_str!(concat!("../../experiments/", $name, $ending)))),*]
    };
}

/// Each with its text. `flat-tag` is left out, as its engine must be built.
pub const ALL: &[(&str, &str)] = embedded!(".yaml":
    "abilene", "abilene-protocols", "abilene-tcp", "bufferbloat", "chain", "count-to-infinity", "first", "hello-sweep", "hijack",
    "internet-in-a-slice", "lmap-roles", "lmap-stub", "maintenance", "micro-loop", "radar-hidden", "ron-flood", "ron-metrics",
    "ron-policy", "ron-sixteen", "ron-triangle", "source-routing", "x-bone-line", "x-bone-ring", "x-bone-star"
);
const OTHER_FILES: &[(&str, &str)] = embedded!("": "source-routing.click");

/// Those that an example's text names.
pub fn files_of(source: &str) -> Files {
    let named = OTHER_FILES.iter().filter(|(name, _)| source.contains(name));
    named
        .map(|&(name, text)| (name.into(), Document { bytes: text.into(), executable: false }))
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::plan::Plan;

    #[test]
    fn all_that_need_no_engine_are_there_and_whole() {
        let folder = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/../experiments"));
        let names = folder.unwrap().map(|it| it.unwrap().file_name().into_string().unwrap());
        let mut names =
            Vec::from_iter(names.filter_map(|it| Some(it.strip_suffix(".yaml")?.to_owned())));
        names.retain(|name| name != "flat-tag");
        names.sort();
        assert_eq!(Vec::from_iter(ALL.iter().map(|it| it.0)), names);
        for (name, source) in ALL {
            Plan::read(source, name, &files_of(source), None).unwrap();
        }
    }
}
