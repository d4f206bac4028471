//! The file in which a host's owner sets its BGP multiplexer up. No I/O.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::time::Duration;

use ipnet::Ipv4Net;
use protocols::multiplexer::{Grant, OutsideRouter, Rate, Settings};

use crate::experiment::{bgp, doors, quantity, words};
use crate::yaml::{self, Complaint, Diagnostic, Fields, Reader, Span, Value};

/// Few enough that no network damps them as flaps.
const USUAL_RATE: Rate = Rate { burst: 10, every: Duration::from_secs(60) };
/// The Internet carries no longer ones.
const USUAL_LONGEST: u8 = 24;
/// Slices keep single addresses to themselves.
const LONGEST: u8 = 30;
/// Of a TCP MD5 key.
const LONGEST_PASSWORD: usize = 80;

/// Finds a user's number by their name.
pub type FindUser<'a> = &'a dyn Fn(&str) -> Option<u32>;

/// The settings unless there are errors, and those.
pub fn read(source: &str, find_user: FindUser) -> (Option<Settings>, Vec<Diagnostic>) {
    let start = "start with `asn`, `address` and the outside `router`";
    yaml::read(source, start, |reader, root| read_root(reader, root, find_user))
}

fn read_root(reader: &Reader, root: &Value, find_user: FindUser) -> Option<Settings> {
    let top = reader.fields(
        root,
        "a multiplexer",
        &["asn", "address", "router", "rate", "allow", "slices"],
    );
    let own = read_speaker(&top);
    let router = top.require("router", "{address: 192.0.2.1, asn: 64500}").and_then(|value| {
        let fields = reader.fields(value, "`router`", &["address", "asn", "password"]);
        let (password, (asn, address)) =
            (fields.read("password", password), read_speaker(&fields)?);
        if own.is_some_and(|own| own.0 == asn) {
            reader.complain(
                fields.span_of("asn"),
                "the router is in the multiplexer's own AS",
                "the session is external; give one of them another `asn`",
            );
        }
        Some(OutsideRouter { address, asn, password })
    });
    let rate = top.get("rate").map(|value| reader.fields(value, "`rate`", &["burst", "every"]));
    let burst = rate.as_ref().and_then(|it| {
        it.read("burst", |text| quantity::whole(text, "a number of changes", 1..=10_000))
    });
    let every = rate.as_ref().and_then(|it| it.read("every", quantity::positive_time));
    let allow = top.get("allow").map_or(Vec::new(), |value| prefixes(reader, value, doors::prefix));
    top.require("slices", "{demo: 198.51.100.0/24}");
    let (mut grants, mut given) = (BTreeMap::new(), Vec::<(Ipv4Net, &Span)>::new());
    for (name, value) in top.map("slices") {
        let grant = read_grant(reader, value, find_user);
        for &prefix in &grant.prefixes {
            if let Some((other, first)) =
                given.iter().find(|(it, _)| it.contains(&prefix) || prefix.contains(it))
            {
                let error =
                    Diagnostic::new(value.span.clone(), format!("{prefix} overlaps {other}"));
                reader.report(
                    error.related(first, "the other is here").help("give each slice its own"),
                );
            } else if own.is_some_and(|own| prefix.contains(&own.1))
                || router.as_ref().is_some_and(|it| prefix.contains(&it.address))
            {
                reader.complain(
                    &value.span,
                    format!("{prefix} holds an end of the outside session"),
                    "give the slice another",
                );
            }
            given.push((prefix, &value.span));
        }
        grants.extend(reader.read(name, words::name).map(|name| (name, grant)));
    }
    let rate = Rate {
        burst: burst.map_or(USUAL_RATE.burst, |it| it as u32),
        every: every.unwrap_or(USUAL_RATE.every),
    };
    Some(Settings { asn: own?.0, address: own?.1, router: router?, rate, allow, grants })
}

fn read_speaker(fields: &Fields) -> Option<(u32, Ipv4Addr)> {
    let _ = (fields.require("asn", "64501"), fields.require("address", "192.0.2.2"));
    let address = fields.read("address", |text| {
        text.parse().map_err(|_| {
            Complaint::new(
                format!("`{text}` is not an IPv4 address"),
                "write one, as in `192.0.2.2`",
            )
        })
    });
    fields.read("asn", bgp::asn).zip(address)
}

