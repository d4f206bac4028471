//! What the methods of ns and the `tb-` commands of Emulab do to the network.

use std::net::Ipv4Addr;

use ipnet::Ipv4Net;
use serde_json::{Value as Json, json};

use super::calls::Call;
use super::network::{Network, Target};
use crate::experiment::quantity::{show_rate, show_share, show_time};
use crate::import::Outcome;
use crate::import::source::quote;

impl<'a> Network<'a> {
    /// Returns whether the call was about the network.
    pub fn follow(&mut self, call: &Call<'a>) -> Outcome<bool> {
        match (self.targets.get(call.object), call.method, &call.arguments[..]) {
            (_, "new", ["Node"]) => self.add_node(call.object),
            (_, "new", [kind @ ("duplex-link" | "simplex-link"), ..]) => {
                self.add_link(call, *kind == "simplex-link")?
            }
            (_, "new", ["make-lan" | "newLan", ..]) => self.add_lan(call)?,
            (_, "new", ["link", ..]) => {
                _ = self.targets.insert(call.object, self.way(call, call.take(1, "two nodes")?)?)
            }
            (_, "new", ["lanlink", ..]) => {
                let [lan, node] = call.take(1, "a LAN and a node")?;
                self.targets.insert(call.object, self.attachment(call, lan, node)?);
            }
            (Some(&target), ..) => return self.follow_link(call, target),
            (_, "set", ["limit_", limit]) if call.object.starts_with("Queue") => {
                _ = self.queues.insert(call.object, call.whole(limit)?)
            }
            _ if call.object.is_empty() => return self.follow_testbed(call),
            _ => return self.follow_simulator(call),
        }
        Ok(true)
    }

    fn follow_link(&mut self, call: &Call, target: Target) -> Outcome<bool> {
        let is_whole_lan = self.segments[target.segment].is_lan && target.member.is_none();
        let hops = if is_whole_lan { 2 } else { 1 };
        let new = match (call.method, &call.arguments[..]) {
            ("down" | "up", _) => {
                self.switch(call, call.method, self.name_of(target));
                return Ok(true);
            }
            ("bandwidth", &[rate, ..]) | ("set", &["bandwidth_", rate]) => {
                json!({"rate": rate_of(call, rate)?})
            }
            ("delay", &[delay, ..]) | ("set", &["delay_", delay]) => {
                json!({"delay": show_time(call.delay(delay)? / hops)})
            }
            ("plr", &[loss, ..]) => json!({"loss": loss_of(call, loss, hops)?}),
            ("set", &["limit_", limit]) => json!({"queue": call.whole(limit)?}),
            ("cost", &[cost]) if !self.segments[target.segment].is_lan => {
                return self.weigh(call, target, cost);
            }
            ("set", &["queue-in-bytes_", "0" | "false"]) => return Ok(true),
            ("set", ["gentle_" | "thresh_" | "maxthresh_" | "linterm_" | "q_weight_", _]) => {
                call.note(
                    "RED's parameters are not carried over; vini's thresholds follow from `queue`",
                );
                return Ok(true);
            }
            _ => return Ok(false),
        };
        self.change(call, target, new);
        Ok(true)
    }

    fn follow_simulator(&mut self, call: &Call) -> Outcome<bool> {
        match (call.method, &call.arguments[..]) {
            ("queue-limit", &[a, b, limit]) => {
                self.change(call, self.way(call, [a, b])?, json!({"queue": call.whole(limit)?}))
            }
            ("cost", &[a, b, cost]) => return self.weigh(call, self.way(call, [a, b])?, cost),
            (method @ ("delay" | "bandwidth"), &[a, b, value, ref rest @ ..]) => {
                let way = self.way(call, [a, b])?;
                let target = if rest == ["duplex"] { Target::whole(way.segment) } else { way };
                return self
                    .follow_link(&Call { method, arguments: vec![value], ..call.clone() }, target);
            }
            ("rtmodel", &[state @ ("down" | "up"), node]) => {
                self.switch(call, state, self.node_name(call, node)?)
            }
            ("rtmodel", &[state @ ("down" | "up"), a, b]) => self.switch(
                call,
                state,
                self.name_of(Target::whole(self.way(call, [a, b])?.segment)),
            ),
            _ => return Ok(false),
        }
        Ok(true)
    }

