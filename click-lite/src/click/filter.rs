//! The patterns of `IPClassifier` and `IPFilter`, which are like tcpdump's.

use std::cmp::Ordering::{self, Equal, Greater, Less};

use ipnet::Ipv4Net;

use super::values::number;
use crate::packet::flow::{TCP, UDP};
use crate::packet::ipv4::Ipv4;

const ICMP: u8 = 1;
const MOST_DEPTH: usize = 64;
const PROTOCOLS: [(&str, u32); 6] =
    [("icmp", 1), ("igmp", 2), ("tcp", 6), ("udp", 17), ("gre", 47), ("ospf", 89)];
const FLAGS: [(&str, u32); 6] =
    [("fin", 1), ("syn", 2), ("rst", 4), ("psh", 8), ("ack", 16), ("urg", 32)];
const PORTS: [(&str, u32); 14] = [
    ("echo", 7),
    ("discard", 9),
    ("ftp", 21),
    ("ssh", 22),
    ("telnet", 23),
    ("smtp", 25),
    ("domain", 53),
    ("dns", 53),
    ("bootps", 67),
    ("www", 80),
    ("http", 80),
    ("ntp", 123),
    ("bgp", 179),
    ("https", 443),
];
const ICMP_TYPES: [(&str, u32); 6] = [
    ("echo-reply", 0),
    ("unreachable", 3),
    ("redirect", 5),
    ("echo", 8),
    ("timeexceeded", 11),
    ("parameterproblem", 12),
];
/// Each by its first byte, its length and its bits.
const IP_FIELDS: [(&str, usize, usize, u32); 8] = [
    ("vers", 0, 1, 0xf0),
    ("hl", 0, 1, 0xf),
    ("tos", 1, 1, 0xff),
    ("dscp", 1, 1, 0xfc),
    ("len", 2, 2, 0xffff),
    ("id", 4, 2, 0xffff),
    ("ttl", 8, 1, 0xff),
    ("proto", 9, 1, 0xff),
];
const COMPARISONS: [(&str, &[Ordering]); 7] = [
    ("==", &[Equal]),
    ("!=", &[Less, Greater]),
    ("<=", &[Less, Equal]),
    (">=", &[Greater, Equal]),
    ("=", &[Equal]),
    ("<", &[Less]),
    (">", &[Greater]),
];

/// Reads an address, a prefix or a name.
type Prefixes<'a> = &'a dyn Fn(&str) -> Result<Ipv4Net, String>;

#[derive(Clone)]
pub enum Pattern {
    All(Vec<Pattern>),
    Any(Vec<Pattern>),
    Not(Box<Pattern>),
    /// Holds if the masked bytes are there, and compare with the value in one of these ways.
    Field {
        in_transport: bool,
        at: usize,
        len: usize,
        mask: u32,
        ways: &'static [Ordering],
        value: u32,
    },
}

#[derive(Clone, Copy, Default)]
struct Qualifiers<'a> {
    protocol: Option<u8>,
    /// `src`, `dst`, or `and` for both. Otherwise either.
    side: Option<&'a str>,
    kind: Option<&'a str>,
}

struct Parser<'a> {
    /// The next one last.
    words: Vec<&'a str>,
    /// A bare value, as in `port 80 or 443`, is of the same kind as the one before.
    last: Qualifiers<'a>,
    prefixes: Prefixes<'a>,
}

impl Pattern {
    pub fn parse(text: &str, prefixes: Prefixes) -> Result<Self, String> {
        let mut parser = Parser { words: words(text), last: Qualifiers::default(), prefixes };
        let pattern = parser.any(0).and_then(|pattern| match parser.words.last() {
            Some(extra) => Err(format!("unexpected `{extra}`")),
            None => Ok(pattern),
        });
        pattern.map_err(|why| format!("in `{text}`: {why}"))
    }

    /// `ip` is `None` for what is not IPv4, which has no fields.
    pub fn matches(&self, ip: Option<&Ipv4>) -> bool {
        match self {
            Self::All(parts) => parts.iter().all(|part| part.matches(ip)),
            Self::Any(parts) => parts.iter().any(|part| part.matches(ip)),
            Self::Not(part) => !part.matches(ip),
            &Self::Field { in_transport, at, len, mask, ways, value } => {
                let bytes = ip.and_then(|ip| {
                    if in_transport { ip.transport() } else { ip.header() }.get(at..at + len)
                });
                let found = bytes
                    .map(|bytes| bytes.iter().fold(0, |sum, &byte| sum << 8 | u32::from(byte)));
                found.is_some_and(|found| ways.contains(&(found & mask).cmp(&value)))
            }
        }
    }

