//! `routing`.

use std::time::Duration;

use node_agent::api::{NodeKind, OspfPlan, Routing};

use super::{Node, quantity, words};
use crate::yaml::{Complaint, Fields, Reader};

/// Quick, since an experiment waits for them. The RFC's examples are 10 s and 40 s.
const OSPF: OspfPlan = OspfPlan { hello_s: 1, dead_s: 4 };
const HELLOS_UNTIL_DEAD: u16 = 4;
const PROTOCOLS: [(&str, Routing); 3] =
    [("static", Routing::Static), ("ospf", Routing::Ospf(OSPF)), ("none", Routing::None)];
const START_TIMEOUT: Duration = Duration::from_secs(30);

pub(super) fn read(top: &Fields) -> Routing {
    let protocol = |text: &str| words::choice(text, "routing protocol", &PROTOCOLS);
    let Some(value) = top.get("routing").filter(|value| value.is_map()) else {
        return top.read("routing", protocol).unwrap_or(Routing::Static);
    };
    let fields = top.reader.fields(value, "`routing`", &["protocol", "daemon", "hello", "dead"]);
    fields.require("protocol", "ospf");
    match fields.read("protocol", protocol) {
        Some(Routing::Ospf(_)) | None => Routing::Ospf(read_ospf(&fields)),
        Some(other) => {
            for key in ["daemon", "hello", "dead"] {
                fields.refuse(
                    key,
                    "without a routing daemon",
                    "remove it, or write `protocol: ospf`",
                );
            }
            other
        }
    }
}

fn read_ospf(fields: &Fields) -> OspfPlan {
    fields.read("daemon", |text| words::choice(text, "routing daemon", &[("bird", ())]));
    let hello_s = fields.read("hello", seconds).unwrap_or(OSPF.hello_s);
    let usual = hello_s.saturating_mul(HELLOS_UNTIL_DEAD);
    let dead_s = fields.read("dead", seconds).unwrap_or(usual);
    if dead_s <= hello_s {
        let help = format!("four hellos are usual: `dead: {usual}s`");
        fields.reader.complain(fields.span_of("dead"), "`dead` must be longer than `hello`", help);
    }
    OspfPlan { hello_s, dead_s }
}

pub(super) fn check(reader: &Reader, routing: Routing, nodes: &[Node], has_pool: bool) {
    let is_bare =
        |node: &&Node| node.kind == NodeKind::Router && node.addresses.is_empty() && !has_pool;
    for node in nodes.iter().filter(is_bare).filter(|_| matches!(routing, Routing::Ospf(_))) {
        let message = format!("router `{}` has no address to be its OSPF router ID", node.name);
        reader.complain(&node.span, message, "give it an `address`, or remove `addressing: none`");
    }
}

pub(super) fn weight(text: &str, routing: Routing) -> Result<u32, Complaint> {
    let (what, most) = match routing {
        Routing::Ospf(_) => ("an OSPF weight", u16::MAX.into()),
        Routing::Static | Routing::None => ("a weight", u32::MAX.into()),
    };
    quantity::whole(text, what, 1..=most).map(|weight| weight as u32)
}

/// A daemon may have to wait out its own timers before it can show progress.
pub(super) fn usual_start_timeout(routing: Routing) -> Duration {
    match routing {
        Routing::Ospf(ospf) => START_TIMEOUT + 2 * Duration::from_secs(ospf.dead_s.into()),
        Routing::Static | Routing::None => START_TIMEOUT,
    }
}

pub fn protocol_name(routing: Routing) -> &'static str {
    match routing {
        Routing::Ospf(_) => "ospf",
        other => words::word(other, &PROTOCOLS),
    }
}

fn seconds(text: &str) -> Result<u16, Complaint> {
    let time = quantity::time(text)?;
    let fits = |&seconds: &u16| seconds > 0 && time.subsec_nanos() == 0;
    u16::try_from(time.as_secs()).ok().filter(fits).ok_or_else(|| {
        let message = format!("`{text}` is out of range for an OSPF timer");
        Complaint::new(message, "OSPF counts whole seconds, from `1s` to `65535s`")
    })
}
