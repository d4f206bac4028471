//! A slice's traces: a tree of files, laid out as in a results folder.

use std::ffi::OsString;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Component, Path, PathBuf};

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, percent_encode};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub mod paths {
    pub const EXPERIMENT: &str = "experiment.yaml";
    pub const EVENTS: &str = "events.jsonl";
    pub const ROUTES: &str = "routes.jsonl";
    pub const SAMPLES: &str = "samples.jsonl";
    pub const CAPTURES: &str = "captures";
    pub const TRAFFIC: &str = "traffic";
    pub const LOGS: &str = "logs";
    pub const CONFIGS: &str = "configs";
    pub const FILES: &str = "files";
    pub const INPUTS: &str = "inputs";
    /// The traces of orders given by hand.
    pub const SET_INPUTS: &str = "inputs/set";

    /// Where `experiment.yaml` goes when a later one takes its place.
    pub fn earlier_experiment(edition: u64) -> String {
        format!("experiment.{edition}.yaml")
    }
}

const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'/').remove(b'.').remove(b'-').remove(b'_');

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Trace {
    /// Percent-encoded, since a node can give its files any name.
    pub path: String,
    pub size: u64,
    pub executable: bool,
    /// It is merged from several hosts. It then does not only grow at its end, and `size` tells no
    /// more than whether it has changed.
    pub is_merged: bool,
}

impl Trace {
    pub fn encode(path: &Path) -> String {
        percent_encode(path.as_os_str().as_bytes(), ESCAPED).to_string()
    }

    /// `None` for a path that would leave the tree.
    pub fn decode(path: &str) -> Option<PathBuf> {
        let path = PathBuf::from(OsString::from_vec(percent_decode_str(path).collect()));
        path.components().all(|part| matches!(part, Component::Normal(_))).then_some(path)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_file_name_survives_and_no_path_leaves_the_tree() {
        let odd = PathBuf::from(OsString::from_vec(b"files/a/50% \xff?#.txt".to_vec()));
        assert_eq!(Trace::decode(&Trace::encode(&odd)), Some(odd));
        for path in ["../x", "/etc/passwd", "logs/%2E%2E/%2E%2E/x", "%2Fetc"] {
            assert_eq!(Trace::decode(path), None, "{path}");
        }
    }
}
