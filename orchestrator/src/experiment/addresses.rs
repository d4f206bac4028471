//! `addressing`, and the addresses that nodes, links and LANs state for themselves.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::{IpNet, Ipv4Net, Ipv6Net};
use node_agent::api::{Family, hosts};

use super::{Link, Node, Segment, words};
use crate::yaml::{Complaint, Diagnostic, Fields, Reader, Span, Value};

pub const FAMILIES: [(&str, Family); 2] = [("ipv4", Family::Ipv4), ("ipv6", Family::Ipv6)];
const USUAL_POOL: IpNet = v4(10, 8);
const USUAL_POOL_6: IpNet = v6(0xfd00, 48);
/// "This network", loopback, and multicast with all above it.
const SPECIAL: [IpNet; 3] = [v4(0, 8), v4(127, 8), v4(224, 3)];
/// Global and unique local addresses.
const ORDINARY_6: [IpNet; 2] = [v6(0x2000, 3), v6(0xfc00, 7)];

#[derive(Clone, Debug)]
pub struct Pool {
    pub prefix: IpNet,
    pub span: Span,
}

/// What a link or a LAN says about one family.
#[derive(Clone, Debug)]
pub struct Stated {
    pub subnet: IpNet,
    /// One for each end, or else none.
    pub addresses: Vec<IpNet>,
    pub span: Span,
}

/// IPv4 first.
pub(super) fn read_pools(top: &Fields) -> Vec<Pool> {
    let value = top.get("addressing");
    let usual = Pool { prefix: USUAL_POOL, span: top.span_of("addressing").clone() };
    let fields = match value {
        Some(value) if value.is_map() => {
            top.reader.fields(value, "`addressing`", &FAMILIES.map(|(key, _)| key))
        }
        Some(value) if value.text() == Some("none") => return Vec::new(),
        Some(value) => {
            let help =
                "write `addressing: {ipv4: 172.16.0.0/12, ipv6: auto}` or `addressing: none`";
            top.reader.complain(&value.span, "`addressing` must be a map or `none`", help);
            return vec![usual];
        }
        None => return vec![usual],
    };
    let pools = FAMILIES.into_iter().zip([USUAL_POOL, USUAL_POOL_6]).filter_map(
        |((key, family), usual)| {
            let read = fields.read(key, |text| match text {
                "none" => Ok(None),
                "auto" => Ok(Some(usual)),
                _ => of_family(subnet(text)?, family).map(Some),
            });
            let prefix = read.unwrap_or(
                (family == Family::Ipv4 || fields.get(key).is_some()).then_some(usual),
            )?;
            Some(Pool { prefix, span: fields.span_of(key).clone() })
        },
    );
    pools.collect()
}

/// `None` for `subnet: none`. `what` is "end" or "member", of which there are `count`.
pub(super) fn read_segment(fields: &Fields, count: usize, what: &str) -> Option<Vec<Stated>> {
    let reader = fields.reader;
    if fields.get("subnet").and_then(Value::text) == Some("none") {
        fields.refuse("addresses", "with `subnet: none`", "remove one of the two");
        return None;
    }
    let subnets = fields
        .get("subnet")
        .map_or(Some(Vec::new()), |value| by_family(reader, value, subnet, |it| it.addr()));
    let Some(subnets) = subnets else { return Some(Vec::new()) };
    let mut stated = Vec::from_iter(subnets.into_iter().map(|(subnet, span)| Stated {
        subnet,
        addresses: Vec::new(),
        span,
    }));
    for Stated { subnet, span, .. } in
        stated.iter().filter(|it| hosts(it.subnet).take(count).count() < count)
    {
        reader.complain(
            span,
            format!("{subnet} has no room for {count} addresses"),
            "give a larger one",
        );
    }
    let Some(list) = fields.get("addresses") else { return Some(stated) };
    let (entries, mut is_whole) = (reader.one_or_many(list), true);
    if entries.len() != count {
        let help = "write `addresses: [10.1.0.1/24, 10.1.0.2/24]`; an entry may be a list of an IPv4 and an IPv6 address";
        reader.complain(&list.span, format!("`addresses` needs one entry for each {what}"), help);
        return Some(Vec::new());
    }
    for entry in entries {
        let own = by_family(reader, entry, |text| end_address(text, &stated, what), |it| it.addr());
        is_whole &= own.is_some();
        for (address, span) in own.into_iter().flatten() {
            match stated.iter_mut().find(|it| it.subnet == address.trunc()) {
                Some(it) if it.addresses.contains(&address) => {
                    is_whole = false;
                    reader.complain(
                        &span,
                        format!("another {what} has this address"),
                        "give each its own",
                    );
                }
                Some(it) => it.addresses.push(address),
                None => stated.push(Stated {
                    subnet: address.trunc(),
                    addresses: vec![address],
                    span: list.span.clone(),
                }),
            }
        }
    }
    for partial in
        stated.extract_if(.., |it| ![0, count].contains(&it.addresses.len())).filter(|_| is_whole)
    {
        let message =
            format!("not every {what} has an {} address", Family::of(partial.subnet.addr()));
        reader.complain(&list.span, message, "give each one, or none");
    }
    Some(stated)
}

