//! The scripts of ns-2 and Emulab. `sandbox.tcl` runs one against `simulator.tcl`, and its calls are read here.

mod calls;
mod commands;
mod network;
mod traffic;

use std::collections::{BTreeMap, BTreeSet};

use super::source::quote;
use super::{Draft, Outcome, Source};
use crate::experiment::{Fetch, Reading};
use crate::load::LARGEST_FILE;
use calls::Call;
use network::Network;
use traffic::Traffic;

const PROTOCOLS: [(&str, &str); 6] = [
    ("Static", "static"),
    ("Static-old", "static"),
    ("Manual", "static"),
    ("Session", "ospf"),
    ("LS", "ospf"),
    ("DV", "rip"),
];

/// What the script's variables call its objects.
struct Labels<'a> {
    by_object: BTreeMap<&'a str, String>,
    objects: BTreeMap<String, &'a str>,
}

pub fn is_it(text: &str) -> bool {
    text.lines().map(str::trim_start).filter(|line| !line.starts_with('#')).any(|line| {
        let makes_simulator = || {
            line.split('[').skip(1).any(|it| {
                it.split([' ', '\t', ']'])
                    .filter(|it| !it.is_empty())
                    .take(2)
                    .eq(["new", "Simulator"])
            })
        };
        line.starts_with("source tb_compat.tcl") || makes_simulator()
    })
}

pub fn read(source: &Source, fetch: Fetch) -> Outcome<Draft> {
    let fetched = fetch(&source.path, Reading::Evaluated, LARGEST_FILE)?;
    let record =
        fetched.first().map(|(_, it)| String::from_utf8_lossy(&it.bytes)).unwrap_or_default();
    let calls = calls::parse(source, &record);
    if let Some(error) = calls.iter().find(|call| (call.object, call.method) == ("", "error")) {
        let message = error.arguments.concat();
        let help = match &message {
            it if it.contains("no such variable") => {
                "check its spelling; Tcl tells capitals from small letters"
            }
            it if it.contains("exits") => {
                "if it needs arguments, start it with `set argv {…}` and `set argc …`"
            }
            it if it.contains("time limit") => "look for a loop, or events, that never end",
            _ => "mend the script, or remove what vini cannot run",
        };
        return Err(error.fault(message, help));
    }
    let labels = Labels::of(&calls);
    let (mut network, mut traffic) =
        (Network::new(&labels), Traffic::new(source.text.contains("tb_compat.tcl")));
    let (mut draft, mut end) = (Draft::default(), None);
    for call in calls.iter().filter(|call| call.method != "name") {
        match (call.object, call.method) {
            ("", "exit") => end = call.time.filter(|time| !time.is_zero()),
            (_, "rtproto") => route(call, &mut draft, &mut network)?,
            _ if traffic.follow(call, &mut network)? || network.follow(call)? => {}
            _ => pass_over(call),
        }
    }
    traffic.finish(&mut draft)?;
    network.finish(&mut draft);
    end.map(|end| draft.end_at(end));
    Ok(draft)
}

fn route(call: &Call, draft: &mut Draft, network: &mut Network) -> Outcome<()> {
    let [name] = call.take(0, "`Static`, `Session`, `LS` or `DV`")?;
    let Some(&(_, ours)) = PROTOCOLS.iter().find(|it| it.0.eq_ignore_ascii_case(name)) else {
        call.note(format!(
            "the routing {} is not carried over, and routes are static",
            quote(name)
        ));
        return Ok(());
    };
    if name.eq_ignore_ascii_case("Manual") {
        call.note("manual routes are not carried over; static ones follow the shortest paths");
    } else if call.arguments.len() > 1 {
        call.note("all nodes run this protocol, not only the listed ones");
    }
    network.has_protocol = ours != "static";
    draft.top.insert("routing".into(), ours.into());
    Ok(())
}

fn pass_over(call: &Call) {
    call.note(match (call.object, call.method, &call.arguments[..]) {
        (_, "new", ["Simulator" | "Nothing" | "RNG" | "EventGroup" | "Timeline", ..]) => return,
        (_, "new", [class, ..]) if class.starts_with("RandomVariable/") => return,
        (_, "set", ["min_" | "max_" | "avg_" | "val_", ..]) => return,
        (_, "draw", _) => "random numbers are Tcl's, and so differ from those of ns".into(),
        ("", "skipped", [why]) => (*why).into(),
        ("", "exec", _) => "`exec` is not run".into(),
        ("", "open" | "puts", _) => "what the script writes is left out".into(),
        (_, method @ ("new" | "set"), [what, ..]) => {
            format!("{} is not carried over", quote(&format!("{method} {what}")))
        }
        (_, method, _) => format!("{} is not carried over", quote(method)),
    })
}

impl<'a> Labels<'a> {
    /// The first variable that holds only that object, or else the first of all.
    fn of(calls: &[Call<'a>]) -> Self {
        let each = calls.iter().filter(|call| call.method == "name").filter_map(|call| {
            let name = call.arguments.first()?.trim_start_matches(':');
            Some((call.object, name.trim_end_matches(')').replace(['(', ','], "-")))
        });
        let (named, mut holders) = (Vec::from_iter(each), BTreeMap::<&str, BTreeSet<&str>>::new());
        named.iter().for_each(|(object, name)| _ = holders.entry(name).or_default().insert(object));
        let mut by_object = BTreeMap::new();
        for (object, name) in named.iter().filter(|it| holders[&*it.1].len() == 1).chain(&named) {
            by_object.entry(*object).or_insert_with(|| name.clone());
        }
        Self {
            by_object,
            objects: named.iter().map(|(object, name)| (name.clone(), *object)).collect(),
        }
    }

    fn get(&self, object: &str) -> Option<&str> {
        self.by_object.get(object).map(String::as_str)
    }

    /// Emulab takes a name in place of its object.
    fn object<'b>(&self, text: &'b str) -> &'b str
    where
        'a: 'b,
    {
        self.objects.get(text).copied().unwrap_or(text)
    }
}
