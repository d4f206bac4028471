//! `routing`, at the top and in a node.

use std::time::Duration;

use node_agent::api::{
    Bfd, Daemon, Generated, Instance, NodeKind, OwnConfig, Protocol, Routing, Steps, Timers,
    Weights,
};

use super::quantity::{self, show_time};
use super::{Inputs, Node, words};
use crate::yaml::{Complaint, Fields, Reader, Shape, Value};

const KEYS: [&str; 10] =
    ["protocol", "daemon", "hello", "dead", "bfd", "igp", "multipath", "extra", "config", "strict"];
/// Those that only a generated configuration has a use for.
const GENERATING: &[&str] = KEYS.split_at(8).0.split_at(2).1;
const START_TIMEOUT: Duration = Duration::from_secs(30);
/// RFC 2328's, for which a router also waits before it elects a designated one.
const STOCK_DEAD: Duration = Duration::from_secs(40);
/// OSPF routers that two cores can start without a hello coming too late.
const MOST_WITH_USUAL_DEAD: f64 = 200.0;
/// It is reached at 1,100 routers. More than that belong on several hosts.
const MOST_DEAD_FACTOR: u32 = 30;
/// A failure is noticed in 0.6 s, and a busy host's pauses are not taken for one.
const USUAL_BFD: Bfd = Bfd { interval: Duration::from_millis(200), multiplier: 3 };
const BFD_INTERVALS: Steps = Steps {
    least: Duration::from_millis(10),
    most: Duration::from_secs(60),
    step: Duration::from_millis(1),
};

#[derive(Clone, Copy, PartialEq)]
enum Choice {
    None,
    Static,
    Daemon(Protocol),
}

/// A router's, from the values that apply to it, the most general first.
pub(super) fn read(reader: &Reader, layers: &[&Value], inputs: &Inputs) -> Routing {
    let Some(merged) = layers.iter().map(|&it| as_map(it)).reduce(overlay) else {
        return Routing::Static;
    };
    let fields = reader.fields(&merged, "`routing`", &KEYS);
    let choice = fields.read("protocol", choice);
    let protocol = match choice {
        Some(Choice::Daemon(protocol)) => Some(protocol),
        Some(plain) => {
            for key in &KEYS[1..] {
                fields.refuse(
                    key,
                    "without a routing daemon",
                    "remove it, or write `protocol: ospf`",
                );
            }
            return if plain == Choice::None { Routing::None } else { Routing::Static };
        }
        None => None,
    };
    if let Some(file) = fields.get("config") {
        for key in GENERATING {
            fields.refuse(key, "beside `config`", "put it in that file");
        }
        let daemon = read_daemon(&fields, protocol.into_iter().collect());
        let (source, text) = inputs.read_joined(reader, file).unwrap_or_default();
        let is_lenient = fields.read("strict", words::flag) == Some(false);
        if daemon != Daemon::Frr {
            fields.refuse(
                "strict",
                "with BIRD, which takes a file whole or not at all",
                "remove it",
            );
        }
        return Routing::Own(OwnConfig {
            daemon,
            protocol,
            source,
            text: format!("{text}\n"),
            is_lenient,
        });
    }
    fields.refuse("strict", "without `config`", "remove it");
    fields.require("protocol", "ospf");
    protocol
        .map_or(Routing::Static, |protocol| Routing::Generated(read_generated(&fields, protocol)))
}

/// A host runs no daemon. `general` are the values that routers get.
pub(super) fn read_of_host(reader: &Reader, general: &[&Value], own: Option<&Value>) -> Routing {
    let asked = own.and_then(|value| {
        let word = value.get("protocol").unwrap_or(value).text().and_then(|text| choice(text).ok());
        let is_bare = KEYS[1..].iter().all(|key| value.get(key).is_none());
        word.filter(|it| is_bare && !matches!(it, Choice::Daemon(_))).or_else(|| {
            reader.complain(
                &value.span,
                "a host's `routing` is `static` or `none`",
                "only a router runs a daemon",
            );
            None
        })
    });
    let mut named = general.iter().filter_map(|it| it.get("protocol").unwrap_or(it).text());
    let usual = named.next_back().and_then(|text| choice(text).ok());
    if asked.or(usual) == Some(Choice::None) { Routing::None } else { Routing::Static }
}

