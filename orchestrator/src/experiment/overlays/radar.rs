//! The keys of d-RADAR.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::ops::RangeInclusive;
use std::time::Duration;

use node_agent::api::Program;
use protocols::radar::{Rules, Settings, USUAL_PROTOCOL};
use serde_json::{Value as Json, json};

use crate::experiment::quantity::{self, show_time};
use crate::experiment::words;
use crate::yaml::{Complaint, Fields};

pub(super) const KEYS: [&str; 7] =
    ["threshold", "alpha", "k", "refresh", "beta", "bridges", "protocol"];
/// Those that are unassigned, or for experiments.
const PROTOCOLS: RangeInclusive<u64> = 150..=254;
const REFRESHES: RangeInclusive<Duration> = Duration::from_millis(500)..=Duration::from_secs(3600);

#[derive(Clone, Debug, PartialEq)]
pub struct Radar {
    rules: Rules,
    pub protocol: u8,
}

impl Radar {
    pub(super) fn read(fields: &Fields) -> Self {
        let number = |key, allowed: RangeInclusive<f64>| {
            fields.read(key, |text| {
                let help = format!("give a number from {} to {}", allowed.start(), allowed.end());
                let odd = Complaint::new(format!("`{key}` cannot be `{text}`"), help);
                text.parse().ok().filter(|it| allowed.contains(it)).ok_or(odd)
            })
        };
        let refresh = fields.read("refresh", |text| {
            let odd =
                Complaint::new(format!("`refresh` cannot be `{text}`"), "give from 500ms to 1h");
            Some(quantity::time(text)?).filter(|it| REFRESHES.contains(it)).ok_or(odd)
        });
        let usual = Rules::default();
        let rules = Rules {
            threshold: number("threshold", 1.0..=255.0).unwrap_or(usual.threshold),
            alpha: number("alpha", 0.0..=1.0).unwrap_or(usual.alpha),
            k: number("k", 0.0..=100.0).unwrap_or(usual.k),
            refresh: refresh.unwrap_or(usual.refresh),
            beta: number("beta", 0.0..=1.0).unwrap_or(usual.beta),
            bridges: fields.read("bridges", words::flag).unwrap_or(usual.bridges),
        };
        let protocol =
            fields.read("protocol", |text| quantity::whole(text, "an IP protocol", PROTOCOLS));
        Self { rules, protocol: protocol.map_or(USUAL_PROTOCOL, |it| it as u8) }
    }

    pub(super) fn program(&self, name: &str, address: Ipv4Addr, peers: Vec<SocketAddr>) -> Program {
        let targets = peers
            .iter()
            .filter_map(|it| if let IpAddr::V4(it) = it.ip() { Some(it) } else { None });
        let Self { rules, protocol } = *self;
        Program::Radar(Settings {
            name: name.into(),
            address,
            protocol,
            targets: targets.collect(),
            rules,
        })
    }

    pub(super) fn keys(&self) -> Json {
        let Rules { threshold, alpha, k, refresh, beta, bridges } = self.rules;
        let refresh = show_time(refresh);
        json!({"threshold": threshold, "alpha": alpha, "k": k, "refresh": refresh, "beta": beta, "bridges": bridges, "protocol": self.protocol})
    }
}
