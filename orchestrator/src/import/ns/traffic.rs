//! A script's agents, the applications on them, its programs and its models of loss.

use std::collections::BTreeMap;
use std::time::Duration;

use indexmap::IndexMap;
use serde_json::json;

use super::calls::Call;
use super::commands::loss_of;
use super::network::{Network, Target};
use crate::experiment::quantity::{show_rate, show_time};
use crate::import::names::Names;
use crate::import::source::quote;
use crate::import::{Draft, Entry, Outcome};

const CBR: &str = "Application/Traffic/CBR";
const FTP: &str = "Application/FTP";
/// Each has a thread.
const MOST_FLOWS: usize = 5000;
/// Of a flow's payload.
const SIZES: std::ops::RangeInclusive<u32> = 24..=65_507;

pub struct Traffic<'a> {
    agents: BTreeMap<&'a str, Agent<'a>>,
    senders: IndexMap<&'a str, Sender<'a>>,
    /// The node and the command of each.
    programs: BTreeMap<&'a str, (String, &'a str)>,
    /// The rate of each `ErrorModel`, and the directions that it is on.
    losses: BTreeMap<&'a str, (&'a str, Vec<Target>)>,
    /// What the class has been given.
    usual: Pace,
}

struct Agent<'a> {
    is_tcp: bool,
    node: Option<String>,
    peer: Option<&'a str>,
}

struct Sender<'a> {
    made: Call<'a>,
    label: String,
    agent: Option<&'a str>,
    /// `None` for FTP.
    pace: Option<Pace>,
    /// One for each start, and for each change after one.
    stretches: Vec<Stretch>,
}

struct Stretch {
    from: Duration,
    to: Option<Duration>,
    pace: Option<Pace>,
}

#[derive(Clone, Copy, PartialEq)]
struct Pace {
    size: u32,
    rate: Rate,
    /// When its size changes. ns keeps the rate instead.
    keeps_interval: bool,
}

/// Whichever was set last.
#[derive(Clone, Copy, PartialEq)]
enum Rate {
    Bits(u64),
    Every(Duration),
}

impl<'a> Traffic<'a> {
    pub fn new(is_emulab: bool) -> Self {
        let (agents, senders, programs, losses) = Default::default();
        // The defaults of ns.
        let usual = Pace { size: 210, rate: Rate::Bits(448_000), keeps_interval: is_emulab };
        Self { agents, senders, programs, losses, usual }
    }

    /// Returns whether the call was about any of these.
    pub fn follow(&mut self, call: &Call<'a>, network: &mut Network<'a>) -> Outcome<bool> {
        let (object, labels) = (call.object, network.labels);
        match (call.method, &call.arguments[..]) {
            ("new", &[class, ..]) if class.starts_with("Agent/") || [CBR, FTP].contains(&class) => {
                let is_agent = class.starts_with("Agent/");
                let agent =
                    Agent { is_tcp: class.starts_with("Agent/TCP"), node: None, peer: None };
                self.agents.extend(is_agent.then_some((object, agent)));
                // The oldest scripts have an agent that sends by itself.
                if !is_agent || class == "Agent/CBR" {
                    let (label, pace) = (
                        labels.get(object).unwrap_or("flow").into(),
                        (class != FTP).then_some(self.usual),
                    );
                    let sender = Sender {
                        made: call.clone(),
                        label,
                        agent: is_agent.then_some(object),
                        pace,
                        stretches: Vec::new(),
                    };
                    self.senders.insert(object, sender);
                }
            }
            _ if self.senders.contains_key(object) => return self.senders[object].follow(call),
            ("set", _) if object == CBR => return self.usual.follow(call),
            ("attach-agent", &[node, agent]) => {
                self.agent(call, labels.object(agent))?.node = Some(network.node_name(call, node)?)
            }
            ("attach", &[agent]) => {
                self.agent(call, labels.object(agent))?.node =
                    Some(network.node_name(call, object)?)
            }
            ("connect", &[a, b]) => {
                let [a, b] = [a, b].map(|it| labels.object(it));
                self.agent(call, a)?.peer = Some(b);
                self.agent(call, b)?.peer = Some(a);
            }
            ("new", &["Program", node, "-command", command]) => {
                _ = self.programs.insert(object, (network.node_name(call, node)?, command))
            }
            ("start" | "run", rest @ ([] | ["-command", _]))
                if self.programs.contains_key(object) =>
            {
                let (node, usual) = &self.programs[object];
                network.schedule(call, json!({"run": rest.last().unwrap_or(usual), "node": node}));
            }
            ("tb-set-node-startcmd" | "tb-set-node-startup", &[node, command]) => {
                network.schedule(
                    call,
                    json!({"run": command, "node": network.node_name(call, node)?}),
                );
            }
            ("new", ["ErrorModel" | "ErrorModel/Uniform"]) => {
                _ = self.losses.insert(object, ("0", Vec::new()))
            }
            ("set", &["rate_", rate]) if self.losses.contains_key(object) => {
                let (own, ways) = self.losses.entry(object).or_default();
                *own = rate;
                for &way in &*ways {
                    network.change(call, way, json!({"loss": loss_of(call, rate, 1)?}));
                }
            }
            ("ranvar" | "drop-target", _) | ("unit", ["pkt" | "packet"])
                if self.losses.contains_key(object) => {}
            ("lossmodel" | "link-lossmodel", &[model, a, b]) if self.losses.contains_key(model) => {
                let (way, (rate, ways)) =
                    (network.way(call, [a, b])?, self.losses.entry(model).or_default());
                ways.push(way);
                network.change(call, way, json!({"loss": loss_of(call, rate, 1)?}));
            }
            _ => return Ok(false),
        }
        Ok(true)
    }

