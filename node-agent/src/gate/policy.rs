//! Where an egress may send, as rules of which the first that matches decides. No I/O.

use std::net::Ipv4Addr;
use std::ops::RangeInclusive;

use ipnet::Ipv4Net;
use serde::{Deserialize, Serialize};

use crate::api::{AGENT_PORT, ControlPorts, EgressPlan, ORCHESTRATOR_PORT, TUNNEL_PORTS};

const TCP: u8 = 6;
const UDP: u8 = 17;
const EVERYTHING: Ipv4Net = net([0, 0, 0, 0], 0);
/// "This network", loopback, link-local (where clouds keep their metadata), the IETF's own, and
/// multicast with all above it. Then two clouds' metadata services that lie elsewhere.
const NEVER: [Ipv4Net; 7] = [
    net([0, 0, 0, 0], 8),
    net([127, 0, 0, 0], 8),
    net([169, 254, 0, 0], 16),
    net([192, 0, 0, 0], 24),
    net([224, 0, 0, 0], 3),
    net([100, 100, 100, 200], 32),
    net([168, 63, 129, 16], 32),
];
/// RFC 1918, the carriers' shared space, and that for benchmarks.
const PRIVATE: [Ipv4Net; 5] = [
    net([10, 0, 0, 0], 8),
    net([172, 16, 0, 0], 12),
    net([192, 168, 0, 0], 16),
    net([100, 64, 0, 0], 10),
    net([198, 18, 0, 0], 15),
];

/// What a host's owner sets, which no experiment can widen.
#[derive(Clone, Debug, Default)]
pub struct EgressLimits {
    /// The private addresses that may be reached. `None`, for a host of the user's own, allows all.
    pub private: Option<Vec<Ipv4Net>>,
    pub control_ports: Vec<ControlPorts>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Rule {
    pub prefix: Ipv4Net,
    /// With their protocol.
    pub ports: Option<(u8, RangeInclusive<u16>)>,
    pub permits: bool,
}

/// The last rule matches everything.
pub(crate) fn rules(
    plan: &EgressPlan,
    limits: &EgressLimits,
    own_addresses: &[Ipv4Addr],
) -> Vec<Rule> {
    let rule = |permits| move |prefix| Rule { prefix, ports: None, permits };
    let usual = [ORCHESTRATOR_PORT, AGENT_PORT].map(|tcp| ControlPorts {
        address: EVERYTHING,
        tcp,
        udp: Some(TUNNEL_PORTS),
    });
    let control =
        usual.iter().chain(&limits.control_ports).flat_map(|ControlPorts { address, tcp, udp }| {
            let ports =
                [(TCP, *tcp..=*tcp)].into_iter().chain(udp.clone().map(|range| (UDP, range)));
            ports.map(|ports| Rule { prefix: *address, ports: Some(ports), permits: false })
        });
    let own = own_addresses.iter().map(|&address| address.into());
    let wanted = plan.allow.clone().unwrap_or(vec![EVERYTHING]);
    let mut rules = Vec::from_iter(
        NEVER
            .into_iter()
            .chain(own)
            .chain(plan.deny.iter().copied())
            .map(rule(false))
            .chain(control),
    );
    if let Some(opened) = &limits.private {
        let both = opened
            .iter()
            .flat_map(|&opened| wanted.iter().filter_map(move |&wanted| overlap(opened, wanted)));
        rules.extend(both.map(rule(true)).chain(PRIVATE.map(rule(false))));
    }
    rules.extend(wanted.into_iter().map(rule(true)).chain([rule(false)(EVERYTHING)]));
    rules
}

/// The entries of `allow` of which nothing can be reached.
pub(super) fn in_vain(
    plan: &EgressPlan,
    limits: &EgressLimits,
    own_addresses: &[Ipv4Addr],
) -> Vec<Ipv4Net> {
    let rules = rules(&EgressPlan { deny: Vec::new(), ..plan.clone() }, limits, own_addresses);
    let is_shut = |wanted: &&Ipv4Net| {
        let mut concerned = rules
            .iter()
            .filter(|rule| rule.ports.is_none() && overlap(rule.prefix, **wanted).is_some());
        concerned
            .find(|rule| rule.permits || rule.prefix.contains(*wanted))
            .is_none_or(|rule| !rule.permits)
    };
    plan.allow.iter().flatten().filter(is_shut).copied().collect()
}

/// Prefixes nest or are apart.
fn overlap(a: Ipv4Net, b: Ipv4Net) -> Option<Ipv4Net> {
    a.contains(&b).then_some(b).or(b.contains(&a).then_some(a))
}

const fn net([a, b, c, d]: [u8; 4], len: u8) -> Ipv4Net {
    Ipv4Net::new_assert(Ipv4Addr::new(a, b, c, d), len)
}

#[cfg(test)]
mod tests {
    use super::*;

