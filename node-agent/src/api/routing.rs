//! How a node gets its routes.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::NodeKind;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Routing {
    None,
    #[default]
    Static,
    Generated(Generated),
    Own(OwnConfig),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Generated {
    pub daemon: Daemon,
    /// Under BGP, it runs only where a link stays inside the AS.
    pub igp: Instance,
    pub bgp: Option<Timers>,
    pub bfd: Option<Bfd>,
    /// Of BGP.
    pub multipath: bool,
    pub extra: String,
}

/// A daemon with a configuration file of the experiment's.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct OwnConfig {
    pub daemon: Daemon,
    /// What the file is said to run.
    pub protocol: Option<Protocol>,
    /// Among the documents.
    pub source: String,
    pub text: String,
    /// Lines that FRR rejects are only a warning.
    #[serde(default)]
    pub is_lenient: bool,
}

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema,
)]
#[serde(rename_all = "snake_case")]
pub enum Daemon {
    Bird,
    Frr,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Protocol {
    Ospf,
    Isis,
    Rip,
    Babel,
    Bgp,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Instance {
    pub protocol: Protocol,
    pub timers: Timers,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Timers {
    pub hello: Duration,
    pub dead: Duration,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Bfd {
    pub interval: Duration,
    pub multiplier: u8,
}

/// What one end of a link between two ASes is to the other.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Relation {
    Customer,
    Peer,
    Provider,
}

/// Makes a host announce MRT files to the routers next to it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PlaybackPlan {
    /// Documents, which are played one after another.
    pub files: Vec<String>,
    /// The recorded peers whose routes count. Without any, all do.
    pub peers: Vec<IpAddr>,
    pub at: Duration,
    /// `None` is as fast as the router takes them.
    pub speed: Option<f64>,
}

/// What a file may ask of a protocol.
pub struct Traits {
    /// As in the file, and as in a sentence.
    pub word: &'static str,
    pub title: &'static str,
    /// Those that have it. The first is the default.
    pub daemons: &'static [Daemon],
    /// Those that can join it with BFD.
    pub bfd: &'static [Daemon],
    pub usual_hello: Duration,
    pub hellos_until_dead: u32,
    pub hellos: fn(Daemon) -> Steps,
    /// With a given hello. `None` if it cannot be chosen.
    pub deads: Option<fn(Duration) -> Steps>,
    pub needs_equal_timers: bool,
    pub most_weight: u32,
    /// The longest path that it can use, by weight.
    pub reach: u64,
    pub most_paths: usize,
    /// How long a router that has just announced something may hold the next news back.
    pub hold_down: Duration,
}

/// The values that a timer can have.
#[derive(Clone, Copy)]
pub struct Steps {
    pub least: Duration,
    pub most: Duration,
    pub step: Duration,
}

/// What the routers on a link make of its weights.
#[derive(Clone, Copy)]
pub struct Weights {
    /// The one with the least room for them. Without any, they cannot change.
    pub protocol: Option<Protocol>,
    pub most: u32,
}

/// What the routers among these nodes run, such as "ospf" or "bgp, none". Without any, what the hosts do.
pub fn routing_words<'a>(nodes: impl Iterator<Item = (NodeKind, &'a Routing)>) -> String {
    let all = BTreeSet::from_iter(
        nodes.map(|(kind, routing)| (kind != NodeKind::Router, routing.word())),
    );
    let first = all.iter().take_while(|it| Some(it.0) == all.first().map(|first| first.0));
    Vec::from_iter(first.map(|&(_, word)| word)).join(", ")
}

impl Routing {
    pub fn generated(&self) -> Option<&Generated> {
        if let Self::Generated(generated) = self { Some(generated) } else { None }
    }

    pub fn is_own_ospf_on_frr(&self) -> bool {
        crate::routing::own_ospf::processes(self).next().is_some()
    }

    pub fn daemon(&self) -> Option<Daemon> {
        match self {
            Self::Generated(Generated { daemon, .. }) | Self::Own(OwnConfig { daemon, .. }) => {
                Some(*daemon)
            }
            Self::None | Self::Static => None,
        }
    }

    pub fn speaks_bgp(&self) -> bool {
        self.generated().is_some_and(|it| it.bgp.is_some())
    }

    /// Whether the experiment has a way to run something that vini knows nothing of.
    pub fn is_unknown(&self) -> bool {
        matches!(self, Self::None | Self::Own(_))
    }

    /// Such as "ospf".
    pub fn word(&self) -> &'static str {
        match self {
            Self::None => "none",
            Self::Static => "static",
            Self::Generated(generated) => generated.main().protocol.traits().word,
            Self::Own(own) => own.protocol.map_or("config", |it| it.traits().word),
        }
    }

    /// The same with the timers left out, which a running daemon can be given anew.
    pub fn without_timers(&self) -> Self {
        let mut bare = self.clone();
        if let Self::Generated(Generated { igp, bgp, .. }) = &mut bare {
            let all = bgp.iter_mut().chain([&mut igp.timers]);
            all.for_each(|it| *it = Timers { hello: Duration::ZERO, dead: Duration::ZERO });
        }
        bare
    }
}

impl Generated {
    /// Under BGP, `bfd` may be for that alone.
    pub fn has_interior_bfd(&self) -> bool {
        self.bfd.is_some() && self.igp.protocol.traits().bfd.contains(&self.daemon)
    }

    /// The one that the file names as its `protocol`.
    pub fn main(&self) -> Instance {
        self.bgp.map_or(self.igp, |timers| Instance { protocol: Protocol::Bgp, timers })
    }
}

impl Daemon {
    pub const ALL: [Self; 2] = [Self::Bird, Self::Frr];

    /// As in the file. It also names the daemon's log and its configuration.
    pub fn word(self) -> &'static str {
        if self == Self::Bird { "bird" } else { "frr" }
    }

    pub fn title(self) -> &'static str {
        if self == Self::Bird { "BIRD" } else { "FRR" }
    }

    /// In Debian and Ubuntu.
    pub const fn package(self) -> &'static str {
        if matches!(self, Self::Bird) { "bird2" } else { "frr" }
    }
}

impl Protocol {
    pub const ALL: [Self; 5] = [Self::Ospf, Self::Isis, Self::Rip, Self::Babel, Self::Bgp];

    pub fn traits(self) -> &'static Traits {
        crate::routing::dialect(self).traits()
    }
}

impl Traits {
    /// With this hello, or else the usual one.
    pub fn usual_timers(&self, hello: Option<Duration>) -> Timers {
        let hello = hello.unwrap_or(self.usual_hello);
        Timers { hello, dead: hello * self.hellos_until_dead }
    }
}

impl Steps {
    pub(crate) const fn seconds(least: u64, most: u64) -> Self {
        let (least, most) = (Duration::from_secs(least), Duration::from_secs(most));
        Self { least, most, step: Duration::from_secs(1) }
    }

    pub fn contains(self, time: Duration) -> bool {
        (self.least..=self.most).contains(&time)
            && time.as_nanos().is_multiple_of(self.step.as_nanos())
    }
}

impl Weights {
    pub fn of<'a>(ends: impl IntoIterator<Item = &'a Routing>) -> Self {
        let protocols = ends.into_iter().filter_map(|end| Some(end.generated()?.igp.protocol));
        let protocol = protocols.min_by_key(|it| it.traits().most_weight);
        Self { protocol, most: protocol.map_or(u32::MAX, |it| it.traits().most_weight) }
    }
}
