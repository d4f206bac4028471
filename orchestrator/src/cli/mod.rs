//! The command line.

mod experiments;
mod kube;
mod overlay;
mod testbed;

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, Parser, Subcommand};
use node_agent::Role;
use node_agent::api::VpnKind;

use crate::experiment::{doors, quantity, words};
use crate::yaml::Complaint;
pub use experiments::{CaptureOptions, RunOptions, Source};
pub use kube::{KubeCommand, ManifestOptions};
pub use overlay::{OverlayCommand, OverlayOptions, RonStatusOptions, StatusOptions};
pub use testbed::{
    AgentOptions, AuditOptions, Expiry, MultiplexerCommand, QuotaOptions, ServeOptions,
    TokenCommand,
};

const EXIT_CODES: &str = "\
Example: vini init && vini run first.yaml

Exit codes: 0 done, 1 an expectation failed, 2 bad input, 3 the host or the testbed failed, 130 interrupted.
State lives under VINI_HOME, by default ~/.local/state/vini.";

/// Runs network experiments: real routing daemons, failures on a clock, measured results
#[derive(Parser)]
#[command(name = "vini", version, after_help = EXIT_CODES)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
    /// Act on this machine, and not on the testbed that you have logged in to
    #[arg(long, global = true)]
    pub local: bool,
}

#[derive(Subcommand)]
pub enum Command {
    #[command(flatten)]
    Public(Box<Public>),
    #[command(hide = true)]
    Internal { role: Role },
    #[command(hide = true)]
    Trial { most_memory: u64 },
    #[command(hide = true)]
    Examine { most_memory: u64 },
    #[command(hide = true)]
    Man { folder: PathBuf },
    #[command(hide = true)]
    Stacks,
}