    fn follow_testbed(&mut self, call: &Call<'a>) -> Outcome<bool> {
        let all = |delay, rate, loss| -> Outcome<Json> {
            Ok(
                json!({"delay": show_time(call.delay(delay)?), "rate": rate_of(call, rate)?, "loss": loss_of(call, loss, 1)?}),
            )
        };
        match (call.method.strip_prefix("tb-set-").unwrap_or_default(), &call.arguments[..]) {
            ("link-loss" | "lan-loss", &[link, loss]) => {
                let call = Call { method: "plr", arguments: vec![loss], ..call.clone() };
                return self.follow_link(&call, self.target(&call, link)?);
            }
            ("link-loss", &[a, b, loss]) => self.change(
                call,
                Target::whole(self.way(call, [a, b])?.segment),
                json!({"loss": loss_of(call, loss, 1)?}),
            ),
            ("link-simplex-params", &[link, from, delay, rate, loss]) => {
                let (segment, way) = self.end(call, link, from)?;
                if self.segments[segment].is_lan {
                    return Err(call.fault(
                        "this is a LAN, and the command takes a link",
                        "use `tb-set-lan-simplex-params`",
                    ));
                }
                self.change(
                    call,
                    Target { segment, member: None, way: Some(way) },
                    all(delay, rate, loss)?,
                )
            }
            (
                "lan-simplex-params",
                &[lan, node, delay, rate, loss, delay_back, rate_back, loss_back],
            ) => {
                let own = self.attachment(call, lan, node)?;
                self.change(call, Target { way: Some(0), ..own }, all(delay, rate, loss)?);
                self.change(
                    call,
                    Target { way: Some(1), ..own },
                    all(delay_back, rate_back, loss_back)?,
                );
            }
            ("node-lan-params", &[node, lan, delay, rate, loss]) => {
                self.change(call, self.attachment(call, lan, node)?, all(delay, rate, loss)?)
            }
            (
                command @ ("node-lan-delay" | "node-lan-bandwidth" | "node-lan-loss"),
                &[node, lan, value],
            ) => {
                let method = command.trim_start_matches("node-lan-");
                let call = Call {
                    method: if method == "loss" { "plr" } else { method },
                    arguments: vec![value],
                    ..call.clone()
                };
                return self.follow_link(&call, self.attachment(&call, lan, node)?);
            }
            ("ip-link" | "ip-lan", &[node, link, address]) => {
                self.address(call, self.end(call, link, node)?, address)?
            }
            ("ip-interface", &[from, to, address]) => {
                let way = self.way(call, [from, to])?;
                self.address(call, (way.segment, way.way.unwrap_or_default()), address)?
            }
            ("ip", &[node, address]) => self.address(call, self.only_end(call, node)?, address)?,
            ("netmask", &[link, mask]) => {
                let prefix = Ipv4Net::with_netmask(Ipv4Addr::UNSPECIFIED, dotted(call, mask)?).ok();
                let bad = || {
                    call.fault(
                        format!("{} is no mask for a link", quote(mask)),
                        "write one such as 255.255.255.0",
                    )
                };
                let segment = self.target(call, link)?.segment;
                self.segments[segment].prefix_len =
                    prefix.map(|it| it.prefix_len()).filter(|&it| it < 32).ok_or_else(bad)?;
            }
            _ => return Ok(false),
        }
        Ok(true)
    }

    fn switch(&mut self, call: &Call, state: &str, target: String) {
        self.schedule(call, json!({(if state == "down" { "fail" } else { "restore" }): target}));
    }

    fn weigh(&mut self, call: &Call, target: Target, cost: &str) -> Outcome<bool> {
        let rounded = cost
            .parse::<f64>()
            .ok()
            .filter(|it| *it > 0.0 && it.fract() != 0.0)
            .map(|it| it.round().max(1.0).to_string());
        let cost = rounded
            .as_deref()
            .inspect(|_| call.note("a cost is rounded, as weights are whole"))
            .unwrap_or(cost);
        match call.time.is_none() || self.has_protocol {
            true => self.change(call, target, json!({"weight": call.whole(cost)?})),
            false => call.note("a later cost is left out, as static routes never change"),
        }
        Ok(true)
    }

    fn attachment(&self, call: &Call, lan: &str, node: &str) -> Outcome<Target> {
        let (segment, member) = self.end(call, lan, node)?;
        let no_lan = || {
            call.fault("this is a link, and the command takes a LAN", "name one from `make-lan`")
        };
        self.segments[segment]
            .is_lan
            .then_some(Target { segment, member: Some(member), way: None })
            .ok_or_else(no_lan)
    }

    fn only_end(&self, call: &Call, node: &str) -> Outcome<(usize, usize)> {
        let (node, segments) = (self.node(call, node)?, self.segments.iter().enumerate());
        match Vec::from_iter(
            segments.filter_map(|(index, it)| {
                Some((index, it.ends.iter().position(|&end| end == node)?))
            }),
        )[..]
        {
            [only] => Ok(only),
            _ => Err(call.fault(
                "this node does not have exactly one link",
                "say which it is, with `tb-set-ip-link`",
            )),
        }
    }

    fn address(
        &mut self,
        call: &Call<'a>,
        (segment, end): (usize, usize),
        address: &str,
    ) -> Outcome<()> {
        let segment = &mut self.segments[segment];
        (segment.addresses[end], segment.addressed_by) =
            (Some(dotted(call, address)?), Some(call.clone()));
        Ok(())
    }
}

fn rate_of(call: &Call, text: &str) -> Outcome<String> {
    Ok(call.bandwidth(text)?.map_or("none".into(), show_rate))
}

/// Of each of `hops` that together lose this much.
pub fn loss_of(call: &Call, text: &str, hops: u32) -> Outcome<String> {
    let each = 1.0 - (1.0 - call.chance(text)?).powf(1.0 / f64::from(hops));
    Ok(show_share((each * 1e9).round() / 1e9))
}

fn dotted(call: &Call, text: &str) -> Outcome<Ipv4Addr> {
    text.parse().map_err(|_| {
        call.fault(format!("{} is not an IPv4 address", quote(text)), "write one such as 10.1.1.2")
    })
}
