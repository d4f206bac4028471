//! The nftables table of an egress or an uplink.
//!
//! The table is owned by the netlink socket that made it: nobody else can change or flush it, and the
//! kernel removes it when that socket is closed.

mod host;
mod socket;
mod statement;

use std::io;
use std::net::Ipv4Addr;
use std::os::fd::OwnedFd;

use ipnet::Ipv4Net;
use netlink_packet_core::DefaultNla;
use netlink_packet_netfilter::nftables::{
    ChainAttribute, ChainMessage, ExpressionAttribute, Hook, HookNumber, InetHookNumber,
    ListAttribute, MetaKey, NfTablesMessage, Operator, RuleAttribute, RuleMessage, TableAttribute,
    TableFlags, TableMessage,
};
use nix::libc;

pub(super) use self::host::closed_chains;
use self::socket::{commit, open};
use self::statement::{
    Statement, compare, load, meta, nested, number, other, ports, reject, text, verdict, within,
};
use super::policy::Rule;

/// Rules in one batch, which must fit a socket's usual buffer.
const BATCH: usize = 100;
/// After reassembly, and before the host's own rules can redirect a packet to somewhere else.
const FIRST: i32 = libc::NF_IP_PRI_RAW - 10;
const SOURCE: u32 = 12;
const DESTINATION: u32 = 16;
const BGP: u16 = 179;

const FIB_TYPE: u32 = 3;
const FIB_OF_DESTINATION: u32 = 2;
const TIME_OUT_OBJECT: u32 = 7;
/// Makes the host's NAT as patient as the engine's, by the kernel's numbers for the states of a flow.
const TIME_OUTS: [TimeOuts; 3] = [
    ("of-icmp", 1, &[(1, 60)]),
    (
        "of-tcp",
        6,
        &[(1, 240), (2, 240), (3, 7440), (4, 7440), (5, 7440), (6, 240), (10, 7440), (11, 7440)],
    ),
    ("of-udp", 17, &[(1, 300), (2, 300)]),
];

type TimeOuts = (&'static str, u8, &'static [(u16, u32)]);

/// Who may send through a device.
pub(super) struct Passage<'a> {
    /// The addresses of its two ends.
    pub host: Ipv4Addr,
    pub guest: Ipv4Addr,
    /// These, and `guest` to the host's BGP. Without them only `guest`, which is hidden behind the host's address.
    pub routed: Option<&'a [Ipv4Net]>,
}

