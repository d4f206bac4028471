//! `egress`, `ingress` and `multiplexer`.

use std::net::Ipv4Addr;

use ipnet::{IpNet, Ipv4Net};
use node_agent::api::{
    EGRESS_ADDRESS, EGRESS_INTERFACE, EgressPlan, Family, MULTIPLEXER, NodeKind, VpnKind,
};

use super::{Context, addresses, quantity, words};
use crate::yaml::{Complaint, Diagnostic, Fields, Span};

pub const VPN_KINDS: [(&str, VpnKind); 2] =
    [("wireguard", VpnKind::WireGuard), ("openvpn", VpnKind::OpenVpn)];
/// From four users to four thousand.
const SUBNET_LENGTHS: std::ops::RangeInclusive<u8> = 20..=29;
/// Each is a rule that every packet may have to pass.
const MOST_PREFIXES: usize = 1000;

#[derive(Debug)]
pub struct Egress {
    pub node: usize,
    pub plan: EgressPlan,
}

#[derive(Debug)]
pub struct Ingress {
    pub node: usize,
    pub kind: VpnKind,
    pub port: Option<u16>,
    /// Otherwise it comes from the pool.
    pub subnet: Option<(Ipv4Net, Span)>,
}

pub(super) fn read_egresses(top: &Fields, cx: &Context) -> Vec<Egress> {
    let mut egresses = Vec::<(Egress, &Span)>::new();
    for fields in entries(top, "egress", "an egress", &["node", "allow", "deny"]) {
        let plan = EgressPlan {
            allow: prefixes(&fields, "allow"),
            deny: prefixes(&fields, "deny").unwrap_or_default(),
        };
        if fields.get("allow").is_some_and(|list| cx.reader.one_or_many(list).is_empty()) {
            cx.reader.complain(
                fields.span_of("allow"),
                "this allows nothing",
                "name a prefix, or leave `allow` out",
            );
        }
        if let Some(shut) = plan
            .allow
            .iter()
            .flatten()
            .find(|allowed| plan.deny.iter().any(|denied| denied.contains(*allowed)))
        {
            cx.reader.complain(
                fields.span_of("allow"),
                format!("{shut} is denied too, and `deny` wins"),
                "remove it from one of the two",
            );
        }
        let Some(node) = read_node(&fields, cx, EGRESS_INTERFACE) else { continue };
        if let Some((_, first)) = egresses.iter().find(|(other, _)| other.node == node) {
            cx.reader.report(twice("this node is an egress already", &fields, first));
        }
        egresses.push((Egress { node, plan }, fields.span));
    }
    egresses.into_iter().map(|(egress, _)| egress).collect()
}

pub(super) fn read_ingresses(top: &Fields, cx: &Context) -> Vec<Ingress> {
    let entries = entries(top, "ingress", "an ingress", &["node", "type", "port", "subnet"]);

    let mut ingresses = Vec::<(Ingress, &Span)>::new();
    for fields in entries {
        let kind = fields
            .read("type", |text| words::choice(text, "type", &VPN_KINDS))
            .unwrap_or(VpnKind::WireGuard);
        let port = fields.read("port", quantity::port);
        let subnet =
            fields.read("subnet", subnet).map(|subnet| (subnet, fields.span_of("subnet").clone()));
        if !cx.pools.contains(&Family::Ipv4) && fields.lacks(&["subnet"]) {
            cx.reader.complain(
                fields.span,
                "its users need IPv4 addresses",
                "give it a `subnet`, or give `addressing` an IPv4 pool",
            );
        }
        let Some(node) = read_node(&fields, cx, kind.interface()) else { continue };
        if let Some((_, first)) =
            ingresses.iter().find(|(other, _)| (other.node, other.kind) == (node, kind))
        {
            cx.reader.report(twice(
                "this node has an ingress of this type already",
                &fields,
                first,
            ));
        } else if let Some(port) = port
            && let Some((_, first)) = ingresses.iter().find(|(other, _)| other.port == Some(port))
        {
            let error = Diagnostic::new(
                fields.span_of("port").clone(),
                format!("two ingresses have port {port}"),
            );
            cx.reader.report(
                error
                    .related(first, "the other is here")
                    .help("they may come to share a host; choose another"),
            );
        }
        ingresses.push((Ingress { node, kind, port, subnet }, fields.span));
    }
    ingresses.into_iter().map(|(ingress, _)| ingress).collect()
}