    const OWN: Ipv4Addr = Ipv4Addr::new(203, 0, 113, 1);

    fn nets(text: &str) -> Vec<Ipv4Net> {
        text.split_whitespace().map(|prefix| prefix.parse().unwrap()).collect()
    }

    fn permits(
        plan: &EgressPlan,
        limits: &EgressLimits,
        address: &str,
        protocol: u8,
        port: u16,
    ) -> bool {
        let matches = |rule: &Rule| {
            rule.prefix.contains(&address.parse::<Ipv4Addr>().unwrap())
                && rule
                    .ports
                    .as_ref()
                    .is_none_or(|(wanted, ports)| *wanted == protocol && ports.contains(&port))
        };
        rules(plan, limits, &[OWN]).into_iter().find(matches).unwrap().permits
    }

    #[test]
    fn nothing_opens_the_host_the_special_ranges_or_the_control_ports() {
        let control_ports = vec![ControlPorts {
            address: "198.51.100.7/32".parse().unwrap(),
            tcp: 443,
            udp: Some(9000..=9001),
        }];
        for private in [None, Some(nets("0.0.0.0/0"))] {
            let limits = EgressLimits { private, control_ports: control_ports.clone() };
            for allow in [None, Some(nets("0.0.0.0/0 169.254.169.254/32 127.0.0.0/8"))] {
                let plan = EgressPlan { allow, deny: Vec::new() };
                for shut in "203.0.113.1 0.0.0.0 127.0.0.53 169.254.169.254 100.100.100.200 168.63.129.16 192.0.0.192 224.0.0.1 255.255.255.255".split(' ') {
                    assert!(!permits(&plan, &limits, shut, TCP, 80), "{shut}");
                }
                let at = |address, protocol, port| permits(&plan, &limits, address, protocol, port);
                assert_eq!(
                    [(TCP, 443), (UDP, 9001), (UDP, 443), (TCP, 80)].map(|(protocol, port)| at(
                        "198.51.100.7",
                        protocol,
                        port
                    )),
                    [false, false, true, true]
                );
                assert_eq!(
                    [(TCP, 7700), (TCP, 7701), (UDP, 7750), (TCP, 443)].map(|(protocol, port)| at(
                        "198.51.100.8",
                        protocol,
                        port
                    )),
                    [false, false, false, true]
                );
            }
        }
    }

    #[test]
    fn on_a_testbed_private_ranges_need_the_owner_and_the_experiment_only_narrows() {
        let addresses = [
            "10.1.1.1",
            "10.1.2.1",
            "10.2.0.1",
            "172.31.0.1",
            "192.168.0.1",
            "100.64.0.1",
            "198.51.100.1",
            "198.51.100.200",
        ];
        let reached =
            |plan: &EgressPlan, private| {
                let limits = EgressLimits { private, control_ports: Vec::new() };
                String::from_iter(addresses.map(|address| {
                    if permits(plan, &limits, address, TCP, 80) { 'y' } else { '-' }
                }))
            };
        let (open, narrow) = (
            EgressPlan::default(),
            EgressPlan {
                allow: Some(nets("10.0.0.0/8 198.51.100.0/24")),
                deny: nets("10.1.2.0/24 198.51.100.128/25"),
            },
        );
        assert_eq!(reached(&open, None), "yyyyyyyy");
        assert_eq!(reached(&open, Some(Vec::new())), "------yy");
        assert_eq!(reached(&open, Some(nets("10.1.0.0/16"))), "yy----yy");
        assert_eq!(reached(&narrow, None), "y-y---y-");
        assert_eq!(reached(&narrow, Some(nets("10.1.0.0/16 192.168.0.0/16"))), "y-----y-");
    }

    #[test]
    fn an_allowance_that_can_have_no_effect_is_found() {
        let plan = EgressPlan {
            allow: Some(nets(
                "10.0.0.0/8 192.168.1.0/24 127.0.0.1/32 203.0.113.1/32 203.0.113.0/24",
            )),
            deny: Vec::new(),
        };
        let limits = EgressLimits { private: Some(nets("10.1.0.0/16")), control_ports: Vec::new() };
        assert_eq!(
            in_vain(&plan, &limits, &[OWN]),
            nets("192.168.1.0/24 127.0.0.1/32 203.0.113.1/32")
        );
    }
}
