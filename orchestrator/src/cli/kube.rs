//! The options of `vini kube`.

use clap::{Args, Subcommand};

use super::Source;
use crate::experiment::words;
use crate::kubernetes::object_name;
use crate::testbed::api::Mode;
use crate::yaml::Complaint;

#[derive(Subcommand)]
pub enum KubeCommand {
    /// Print an experiment file as an Experiment resource; its large files are uploaded to the operator
    #[command(after_help = "Example: vini kube manifest abilene.yaml | kubectl apply -f -")]
    Manifest(ManifestOptions),
    /// Print the CustomResourceDefinitions
    #[command(after_help = "Example: vini kube crds | kubectl apply -f -")]
    Crds,
}

#[derive(Args)]
pub struct ManifestOptions {
    #[command(flatten)]
    pub source: Source,
    /// run ends after its duration, and is judged; up stays, and follows edits
    #[arg(long, value_name = "MODE", default_value = "run", value_parser = mode)]
    pub mode: Mode,
    /// The resource's name [default: the experiment's, in lower case]
    #[arg(long, value_name = "N", value_parser = object_name)]
    pub name: Option<String>,
    /// Its namespace [default: left to kubectl, or with an upload the user who is logged in]
    #[arg(short, long, value_name = "NS", value_parser = namespace)]
    pub namespace: Option<String>,
    /// Use this seed in place of the file's
    #[arg(long, value_name = "N")]
    pub seed: Option<u64>,
}

fn mode(text: &str) -> Result<Mode, Complaint> {
    words::choice(text, "mode", &[("run", Mode::Run), ("up", Mode::Up)])
}

fn namespace(text: &str) -> Result<String, Complaint> {
    let help = "use lower-case letters, digits, and between them `-`, up to 63 in all";
    let name = object_name(text).ok().filter(|name| name.len() <= 63 && !name.contains('.'));
    name.ok_or_else(|| Complaint::new(format!("`{text}` cannot be a namespace"), help))
}
