//! The command line.

use std::ffi::OsString;
use std::net::{IpAddr, SocketAddr};
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, Parser, Subcommand};
use ipnet::Ipv4Net;
use node_agent::Role;
use node_agent::api::VpnKind;

use crate::experiment::{doors, place, quantity, words};
use crate::yaml::Complaint;

const EXIT_CODES: &str = "\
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
    /// Change a running slice to match a file, touching only what differs
    #[command(after_help = "Example: vini apply experiments/abilene.yaml --name lab")]
    Apply {
        /// The experiment file
        file: PathBuf,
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
    /// Fail a link, a LAN or a node now
    #[command(after_help = "Example: vini fail lab denver~kansas-city --silent")]
    Fail {
        /// The slice's name
        slice: String,
        /// A node, a LAN, or a link by its name or as A~B; with @A, only the direction that leaves A
        target: String,
        /// Drop packets but keep the carrier, so that only time-outs reveal the failure
        #[arg(long)]
        silent: bool,
    },
    /// End all failures of a link, a LAN or a node now
    #[command(after_help = "Example: vini restore lab denver~kansas-city")]
    Restore {
        /// The slice's name
        slice: String,
        /// A node, a LAN, or a link by its name or as A~B; with @A, only the direction that leaves A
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
    /// Check that this host can run experiments, and say how to mend it
    #[command(after_help = "Example: vini doctor")]
    Doctor,
    /// Run the orchestrator of a testbed
    #[command(after_help = "Example: vini serve --listen 192.0.2.1:7700")]
    Serve(ServeOptions),
    /// Make, list and revoke tokens, on the orchestrator's machine
    #[command(subcommand, after_help = "Example: vini token user ada --expires 30d")]
    Token(TokenCommand),
    /// Offer this host to a testbed
    #[command(after_help = "Example: vini agent --join TOKEN --name h1 --label site=north")]
    Agent(AgentOptions),
    /// Make the commands for slices act on a testbed
    #[command(after_help = "Example: vini login TOKEN")]
    Login {
        /// From `vini token user`, or a file that holds it
        token: String,
    },
    /// Make the commands for slices act on this machine again
    #[command(after_help = "Example: vini logout")]
    Logout,
    /// List hosts
    #[command(after_help = "Example: vini hosts --json")]
    Hosts {
        /// Print JSON
        #[arg(long)]
        json: bool,
        /// First remove this host, which must have no nodes, from the testbed
        #[arg(long, value_name = "HOST")]
        forget: Option<String>,
    },
    /// Close a host to new nodes, and move all that can move to other hosts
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

#[derive(Args)]
pub struct ServeOptions {
    /// Where to listen [default: port 7700 of all addresses]
    #[arg(long, value_name = "ADDR:PORT")]
    pub listen: Option<SocketAddr>,
    /// The name or address that tokens give for it [default: an address that it listens on]
    #[arg(long, value_name = "HOST[:PORT]")]
    pub advertise: Option<String>,
    /// How long an agent that is cut off keeps its slices
    #[arg(long, value_name = "TIME", default_value = "10min", value_parser = lease)]
    pub lease: Duration,
}

#[derive(Subcommand)]
pub enum TokenCommand {
    /// Print a token by which any number of hosts can join
    #[command(after_help = "Example: vini token agent --expires 1h")]
    Agent(Expiry),
    /// Print a token for `vini login`
    #[command(after_help = "Example: vini token user ada")]
    User {
        /// Whose it is
        name: String,
        #[command(flatten)]
        expiry: Expiry,
    },
    /// List tokens, without their secrets
    #[command(after_help = "Example: vini token ls")]
    Ls,
    /// Shut out a token's user, or the hosts that joined with it
    #[command(after_help = "Example: vini token revoke 3")]
    Revoke {
        /// As `vini token ls` shows it
        id: i64,
    },
}

#[derive(Args)]
pub struct Expiry {
    /// How long it can be used [default: until it is revoked]
    #[arg(long, value_name = "TIME", value_parser = lifetime)]
    pub expires: Option<Duration>,
}

#[derive(Args)]
pub struct AgentOptions {
    /// From `vini token agent`, or a file that holds it; needed only the first time
    #[arg(long, value_name = "TOKEN")]
    pub join: Option<String>,
    /// The host's name in the testbed [default: the one it has had, or else its host name]
    #[arg(long, value_name = "N")]
    pub name: Option<String>,
    /// Where tunnels and VPN users reach this host [default: the address that the orchestrator sees]
    #[arg(long, value_name = "IP", value_parser = unicast)]
    pub address: Option<IpAddr>,
    /// A label for `place` to ask for; may be repeated
    #[arg(long = "label", value_name = "K=V", value_parser = label)]
    pub labels: Vec<(String, String)>,
    /// How many nodes it takes [default: by its memory and limits]
    #[arg(long, value_name = "NODES", value_parser = clap::value_parser!(u64).range(1..))]
    pub capacity: Option<u64>,
    /// Where to listen for the orchestrator [default: port 7701 of all addresses]
    #[arg(long, value_name = "ADDR:PORT")]
    pub listen: Option<SocketAddr>,
    /// The UDP ports for tunnels, one for each slice
    #[arg(long, value_name = "LOW..HIGH", default_value = "7710..7799", value_parser = ports)]
    pub tunnel_ports: RangeInclusive<u16>,
    /// A private prefix that slices may reach by their egress; may be repeated
    #[arg(long, value_name = "PREFIX", value_parser = doors::prefix)]
    pub egress_allow: Vec<Ipv4Net>,
}

fn lease(text: &str) -> Result<Duration, Complaint> {
    let too_short = Complaint::new("a lease must outlast a few heartbeats", "give at least 5s");
    Some(quantity::time(text)?).filter(|&lease| lease >= Duration::from_secs(5)).ok_or(too_short)
}

fn lifetime(text: &str) -> Result<Duration, Complaint> {
    let days =
        text.strip_suffix('d').and_then(|days| days.parse::<u16>().ok()).filter(|&days| days > 0);
    days.map_or_else(
        || quantity::positive_time(text),
        |days| Ok(Duration::from_hours(24) * days.into()),
    )
}

fn unicast(text: &str) -> Result<IpAddr, &'static str> {
    let address = text.parse::<IpAddr>().map(|address| address.to_canonical()).ok();
    address
        .filter(|address| !address.is_unspecified() && !address.is_multicast())
        .ok_or("give one of this host's IP addresses")
}

fn label(text: &str) -> Result<(String, String), Complaint> {
    let (key, value) =
        text.split_once('=').ok_or(Complaint::new("it is not K=V", "write `site=north`"))?;
    Ok((place::label(key)?, place::label(value)?))
}

fn ports(text: &str) -> Result<RangeInclusive<u16>, &'static str> {
    let (low, high) = text.split_once("..").unwrap_or((text, text));
    let range = low.parse().ok().zip(high.parse().ok()).map(|(low, high)| low..=high);
    range
        .filter(|range| !range.is_empty() && *range.start() > 0)
        .ok_or("write a range of ports, such as 7710..7799")
}