/// Checks a value that perhaps no router uses whole. It may leave its protocol to the nodes.
pub(super) fn check_alone(reader: &Reader, layers: &[&Value], inputs: &Inputs) {
    match layers.iter().map(|&it| as_map(it)).reduce(overlay) {
        Some(merged) if merged.get("protocol").is_none() => {
            drop(reader.fields(&merged, "`routing`", &KEYS))
        }
        _ => drop(read(reader, layers, inputs)),
    }
}

pub(super) fn check(reader: &Reader, nodes: &[Node], has_pool: bool) {
    let is_bare =
        |node: &&Node| node.kind == NodeKind::Router && node.addresses.is_empty() && !has_pool;
    for node in nodes.iter().filter(is_bare).filter(|node| node.routing.generated().is_some()) {
        let message = format!("router `{}` has no address to be its router ID", node.name);
        reader.complain(&node.span, message, "give it an `address`, or remove `addressing: none`");
    }
}

pub(super) fn states_timers(routing: &Value) -> bool {
    let mut maps = [routing].into_iter().chain(routing.get("igp"));
    maps.any(|map| map.get("hello").or(map.get("dead")).is_some())
}

/// A daemon sends no hello while it works out its routes. When all do that at once on a few cores, it takes a time that
/// grows with the square of their number, and adjacencies that end meanwhile make it all start again.
///
/// Each AS works by itself. A `config` of one's own has timers that its neighbours must keep to.
pub(super) fn scale_timers(nodes: &mut [Node]) {
    if nodes.iter().any(|node| matches!(node.routing, Routing::Own(_))) {
        return;
    }
    let (mut all, mut sizes) = (Vec::new(), std::collections::BTreeMap::<_, f64>::new());
    for node in nodes {
        if let Routing::Generated(it) = &mut node.routing
            && it.igp.protocol == Protocol::Ospf
        {
            *sizes.entry(node.asn.as_ref().map(|&(asn, _)| asn)).or_default() += 1.0;
            all.push(&mut it.igp.timers);
        }
    }
    let work: f64 = sizes.values().map(|routers| (routers / MOST_WITH_USUAL_DEAD).powi(2)).sum();
    all.into_iter().for_each(|timers| timers.dead *= MOST_DEAD_FACTOR.min(work.ceil() as u32));
}

pub(super) fn weight(text: &str, weights: Weights) -> Result<u32, Complaint> {
    let what = weights
        .protocol
        .map_or("a weight".into(), |it| format!("a weight under {}", it.traits().title));
    quantity::whole(text, &what, 1..=weights.most.into()).map(|weight| weight as u32)
}

/// A daemon may have to wait out its own timers before it can show progress.
pub(super) fn usual_start_timeout(nodes: &[Node]) -> Duration {
    let generated = nodes.iter().filter_map(|node| node.routing.generated());
    let own = nodes.iter().any(|node| node.routing.is_own_ospf_on_frr()).then_some(STOCK_DEAD);
    START_TIMEOUT + 2 * generated.map(|it| it.igp.timers.dead).chain(own).max().unwrap_or_default()
}

fn choice(text: &str) -> Result<Choice, Complaint> {
    let daemons = Protocol::ALL.map(|it| (it.traits().word, Choice::Daemon(it)));
    let all = [&[("static", Choice::Static)][..], &daemons, &[("none", Choice::None)]].concat();
    words::choice(text, "routing protocol", &all)
}

