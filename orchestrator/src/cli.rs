//! The command line.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::{Parser, Subcommand};
use node_agent::Role;

const EXIT_CODES: &str = "\
Exit codes: 0 done, 1 an expectation failed, 2 bad input, 3 the host failed, 130 interrupted.
State lives under VINI_HOME, by default ~/.local/state/vini.";

/// Runs network experiments: real routing daemons, failures on a clock, measured results
#[derive(Parser)]
#[command(name = "vini", version, after_help = EXIT_CODES)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    #[command(flatten)]
    Public(Public),
    #[command(hide = true)]
    Internal { role: Role },
}

#[derive(Subcommand)]
pub enum Public {
    /// Check an experiment file and print its plan, changing nothing
    #[command(after_help = "Example: vini check experiments/abilene.yaml")]
    Check {
        /// The experiment file
        file: PathBuf,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Run an experiment from start to end, and write its results
    #[command(after_help = "Example: vini run experiments/abilene.yaml --out results/first")]
    Run {
        /// The experiment file
        file: PathBuf,
        /// A new or empty folder for the results [default: results/NAME-TIMESTAMP]
        #[arg(long, value_name = "DIR")]
        out: Option<PathBuf>,
        /// Use this seed in place of the file's
        #[arg(long, value_name = "N")]
        seed: Option<u64>,
    },
    /// Start a slice that plays its schedule and stays; returns at time zero
    #[command(after_help = "Example: vini up experiments/abilene.yaml --name lab")]
    Up {
        /// The experiment file
        file: PathBuf,
        /// The slice's name [default: the experiment's]
        #[arg(long, value_name = "N")]
        name: Option<String>,
    },
    /// Remove a slice; returns when all of it is gone
    #[command(after_help = "Example: vini down lab --out results/lab")]
    Down {
        /// The slice's name
        slice: String,
        /// Keep its results, in this new or empty folder
        #[arg(long, value_name = "DIR")]
        out: Option<PathBuf>,
    },
    /// List slices
    #[command(after_help = "Example: vini ls --json")]
    Ls {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Show a slice's nodes, links and counters
    #[command(after_help = "Example: vini status lab")]
    Status {
        /// The slice's name
        slice: String,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Run a command in a node; streams, signals and exit code pass through
    #[command(after_help = "Example: vini exec lab washington -- traceroute seattle")]
    Exec {
        /// The slice's name
        slice: String,
        /// The node's name
        node: String,
        /// The program and its arguments
        #[arg(required = true, trailing_var_arg = true, value_name = "CMD")]
        command: Vec<OsString>,
    },
    /// Open a shell in a node
    #[command(after_help = "Example: vini shell lab denver")]
    Shell {
        /// The slice's name
        slice: String,
        /// The node's name
        node: String,
    },
    /// Fail a link now
    #[command(after_help = "Example: vini fail lab denver~kansas-city --silent")]
    Fail {
        /// The slice's name
        slice: String,
        /// A link's name or A~B; with @A, only the direction that leaves A
        target: String,
        /// Drop packets but keep the carrier, so that only time-outs reveal the failure
        #[arg(long)]
        silent: bool,
    },
    /// End all failures of a link now
    #[command(after_help = "Example: vini restore lab denver~kansas-city")]
    Restore {
        /// The slice's name
        slice: String,
        /// A link's name or A~B; with @A, only the direction that leaves A
        target: String,
    },
    /// Change a link now
    #[command(after_help = "Example: vini set lab denver~seattle delay=20ms reverse.loss=1%")]
    Set {
        /// The slice's name
        slice: String,
        /// A link's name or A~B; with @A, only the direction that leaves A
        link: String,
        /// New values for weight, delay, loss or mtu; reverse.KEY for the way back
        #[arg(required = true, value_name = "K=V")]
        values: Vec<String>,
    },
    /// Check that this host can run experiments, and say how to mend it
    #[command(after_help = "Example: vini doctor")]
    Doctor,
}