pub(super) fn read_family(fields: &Fields) -> Option<Family> {
    fields.read("family", |text| words::choice(text, "family", &FAMILIES))
}

pub(super) fn read_node(reader: &Reader, value: &Value) -> Vec<(IpAddr, Span)> {
    by_family(reader, value, node_address, |&address| address).unwrap_or_default()
}

/// No two subnets or node addresses may overlap, but a node may go by one of its interfaces' addresses.
pub(super) fn check<'a>(
    reader: &Reader,
    nodes: &'a [Node],
    links: &[Link],
    segments: &'a [Segment],
    mut claims: Vec<(IpNet, &'a Span, String)>,
) {
    let mut own = Vec::new();
    for segment in segments {
        for stated in segment.stated.iter().flatten() {
            let kind = if segment.lan.is_some() { "LAN" } else { "link" };
            claims.push((stated.subnet, &stated.span, format!("{kind} `{}`", segment.name)));
            let addresses = stated.addresses.iter().copied().chain(hosts(stated.subnet));
            own.extend(
                segment
                    .ends
                    .iter()
                    .zip(addresses)
                    .map(|(&(link, side), it)| (links[link].ends[side], it.addr())),
            );
        }
    }
    own.sort();
    for (index, node) in nodes.iter().enumerate() {
        let apart = node
            .addresses
            .iter()
            .filter(|(address, _)| own.binary_search(&(index, *address)).is_err());
        claims.extend(
            apart.map(|(address, span)| ((*address).into(), span, format!("node `{}`", node.name))),
        );
    }
    // Prefixes nest or are apart, so in this order each can overlap only the last free-standing one.
    claims.sort_by_key(|(prefix, span, _)| (*prefix, span.start));
    let mut standing: Option<&(IpNet, &Span, String)> = None;
    for claim @ (prefix, span, owner) in &claims {
        let Some((outer, outer_span, outer_owner)) =
            standing.filter(|outer| outer.0.contains(prefix))
        else {
            standing = Some(claim);
            continue;
        };
        let message = format!("{prefix} of {owner} overlaps {outer} of {outer_owner}");
        let error =
            Diagnostic::new((*span).clone(), message).related(outer_span, "the other is here");
        reader.report(error.help("choose another, or leave it out to get one from the pool"));
    }
}

pub(super) fn node_address(text: &str) -> Result<IpAddr, Complaint> {
    let help = "write one address, as in `10.0.0.1` or `fd00::1`; subnets belong to links";
    let whole = text.parse::<IpNet>().ok().filter(|it| it.prefix_len() == it.max_prefix_len());
    let address = text.parse().ok().or(whole.map(|it| it.addr()));
    usable(
        address
            .ok_or_else(|| Complaint::new(format!("`{text}` is not an IP address"), help))?
            .into(),
    )
    .map(|it| it.addr())
}

pub(super) fn subnet(text: &str) -> Result<IpNet, Complaint> {
    let prefix = with_length(text)?;
    let inside = || {
        Complaint::new(
            format!("`{text}` is an address inside a subnet"),
            format!("write `{}`", prefix.trunc()),
        )
    };
    (prefix == prefix.trunc()).then_some(prefix).ok_or_else(inside)
}

