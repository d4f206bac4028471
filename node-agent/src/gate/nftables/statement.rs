//! The parts of which a rule is made. Each works on the first register.

use std::ops::RangeInclusive;

use ipnet::Ipv4Net;
use netlink_packet_core::{DefaultNla, Emitable, NLA_F_NESTED};
use netlink_packet_netfilter::nftables::{
    Bitwise, Cmp, DataAttribute, Expressions, Immediate, Meta, MetaKey, Operator, Payload,
    Register, Verdict, VerdictAttribute,
};
use nix::libc;

const PROHIBITED: u8 = 13;

pub(super) type Statement = (&'static str, Expressions);

pub(super) fn ports(protocol: u8, range: &RangeInclusive<u16>) -> Vec<Statement> {
    vec![
        meta(MetaKey::L4Proto),
        compare(Operator::Equal, &[protocol]),
        load(libc::NFT_PAYLOAD_TRANSPORT_HEADER, 2, 2),
        compare(Operator::GreatherThanEqual, &range.start().to_be_bytes()),
        compare(Operator::LessThanEqual, &range.end().to_be_bytes()),
    ]
}

/// Whether the address at this place of the header is in the prefix.
pub(super) fn within(offset: u32, prefix: Ipv4Net) -> Vec<Statement> {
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

pub(super) fn meta(key: MetaKey) -> Statement {
    ("meta", Expressions::Meta(vec![Meta::Key(key), Meta::DestinationRegister(Register::Reg1)]))
}

pub(super) fn load(base: i32, offset: u32, len: u32) -> Statement {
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

pub(super) fn compare(operator: Operator, value: &[u8]) -> Statement {
    (
        "cmp",
        Expressions::Cmp(vec![
            Cmp::SourceRegister(Register::Reg1),
            Cmp::Op(operator),
            Cmp::Data(DataAttribute::Value(value.into())),
        ]),
    )
}

pub(super) fn verdict(code: i32) -> Vec<Statement> {
    let data = DataAttribute::Verdict(vec![VerdictAttribute::Code(Verdict::Other(code as u32))]);
    vec![(
        "immediate",
        Expressions::Immediate(vec![
            Immediate::DestinationRegister(Register::Verdict),
            Immediate::Data(data),
        ]),
    )]
}

pub(super) fn other(name: &'static str, attributes: Vec<DefaultNla>) -> Statement {
    (name, Expressions::Other { expression_type: name.into(), attributes })
}

pub(super) fn reject() -> Statement {
    other("reject", vec![number(1, 0), DefaultNla::new(2, vec![PROHIBITED])])
}

pub(super) fn number(kind: u16, value: u32) -> DefaultNla {
    DefaultNla::new(kind, value.to_be_bytes().into())
}

pub(super) fn text(kind: u16, value: &str) -> DefaultNla {
    DefaultNla::new(kind, [value.as_bytes(), &[0]].concat())
}

pub(super) fn nested(kind: u16, parts: impl IntoIterator<Item = DefaultNla>) -> DefaultNla {
    let parts = Vec::from_iter(parts);
    let mut bytes = vec![0; parts.as_slice().buffer_len()];
    parts.as_slice().emit(&mut bytes);
    DefaultNla::new(kind | NLA_F_NESTED, bytes)
}