    fn in_ip(at: usize, len: usize, mask: u32, ways: &'static [Ordering], value: u32) -> Self {
        Self::Field { in_transport: false, at, len, mask, ways, value }
    }

    fn in_transport(
        protocols: &[u8],
        at: usize,
        len: usize,
        mask: u32,
        ways: &'static [Ordering],
        value: u32,
    ) -> Self {
        let protocols =
            Self::Any(protocols.iter().map(|&protocol| Self::protocol(protocol)).collect());
        Self::All(vec![protocols, Self::Field { in_transport: true, at, len, mask, ways, value }])
    }

    fn protocol(number: u8) -> Self {
        Self::in_ip(9, 1, 0xff, &[Equal], number.into())
    }
}

impl<'a> Parser<'a> {
    fn any(&mut self, depth: usize) -> Result<Pattern, String> {
        let mut parts = vec![self.all(depth)?];
        while self.take(&["or", "||"]).is_some() {
            parts.push(self.all(depth)?);
        }
        Ok(Pattern::Any(parts))
    }

    /// `and` may be left out.
    fn all(&mut self, depth: usize) -> Result<Pattern, String> {
        let mut parts = vec![self.factor(depth)?];
        while self.words.last().is_some_and(|next| !["or", "||", ")"].contains(next)) {
            self.take(&["and", "&&"]);
            parts.push(self.factor(depth)?);
        }
        Ok(Pattern::All(parts))
    }

    fn factor(&mut self, depth: usize) -> Result<Pattern, String> {
        match self.take(&["not", "!", "(", "-", "true", "all", "any", "false"]) {
            _ if depth == MOST_DEPTH => Err("it is nested too deeply".into()),
            Some("not" | "!") => Ok(Pattern::Not(self.factor(depth + 1)?.into())),
            Some("(") => self.any(depth + 1).and_then(|inside| {
                self.take(&[")"]).map(|_| inside).ok_or("`)` is missing".into())
            }),
            Some("false") => Ok(Pattern::Any(Vec::new())),
            Some(_) => Ok(Pattern::All(Vec::new())),
            None => self.test(),
        }
    }

    fn test(&mut self) -> Result<Pattern, String> {
        let (mut said, count) = (Qualifiers::default(), self.words.len());
        let is_ip = self.take(&["ip"]).is_some();
        if let Some(pattern) = self.ip_field()? {
            return Ok(pattern);
        }
        while let Some(word) = self.take(&["src", "dst", "tcp", "udp", "icmp"]) {
            match (word, &self.words[..]) {
                ("src", &[.., "dst", joint @ ("and" | "or")]) => {
                    said.side = Some(joint);
                    self.words.truncate(self.words.len() - 2);
                }
                ("src" | "dst", _) => said.side = Some(word),
                _ if said.protocol.is_some() => {
                    return Err(format!("`and` or `or` is missing before `{word}`"));
                }
                _ => said.protocol = Some(named(word, &PROTOCOLS)? as u8),
            }
        }
        said.kind = self.take(&["host", "net", "port", "opt", "type", "win"]);
        if said.kind.is_none()
            && self.words.last().is_some_and(|&next| FLAGS.iter().any(|flag| flag.0 == next))
        {
            said.kind = Some("opt");
        }
        match said {
            _ if self.words.len() == count && said.kind.is_none() => said = self.last,
            Qualifiers { protocol: Some(protocol), side: None, kind: None } => {
                return Ok(Pattern::protocol(protocol));
            }
            Qualifiers { side: None, kind: None, .. } if is_ip => {
                return Ok(Pattern::in_ip(0, 1, 0xf0, &[Equal], 0x40));
            }
            _ => {}
        }
        self.last = said;
        let pattern = self.value(said)?;
        Ok(Pattern::All(
            said.protocol.map(Pattern::protocol).into_iter().chain([pattern]).collect(),
        ))
    }