/// One value, or a list with one of each family. `None` if any is wrong.
fn by_family<T>(
    reader: &Reader,
    value: &Value,
    parse: impl Fn(&str) -> Result<T, Complaint>,
    address: fn(&T) -> IpAddr,
) -> Option<Vec<(T, Span)>> {
    let each = reader
        .one_or_many(value)
        .iter()
        .map(|value| Some((reader.read(value, &parse)?, value.span.clone())));
    let mut all = Vec::from_iter(each).into_iter().collect::<Option<Vec<_>>>()?;
    all.sort_by_key(|(it, _)| Family::of(address(it)));
    let second = all
        .windows(2)
        .find(|pair| Family::of(address(&pair[0].0)) == Family::of(address(&pair[1].0)));
    if let Some([_, (it, span)]) = second {
        reader.complain(
            span,
            format!("this is a second one of {}", Family::of(address(it))),
            "give at most one of each family",
        );
        return None;
    }
    Some(all)
}

fn of_family(prefix: IpNet, family: Family) -> Result<IpNet, Complaint> {
    let other = || {
        Complaint::new(
            format!("{prefix} is not {family}"),
            "write `{ipv4: 10.0.0.0/8, ipv6: fd00::/48}`, or `auto` or `none` for either",
        )
    };
    (Family::of(prefix.addr()) == family).then_some(prefix).ok_or_else(other)
}

fn end_address(text: &str, stated: &[Stated], what: &str) -> Result<IpNet, Complaint> {
    let known = |address| {
        stated
            .iter()
            .map(|it| it.subnet)
            .find(|subnet| Family::of(subnet.addr()) == Family::of(address))
    };
    let address = match text.parse::<IpAddr>().map(|bare| (bare, known(bare))) {
        Ok((bare, Some(subnet))) => IpNet::new_assert(bare, subnet.prefix_len()),
        Ok((bare, None)) => {
            let help = format!(
                "write `{text}/{}`, or give a `subnet`",
                if bare.is_ipv4() { 24 } else { 64 }
            );
            return Err(Complaint::new(format!("`{text}` needs the length of its subnet"), help));
        }
        Err(_) => with_length(text)?,
    };
    let subnet = known(address.addr()).unwrap_or(address.trunc());
    if address.trunc() != subnet || is_reserved(address) {
        let examples = Vec::from_iter(hosts(subnet).take(2).map(|it| it.to_string())).join(" and ");
        let message = format!("`{text}` is not an address for a node in {subnet}");
        return Err(Complaint::new(
            message,
            format!("each {what} must be in it, as {examples} are"),
        ));
    }
    Ok(address)
}

/// Whether it is its subnet's own address or its broadcast address. A subnet of two has neither.
pub fn is_reserved(address: IpNet) -> bool {
    let own = address.addr();
    let is_edge = own == address.network() || own.is_ipv4() && own == address.broadcast();
    is_edge && address.prefix_len() < address.max_prefix_len() - 1
}

fn with_length(text: &str) -> Result<IpNet, Complaint> {
    let help = "write an address and a length that leaves room for two, as in `10.1.0.0/24` or `fd01::/64`";
    let prefix =
        text.parse::<IpNet>().ok().filter(|prefix| prefix.prefix_len() < prefix.max_prefix_len());
    usable(prefix.ok_or_else(|| Complaint::new(format!("`{text}` is not a subnet"), help))?)
}

pub fn usable(prefix: IpNet) -> Result<IpNet, Complaint> {
    if prefix.addr().is_ipv6() && !ORDINARY_6.iter().any(|ordinary| ordinary.contains(&prefix)) {
        return Err(Complaint::new(
            format!("{prefix} is not for ordinary addresses"),
            "choose from fd00::/8 or 2001:db8::/32",
        ));
    }
    match SPECIAL.iter().find(|special| special.contains(&prefix) || prefix.contains(*special)) {
        Some(special) => Err(Complaint::new(
            format!("{prefix} overlaps {special}, which is not for ordinary addresses"),
            "choose from 10.0.0.0/8, 172.16.0.0/12 or 192.168.0.0/16",
        )),
        None => Ok(prefix),
    }
}

const fn v4(first: u8, len: u8) -> IpNet {
    IpNet::V4(Ipv4Net::new_assert(Ipv4Addr::new(first, 0, 0, 0), len))
}

const fn v6(first: u16, len: u8) -> IpNet {
    IpNet::V6(Ipv6Net::new_assert(Ipv6Addr::new(first, 0, 0, 0, 0, 0, 0, 0), len))
}
