//! The options of `vini ron`, `vini lmap` and `vini radar`.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, Command, Subcommand};

use crate::experiment::{quantity, words};

#[derive(Args)]
#[command(args_conflicts_with_subcommands = true, subcommand_negates_reqs = true)]
pub struct OverlayOptions<Status: Args> {
    #[command(subcommand)]
    pub command: Option<OverlayCommand<Status>>,
    /// The overlay's YAML file
    #[arg(required = true)]
    pub file: Option<PathBuf>,
    /// Which of its members this machine is [default: the one with its host name]
    #[arg(long = "as", value_name = "MEMBER")]
    pub member: Option<String>,
    /// Listen here [default: all addresses, and the port of its endpoint or 7800]
    #[arg(long, value_name = "ADDR:PORT", value_parser = listen)]
    pub listen: Option<SocketAddr>,
    /// Only check the file and its key
    #[arg(long)]
    pub check: bool,
}

#[derive(Subcommand)]
pub enum OverlayCommand<Status: Args> {
    /// Write a new key, which all members of an overlay must have
    Key {
        /// A new file
        file: PathBuf,
    },
    /// Show what a member knows, and its counters
    Status(Status),
}

#[derive(Args)]
pub struct StatusOptions {
    /// Only this overlay
    #[arg(value_parser = words::name)]
    pub overlay: Option<String>,
    /// Ask a node of this slice, and not this machine
    #[arg(long, requires = "node")]
    pub slice: Option<String>,
    /// The node to ask
    #[arg(long, requires = "slice")]
    pub node: Option<String>,
    /// Print JSON
    #[arg(long)]
    pub json: bool,
}

#[derive(Args)]
pub struct RonStatusOptions {
    #[command(flatten)]
    pub common: StatusOptions,
    /// Ask the member that keeps its state in this folder, as one made with the library can
    #[arg(long, value_name = "DIR", conflicts_with_all = ["overlay", "slice"])]
    pub state: Option<PathBuf>,
    /// Sum up the history of this much time
    #[arg(long, value_name = "TIME", default_value = "1h", value_parser = quantity::lifetime)]
    pub over: Duration,
}

/// Gives each subcommand of `vini WORD` its example.
pub(super) fn examples(word: &str) -> impl Fn(Command) -> Command {
    move |command| {
        let example = match command.get_name() {
            "key" => format!("key {word}.key"),
            name => format!("{name} --slice lab --node a"),
        };
        command.after_help(format!("Example: vini {word} {example}"))
    }
}

fn listen(text: &str) -> Result<SocketAddr, &'static str> {
    text.parse().or(Err("give an address and a port, as in 0.0.0.0:7800"))
}
