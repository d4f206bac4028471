//! `vini lmap status` and `vini radar status`.

use anyhow::Result;
use node_agent::api::OverlayKind;
use protocols::lmap::internal as lmap;
use protocols::overlay::tunnels::{self, Counters};
use protocols::{overlay, radar};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::status::{self, Shown, dropped_words};
use crate::cli::StatusOptions;
use crate::exit::Exit;
use crate::phrases::{or_dash, tag};
use crate::results::overlays::path_words;
use crate::terminal::{printable, table};

pub async fn lmap_status(is_local: bool, options: &StatusOptions) -> Result<Exit> {
    show::<lmap::Status>(OverlayKind::Lmap, is_local, options).await
}

pub async fn radar_status(is_local: bool, options: &StatusOptions) -> Result<Exit> {
    show::<radar::Status>(OverlayKind::Radar, is_local, options).await
}

async fn show<T: Shown + DeserializeOwned>(
    kind: OverlayKind,
    is_local: bool,
    options: &StatusOptions,
) -> Result<Exit> {
    if let Some(outcome) = status::in_node(kind, is_local, options, &[]).await {
        return outcome;
    }
    status::print(kind, options, status::folders(kind, options)?, |folder| {
        Ok(overlay::ask::<T>(&folder)?)
    })
}

impl Shown for lmap::Status {
    fn to_json(&self) -> Value {
        json!(self)
    }

    fn to_text(&self, overlay: &str) -> String {
        let members = self.members.iter().map(|it| {
            let objects = it.objects.iter().map(|(service, text)| format!("{service}={text:?}"));
            let objects =
                Vec::from_iter(it.filter.iter().map(|it| format!("filter={it:?}")).chain(objects));
            let (adjacent, roles) =
                (if it.adjacent { "yes" } else { "no" }.into(), it.roles.join(" "));
            let objects = or_dash(Some(printable(&objects.join(" "))).filter(|it| !it.is_empty()));
            [
                it.name.clone(),
                or_dash(it.address),
                it.endpoint.to_string(),
                roles,
                adjacent,
                objects,
            ]
        });
        let (roles, core) = (self.roles.join(" "), if self.in_core { "in" } else { "not in" });
        let about =
            format!("{} of {} as {roles}, {core} the core", tag(&self.mode), self.community);
        let members =
            table(["MEMBER", "ADDRESS", "ENDPOINT", "ROLES", "ADJACENT", "OBJECTS"], members);
        whole(overlay, &about, [members], &self.tunnels)
    }
}

impl Shown for radar::Status {
    fn to_json(&self) -> Value {
        json!(self)
    }

    fn to_text(&self, overlay: &str) -> String {
        let seconds = |time: Option<f64>| or_dash(time.map(|it| format!("{it:.2} s")));
        let searches = self.interfaces.iter().map(|(name, search)| {
            let rings =
                search.history.iter().map(|it| format!("{} of {}", it.answered, it.targets));
            [name.clone(), format!("{:.2}", search.threshold), Vec::from_iter(rings).join(", ")]
        });
        let mut targets = Vec::from_iter(&self.targets);
        targets.sort_by_key(|it| (&it.interface, it.hops));
        let targets = targets.into_iter().map(|it| {
            let [refresh, last, gap] =
                [it.refresh_in_s, it.last_packet_s, it.packet_gap_s].map(seconds);
            let (interface, by) =
                (or_dash(it.interface.as_ref()), or_dash(it.answered_by.as_ref()));
            [
                it.target.to_string(),
                interface,
                or_dash(it.hops),
                tag(&it.state),
                tag(&it.ground),
                by,
                refresh,
                last,
                gap,
            ]
        });
        let headings = [
            "TARGET",
            "INTERFACE",
            "HOPS",
            "STATE",
            "GROUND",
            "ANSWERED BY",
            "REFRESH IN",
            "LAST PACKET",
            "MEAN GAP",
        ];
        let parts = [
            table(["INTERFACE", "THRESHOLD", "ANSWERS BY RING"], searches),
            table(headings, targets),
            format!("probes: {} sent, {} intercepted", self.probes_sent, self.probes_intercepted),
        ];
        whole(overlay, &format!("by {}", self.source), parts, &self.tunnels)
    }
}

fn whole(
    overlay: &str,
    about: &str,
    parts: impl IntoIterator<Item = String>,
    status: &tunnels::Status,
) -> String {
    let tunnels = status.tunnels.iter().map(|it| {
        let state = if it.up { "up" } else { "down" }.into();
        [
            or_dash(it.peer.as_ref()),
            it.address.to_string(),
            or_dash(it.endpoint),
            tag(&it.kind),
            state,
        ]
    });
    let routes = status
        .routes
        .iter()
        .map(|it| [it.to.clone(), it.address.to_string(), path_words(&it.path)]);
    let Counters { sent, relayed, received, dropped } = &status.counters;
    let rest = [
        table(["TUNNEL TO", "ADDRESS", "ENDPOINT", "KIND", "STATE"], tunnels),
        table(["TO", "ADDRESS", "PATH"], routes),
        format!(
            "packets: {sent} sent, {relayed} relayed, {received} received\n{}",
            dropped_words(dropped)
        ),
    ];
    let first = format!("overlay {overlay}: {} at {}, {about}", status.name, status.address);
    Vec::from_iter([first].into_iter().chain(parts).chain(rest)).join("\n\n")
}