/// A word stands for a map with that `protocol`.
fn as_map(value: &Value) -> Value {
    let entry = (Value::plain("protocol", value.span.clone()), value.clone());
    if value.is_map() {
        value.clone()
    } else {
        Value { span: value.span.clone(), shape: Shape::Map([entry].into()) }
    }
}

/// The keys of `over`, and those of `under` that still make sense.
fn overlay(under: Value, over: Value) -> Value {
    let (Shape::Map(general), Shape::Map(own)) = (&under.shape, &over.shape) else { return over };
    let text = |map: &Value, key| {
        map.get(key).map(|it| it.get("protocol").unwrap_or(it).text().map(String::from))
    };
    let is_afresh =
        text(&under, "protocol").zip(text(&over, "protocol")).is_some_and(|(old, new)| old != new);
    let daemon = |maps: &[&Value]| {
        let first = |key| maps.iter().find_map(|map| text(map, key)).flatten();
        let has_isis =
            ["protocol", "igp"].into_iter().any(|key| first(key).as_deref() == Some("isis"));
        first("daemon").unwrap_or(if has_isis { "frr" } else { "bird" }.into())
    };
    let is_plain = under
        .get("protocol")
        .and_then(Value::text)
        .is_some_and(|it| ["static", "none"].contains(&it));
    let to_plain = over
        .get("protocol")
        .and_then(Value::text)
        .is_some_and(|it| ["static", "none"].contains(&it));
    let has_file = over.get("config").is_some();
    let is_kept = |key: &str| match key {
        _ if over.get(key).is_some() || is_afresh || to_plain || is_plain && has_file => false,
        "extra" | "config" | "strict" if daemon(&[&under]) != daemon(&[&over, &under]) => false,
        _ => !(has_file && GENERATING.contains(&key)),
    };
    let kept = general.iter().filter(|(key, _)| is_kept(key.text().unwrap_or_default()));
    Value { span: over.span.clone(), shape: Shape::Map(kept.chain(own.iter()).cloned().collect()) }
}

fn read_generated(fields: &Fields, protocol: Protocol) -> Generated {
    let (reader, is_bgp) = (fields.reader, protocol == Protocol::Bgp);
    for key in ["igp", "multipath"].into_iter().filter(|_| !is_bgp) {
        fields.refuse(key, "without BGP", "remove it, or write `protocol: bgp`");
    }
    let igp_map = fields.get("igp").filter(|_| is_bgp).map(as_map);
    let igp_fields =
        igp_map.as_ref().map(|it| reader.fields(it, "`igp`", &["protocol", "hello", "dead"]));
    let interior = Protocol::ALL.map(|it| (it.traits().word, it));
    let interior = Vec::from_iter(interior.into_iter().filter(|it| it.1 != Protocol::Bgp));
    let asked = igp_fields.as_ref().and_then(|it| {
        it.read("protocol", |text| words::choice(text, "interior protocol", &interior))
    });
    let (igp, of_igp) = if is_bgp {
        (asked.unwrap_or(Protocol::Ospf), igp_fields.as_ref())
    } else {
        (protocol, Some(fields))
    };
    let daemon = read_daemon(fields, vec![igp, protocol]);
    let bfd = fields.get("bfd").and_then(|value| read_bfd(reader, value));
    if bfd.is_some() && !protocol.traits().bfd.contains(&daemon) {
        let message =
            format!("vini has no BFD for {}'s {}", daemon.title(), protocol.traits().title);
        let other =
            protocol.traits().bfd.first().map(|it| format!("write `daemon: {}`", it.word()));
        reader.complain(
            fields.span_of("bfd"),
            message,
            other.unwrap_or("shorten `hello` instead".into()),
        );
    }
    let timers = of_igp.map_or(igp.traits().usual_timers(None), |it| read_timers(it, igp, daemon));
    let lines = fields.get("extra").map_or(&[][..], |value| reader.one_or_many(value));
    let lines = lines.iter().filter_map(|value| reader.read(value, extra_lines));
    Generated {
        daemon,
        igp: Instance { protocol: igp, timers },
        bgp: is_bgp.then(|| read_timers(fields, protocol, daemon)),
        bfd,
        multipath: fields.read("multipath", words::flag).unwrap_or(false),
        extra: lines.collect(),
    }
}

