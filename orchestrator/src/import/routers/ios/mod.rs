//! The configurations of Cisco IOS and of FRR, whose language is modelled on that. This finds the block of each line.

mod bgp;
mod igp;
mod interfaces;

use super::model::{Kind, Place, Router};
use crate::import::{Outcome, Source};
use bgp::Bgp;
use igp::Interior;
pub use interfaces::short_name;

const MOST_WORDS: usize = 16;
const FRR_FILES: [&str; 14] = [
    "frr", "Quagga", "zebra", "ospfd", "ospf6d", "isisd", "bgpd", "staticd", "bfdd", "ldpd",
    "ripd", "ripngd", "mgmtd", "vtysh",
];
/// The starts of lines that IOS never has.
const OF_FRR: [&str; 6] =
    ["frr ", "interface eth", "interface ens", "interface swp", "interface lo\n", "router ospf\n"];
/// As people type them.
const SHORT_FORMS: [(&str, &str); 6] = [
    ("int", "interface"),
    ("add", "address"),
    ("addr", "address"),
    ("net", "network"),
    ("desc", "description"),
    ("shut", "shutdown"),
];
/// The first keywords, after `no`, `ip` or `ipv6`, of lines that have no bearing on where packets go. In order.
const HOUSEKEEPING: [&str; 56] = [
    "Building",
    "Current",
    "aaa",
    "alias",
    "archive",
    "banner",
    "boot",
    "boot-end-marker",
    "boot-start-marker",
    "call-home",
    "cdp",
    "cef",
    "clock",
    "control-plane",
    "debug",
    "diagnostic",
    "domain",
    "domain-lookup",
    "domain-name",
    "duplex",
    "enable",
    "finger",
    "forward-protocol",
    "forwarding",
    "frr",
    "ftp",
    "http",
    "icmp",
    "keepalive",
    "license",
    "line",
    "link-detect",
    "lldp",
    "load-interval",
    "log",
    "log-adjacency-changes",
    "log-neighbor-changes",
    "logging",
    "media-type",
    "memory",
    "memory-size",
    "multilink",
    "name-server",
    "negotiation",
    "ntp",
    "password",
    "platform",
    "redundancy",
    "serial",
    "service",
    "snmp-server",
    "speed",
    "ssh",
    "tcp",
    "username",
    "version",
];
/// Keywords that say little without the next.
const PREFIXES: [&str; 10] =
    ["no", "ip", "ipv6", "bgp", "ospf", "ospf6", "isis", "router", "mpls", "redistribute"];

#[derive(Clone, Copy)]
enum Block<'a> {
    Top,
    /// These two by their places among their kind.
    Interface(usize),
    Igp(usize),
    Bgp,
    /// One that is passed over, with the line that opens it.
    Other(&'a str),
}

#[derive(Default)]
struct Parser<'a> {
    router: Router<'a>,
    is_frr: bool,
    interior: Interior<'a>,
    bgp: Bgp<'a>,
}

pub fn is_it(text: &str) -> bool {
    let starts = ["hostname ", "interface ", "router ospf", "router isis", "router bgp "];
    text.lines().any(|line| starts.iter().any(|start| line.starts_with(start)))
}

/// Whether it is named for one of FRR's daemons, and so may have only a part of a router.
pub fn is_part(path: &str) -> bool {
    path.rsplit('/')
        .next()
        .and_then(|name| name.strip_suffix(".conf"))
        .is_some_and(|stem| FRR_FILES.contains(&stem))
}

pub fn read<'a>(files: &[&'a Source]) -> Outcome<Router<'a>> {
    let is_of_frr = |file: &&Source| {
        is_part(&file.path)
            || file
                .text
                .split_inclusive('\n')
                .any(|line| OF_FRR.iter().any(|it| line.starts_with(it)))
    };
    let mut parser = Parser { is_frr: files.iter().any(is_of_frr), ..Parser::default() };
    files.iter().try_for_each(|file| parser.read(file))?;
    let Parser { mut router, is_frr, interior, bgp } = parser;
    router.inherit(|name| interfaces::usual_bandwidth(name, is_frr));
    interior.finish(&mut router, is_frr);
    bgp.finish(&mut router);
    Ok(router)
}

