//! `resources`: what the slice gets on each of its hosts.

use std::ops::RangeInclusive;

use node_agent::api::{Resource, Resources, VpnKind, is_more};
use serde_json::{Value, json};

use super::doors::Ingress;
use super::quantity::{self, show_cores, show_rate, show_size};
use super::words;
use crate::yaml::{Complaint, Fields};

/// The least share of a core that the kernel can keep to.
const LEAST_CORES: f64 = 0.01;
/// What is left of a core serves the kernel's own threads.
const REALTIME: RangeInclusive<f64> = LEAST_CORES..=0.9;
const USUAL_REALTIME: f64 = 0.5;
const MEMORY: RangeInclusive<u64> = 16 << 20..=1 << 50;
const STORAGE: RangeInclusive<u64> = 1 << 20..=1 << 50;
/// From what the engine and one node take, to Linux's most.
const PROCESSES: RangeInclusive<u64> = 16..=4 << 20;
const AMOUNTS: [Resource; 4] =
    [Resource::Memory, Resource::Processes, Resource::Storage, Resource::Bandwidth];

pub(super) fn read(top: &Fields, ingresses: &[Ingress]) -> Resources {
    let (mut resources, reader) = (Resources::default(), top.reader);
    let Some(value) = top.get("resources") else { return resources };
    let fields = reader.fields(value, "`resources`", &Resource::ALL.map(Resource::word));
    match fields.get("cpu").filter(|cpu| cpu.is_map()) {
        Some(cpu) => {
            let cpu = reader.fields(cpu, "`cpu`", &["reserve", "limit"]);
            (resources.cpu_reserve, resources.cpu_limit) =
                (cpu.read("reserve", cores), cpu.read("limit", cores));
            if resources.cpu_limit.is_some_and(|limit| resources.cpu_reserve > Some(limit)) {
                let help = "for no more and no less, make them equal";
                reader.complain(cpu.span_of("reserve"), "`reserve` is more than `limit`", help);
            }
        }
        None => {
            resources.cpu_limit = fields.read("cpu", cores);
            resources.cpu_reserve = resources.cpu_limit;
        }
    }
    resources.realtime = fields.read("realtime", |it| realtime(it, resources.cpu_limit)).flatten();
    for resource in AMOUNTS {
        fields.read(resource.word(), |text| set(&mut resources, resource, text));
    }
    if resources.bandwidth_bps.is_some() && ingresses.iter().any(|it| it.kind == VpnKind::OpenVpn) {
        let message = "`bandwidth` cannot be enforced on an OpenVPN ingress";
        let help = "OpenVPN sends past the engine; use `type: wireguard`, or leave this out";
        reader.complain(fields.span_of("bandwidth"), message, help);
    } else if resources.bandwidth_bps.is_some() && top.get("engine").is_some() {
        let message = "`bandwidth` cannot be enforced on an `engine` of your own";
        let help = "it is the engine that keeps to it; leave one of them out";
        reader.complain(fields.span_of("bandwidth"), message, help);
    }
    resources
}

/// One `K=V` of the most that a host gives to a slice.
pub fn ceiling(key: &str, text: &str) -> Result<Resources, Complaint> {
    let keys = Vec::from_iter([Resource::Cpu].into_iter().chain(AMOUNTS).map(|it| (it.word(), it)));
    let mut ceiling = Resources::default();
    set(&mut ceiling, words::choice(key, "resource", &keys)?, text).map(|()| ceiling)
}

/// As the file has them, with nulls for what it leaves out.
pub fn keys_of(resources: &Resources) -> [(&'static str, Value); 6] {
    let cpu = [("reserve", resources.cpu_reserve), ("limit", resources.cpu_limit)];
    let cpu = cpu.into_iter().filter_map(|(key, cores)| Some((key, show_cores(cores?))));
    Resource::ALL.map(|resource| {
        let value = match resource {
            Resource::Cpu => {
                json!(resources.amount(resource).map(|_| Value::from_iter(cpu.clone())))
            }
            Resource::Realtime => json!(resources.realtime.map(show_cores)),
            Resource::Memory => json!(resources.memory_bytes.map(show_size)),
            Resource::Processes => json!(resources.processes),
            Resource::Storage => json!(resources.storage_bytes.map(show_size)),
            Resource::Bandwidth => json!(resources.bandwidth_bps.map(show_rate)),
        };
        (resource.word(), value)
    })
}

/// Each that is stated, by its key, for people.
pub fn in_words(resources: &Resources) -> Vec<[String; 2]> {
    let text = |value: &Value| value.as_str().map_or_else(|| value.to_string(), Into::into);
    let rows = keys_of(resources).into_iter().flat_map(|(key, value)| match &value {
        Value::Null => Vec::new(),
        Value::Object(parts) => {
            parts.iter().map(|(part, value)| [format!("{key}.{part}"), text(value)]).collect()
        }
        value => vec![[key.into(), text(value)]],
    });
    rows.collect()
}

fn set(resources: &mut Resources, resource: Resource, text: &str) -> Result<(), Complaint> {
    match resource {
        Resource::Cpu => resources.cpu_limit = Some(cores(text)?),
        Resource::Realtime => resources.realtime = realtime(text, resources.cpu_limit)?,
        Resource::Memory => resources.memory_bytes = Some(quantity::size(text, MEMORY)?),
        Resource::Processes => {
            resources.processes = Some(quantity::whole(text, "a number of processes", PROCESSES)?)
        }
        Resource::Storage => resources.storage_bytes = Some(quantity::size(text, STORAGE)?),
        Resource::Bandwidth => resources.bandwidth_bps = Some(quantity::rate(text)?),
    }
    Ok(())
}

fn cores(text: &str) -> Result<f64, Complaint> {
    let help = "give at least 1%, or leave it out";
    let too_small = || Complaint::new(format!("`{text}` is too little of a core"), help);
    Some(quantity::cores(text)?).filter(|&cores| cores >= LEAST_CORES).ok_or_else(too_small)
}

fn realtime(text: &str, limit: Option<f64>) -> Result<Option<f64>, Complaint> {
    let help = "write `true`, `false`, or the engine's share of a core, from 1% to 90%";
    let share = match words::flag(text) {
        Ok(false) => return Ok(None),
        Ok(true) => {
            let half = |limit: f64| (limit * 500.0).floor() / 1e3;
            limit.map_or(USUAL_REALTIME, |it| half(it).clamp(LEAST_CORES, USUAL_REALTIME))
        }
        Err(_) => (quantity::cores(text).ok().filter(|share| REALTIME.contains(share)))
            .ok_or_else(|| Complaint::new(format!("`realtime` cannot be `{text}`"), help))?,
    };
    if limit.is_some_and(|limit| is_more(share + LEAST_CORES, limit)) {
        let help = "it is a part of that limit; keep it at least 1% below";
        return Err(Complaint::new("`realtime` leaves the nodes nothing of the `cpu` limit", help));
    }
    Ok(Some(share))
}
