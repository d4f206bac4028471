//! The file of an overlay on ordinary machines. No I/O.

use std::net::Ipv4Addr;

use indexmap::IndexSet;
use ipnet::Ipv4Net;
use node_agent::api::OverlayKind;

use crate::experiment::overlays::{self, Design, Roster, USUAL_PORT, design};
use crate::experiment::words;
use crate::yaml::{self, Complaint, Diagnostic, Fields, Reader, Value};

const KEYS: [&str; 4] = ["name", "key", "subnet", "members"];

#[derive(Debug)]
pub struct OverlayFile {
    pub name: String,
    /// The path of the key's file.
    pub key: String,
    pub subnet: Ipv4Net,
    pub members: Vec<Listed>,
    pub design: Design,
}

#[derive(Debug, PartialEq)]
pub struct Listed {
    pub name: String,
    pub address: Ipv4Addr,
    /// A host's name or address, and a port.
    pub endpoint: Option<(String, u16)>,
}

/// The file unless there are errors, and those. `stem` is that of its name.
pub fn read(kind: OverlayKind, source: &str, stem: &str) -> (Option<OverlayFile>, Vec<Diagnostic>) {
    let start = "start with the `key` file and the `members`";
    yaml::read(source, start, |reader, root| read_root(kind, reader, root, stem))
}

fn read_root(kind: OverlayKind, reader: &Reader, root: &Value, stem: &str) -> Option<OverlayFile> {
    let ([whole, each], word) = (design::keys(kind), kind.word());
    let top = reader.fields(root, "an overlay", &[&KEYS[..], &whole].concat());
    top.require("key", &format!("{word}.key"));
    top.require("subnet", "100.64.0.0/24");
    top.require("members", "{a: {address: 100.64.0.1, endpoint: a.example.org}}");
    let entries = top.map("members");
    let subnet = top.read("subnet", |text| overlays::subnet(text, entries.len()));
    let names =
        IndexSet::from_iter(entries.iter().filter_map(|it| reader.read(&it.0, words::name)));
    let (mut members, mut own) = (Vec::<Listed>::new(), Vec::new());
    for (name, body) in entries.iter().take(protocols::overlay::tunnels::MOST_MEMBERS) {
        let fields =
            reader.fields(body, "a member", &[&["address", "endpoint"][..], &each].concat());
        members.extend(read_member(name, &fields, subnet, &members));
        own.push(Some(fields));
    }
    let name = top.read("name", words::name).unwrap_or_else(|| words::name_like(stem));
    let design = Design::read(kind, &name, &top, &Roster { names: &names, own: &own });
    let lacks_endpoint = |own: &&Fields| own.lacks(&["endpoint"]);
    for peer in
        design.peers.iter().flatten().filter_map(|&it| own.get(it)?.as_ref()).filter(lacks_endpoint)
    {
        reader.complain(
            peer.span,
            "this member is another's peer, and cannot be reached",
            "give it an `endpoint`",
        );
    }
    if kind == OverlayKind::Ron
        && own.iter().flatten().all(|it| lacks_endpoint(&it))
        && top.get("members").is_some()
    {
        let help = "give one an `endpoint`, as in `endpoint: a.example.org`";
        reader.complain(top.span_of("members"), "no member can be reached", help);
    } else if entries.is_empty() && top.get("members").is_some() {
        reader.complain(top.span_of("members"), "there is no member", "list at least this machine");
    }
    let key = top.read("key", |text| match text.parse::<protocols::ron::Key>() {
        Err(_) if !text.is_empty() => Ok(text.to_owned()),
        _ => Err(Complaint::new(
            "`key` names a file",
            format!("make one with `vini {word} key {word}.key`"),
        )),
    });
    Some(OverlayFile { name, key: key?, subnet: subnet?, members, design })
}