impl<'a> Parser<'a> {
    fn read(&mut self, file: &'a Source) -> Outcome<()> {
        let (mut block, mut banner_end, mut is_indented, mut words) =
            (Block::Top, None, false, Vec::new());
        for (at, line) in file.lines() {
            let (place, is_inside) = (Place(file, at), line.starts_with([' ', '\t']));
            words.clear();
            words.extend(line.split_whitespace().take(MOST_WORDS));
            spell_out(&mut words);
            if let Some(end) = banner_end {
                place.pass_over_housekeeping();
                banner_end = Some(end).filter(|end| !line.contains(end));
                continue;
            }
            match words[..] {
                [] => {}
                [first, ..]
                    if first.starts_with(['!', '#']) || ["exit", "end"].contains(&first) =>
                {
                    block = if is_inside || is_indented { block } else { Block::Top }
                }
                ["banner", _, mark, ..] if !is_inside && !self.is_frr => {
                    let end = if mark.starts_with("^C") {
                        "^C"
                    } else {
                        &mark[..mark.ceil_char_boundary(1)]
                    };
                    (block, banner_end) =
                        (Block::Top, Some(end).filter(|&end| line.matches(end).count() < 2));
                    place.pass_over_housekeeping();
                }
                _ => {
                    // A file needs no indentation, and then a line belongs to the block that knows it.
                    let may_belong =
                        is_inside || !is_indented && !matches!(words[0], "interface" | "router");
                    is_indented |= is_inside;
                    if may_belong && self.in_block(block, &words, line, place)? {
                        continue;
                    } else if is_inside && !matches!(block, Block::Top) {
                        pass_over(if let Block::Other(head) = block { head } else { line }, place);
                    } else if let Some(opened) = self.at_top(&words, place)? {
                        (block, is_indented) = (opened, false);
                    } else {
                        pass_over(line, place);
                        if is_indented
                            || words[0] == "router"
                            || matches!(block, Block::Top | Block::Other(_))
                        {
                            (block, is_indented) = (Block::Other(line), false);
                        }
                    }
                }
            }
        }
        Ok(())
    }

    fn at_top(&mut self, words: &[&'a str], place: Place<'a>) -> Outcome<Option<Block<'a>>> {
        let mut process = |kind, id: &[&'a str]| {
            self.interior.process(kind, id.first().copied(), place).map(Block::Igp)
        };
        Ok(Some(match *words {
            ["router", .., "vrf" | "view", _] => return Ok(None),
            ["router", "ospf", ref id @ ..] => process(Kind::Ospf, id)?,
            ["router", "ospf6" | "ospfv3", ref id @ ..]
            | ["ipv6", "router", "ospf", ref id @ ..] => process(Kind::Ospf6, id)?,
            ["router", "isis", ref id @ ..] => process(Kind::Isis, id)?,
            ["router", "bgp", asn] => {
                self.router.bgp = Some((place.asn(asn)?, place));
                Block::Bgp
            }
            ["hostname", name] => {
                self.router.hostnames.push((name, place));
                Block::Top
            }
            ["interface", ref name @ ..] if !name.is_empty() => {
                let index =
                    self.router.port_index(&interfaces::full_name(name, self.is_frr), place)?;
                let port = &mut self.router.ports[index];
                port.absence = port.absence.or(name.contains(&"vrf").then_some("it is in a VRF"));
                Block::Interface(index)
            }
            ["ip", "routing" | "classless" | "subnet-zero"] | ["ipv6", "unicast-routing"] => {
                Block::Top
            }
            _ => return Ok(None),
        }))
    }

    /// Returns whether the line is carried over, or has its note.
    fn in_block(
        &mut self,
        block: Block<'a>,
        words: &[&'a str],
        line: &str,
        place: Place<'a>,
    ) -> Outcome<bool> {
        match block {
            Block::Top | Block::Other(_) => Ok(false),
            Block::Interface(index) => {
                let port = &mut self.router.ports[index];
                Ok(interfaces::follow(port, words, line, place, self.is_frr)?
                    || self.interior.on_interface((index, port), words, place)?)
            }
            Block::Igp(process) => {
                self.interior.follow(process, &mut self.router, words, place, self.is_frr)
            }
            Block::Bgp => self.bgp.follow(&mut self.router, words, place),
        }
    }
}

/// IS-IS has a `net` of its own.
fn spell_out(words: &mut [&str]) {
    let (keyword, is_of_isis) =
        (usize::from(matches!(words, ["ip" | "no", _, ..])), matches!(words, ["net", _]));
    if let Some(word) = words.get_mut(keyword).filter(|_| !is_of_isis) {
        *word = SHORT_FORMS.iter().find(|it| it.0 == *word).map_or(word, |it| it.1);
    }
}

fn pass_over(line: &str, place: Place) {
    let words = Vec::from_iter(line.split_whitespace().take(4));
    let last = words.iter().position(|word| !PREFIXES.contains(word)).unwrap_or(words.len() - 1);
    match HOUSEKEEPING.binary_search(&words[last]) {
        Ok(_) => place.pass_over_housekeeping(),
        Err(_) => place.pass_over(&words[..=last].join(" ")),
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_keywords_of_housekeeping_are_in_order() {
        assert!(super::HOUSEKEEPING.is_sorted());
    }
}
