//! The options of the commands that set a testbed up.

use std::net::{IpAddr, SocketAddr};
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, Subcommand};
use ipnet::Ipv4Net;
use node_agent::api::Resources;

use super::key_and_value;
use crate::experiment::{doors, place, quantity, resources, words};
use crate::testbed::api::QuotaChange;
use crate::yaml::Complaint;

#[derive(Args)]
pub struct ServeOptions {
    /// Where to listen [default: port 7700 of all addresses]
    #[arg(long, value_name = "ADDR:PORT")]
    pub listen: Option<SocketAddr>,
    /// The name or address that tokens give for it [default: an address that it listens on]
    #[arg(long, value_name = "HOST[:PORT]")]
    pub advertise: Option<String>,
    /// Also take experiments and hosts from the cluster of this pod, or of KUBECONFIG
    #[arg(long)]
    pub kubernetes: bool,
    /// How long an agent that is cut off keeps its slices
    #[arg(long, value_name = "TIME", default_value = "10min", value_parser = lease)]
    pub lease: Duration,
    /// How long a slice runs unless it is renewed
    #[arg(long, value_name = "TIME", default_value = "1d", value_parser = quantity::lifetime)]
    pub lifetime: Duration,
    /// The longest renewal, and the longest run [default: 30d, or --lifetime if that is more]
    #[arg(long, value_name = "TIME", value_parser = quantity::lifetime)]
    pub max_lifetime: Option<Duration>,
    /// How long the results of a slice that has ended are kept
    #[arg(long, value_name = "TIME", default_value = "7d", value_parser = quantity::lifetime)]
    pub retention: Duration,
    /// The slices, nodes or reserved cpu that each user may have; may be repeated
    /// [default: slices=20 nodes=5000 cpu=400%]
    #[arg(long, value_name = "K=V", value_parser = quota)]
    pub quota: Vec<QuotaChange>,
    /// Invite more hosts by multicast when a slice does not fit, up to this many hops away
    #[arg(long, value_name = "TTL", num_args = 0..=1, default_missing_value = "32", value_parser = clap::value_parser!(u8).range(1..))]
    pub discover: Option<u8>,
    /// Run slices on the nodes of others, for users whom you trust as you do a host's owner
    #[arg(long)]
    pub allow_bases: bool,
    /// Refuse experiments that bring an `engine` of their own
    #[arg(long)]
    pub no_own_engines: bool,
    /// Refuse experiments that take more memory to plan [default: a quarter of this machine's]
    #[arg(long, value_name = "SIZE", value_parser = plan_memory)]
    pub plan_memory: Option<u64>,
}

#[derive(Args)]
pub struct QuotaOptions {
    /// Only this user's
    pub user: Option<String>,
    /// First change its slices, nodes or reserved cpu, as an administrator
    #[arg(value_name = "K=V", value_parser = quota)]
    pub changes: Vec<QuotaChange>,
    /// First give the user the testbed's usual quota again, as an administrator
    #[arg(long, requires = "user")]
    pub reset: bool,
    /// Print JSON
    #[arg(long)]
    pub json: bool,
}

#[derive(Args)]
pub struct AuditOptions {
    /// Only what this user did
    #[arg(long, value_name = "NAME")]
    pub user: Option<String>,
    /// How many entries to show
    #[arg(long, value_name = "N", default_value = "100")]
    pub last: usize,
    /// Print JSON
    #[arg(long)]
    pub json: bool,
}