#[derive(Subcommand)]
pub enum Public {
    /// Write a commented first experiment, or one of the examples, into this folder
    #[command(after_help = "Example: vini init abilene")]
    Init {
        /// Which example
        #[arg(default_value = "first")]
        example: String,
        /// Only list the examples
        #[arg(long, conflicts_with = "example")]
        list: bool,
    },
    /// Check an experiment file and print its plan, changing nothing
    #[command(after_help = "Example: vini check abilene.yaml")]
    Check {
        #[command(flatten)]
        source: Source,
        /// Print JSON
        #[arg(long)]
        json: bool,
        /// Print the topology for Graphviz
        #[arg(long, conflicts_with = "json")]
        dot: bool,
    },
    /// Print an experiment file for a network in another tool's format
    #[command(after_help = "Example: vini import Geant2012.graphml > geant.yaml")]
    Import {
        /// GraphML, GML, SNDlib, a table of links, an ns script or a containerlab file; or a folder
        /// with a Rocketfuel map or with routers' configurations
        source: String,
        /// Write this new file, with paths that start at it
        #[arg(short, long, value_name = "FILE")]
        out: Option<PathBuf>,
    },
    /// Print the JSON Schema of experiment files, for editors
    #[command(after_help = "Example: vini schema > vini.schema.json")]
    Schema,
    /// Run an experiment from start to end, and write its results
    #[command(after_help = "Example: vini run abilene.yaml --out results/first")]
    Run(RunOptions),
    /// Start a slice that plays its schedule and stays; returns at time zero
    #[command(after_help = "Example: vini up abilene.yaml --name lab")]
    Up {
        #[command(flatten)]
        source: Source,
        /// The slice's name [default: the experiment's]
        #[arg(long, value_name = "N")]
        name: Option<String>,
        /// If the testbed has no room for it now, wait in the queue
        #[arg(long)]
        wait: bool,
    },
    /// Keep a slice on a testbed for longer, or its results if it has ended
    #[command(after_help = "Example: vini renew lab --for 3d")]
    Renew {
        /// The slice's name
        slice: String,
        /// For this long from now [default: at least the testbed's lifetime, or its retention]
        #[arg(long = "for", value_name = "TIME", value_parser = quantity::lifetime)]
        span: Option<Duration>,
    },
    /// Remove a slice; returns when all of it is gone
    #[command(after_help = "Example: vini down lab --out results/lab")]
    Down {
        /// The slice's name
        slice: String,
        /// Keep its results, in this new or empty folder
        #[arg(long, value_name = "DIR")]
        out: Option<PathBuf>,
        /// First take down the slices whose base it is, without their results
        #[arg(long)]
        force: bool,
    },
    /// Change a running slice to match a file, touching only what differs
    #[command(after_help = "Example: vini apply abilene.yaml --name lab")]
    Apply {
        #[command(flatten)]
        source: Source,
        /// The slice's name [default: the experiment's]
        #[arg(long, value_name = "N")]
        name: Option<String>,
    },
    /// Collect a slice's results so far, and leave it running
    #[command(after_help = "Example: vini traces lab --out results/so-far")]
    Traces {
        /// The slice's name
        slice: String,
        /// A new or empty folder for the results
        #[arg(long, value_name = "DIR")]
        out: PathBuf,
    },
    /// Draw the report of some results again, also of a run that was killed
    #[command(after_help = "Example: vini report results/first")]
    Report {
        /// The results folder
        #[arg(value_name = "DIR")]
        folder: PathBuf,
        /// Also write the verdicts to this file, as JUnit XML
        #[arg(long, value_name = "FILE")]
        junit: Option<PathBuf>,
    },
    /// Capture the packets of a link or a LAN as pcapng, until Ctrl-C
    #[command(after_help = "Example: vini capture lab denver~seattle -w - | wireshark -k -i -")]
    Capture(CaptureOptions),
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
    /// Fail a link, a LAN, a node or a BGP session now
    #[command(after_help = "Example: vini fail lab denver~kansas-city --silent")]
    Fail {
        /// The slice's name
        slice: String,
        /// A node, a LAN, bgp:A~B, or a link by its name or as A~B; with @A, only the direction that leaves A
        target: String,
        /// Drop packets but keep the carrier, so that only time-outs reveal the failure
        #[arg(long)]
        silent: bool,
    },
    /// End all failures of a link, a LAN, a node or a BGP session now
    #[command(after_help = "Example: vini restore lab denver~kansas-city")]
    Restore {
        /// The slice's name
        slice: String,
        /// A node, a LAN, bgp:A~B, or a link by its name or as A~B; with @A, only the direction that leaves A
        target: String,
    },
    /// Change a link, or all links of a LAN, now
    #[command(after_help = "Example: vini set lab denver~seattle delay=20ms reverse.loss=1%")]
    Set {
        /// The slice's name
        slice: String,
        /// A LAN, or a link by its name or as A~B; with @A, only the direction that leaves A
        link: String,
        /// New values for weight, delay, jitter, loss, rate, trace, queue, aqm, ecn, duplicate, reorder,
        /// corrupt or mtu; reverse.KEY for the way back
        #[arg(required = true, value_name = "K=V")]
        values: Vec<String>,
    },
    /// Let users into a slice by VPN
    #[command(subcommand, after_help = "Example: vini vpn add iias laptop > laptop.conf")]
    Vpn(VpnCommand),
    /// Program a node's forwarding, and read and write its counters and settings
    #[command(subcommand, after_help = "Example: vini click show > router.click")]
    Click(ClickCommand),
    /// Make this machine a member of a resilient overlay network, or look at a member
    #[command(mut_subcommands = overlay::examples("ron"))]
    #[command(after_help = "Example: sudo vini ron sites.yaml --as boston")]
    Ron(OverlayOptions<RonStatusOptions>),
    /// Make this machine a member of an LMAP community's VPN, or look at a member
    #[command(mut_subcommands = overlay::examples("lmap"))]
    #[command(after_help = "Example: sudo vini lmap office.yaml --as boston")]
    Lmap(OverlayOptions<StatusOptions>),
    /// Make this machine a member of an overlay that d-RADAR builds, or look at a member
    #[command(mut_subcommands = overlay::examples("radar"))]
    #[command(after_help = "Example: sudo vini radar routers.yaml --as boston")]
    Radar(OverlayOptions<StatusOptions>),
    /// Serve the web page for this machine's slices, on loopback
    #[command(after_help = "Example: vini ui --port 8080")]
    Ui {
        /// 0 for any that is free
        #[arg(long, default_value_t = 7704)]
        port: u16,
    },
    /// Check that this host can run experiments, and say how to mend it
    #[command(after_help = "Example: vini doctor")]
    Doctor,
    /// Print a shell's completions for vini
    #[command(
        after_help = "Example: vini completions bash > ~/.local/share/bash-completion/completions/vini"
    )]
    Completions { shell: clap_complete::Shell },
    /// Run the orchestrator of a testbed
    #[command(after_help = "Example: vini serve --listen 192.0.2.1:7700")]
    Serve(ServeOptions),
    /// Make, list and revoke tokens, on the orchestrator's machine
    #[command(subcommand, after_help = "Example: vini token user ada --expires 30d")]
    Token(TokenCommand),
    /// Offer this host to a testbed
    #[command(after_help = "Example: vini agent --join TOKEN --name h1 --label site=north")]
    Agent(AgentOptions),
    /// Make resources for a Kubernetes cluster
    #[command(
        subcommand,
        after_help = "Example: vini kube manifest abilene.yaml | kubectl apply -f -"
    )]
    Kube(KubeCommand),
    /// Share this host's BGP session with an outside router among slices
    #[command(subcommand, after_help = "Example: sudo vini multiplexer run multiplexer.yaml")]
    Multiplexer(MultiplexerCommand),
    /// Make the commands for slices act on a testbed
    #[command(after_help = "Example: vini login TOKEN")]
    Login {
        /// From `vini token user` or `vini token admin`, or a file that holds it
        token: String,
        /// Reach the orchestrator here, as through `kubectl port-forward` [default: where the token says]
        #[arg(long, value_name = "HOST[:PORT]")]
        address: Option<String>,
    },
    /// Make the commands for slices act on this machine again
    #[command(after_help = "Example: vini logout")]
    Logout,
    /// Show quotas and their use, or change one
    #[command(after_help = "Example: vini quota ada nodes=500 cpu=150%")]
    Quota(QuotaOptions),
    /// Show who has changed what on the testbed
    #[command(after_help = "Example: vini audit --user ada --last 20")]
    Audit(AuditOptions),
    /// List hosts
    #[command(after_help = "Example: vini hosts --json")]
    Hosts {
        /// Print JSON
        #[arg(long)]
        json: bool,
        /// First remove this host, which must have no nodes, from the testbed, as an administrator
        #[arg(long, value_name = "HOST")]
        forget: Option<String>,
    },
    /// Close a host to new nodes, and move all that can move to other hosts, as an administrator
    #[command(after_help = "Example: vini drain h2")]
    Drain {
        /// The host's name
        host: String,
        /// Open it to new nodes again
        #[arg(long)]
        undo: bool,
    },
}

