//! vini's custom resources, and the way to a cluster's API server.
//!
//! An [`Experiment`] has a `spec`, which is an experiment in its long form, and a `status`. A [`TestbedHost`] is
//! what an agent offers. `definitions` makes their CRDs. Only `cluster` has I/O. The orchestrator acts on them in
//! `testbed::operator`, and an agent in `agent::registration`.
#![expect(clippy::duplicated_attributes, reason = "it takes columns of one type for duplicates")]

pub mod cluster;
pub mod definitions;
pub mod host;
pub mod spec;
pub mod status;

pub use host::TestbedHost;
pub use spec::Experiment;

use node_agent::api::is_name;

use crate::experiment::words;
use crate::trust::fingerprint;
use crate::yaml::Complaint;

/// What vini calls a host or a slice that Kubernetes calls `text`, which may have dots, and be longer.
pub fn name_for(text: &str) -> String {
    match is_name(text) {
        true => text.into(),
        false => format!("{:.54}-{:.8}", words::name_like(text), fingerprint(text.as_bytes())),
    }
}

/// The name of a resource, a namespace or a Node.
pub fn object_name(text: &str) -> Result<String, Complaint> {
    let is_label = |label: &str| !label.is_empty() && object_name_like(label) == label;
    let help = "use lower-case letters, digits, and between them `-` and `.`, up to 253 in all";
    let bad = || Complaint::new(format!("`{text}` cannot be a name in Kubernetes"), help);
    (text.len() <= 253 && text.split('.').all(is_label)).then(|| text.into()).ok_or_else(bad)
}

pub fn object_name_like(text: &str) -> String {
    let lower = text.to_ascii_lowercase().replace(|c: char| !c.is_ascii_alphanumeric(), "-");
    lower.trim_matches('-').into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_that_vini_cannot_have_stay_apart() {
        let long = "n".repeat(200);
        let texts = ["a-b", "a.b", "1a", "n1a", &format!("{long}a"), &format!("{long}b")];
        let names = std::collections::BTreeSet::from_iter(texts.map(name_for));
        assert_eq!(names.len(), texts.len());
        assert!(names.contains("a-b") && names.iter().all(|name| is_name(name)));
    }
}