    pub fn finish(self, draft: &mut Draft) -> Outcome<()> {
        let mut names = Names::of_nodes();
        for Sender { made, label, agent, stretches, .. } in self.senders.values() {
            let near = agent.and_then(|agent| self.agents.get(agent));
            let far = near.and_then(|near| self.agents.get(near.peer?));
            let ends = [near, far].map(|agent| agent?.node.as_ref());
            let ([Some(from), Some(to)], false) =
                (ends, stretches.is_empty() || ends[0] == ends[1])
            else {
                made.note(format!(
                    "{} is left out, as it never sends from one node to another",
                    quote(label)
                ));
                continue;
            };
            for &Stretch { from: start, to: end, pace } in
                stretches.iter().filter(|it| it.to != Some(it.from))
            {
                if pace.is_some() && near.is_some_and(|it| it.is_tcp) {
                    made.note(
                        "CBR over TCP becomes UDP of the same rate, as a flow of TCP has no rate",
                    );
                }
                let size = pace.map(|it| it.size.clamp(*SIZES.start(), *SIZES.end()));
                if size != pace.map(|it| it.size) {
                    made.note(format!(
                        "a payload has {} to {} bytes; the rate is kept",
                        SIZES.start(),
                        SIZES.end()
                    ));
                }
                let flow = json!({
                    "type": if pace.is_some() { "udp" } else { "tcp" },
                    "from": from,
                    "to": to,
                    "at": show_time(start),
                    "for": end.map(|end| show_time(end.saturating_sub(start))),
                    "rate": pace.map(|it| show_rate(it.bits())),
                    "size": size,
                });
                made.source.admit(made.at, draft.traffic.len(), MOST_FLOWS, "flows")?;
                draft.traffic.insert(names.give(label), Entry::new(flow));
            }
        }
        Ok(())
    }

    fn agent(&mut self, call: &Call, object: &str) -> Outcome<&mut Agent<'a>> {
        self.agents.get_mut(object).ok_or_else(|| {
            call.fault(
                "this call names something that is no agent",
                "make one with `new Agent/UDP`",
            )
        })
    }
}

impl<'a> Sender<'a> {
    fn follow(&mut self, call: &Call<'a>) -> Outcome<bool> {
        let was_sending = self.stretches.last().is_some_and(|it| it.to.is_none());
        let (before, now) = (self.pace, call.time.unwrap_or_default());
        let is_sending = match (call.method, &call.arguments[..], &mut self.pace) {
            ("attach-agent", &[agent], _) => {
                self.agent = Some(agent);
                was_sending
            }
            (method @ ("start" | "stop"), ..) => method == "start",
            ("set", ["type_", _] | ["random_", "0" | "false"], _) => was_sending,
            ("set", _, Some(pace)) => match pace.follow(call)? {
                true => was_sending,
                false => return Ok(false),
            },
            _ => return Ok(false),
        };
        if (is_sending, self.pace) != (was_sending, before) {
            self.stretches.last_mut().map(|last| last.to.get_or_insert(now));
            self.stretches.extend(is_sending.then_some(Stretch {
                from: now,
                to: None,
                pace: self.pace,
            }));
        }
        Ok(true)
    }
}

impl Pace {
    fn follow(&mut self, call: &Call) -> Outcome<bool> {
        let endless = || {
            call.fault("a CBR source cannot send without a pause", "give it a rate or an interval")
        };
        match call.arguments[..] {
            ["packetSize_" | "packet_size_", size] => self.size = call.whole(size)?,
            ["rate_", rate] => self.rate = Rate::Bits(call.bandwidth(rate)?.ok_or_else(endless)?),
            ["interval_", every] => {
                self.rate = Rate::Every(
                    Some(call.delay(every)?).filter(|it| !it.is_zero()).ok_or_else(endless)?,
                )
            }
            _ => return Ok(false),
        }
        if !self.keeps_interval {
            self.rate = Rate::Bits(self.bits());
        }
        Ok(true)
    }

    fn bits(self) -> u64 {
        match self.rate {
            Rate::Bits(rate) => rate,
            Rate::Every(every) => {
                (8.0 * f64::from(self.size) / every.as_secs_f64()).round().max(1.0) as u64
            }
        }
    }
}
