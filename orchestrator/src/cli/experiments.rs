//! The options of the commands that run an experiment and take evidence of it.

use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use node_agent::api::FailureMode;

use crate::experiment::{MODES, capture, quantity, words};
use crate::yaml::Complaint;

#[derive(Args)]
pub struct Source {
    /// The experiment file
    pub file: PathBuf,
    /// Give one of its `params` this value; may be repeated
    #[arg(long = "set", value_name = "K=V", value_parser = setting)]
    pub settings: Vec<(String, String)>,
}

#[derive(Args)]
pub struct RunOptions {
    #[command(flatten)]
    pub source: Source,
    /// A new or empty folder for the results, or that of a sweep to resume [default: results/NAME-TIMESTAMP]
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    /// Use this seed in place of the file's
    #[arg(long, value_name = "N")]
    pub seed: Option<u64>,
    /// If the testbed has no room for a run now, wait in the queue
    #[arg(long)]
    pub wait: bool,
    /// Also write the verdicts to this file, as JUnit XML
    #[arg(long, value_name = "FILE")]
    pub junit: Option<PathBuf>,
    /// In place of the schedule, fail each link in a run of its own, and rank the links by outage;
    /// MODE is carrier or silent
    #[arg(
        long,
        value_name = "MODE",
        num_args = 0..=1,
        require_equals = true,
        default_missing_value = "carrier",
        value_parser = |text: &str| words::choice(text, "mode", &MODES),
    )]
    pub each_link_failure: Option<FailureMode>,
    /// How long each of those runs goes on after its failure [default: 10s, and `dead` more if silent]
    #[arg(long, value_name = "TIME", requires = "each_link_failure", value_parser = quantity::positive_time)]
    pub hold: Option<Duration>,
}

#[derive(Args)]
pub struct CaptureOptions {
    /// The slice's name
    pub slice: String,
    /// A LAN, or a link by its name or as A~B, which is captured at A; with @A, only what A sends
    pub link: String,
    /// The file to write, or - for standard output
    #[arg(short = 'w', long = "write", value_name = "FILE")]
    pub file: PathBuf,
    /// Only the packets that this tcpdump filter takes; nodes go by their names
    #[arg(short, long, value_name = "FILTER", value_parser = capture::filter)]
    pub filter: Option<String>,
    /// Keep only this many bytes of each packet
    #[arg(short, long, value_name = "BYTES", value_parser = capture::snaplen)]
    pub snaplen: Option<u32>,
    /// End before the capture grows beyond this size [default: 100MiB for a file, none for -]
    #[arg(long, value_name = "SIZE", value_parser = capture::limit)]
    pub limit: Option<u64>,
}

fn setting(text: &str) -> Result<(String, String), Complaint> {
    let (name, value) = super::key_and_value(text, "hello=2s")?;
    Ok((words::name(name)?, value.into()))
}