/// Lets packets through the device only as `passage` and `rules` say.
pub(super) fn install(
    table: &str,
    ifindex: u32,
    passage: Passage,
    rules: &[Rule],
) -> io::Result<OwnedFd> {
    let chain = |name: &str, kind: &str, hook, priority: i32| {
        let hook = vec![Hook::Number(HookNumber::Inet(hook)), Hook::Priority(priority as u32)];
        let attributes = vec![
            ChainAttribute::Table(table.into()),
            ChainAttribute::Name(name.into()),
            ChainAttribute::Hook(hook),
            ChainAttribute::Type(kind.into()),
        ];
        NfTablesMessage::NewChain(ChainMessage { attributes })
    };
    let rule = |chain: &str, parts: Vec<Vec<Statement>>| {
        let element = |(name, data): Statement| {
            ListAttribute::Element(vec![
                ExpressionAttribute::Name(name.into()),
                ExpressionAttribute::Data(data),
            ])
        };
        let list = parts.into_iter().flatten().map(element).collect();
        NfTablesMessage::NewRule(RuleMessage {
            attributes: vec![
                RuleAttribute::Table(table.into()),
                RuleAttribute::Chain(chain.into()),
                RuleAttribute::Expressions(list),
            ],
        })
    };
    let device = |operator| vec![meta(MetaKey::Iif), compare(operator, &ifindex.to_ne_bytes())];
    let guest = Ipv4Net::from(passage.guest);
    let to_bgp = || {
        let ends = [within(SOURCE, guest), within(DESTINATION, passage.host.into())];
        let parts = [device(Operator::Equal)].into_iter().chain(ends);
        parts
            .chain([ports(libc::IPPROTO_TCP as u8, &(BGP..=BGP)), verdict(libc::NF_ACCEPT)])
            .collect()
    };
    let mut changes = vec![
        NfTablesMessage::NewTable(TableMessage {
            attributes: vec![
                TableAttribute::Name(table.into()),
                TableAttribute::Flags(TableFlags::Owner),
            ],
        }),
        chain("policy", "filter", InetHookNumber::PreRouting, FIRST),
        chain("host", "filter", InetHookNumber::LocalIn, FIRST),
        chain("senders", "filter", InetHookNumber::PreRouting, FIRST - 1),
        rule("senders", vec![device(Operator::NotEqual), verdict(libc::NF_ACCEPT)]),
    ];
    match passage.routed {
        Some(_) => changes.extend(["senders", "policy", "host"].map(|chain| rule(chain, to_bgp()))),
        None => changes.extend([
            chain("hide", "nat", InetHookNumber::PostRouting, libc::NF_IP_PRI_NAT_SRC),
            rule("hide", vec![within(SOURCE, guest), vec![other("masq", Vec::new())]]),
        ]),
    }
    let senders = passage.routed.unwrap_or(std::slice::from_ref(&guest)).iter();
    changes.extend(
        senders.map(|&it| rule("senders", vec![within(SOURCE, it), verdict(libc::NF_ACCEPT)])),
    );
    changes.extend([
        rule("senders", vec![verdict(libc::NF_DROP)]),
        rule("host", vec![device(Operator::Equal), verdict(libc::NF_DROP)]),
        rule("policy", vec![device(Operator::NotEqual), verdict(libc::NF_ACCEPT)]),
        // Whatever addresses the host has by now, and wherever its own rules would send them.
        rule(
            "policy",
            vec![
                vec![
                    other(
                        "fib",
                        vec![number(1, 1), number(2, FIB_TYPE), number(3, FIB_OF_DESTINATION)],
                    ),
                    compare(Operator::Equal, &u32::from(libc::RTN_LOCAL).to_ne_bytes()),
                ],
                vec![reject()],
            ],
        ),
        // An IP option could name another destination.
        rule(
            "policy",
            vec![
                vec![
                    load(libc::NFT_PAYLOAD_NETWORK_HEADER, 0, 1),
                    compare(Operator::NotEqual, &[0x45]),
                ],
                verdict(libc::NF_DROP),
            ],
        ),
    ]);
    changes.extend(rules.iter().map(|Rule { prefix, ports: range, permits }| {
        let ports = range.iter().flat_map(|(protocol, range)| ports(*protocol, range));
        let outcome = if *permits { verdict(libc::NF_ACCEPT) } else { vec![reject()] };
        rule(
            "policy",
            vec![
                within(DESTINATION, *prefix),
                ports.collect(),
                vec![other("counter", Vec::new())],
                outcome,
            ],
        )
    }));
    let socket = open()?;
    changes.chunks(BATCH).try_for_each(|batch| commit(&socket, batch))?;

    if passage.routed.is_some() {
        return Ok(socket);
    }
    let mut changes =
        vec![chain("patience", "filter", InetHookNumber::PreRouting, libc::NF_IP_PRI_MANGLE)];
    for (name, protocol, seconds) in TIME_OUTS {
        let states = nested(3, seconds.iter().map(|&(state, seconds)| number(state, seconds)));
        let data = [
            DefaultNla::new(1, (libc::NFPROTO_IPV4 as u16).to_be_bytes().into()),
            DefaultNla::new(2, vec![protocol]),
            states,
        ];
        changes.push(NfTablesMessage::NewObject(vec![
            text(1, table),
            text(2, name),
            number(3, TIME_OUT_OBJECT),
            nested(4, data),
        ]));
        changes.push(rule(
            "patience",
            vec![
                device(Operator::Equal),
                vec![other("objref", vec![number(1, TIME_OUT_OBJECT), text(2, name)])],
            ],
        ));
    }
    // A kernel that is built without such objects keeps its own, shorter time-outs.
    let _ = commit(&socket, &changes);
    Ok(socket)
}