/// By default, the first that has all these protocols.
fn read_daemon(fields: &Fields, protocols: Vec<Protocol>) -> Daemon {
    let lacking = |daemon| protocols.iter().find(|it| !it.traits().daemons.contains(&daemon));
    let usual =
        Daemon::ALL.into_iter().find(|&daemon| lacking(daemon).is_none()).unwrap_or(Daemon::Bird);
    let asked = fields.read("daemon", |text| {
        let daemon = words::choice(text, "routing daemon", &Daemon::ALL.map(|it| (it.word(), it)))?;
        lacking(daemon).map_or(Ok(daemon), |protocol| {
            let message = format!("{} has no {}", daemon.title(), protocol.traits().title);
            Err(Complaint::new(message, format!("write `daemon: {}`", usual.word())))
        })
    });
    asked.unwrap_or(usual)
}

fn read_timers(fields: &Fields, protocol: Protocol, daemon: Daemon) -> Timers {
    let traits = protocol.traits();
    let whose = format!("{}'s {}", daemon.title(), traits.title);
    let hello = fields.read("hello", |text| {
        timer(text, &whose, ("hello", traits.usual_hello), (traits.hellos)(daemon))
    });
    let usual = traits.usual_timers(hello);
    let Some(deads) = traits.deads else {
        let place =
            format!("under {}, whose daemons count missed hellos in their own ways", traits.title);
        fields.refuse("dead", &place, "remove it, and shorten `hello` instead");
        return usual;
    };
    let whose = format!("with `hello: {}`, {whose}", show_time(usual.hello));
    // With a wrong hello, nothing can be said of it.
    let is_judged = hello.is_some() || fields.get("hello").is_none();
    let dead = is_judged.then(|| {
        fields.read("dead", |text| timer(text, &whose, ("dead", usual.dead), deads(usual.hello)))
    });
    Timers { dead: dead.flatten().unwrap_or(usual.dead), ..usual }
}

fn timer(
    text: &str,
    whose: &str,
    (key, usual): (&str, Duration),
    steps: Steps,
) -> Result<Duration, Complaint> {
    Some(quantity::time(text)?).filter(|&time| steps.contains(time)).ok_or_else(|| {
        let [least, most, step, usual] = [steps.least, steps.most, steps.step, usual].map(show_time);
        let help = format!("it takes from `{least}` to `{most}`, in steps of `{step}`; the default is `{key}: {usual}`");
        Complaint::new(format!("{whose} cannot honour `{key}: {text}`"), help)
    })
}

fn read_bfd(reader: &Reader, value: &Value) -> Option<Bfd> {
    if !value.is_map() {
        return reader.read(value, words::flag)?.then_some(USUAL_BFD);
    }
    let fields = reader.fields(value, "`bfd`", &["interval", "multiplier"]);
    let interval = fields.read("interval", |text| {
        timer(text, "BFD", ("interval", USUAL_BFD.interval), BFD_INTERVALS)
    });
    let multiplier =
        fields.read("multiplier", |text| quantity::whole(text, "a multiplier", 2..=255));
    Some(Bfd {
        interval: interval.unwrap_or(USUAL_BFD.interval),
        multiplier: multiplier.map_or(USUAL_BFD.multiplier, |it| it as u8),
    })
}

fn extra_lines(text: &str) -> Result<String, Complaint> {
    let is_odd = |c: char| c.is_control() && !"\n\t".contains(c);
    match text.trim_end() {
        _ if text.contains(is_odd) => {
            Err(Complaint::new("`extra` holds a control character", "remove it"))
        }
        "" => Ok(String::new()),
        lines => Ok(format!("{lines}\n")),
    }
}