#[derive(Subcommand)]
pub enum ClickCommand {
    /// Print the built-in router's graph, to start one of your own from
    #[command(after_help = "Example: vini click show > router.click")]
    Show,
    /// Print the reference of elements
    #[command(after_help = "Example: vini click elements | less")]
    Elements,
    /// Print the counters and settings of a node's own graph
    #[command(after_help = "Example: vini click read lab r1 seen.count")]
    Read {
        /// The slice's name
        slice: String,
        /// The node's name
        node: String,
        /// Only this element's, or only this one's value
        #[arg(value_name = "ELEMENT[.HANDLER]")]
        handler: Option<String>,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Change a setting of a node's own graph
    #[command(after_help = "Example: vini click write lab r1 shaper.rate 5Mbps")]
    Write {
        /// The slice's name
        slice: String,
        /// The node's name
        node: String,
        /// The element's name and the handler's
        #[arg(value_name = "ELEMENT.HANDLER")]
        handler: String,
        /// The new value, if the handler takes one
        #[arg(allow_negative_numbers = true)]
        value: Vec<String>,
    },
}

#[derive(Subcommand)]
pub enum VpnCommand {
    /// Make a user, and print their file for wg-quick or openvpn; it holds their only key
    #[command(after_help = "Example: vini vpn add iias laptop > laptop.conf")]
    Add(UserOptions),
    /// Cut a user off, now and for good
    #[command(after_help = "Example: vini vpn revoke iias laptop")]
    Revoke {
        /// The slice's name
        slice: String,
        /// The user's name
        user: String,
    },
    /// List users, with their last handshake and their bytes
    #[command(after_help = "Example: vini vpn ls iias")]
    Ls {
        /// The slice's name
        slice: String,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
}

#[derive(Args)]
pub struct UserOptions {
    /// The slice's name
    pub slice: String,
    /// A name for the user
    pub user: String,
    /// Use an ingress of this type: wireguard or openvpn [default: the first ingress]
    #[arg(long = "type", value_name = "T", value_parser = |text: &str| words::choice(text, "type", &doors::VPN_KINDS))]
    pub kind: Option<VpnKind>,
    /// Use the ingress at this node
    #[arg(long, value_name = "NODE")]
    pub node: Option<String>,
    /// Route only the slice's own addresses through the VPN
    #[arg(long)]
    pub split: bool,
    /// Print a QR code for the WireGuard app, in place of the file
    #[arg(long)]
    pub qr: bool,
    /// Where the user reaches the ingress [default: an address of its host]
    #[arg(long, value_name = "HOST[:PORT]")]
    pub endpoint: Option<String>,
}

fn key_and_value<'a>(text: &'a str, example: &str) -> Result<(&'a str, &'a str), Complaint> {
    text.split_once('=')
        .ok_or_else(|| Complaint::new("it is not K=V", format!("write `{example}`")))
}