fn read_grant(reader: &Reader, value: &Value, find_user: FindUser) -> Grant {
    let fields = value
        .is_map()
        .then(|| reader.fields(value, "a slice", &["prefix", "longest", "user", "owner"]));
    let listed = fields.as_ref().map_or(Some(value), |it| it.require("prefix", "198.51.100.0/24"));
    if listed.is_some_and(|it| reader.one_or_many(it).is_empty()) {
        reader.complain(&value.span, "this slice has no prefix", "give it one, or remove it");
    }
    let longest = fields.as_ref().and_then(|it| {
        it.read("longest", |text| quantity::whole(text, "a length", 8..=LONGEST.into()))
    });
    let user = fields.as_ref().and_then(|it| {
        it.read("user", |text| {
            let unknown = || {
                Complaint::new(
                    format!("this host has no user `{text}`"),
                    "write a user's name or number",
                )
            };
            text.parse().ok().or_else(|| find_user(text)).ok_or_else(unknown)
        })
    });
    Grant {
        prefixes: listed.map_or(Vec::new(), |value| prefixes(reader, value, granted)),
        longest: longest.map_or(USUAL_LONGEST, |it| it as u8),
        user,
        owner: fields.as_ref().and_then(|it| it.read("owner", crate::experiment::words::name)),
    }
}

fn prefixes(
    reader: &Reader,
    value: &Value,
    read: fn(&str) -> Result<Ipv4Net, Complaint>,
) -> Vec<Ipv4Net> {
    reader.one_or_many(value).iter().filter_map(|value| reader.read(value, read)).collect()
}

fn granted(text: &str) -> Result<Ipv4Net, Complaint> {
    let prefix = doors::prefix(text)?;
    let is_ordinary = bgp::prefix(text).is_ok() && !prefix.addr().is_link_local();
    let unfit = || {
        Complaint::new(
            format!("{prefix} cannot be given to a slice"),
            "give ordinary addresses, from a /8 to a /30",
        )
    };
    (is_ordinary && (8..=LONGEST).contains(&prefix.prefix_len()))
        .then_some(prefix)
        .ok_or_else(unfit)
}

fn password(text: &str) -> Result<String, Complaint> {
    let is_plain =
        text.bytes().all(|byte| (b' '..=b'~').contains(&byte) && !b"\"\\".contains(&byte));
    let help = "write up to 80 ASCII characters, without `\"` and `\\`";
    let fits = is_plain && (1..=LONGEST_PASSWORD).contains(&text.len());
    fits.then(|| text.into())
        .ok_or_else(|| Complaint::new("BIRD cannot be given this password", help))
}

#[cfg(test)]
mod tests {
    use super::*;

    const GOOD: &str = "asn: 64501\naddress: 192.0.2.2\nrouter: {address: 192.0.2.1, asn: 64500, password: 'a b'}\n\
        slices: {one: 198.51.100.0/24, two: {prefix: [203.0.113.0/25], longest: 26, user: ada}}\n";

    fn parse(source: &str) -> (Option<Settings>, Vec<Diagnostic>) {
        read(source, &|name| (name == "ada").then_some(1000))
    }

    #[test]
    fn a_grant_is_a_prefix_or_a_map() {
        let grants = parse(GOOD).0.unwrap().grants;
        assert_eq!(
            Vec::from_iter(grants.values().map(|it| (it.longest, it.user))),
            [(24, None), (26, Some(1000))]
        );
    }

    #[test]
    fn an_empty_file_is_told_its_own_first_keys() {
        assert!(format!("{:?}", parse("# soon\n").1).contains("start with `asn`"));
    }

    #[test]
    fn each_mistake_is_one_error_with_its_reason() {
        for (right, wrong, reason) in [
            ("'a b'", r#""x\"; include \"/etc/passwd""#, "password"),
            ("'a b'", r#""x\ny""#, "password"),
            ("203.0.113.0/25", "198.51.100.128/25", "overlaps"),
            ("203.0.113.0/25", "192.0.2.0/25", "an end of the outside session"),
            ("203.0.113.0/25", "127.0.0.0/24", "cannot be given"),
            ("ada", "nobody-here", "no user"),
            ("64500", "64501", "own AS"),
            ("one:", "'o\"ne':", "not a name"),
            ("address: 192.0.2.2\n", "", "needs `address`"),
        ] {
            let (settings, found) = parse(&GOOD.replace(right, wrong));
            assert!(settings.is_none() && found.len() == 1, "{wrong}: {found:?}");
            assert!(found[0].complaint.message.contains(reason), "{wrong}: {found:?}");
        }
    }
}