#[derive(Subcommand)]
pub enum TokenCommand {
    /// Print a token by which any number of hosts can join
    #[command(after_help = "Example: vini token agent --expires 1h")]
    Agent {
        /// Leave the orchestrator's address out: a host then waits to be invited
        #[arg(long)]
        discover: bool,
        #[command(flatten)]
        expiry: Expiry,
    },
    /// Print a token for `vini login`
    #[command(after_help = "Example: vini token user ada")]
    User {
        /// Whose it is
        name: String,
        #[command(flatten)]
        expiry: Expiry,
    },
    /// Print a token for `vini login`, whose holder may act on all slices, hosts and quotas
    #[command(after_help = "Example: vini token admin grace")]
    Admin {
        /// Whose it is
        #[arg(default_value = "admin")]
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

#[derive(Subcommand)]
pub enum MultiplexerCommand {
    /// Run the multiplexer, as root, until Ctrl-C; SIGHUP makes it read its file again
    #[command(after_help = "Example: sudo vini multiplexer run multiplexer.yaml")]
    Run {
        /// The outside session, and each slice's prefixes
        file: PathBuf,
    },
    /// Check a multiplexer's file, changing nothing
    #[command(after_help = "Example: vini multiplexer check multiplexer.yaml")]
    Check {
        /// The outside session, and each slice's prefixes
        file: PathBuf,
    },
    /// Show the sessions, and what is announced, held back and refused for each slice
    #[command(after_help = "Example: vini multiplexer status --json")]
    Status {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
}

#[derive(Args)]
pub struct Expiry {
    /// How long it can be used [default: until it is revoked]
    #[arg(long, value_name = "TIME", value_parser = quantity::lifetime)]
    pub expires: Option<Duration>,
}

#[derive(Args)]
pub struct AgentOptions {
    /// From `vini token agent`, or a file that holds it; needed only the first time
    #[arg(long, value_name = "TOKEN")]
    pub join: Option<String>,
    /// Join by a TestbedHost in the cluster of this pod, or of KUBECONFIG; --name is then that of the Node
    #[arg(long, conflicts_with = "join", requires_all = ["name", "address"])]
    pub kubernetes: bool,
    /// The host's name in the testbed [default: the one it has had, or else its host name]
    #[arg(long, value_name = "N")]
    pub name: Option<String>,
    /// Where tunnels and VPN users reach this host [default: the address that the orchestrator sees]
    #[arg(long, value_name = "IP", value_parser = unicast)]
    pub address: Option<IpAddr>,
    /// A label for `place` to ask for; may be repeated
    #[arg(long = "label", value_name = "K=V", value_parser = label)]
    pub labels: Vec<(String, String)>,
    /// Take only this user's slices; may be repeated
    #[arg(long = "allow-user", value_name = "NAME", value_parser = words::user, conflicts_with = "kubernetes")]
    pub users: Vec<String>,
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
    /// A folder that nodes see, read-only, beside the host's programs; may be repeated
    #[arg(long = "expose", value_name = "DIR")]
    pub exposed: Vec<PathBuf>,
    /// The most cpu, memory, processes, storage or bandwidth that one slice gets; may be repeated
    /// [default: half of the host's memory, processes and free disk]
    #[arg(long = "limit", value_name = "K=V", value_parser = ceiling)]
    pub ceilings: Vec<Resources>,
    /// How much all slices together may reserve, where 100% is one core [default: 80% of each core]
    #[arg(long, value_name = "SHARE", value_parser = quantity::cores)]
    pub reservable: Option<f64>,
}

fn lease(text: &str) -> Result<Duration, Complaint> {
    let too_short = Complaint::new("a lease must outlast a few heartbeats", "give at least 5s");
    Some(quantity::time(text)?).filter(|&lease| lease >= Duration::from_secs(5)).ok_or(too_short)
}

fn plan_memory(text: &str) -> Result<u64, Complaint> {
    quantity::size(text, 64 << 20..=1 << 50)
}

fn quota(text: &str) -> Result<QuotaChange, Complaint> {
    let ((key, value), none) = (key_and_value(text, "nodes=500")?, QuotaChange::default());
    let count = || quantity::whole(value, "a quota", 0..=u32::MAX.into()).map(Some);
    match key {
        "slices" => Ok(QuotaChange { slices: count()?, ..none }),
        "nodes" => Ok(QuotaChange { nodes: count()?, ..none }),
        "cpu" => Ok(QuotaChange { cpu: Some(quantity::cores(value)?), ..none }),
        _ => Err(Complaint::unknown("quota", key, ["slices", "nodes", "cpu"])),
    }
}

fn unicast(text: &str) -> Result<IpAddr, &'static str> {
    let address = text.parse::<IpAddr>().map(|address| address.to_canonical()).ok();
    address
        .filter(|address| !address.is_unspecified() && !address.is_multicast())
        .ok_or("give one of this host's IP addresses")
}

fn label(text: &str) -> Result<(String, String), Complaint> {
    let (key, value) = key_and_value(text, "site=north")?;
    Ok((place::label(key)?, place::label(value)?))
}

fn ceiling(text: &str) -> Result<Resources, Complaint> {
    key_and_value(text, "memory=4GiB").and_then(|(key, value)| resources::ceiling(key, value))
}

fn ports(text: &str) -> Result<RangeInclusive<u16>, &'static str> {
    let (low, high) = text.split_once("..").unwrap_or((text, text));
    let range = low.parse().ok().zip(high.parse().ok()).map(|(low, high)| low..=high);
    range
        .filter(|range| !range.is_empty() && *range.start() > 0)
        .ok_or("write a range of ports, such as 7710..7799")
}
