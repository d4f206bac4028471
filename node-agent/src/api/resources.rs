//! What a slice is given on each of its hosts, and what a host has to give. No I/O.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// Shares of the processor are in cores, so that 0.25 is a quarter of one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Resources {
    pub cpu_reserve: Option<f64>,
    pub cpu_limit: Option<f64>,
    /// The share for which the engine goes before all else. It is part of the limit.
    pub realtime: Option<f64>,
    pub memory_bytes: Option<u64>,
    /// With threads.
    pub processes: Option<u64>,
    pub storage_bytes: Option<u64>,
    pub bandwidth_bps: Option<u64>,
}

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema,
)]
#[serde(rename_all = "snake_case")]
pub enum Resource {
    Cpu,
    Realtime,
    Memory,
    Processes,
    Storage,
    Bandwidth,
}

/// What a host offers to slices.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Provision {
    /// In cores, for all slices together.
    pub reservable: f64,
    /// The most that one slice may have, and what it gets if it does not say.
    pub ceilings: Resources,
    /// What it cannot enforce, and why.
    pub lacks: BTreeMap<Resource, String>,
    /// Whether each slice runs as users of its own.
    pub is_isolating: bool,
}

impl Resources {
    /// The cores that no other slice can be promised.
    pub fn booked(&self) -> f64 {
        self.ordinary_reserve() + self.realtime.unwrap_or(0.0)
    }

    /// These two are for all but an engine that runs in real time.
    pub(crate) fn ordinary_reserve(&self) -> f64 {
        self.cpu_reserve.unwrap_or(0.0).min(self.ordinary_limit().unwrap_or(f64::MAX))
    }

    pub(crate) fn ordinary_limit(&self) -> Option<f64> {
        self.cpu_limit.map(|limit| limit - self.realtime.unwrap_or(0.0))
    }

    /// In the unit of its field. Of the processor: the most that it must be able to have.
    pub fn amount(&self, resource: Resource) -> Option<f64> {
        match resource {
            Resource::Cpu => self.cpu_limit.or(self.cpu_reserve),
            Resource::Realtime => self.realtime,
            Resource::Memory => self.memory_bytes.map(|it| it as f64),
            Resource::Processes => self.processes.map(|it| it as f64),
            Resource::Storage => self.storage_bytes.map(|it| it as f64),
            Resource::Bandwidth => self.bandwidth_bps.map(|it| it as f64),
        }
    }

    /// With those of `others` that it does not have itself.
    pub fn or(self, others: Self) -> Self {
        Self {
            cpu_limit: self.cpu_limit.or(others.cpu_limit),
            memory_bytes: self.memory_bytes.or(others.memory_bytes),
            processes: self.processes.or(others.processes),
            storage_bytes: self.storage_bytes.or(others.storage_bytes),
            bandwidth_bps: self.bandwidth_bps.or(others.bandwidth_bps),
            ..self
        }
    }
}

impl Resource {
    pub const ALL: [Self; 6] =
        [Self::Cpu, Self::Realtime, Self::Memory, Self::Processes, Self::Storage, Self::Bandwidth];

    /// Its key under `resources`.
    pub fn word(self) -> &'static str {
        match self {
            Self::Cpu => "cpu",
            Self::Realtime => "realtime",
            Self::Memory => "memory",
            Self::Processes => "processes",
            Self::Storage => "storage",
            Self::Bandwidth => "bandwidth",
        }
    }

    /// For people, and so rounded.
    pub fn show(self, amount: f64) -> String {
        let (number, unit) = match self {
            Self::Cpu | Self::Realtime => (amount * 100.0, "%"),
            Self::Memory | Self::Storage => (amount / f64::from(1 << 20), "MiB"),
            Self::Processes => (amount, ""),
            Self::Bandwidth => (amount / 1e6, "Mbit"),
        };
        format!("{}{unit}", (number * 1e3).round() / 1e3)
    }
}

impl Provision {
    /// Why the host cannot give this, when it has promised `booked` cores to others. It follows the host's name.
    pub fn objection(&self, wanted: &Resources, booked: f64) -> Option<String> {
        for (resource, amount) in
            Resource::ALL.into_iter().filter_map(|it| Some((it, wanted.amount(it)?)))
        {
            let word = resource.word();
            if let Some(why) = self.lacks.get(&resource) {
                return Some(format!("cannot enforce `{word}`: {why}"));
            } else if let Some(most) = self.ceilings.amount(resource).filter(|&it| amount > it) {
                return Some(format!("gives a slice at most {} of `{word}`", resource.show(most)));
            }
        }
        let (given, show) = (wanted.or(self.ceilings), |cores| Resource::Cpu.show(cores));
        if let Some(limit) = given.cpu_limit.filter(|_| given.ordinary_limit() < Some(0.0099)) {
            return Some(format!(
                "gives a slice at most {} of `cpu`, with `realtime`",
                show(limit)
            ));
        }
        let (asked, left) = (given.booked(), (self.reservable - booked).max(0.0));
        is_more(asked, left).then(|| {
            let [asked, left, all] = [asked, left, self.reservable].map(show);
            format!("cannot reserve {asked} of a core: {left} of its {all} is free")
        })
    }
}

/// Compares sums of shares, which rounding has made inexact.
pub fn is_more(cores: f64, than: f64) -> bool {
    cores > than + 1e-6
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn real_time_is_booked_beside_the_reservation_and_within_the_limit() {
        let both = Resources { cpu_reserve: Some(0.25), realtime: Some(0.5), ..Default::default() };
        assert_eq!((both.booked(), both.ordinary_limit()), (0.75, None));
        let strict = Resources { cpu_reserve: Some(0.75), cpu_limit: Some(0.75), ..both };
        assert_eq!((strict.booked(), strict.ordinary_limit()), (0.75, Some(0.25)));
    }

    #[test]
    fn a_host_refuses_what_it_lacks_what_is_above_its_ceiling_and_what_is_booked() {
        let none = Resources::default();
        let host = Provision {
            reservable: 0.3,
            ceilings: Resources { memory_bytes: Some(1 << 30), cpu_limit: Some(0.2), ..none },
            lacks: [(Resource::Processes, "it has no cgroups".into())].into(),
            is_isolating: true,
        };
        let says = |wanted, booked| host.objection(&wanted, booked).unwrap_or_default();
        let tenth = Resources { cpu_reserve: Some(0.1), ..none };
        assert_eq!([says(none, 0.4), says(tenth, 0.1 + 0.1)], ["", ""]);
        assert!(says(tenth, 0.25).ends_with("5% of its 30% is free"));
        assert!(says(Resources { processes: Some(9), ..none }, 0.0).ends_with("no cgroups"));
        assert!(says(Resources { memory_bytes: Some(2 << 30), ..none }, 0.0).contains("1024MiB"));
        assert!(says(Resources { realtime: Some(0.2), ..none }, 0.0).ends_with("`realtime`"));
    }
}
