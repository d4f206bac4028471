//! The nftables table of an egress or an uplink, and a look at the host's own.
//!
//! The table is owned by the netlink socket that made it: nobody else can change or flush it, and the
//! kernel removes it when that socket is closed.

use std::io;
use std::net::Ipv4Addr;
use std::ops::RangeInclusive;
use std::os::fd::{AsRawFd, OwnedFd};

use ipnet::Ipv4Net;
use netlink_packet_core::{
    DefaultNla, Emitable, NLA_F_NESTED, NLM_F_APPEND, NLM_F_CREATE, NLM_F_DUMP, NLM_F_EXCL,
    NLM_F_REQUEST, NetlinkMessage, NetlinkPayload,
};
use netlink_packet_netfilter::nftables::{
    Bitwise, ChainAttribute, ChainMessage, Cmp, DataAttribute, ExpressionAttribute, Expressions,
    Hook, HookNumber, Immediate, InetHookNumber, ListAttribute, Meta, MetaKey, NfTablesMessage,
    Operator, Payload, Register, RuleAttribute, RuleMessage, TableAttribute, TableFlags,
    TableMessage, Verdict, VerdictAttribute,
};
use netlink_packet_netfilter::none::ControlMessage;
use netlink_packet_netfilter::{
    NetfilterHeader, NetfilterMessage, NetfilterMessageInner, NetfilterProtoFamily as Family,
};
use nix::errno::Errno;
use nix::libc;
use nix::sys::socket::{
    AddressFamily, MsgFlags, SockFlag, SockProtocol, SockType, recv, send, socket,
};

use super::policy::Rule;