pub(super) fn read_uplinks(top: &Fields, cx: &Context) -> Vec<usize> {
    let mut uplinks = Vec::<(usize, &Span)>::new();
    for fields in entries(top, "multiplexer", "`multiplexer`", &["node"]) {
        let Some(node) = read_node(&fields, cx, MULTIPLEXER) else { continue };
        let name = &cx.nodes[node].name;
        if !cx.nodes[node].routing.speaks_bgp() && !cx.nodes[node].routing.is_unknown() {
            let help = "write `routing: bgp`, and give it an `asn`";
            cx.reader.complain(
                fields.span_of("node"),
                format!("`{name}` does not speak BGP"),
                help,
            );
        } else if let Err(complaint) = cx.addressed_node(name, Some(Family::Ipv4)) {
            cx.reader.report(complaint.at(fields.span_of("node")));
        } else if let Some((_, first)) = uplinks.iter().find(|&&(other, _)| other == node) {
            cx.reader.report(twice("this node peers with the multiplexer already", &fields, first));
        }
        uplinks.push((node, fields.span));
    }
    uplinks.into_iter().map(|(node, _)| node).collect()
}

/// The addresses that doors have of their own, each with its place and its owner.
pub(super) fn claims<'a>(
    top: &Fields<'a>,
    egresses: &[Egress],
    ingresses: &'a [Ingress],
) -> Vec<(IpNet, &'a Span, String)> {
    let egress = egresses
        .first()
        .map(|_| (EGRESS_ADDRESS.trunc().into(), top.span_of("egress"), "the egress".into()));
    let subnets = ingresses
        .iter()
        .flat_map(|ingress| &ingress.subnet)
        .map(|(subnet, span)| ((*subnet).into(), span, "an ingress".into()));
    subnets.chain(egress).collect()
}

fn entries<'a>(top: &Fields<'a>, key: &str, what: &'a str, keys: &[&'a str]) -> Vec<Fields<'a>> {
    let listed = top
        .get(key)
        .filter(|value| !value.is_null())
        .map_or(&[][..], |value| top.reader.one_or_many(value));
    let maps = listed.iter().filter(|value| {
        value
            .text()
            .inspect(|text| {
                top.reader.complain(
                    &value.span,
                    format!("{what} must be a map"),
                    format!(
                        "write `{{node: {}}}`",
                        if matches!(*text, "true" | "false" | "yes") { "NAME" } else { text }
                    ),
                )
            })
            .is_none()
    });
    maps.map(|value| top.reader.fields(value, what, keys)).collect()
}

fn read_node(fields: &Fields, cx: &Context, interface: &str) -> Option<usize> {
    fields.require("node", "a");
    fields.read("node", |text| {
        let node = cx.directory.node(text)?;
        let mut ends = cx.links.iter().flat_map(|link| link.ends.into_iter().zip(&link.interfaces));
        if cx.nodes[node].kind == NodeKind::Host {
            Err(Complaint::new(
                format!("`{text}` is a host, which carries no transit"),
                "choose a router",
            ))
        } else if ends.any(|(end, name)| end == node && name.as_deref() == Some(interface)) {
            Err(Complaint::new(
                format!("a link of `{text}` has the interface `{interface}`, which this needs"),
                "rename that one",
            ))
        } else {
            Ok(node)
        }
    })
}

fn twice(message: &str, fields: &Fields, first: &Span) -> Diagnostic {
    Diagnostic::new(fields.span_of("node").clone(), message)
        .related(first, "the other is here")
        .help("remove one of them")
}

fn prefixes(fields: &Fields, key: &str) -> Option<Vec<Ipv4Net>> {
    let listed = fields.reader.one_or_many(fields.get(key)?);
    if listed.len() > MOST_PREFIXES {
        fields.reader.complain(
            fields.span_of(key),
            "this list is too long",
            format!("it takes {MOST_PREFIXES} prefixes"),
        );
    }
    Some(listed.iter().filter_map(|value| fields.reader.read(value, prefix)).collect())
}

/// One address will do.
pub fn prefix(text: &str) -> Result<Ipv4Net, Complaint> {
    let found = text.parse::<Ipv4Net>().ok().or(text.parse::<Ipv4Addr>().ok().map(Into::into));
    let found = found.ok_or_else(|| {
        Complaint::new(
            format!("`{text}` is not an IPv4 prefix"),
            "write `198.51.100.0/24`, or one address",
        )
    })?;
    let inside = || {
        Complaint::new(
            format!("`{text}` is an address inside a prefix"),
            format!("write `{}` or `{}`", found.trunc(), found.addr()),
        )
    };
    (found == found.trunc()).then_some(found).ok_or_else(inside)
}

fn subnet(text: &str) -> Result<Ipv4Net, Complaint> {
    let fits = match addresses::subnet(text)? {
        IpNet::V4(subnet) => {
            Some(subnet).filter(|subnet| SUBNET_LENGTHS.contains(&subnet.prefix_len()))
        }
        IpNet::V6(_) => None,
    };
    fits.ok_or_else(|| {
        Complaint::new(
            format!("`{text}` is no subnet for users"),
            "give one from /29 to /20, as in `10.9.0.0/24`",
        )
    })
}