fn read_member(
    name: &Value,
    fields: &Fields,
    subnet: Option<Ipv4Net>,
    others: &[Listed],
) -> Option<Listed> {
    fields.require("address", "100.64.0.1");
    let taken = Vec::from_iter(others.iter().map(|other| other.address));
    let address = fields.read("address", |text| overlays::address(text, subnet, &taken));
    let endpoint = fields.read("endpoint", |text| {
        let endpoint = endpoint(text)?;
        let is_inside = endpoint
            .0
            .parse()
            .ok()
            .zip(subnet)
            .is_some_and(|it: (Ipv4Addr, _)| it.1.contains(&it.0));
        match others.iter().find(|other| other.endpoint.as_ref() == Some(&endpoint)) {
            Some(other) => Err(Complaint::new(
                format!("`{}` is there too", other.name),
                "give each its own port",
            )),
            None if is_inside => {
                Err(Complaint::new("this is inside the overlay", "give an address outside it"))
            }
            None => Ok(endpoint),
        }
    });
    Some(Listed { name: name.text()?.into(), address: address?, endpoint })
}

fn endpoint(text: &str) -> Result<(String, u16), Complaint> {
    let (host, port) = match text.parse::<std::net::Ipv6Addr>() {
        Ok(_) => (text, None),
        Err(_) => text
            .rsplit_once(':')
            .filter(|it| !it.1.ends_with(']'))
            .map_or((text, None), |it| (it.0, Some(it.1))),
    };
    let host = host.strip_prefix('[').and_then(|it| it.strip_suffix(']')).unwrap_or(host);
    let is_name = host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte))
        && host.bytes().any(|byte| byte.is_ascii_alphabetic());
    if !is_name && host.parse::<std::net::IpAddr>().is_err() {
        let help = "write `a.example.org`, `192.0.2.1:7800` or `[2001:db8::1]:7800`";
        return Err(Complaint::new(format!("`{text}` is no host with a port"), help));
    }
    Ok((host.into(), port.map_or(Ok(USUAL_PORT), crate::experiment::quantity::port)?))
}

#[cfg(test)]
mod tests {
    use super::*;

    const HEAD: &str = "key: k\nsubnet: 100.64.0.0/24\nmembers:\n  a: {address: 100.64.0.1, endpoint: a.example.org}\n";

    fn errors(more: &str) -> Vec<String> {
        let (file, found) = read(OverlayKind::Ron, &format!("{HEAD}{more}"), "x");
        assert_eq!(file.is_some(), found.is_empty());
        found.into_iter().map(|it| it.complaint.message).collect()
    }

    #[test]
    fn an_endpoint_is_a_name_or_an_address_with_or_without_a_port() {
        for (text, host, port) in [
            ("h", "h", 7800),
            ("h.example.org:9", "h.example.org", 9),
            ("192.0.2.1:9", "192.0.2.1", 9),
            ("2001:db8::1", "2001:db8::1", 7800),
            ("[2001:db8::1]", "2001:db8::1", 7800),
            ("[2001:db8::1]:9", "2001:db8::1", 9),
        ] {
            assert_eq!(endpoint(text).unwrap(), (host.into(), port));
        }
        for text in ["", ":9", "h:0", "h:", "192.0.2", "udp://h:9", "a b"] {
            assert!(endpoint(text).is_err(), "{text}");
        }
    }

    #[test]
    fn each_mistake_is_one_error() {
        assert_eq!(errors("  b: {address: 100.64.0.2}\ncliques: {c: [a, b]}"), [""; 0]);
        for (more, error) in [
            ("  b: {address: 100.64.0.1}", "another member has this address"),
            (
                "  b: {address: 100.64.0.255}",
                "`100.64.0.255` is not an address for a member in 100.64.0.0/24",
            ),
            ("  b: {}", "a member needs `address`"),
            ("  b: {address: 100.64.0.2, endpoint: 'a.example.org:7800'}", "`a` is there too"),
            ("  b: {address: 100.64.0.2, endpoint: 100.64.0.2}", "this is inside the overlay"),
            ("policies: {p: {match: all, deny: a~z}}", "unknown member `z`"),
        ] {
            assert_eq!(errors(more), [error]);
        }
    }
}
