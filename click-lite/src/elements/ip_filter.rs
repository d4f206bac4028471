use crate::click::filter::Pattern;
use crate::click::{Argument, Arguments, Class, words};
use crate::element::{Context, Element};
use crate::packet::Packet;

pub(super) const IP_CLASSIFIER: Class = Class::new(
    "IPClassifier",
    "Sends an IPv4 packet by the output of the first pattern that it matches, and discards one that matches none.",
    |arguments| make(arguments, |place, pattern| Ok((Some(place), pattern))),
)
.outputs(1, Class::ANY)
.arguments(&[Argument::list(
    "PATTERN",
    "`-` for all, or tests joined by `and`, `or`, `not` and parentheses. The tests are `tcp`, `udp`, `icmp`; \
     `[src|dst|src and dst] [host|net] ADDRESS`; `[src|dst] [tcp|udp] port N`; `syn`, `ack`, `fin`, `rst`, `psh`, \
     `urg`, `tcp win N`; `icmp type N`; `ip frag`, `unfrag`, `ect`, `ce`; and `ip proto`, `ttl`, `tos`, `dscp`, \
     `len`, `id`, `hl` or `vers` with a number. A number may follow `!=`, `<`, `<=`, `>` or `>=`",
)]);

pub(super) const IP_FILTER: Class = Class::new(
    "IPFilter",
    "Treats an IPv4 packet as the first rule that it matches says, and discards one that matches none.",
    |arguments| make(arguments, action),
)
.outputs(0, Class::ANY)
.arguments(&[Argument::list(
    "RULE",
    "`allow` for output 0, `deny` or `drop`, or the number of an output; and then a pattern of `IPClassifier`",
)]);

/// Each with its output.
struct IpFilter(Vec<(Option<usize>, Pattern)>);

type Split = for<'a> fn(usize, &'a str) -> Result<(Option<usize>, &'a str), String>;

fn make(arguments: &Arguments, split: Split) -> Result<Box<dyn Element>, String> {
    let rules = arguments.list().iter().enumerate().map(|(place, rule)| {
        let (output, pattern) = split(place, rule)?;
        Ok((output, Pattern::parse(pattern, &|text| arguments.around.prefix(text))?))
    });
    let rules = rules.collect::<Result<Vec<_>, String>>()?;
    if let Some(last) = rules.iter().filter_map(|&(output, _)| output).max() {
        arguments.need_outputs(last + 1)?;
    }
    Ok(Box::new(IpFilter(rules)))
}

fn action(_: usize, rule: &str) -> Result<(Option<usize>, &str), String> {
    let (word, pattern) = words::first_word(rule);
    let output = match (word, word.parse::<u16>()) {
        ("allow", _) => Some(0),
        ("deny" | "drop", _) => None,
        (_, Ok(output)) => Some(output.into()),
        _ => return Err(format!("`{rule}` does not start with `allow`, `deny` or an output")),
    };
    Ok((output, pattern))
}

impl Element for IpFilter {
    fn push(&mut self, _: usize, packet: Packet, cx: &mut Context) {
        let ip = packet.ipv4();
        match self.0.iter().find(|(_, pattern)| pattern.matches(ip.as_ref())) {
            Some(&(Some(output), _)) => cx.emit(output, packet),
            _ => cx.discard(packet),
        }
    }
}