    fn ip_field(&mut self) -> Result<Option<Pattern>, String> {
        let is_some = &[Greater];
        Ok(Some(match self.take(&["frag", "unfrag", "ect", "ce"]) {
            Some("frag") => Pattern::in_ip(6, 2, 0x3fff, is_some, 0),
            Some("unfrag") => Pattern::in_ip(6, 2, 0x3fff, &[Equal], 0),
            Some("ect") => Pattern::in_ip(1, 1, 3, is_some, 0),
            Some(_) => Pattern::in_ip(1, 1, 3, &[Equal], 3),
            None => {
                let Some(&(name, at, len, mask)) =
                    IP_FIELDS.iter().find(|field| self.take(&[field.0]).is_some())
                else {
                    return Ok(None);
                };
                let shift = mask.trailing_zeros();
                let (ways, value) =
                    self.compared(if name == "proto" { &PROTOCOLS } else { &[] }, mask >> shift)?;
                Pattern::in_ip(at, len, mask, ways, value << shift)
            }
        }))
    }

    fn value(&mut self, said: Qualifiers) -> Result<Pattern, String> {
        // `port != 22` is the opposite of `port 22`, and so holds if neither port is that.
        let by_side = |ways: &[Ordering], [source, destination]: [Pattern; 2]| match said.side {
            Some("src") => source,
            Some("dst") => destination,
            side if (side == Some("and")) != (ways == [Less, Greater]) => {
                Pattern::All(vec![source, destination])
            }
            _ => Pattern::Any(vec![source, destination]),
        };
        let is_numbered = self.words.last().is_some_and(|next| number::<u16>(next).is_ok());
        Ok(match said.kind.or((said.protocol.is_some() && is_numbered).then_some("port")) {
            Some("port") => {
                let (ways, port) = self.compared(&PORTS, 0xffff)?;
                by_side(
                    ways,
                    [0, 2].map(|at| Pattern::in_transport(&[TCP, UDP], at, 2, 0xffff, ways, port)),
                )
            }
            Some("opt") => {
                Pattern::in_transport(&[TCP], 13, 1, named(self.next()?, &FLAGS)?, &[Greater], 0)
            }
            Some("win") => self
                .compared(&[], 0xffff)
                .map(|(ways, size)| Pattern::in_transport(&[TCP], 14, 2, 0xffff, ways, size))?,
            Some("type") => self
                .compared(&ICMP_TYPES, 0xff)
                .map(|(ways, kind)| Pattern::in_transport(&[ICMP], 0, 1, 0xff, ways, kind))?,
            _ => {
                let (ways, mut text) = (self.comparison(), self.next()?.to_owned());
                if self.take(&["mask"]).is_some() {
                    text = format!("{text}/{}", self.next()?);
                }
                let prefix = (self.prefixes)(&text)?;
                by_side(
                    ways,
                    [12, 16].map(|at| {
                        Pattern::in_ip(at, 4, prefix.netmask().into(), ways, prefix.addr().into())
                    }),
                )
            }
        })
    }

    fn compared(
        &mut self,
        names: &[(&str, u32)],
        most: u32,
    ) -> Result<(&'static [Ordering], u32), String> {
        let (ways, value) = (self.comparison(), named(self.next()?, names)?);
        if value > most { Err(format!("{value} is more than {most}")) } else { Ok((ways, value)) }
    }

    fn comparison(&mut self) -> &'static [Ordering] {
        COMPARISONS
            .iter()
            .find(|(sign, _)| self.take(&[sign]).is_some())
            .map_or(&[Equal], |found| found.1)
    }

    fn next(&mut self) -> Result<&'a str, String> {
        self.words.pop().ok_or("it ends too early".into())
    }

    fn take(&mut self, words: &[&str]) -> Option<&'a str> {
        self.words.pop_if(|next| words.contains(next))
    }
}

fn named(word: &str, names: &[(&str, u32)]) -> Result<u32, String> {
    names.iter().find(|known| known.0 == word).map_or_else(|| number(word), |known| Ok(known.1))
}

/// The first one last.
fn words(mut text: &str) -> Vec<&str> {
    let mut words = Vec::new();
    while let Some(first) = text.trim_start().chars().next() {
        text = text.trim_start();
        let sign = COMPARISONS
            .iter()
            .map(|known| known.0)
            .chain(["&&", "||"])
            .find(|sign| text.starts_with(sign));
        let plain =
            text.find(|c: char| c.is_whitespace() || "()!=<>&|".contains(c)).unwrap_or(text.len());
        let (word, rest) = text.split_at(sign.map_or(plain.max(first.len_utf8()), str::len));
        words.push(word);
        text = rest;
    }
    words.reverse();
    words
}
