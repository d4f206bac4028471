//! `addressing`, and the addresses that nodes and links state for themselves.

use std::net::Ipv4Addr;

use ipnet::Ipv4Net;

use super::{Link, Node};
use crate::yaml::{Complaint, Diagnostic, Fields, Reader, Span};

const USUAL_POOL: Ipv4Net = Ipv4Net::new_assert(Ipv4Addr::new(10, 0, 0, 0), 8);
/// "This network", loopback, and multicast with all above it.
const SPECIAL: [Ipv4Net; 3] = [
    Ipv4Net::new_assert(Ipv4Addr::new(0, 0, 0, 0), 8),
    Ipv4Net::new_assert(Ipv4Addr::new(127, 0, 0, 0), 8),
    Ipv4Net::new_assert(Ipv4Addr::new(224, 0, 0, 0), 3),
];

#[derive(Clone, Debug)]
pub struct Pool {
    pub prefix: Ipv4Net,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum LinkAddresses {
    FromPool,
    None,
    /// One for each end, with the length of the subnet.
    Stated([Ipv4Net; 2], Span),
}

pub(super) fn read_pool(top: &Fields) -> Option<Pool> {
    let Some(mut value) = top.get("addressing") else {
        return Some(Pool { prefix: USUAL_POOL, span: top.span.clone() });
    };
    if value.is_map() {
        match top.reader.fields(value, "`addressing`", &["ipv4"]).get("ipv4") {
            Some(pool) => value = pool,
            None => return Some(Pool { prefix: USUAL_POOL, span: value.span.clone() }),
        }
    } else if value.text() != Some("none") {
        let help = "write `addressing: {ipv4: 172.16.0.0/12}` or `addressing: none`";
        top.reader.complain(&value.span, "`addressing` must be a map or `none`", help);
        return Some(Pool { prefix: USUAL_POOL, span: value.span.clone() });
    }
    let prefix = top.reader.read(value, subnet_or_none).unwrap_or(Some(USUAL_POOL))?;
    Some(Pool { prefix, span: value.span.clone() })
}

pub(super) fn read_link(fields: &Fields) -> LinkAddresses {
    let (reader, subnet) = (fields.reader, fields.read("subnet", subnet_or_none));
    let Some(list) = fields.get("addresses") else {
        return match subnet {
            None => LinkAddresses::FromPool,
            Some(None) => LinkAddresses::None,
            Some(Some(subnet)) => {
                LinkAddresses::Stated(first_two(subnet), fields.span_of("subnet").clone())
            }
        };
    };
    if subnet == Some(None) {
        fields.refuse("addresses", "with `subnet: none`", "remove one of the two");
        return LinkAddresses::None;
    }
    let [first, second] = reader.one_or_many(list) else {
        let help = "write `addresses: [10.1.0.1/24, 10.1.0.2/24]`";
        reader.complain(&list.span, "`addresses` needs one entry for each end", help);
        return LinkAddresses::FromPool;
    };
    if subnet.is_none() && fields.get("subnet").is_some() {
        return LinkAddresses::FromPool;
    }
    let a = reader.read(first, |text| end_address(text, subnet.flatten()));
    let b =
        reader.read(second, |text| end_address(text, subnet.flatten().or(a.map(|a| a.trunc()))));
    match a.zip(b) {
        Some((a, b)) if a == b => {
            reader.complain(&second.span, "both ends have this address", "give each its own");
        }
        Some(both) => return LinkAddresses::Stated(both.into(), list.span.clone()),
        None => {}
    }
    LinkAddresses::FromPool
}

/// No two subnets or node addresses may overlap, but a node may go by one of its links' addresses.
pub(super) fn check<'a>(
    reader: &Reader,
    nodes: &'a [Node],
    links: &'a [Link],
    mut claims: Vec<(Ipv4Net, &'a Span, String)>,
) {
    let mut own = Vec::new();
    for link in links {
        if let LinkAddresses::Stated(ends, span) = &link.addresses {
            claims.push((ends[0].trunc(), span, format!("link `{}`", link.name)));
            own.extend([0, 1].map(|side| (link.ends[side], ends[side].addr())));
        }
    }
    own.sort();
    for (index, node) in nodes.iter().enumerate() {
        if let Some((address, span)) = &node.address
            && own.binary_search(&(index, *address)).is_err()
        {
            claims.push(((*address).into(), span, format!("node `{}`", node.name)));
        }
    }
    // Prefixes nest or are apart, so in this order each can overlap only the last free-standing one.
    claims.sort_by_key(|(prefix, span, _)| (*prefix, span.start));
    let mut standing: Option<&(Ipv4Net, &Span, String)> = None;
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

pub(super) fn node_address(text: &str) -> Result<Ipv4Addr, Complaint> {
    let help = "write one address, as in `10.0.0.1`; subnets belong to links";
    let address = text.strip_suffix("/32").unwrap_or(text).parse::<Ipv4Addr>();
    let address =
        address.map_err(|_| Complaint::new(format!("`{text}` is not an IPv4 address"), help))?;
    usable(address.into()).map(|_| address)
}

/// The addresses that a link's ends get in `subnet`.
pub fn first_two(subnet: Ipv4Net) -> [Ipv4Net; 2] {
    let first = u32::from(subnet.network()) + u32::from(subnet.prefix_len() < 31);
    [first, first + 1].map(|address| Ipv4Net::new_assert(address.into(), subnet.prefix_len()))
}

pub(super) fn subnet_or_none(text: &str) -> Result<Option<Ipv4Net>, Complaint> {
    if text == "none" {
        return Ok(None);
    }
    let prefix = with_length(text)?;
    let message = || format!("`{text}` is an address inside a subnet");
    (prefix == prefix.trunc())
        .then_some(Some(prefix))
        .ok_or_else(|| Complaint::new(message(), format!("write `{}`", prefix.trunc())))
}

fn end_address(text: &str, subnet: Option<Ipv4Net>) -> Result<Ipv4Net, Complaint> {
    let address = match (text.parse::<Ipv4Addr>(), subnet) {
        (Ok(bare), Some(subnet)) => Ipv4Net::new_assert(bare, subnet.prefix_len()),
        (Ok(_), None) => {
            let help = format!("write `{text}/24`, or give the link a `subnet`");
            return Err(Complaint::new(format!("`{text}` needs the length of its subnet"), help));
        }
        (Err(_), _) => with_length(text)?,
    };
    let subnet = subnet.unwrap_or(address.trunc());
    let is_reserved = [subnet.network(), subnet.broadcast()].contains(&address.addr());
    if address.trunc() != subnet || is_reserved && subnet.prefix_len() < 31 {
        let [first, second] = first_two(subnet);
        let message = format!("`{text}` is not an address for a node in {subnet}");
        return Err(Complaint::new(
            message,
            format!("both ends must be in it, as {first} and {second} are"),
        ));
    }
    Ok(address)
}

fn with_length(text: &str) -> Result<Ipv4Net, Complaint> {
    let help = "write four numbers and a length up to 31, as in `10.1.0.0/24`";
    let prefix = text.parse::<Ipv4Net>().ok().filter(|prefix| prefix.prefix_len() < 32);
    usable(prefix.ok_or_else(|| Complaint::new(format!("`{text}` is not an IPv4 subnet"), help))?)
}

fn usable(prefix: Ipv4Net) -> Result<Ipv4Net, Complaint> {
    match SPECIAL.iter().find(|special| special.contains(&prefix) || prefix.contains(*special)) {
        Some(special) => Err(Complaint::new(
            format!("{prefix} overlaps {special}, which is not for ordinary addresses"),
            "choose from 10.0.0.0/8, 172.16.0.0/12 or 192.168.0.0/16",
        )),
        None => Ok(prefix),
    }
}