/// Rules in one batch, which must fit a socket's usual buffer.
const BATCH: usize = 100;
/// After reassembly, and before the host's own rules can redirect a packet to somewhere else.
const FIRST: i32 = libc::NF_IP_PRI_RAW - 10;
const SOURCE: u32 = 12;
const DESTINATION: u32 = 16;
const BGP: u16 = 179;
const PROHIBITED: u8 = 13;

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
type Statement = (&'static str, Expressions);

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

/// The host's chains that drop forwarded packets by default, in tables where no rule names `word`.
pub(super) fn closed_chains(word: &str) -> io::Result<Vec<String>> {
    let socket = open()?;
    let mut named = Vec::new();
    dump(
        &socket,
        NfTablesMessage::GetRule(RuleMessage { attributes: Vec::new() }),
        |_, message, bytes| {
            if let NfTablesMessage::NewRule(rule) = message
                && bytes.windows(word.len()).any(|part| part == word.as_bytes())
            {
                named.extend(rule.attributes.into_iter().filter_map(|found| {
                    if let RuleAttribute::Table(table) = found { Some(table) } else { None }
                }));
            }
        },
    )?;
    let mut closed = Vec::new();
    dump(
        &socket,
        NfTablesMessage::GetChain(ChainMessage { attributes: Vec::new() }),
        |family, message, _| {
            let (NfTablesMessage::NewChain(chain), Family::IPv4 | Family::Inet) = (message, family)
            else {
                return;
            };
            let (mut table, mut name, mut is_forward, mut drops) =
                (String::new(), String::new(), false, false);
            for attribute in chain.attributes {
                match attribute {
                ChainAttribute::Table(text) => table = text,
                ChainAttribute::Name(text) => name = text,
                ChainAttribute::Hook(hook) => is_forward = hook.iter().any(|part| matches!(part, Hook::Number(number) if u32::from(*number) == libc::NF_INET_FORWARD as u32)),
                ChainAttribute::Policy(policy) => drops = policy == libc::NF_DROP as u32,
                _ => {}
            }
            }
            if is_forward && drops && !named.contains(&table) {
                closed.push(format!(
                    "{} {table} {name}",
                    if family == Family::Inet { "inet" } else { "ip" }
                ));
            }
        },
    )?;
    Ok(closed)
}

fn open() -> io::Result<OwnedFd> {
    Ok(socket(
        AddressFamily::Netlink,
        SockType::Raw,
        SockFlag::SOCK_CLOEXEC,
        SockProtocol::NetlinkNetFilter,
    )?)
}

/// The kernel has done the work when the call returns, and answers only to complain.
fn commit(socket: &OwnedFd, changes: &[NfTablesMessage]) -> io::Result<()> {
    let control = |message: ControlMessage| {
        encode(
            NetfilterHeader::new(Family::Unspec, 0, libc::NFNL_SUBSYS_NFTABLES as u16),
            message,
            0,
        )
    };
    let body = changes.iter().flat_map(|change| {
        let flags =
            if matches!(change, NfTablesMessage::NewRule(_)) { NLM_F_APPEND } else { NLM_F_EXCL };
        encode(NetfilterHeader::new(Family::IPv4, 0, 0), change.clone(), NLM_F_CREATE | flags)
    });
    let batch =
        [control(ControlMessage::BatchBegin), body.collect(), control(ControlMessage::BatchEnd)]
            .concat();
    send(socket.as_raw_fd(), &batch, MsgFlags::empty())?;
    let mut answer = vec![0; 1 << 16];
    match recv(socket.as_raw_fd(), &mut answer, MsgFlags::MSG_DONTWAIT) {
        Err(Errno::EAGAIN) => Ok(()),
        len => read(&answer[..len?], &mut |_, _, _| {}).unwrap_or(Ok(())),
    }
}

fn dump(
    socket: &OwnedFd,
    request: NfTablesMessage,
    mut each: impl FnMut(Family, NfTablesMessage, &[u8]),
) -> io::Result<()> {
    send(
        socket.as_raw_fd(),
        &encode(NetfilterHeader::new(Family::Unspec, 0, 0), request, NLM_F_DUMP),
        MsgFlags::empty(),
    )?;
    let mut answer = vec![0; 1 << 16];
    loop {
        let len = recv(socket.as_raw_fd(), &mut answer, MsgFlags::empty())?;
        if let Some(outcome) = read(&answer[..len], &mut each) {
            return outcome;
        }
    }
}

/// Returns the kernel's verdict, if the datagram has one. What cannot be understood is passed over.
fn read(
    mut datagram: &[u8],
    each: &mut impl FnMut(Family, NfTablesMessage, &[u8]),
) -> Option<io::Result<()>> {
    while let Some(bytes) = datagram
        .first_chunk()
        .and_then(|&len| datagram.get(..(u32::from_ne_bytes(len) as usize).max(4)))
    {
        match NetlinkMessage::<NetfilterMessage>::deserialize(bytes).map(|message| message.payload)
        {
            Ok(NetlinkPayload::InnerMessage(NetfilterMessage {
                header,
                inner: NetfilterMessageInner::NfTables(message),
                ..
            })) => each(header.family, message, bytes),
            Ok(NetlinkPayload::Error(error)) => return Some(Err(error.to_io())),
            Ok(NetlinkPayload::Done(_)) => return Some(Ok(())),
            _ => {}
        }
        datagram = datagram.get(bytes.len().next_multiple_of(4)..).unwrap_or_default();
    }
    None
}

fn encode(header: NetfilterHeader, inner: impl Into<NetfilterMessageInner>, flags: u16) -> Vec<u8> {
    let mut message = NetlinkMessage::from(NetfilterMessage::new(header, inner));
    message.header.flags = NLM_F_REQUEST | flags;
    message.finalize();
    let mut bytes = vec![0; message.buffer_len()];
    message.serialize(&mut bytes);
    bytes
}

fn ports(protocol: u8, range: &RangeInclusive<u16>) -> Vec<Statement> {
    vec![
        meta(MetaKey::L4Proto),
        compare(Operator::Equal, &[protocol]),
        load(libc::NFT_PAYLOAD_TRANSPORT_HEADER, 2, 2),
        compare(Operator::GreatherThanEqual, &range.start().to_be_bytes()),
        compare(Operator::LessThanEqual, &range.end().to_be_bytes()),
    ]
}

/// Whether the address at this place of the header is in the prefix.
fn within(offset: u32, prefix: Ipv4Net) -> Vec<Statement> {
    let mask = vec![
        Bitwise::SourceRegister(Register::Reg1),
        Bitwise::DestinationRegister(Register::Reg1),
        Bitwise::Length(4),
        Bitwise::Mask(DataAttribute::Value(prefix.netmask().octets().into())),
        Bitwise::Xor(DataAttribute::Value(vec![0; 4])),
    ];
    vec![
        load(libc::NFT_PAYLOAD_NETWORK_HEADER, offset, 4),
        ("bitwise", Expressions::Bitwise(mask)),
        compare(Operator::Equal, &prefix.network().octets()),
    ]
}

fn meta(key: MetaKey) -> Statement {
    ("meta", Expressions::Meta(vec![Meta::Key(key), Meta::DestinationRegister(Register::Reg1)]))
}

fn load(base: i32, offset: u32, len: u32) -> Statement {
    (
        "payload",
        Expressions::Payload(vec![
            Payload::DestinationRegister(Register::Reg1),
            Payload::Base(base as u32),
            Payload::Offset(offset),
            Payload::Len(len),
        ]),
    )
}

fn compare(operator: Operator, value: &[u8]) -> Statement {
    (
        "cmp",
        Expressions::Cmp(vec![
            Cmp::SourceRegister(Register::Reg1),
            Cmp::Op(operator),
            Cmp::Data(DataAttribute::Value(value.into())),
        ]),
    )
}

fn verdict(code: i32) -> Vec<Statement> {
    let data = DataAttribute::Verdict(vec![VerdictAttribute::Code(Verdict::Other(code as u32))]);
    vec![(
        "immediate",
        Expressions::Immediate(vec![
            Immediate::DestinationRegister(Register::Verdict),
            Immediate::Data(data),
        ]),
    )]
}

fn other(name: &'static str, attributes: Vec<DefaultNla>) -> Statement {
    (name, Expressions::Other { expression_type: name.into(), attributes })
}

fn reject() -> Statement {
    other("reject", vec![number(1, 0), DefaultNla::new(2, vec![PROHIBITED])])
}

fn number(kind: u16, value: u32) -> DefaultNla {
    DefaultNla::new(kind, value.to_be_bytes().into())
}

fn text(kind: u16, value: &str) -> DefaultNla {
    DefaultNla::new(kind, [value.as_bytes(), &[0]].concat())
}

fn nested(kind: u16, parts: impl IntoIterator<Item = DefaultNla>) -> DefaultNla {
    let parts = Vec::from_iter(parts);
    let mut bytes = vec![0; parts.as_slice().buffer_len()];
    parts.as_slice().emit(&mut bytes);
    DefaultNla::new(kind | NLA_F_NESTED, bytes)
}
