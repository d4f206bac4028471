//! `vini ron status`.

use std::net::Ipv4Addr;
use std::path::Path;
use std::time::Duration;

use anyhow::Result;
use node_agent::api::OverlayKind::Ron;
use protocols::ron::internal::{Counters, Status, Summary, ask_status, summaries};
use serde_json::{Value, json};

use super::status::{self, Shown, dropped_words};
use crate::cli::RonStatusOptions;
use crate::exit::Exit;
use crate::experiment::quantity::show_lifetime;
use crate::phrases::{or_dash, tag};
use crate::results::overlays::path_words;
use crate::terminal::{self, count, table};

/// One overlay, as this member has it.
struct Found {
    /// `None` if it does not run.
    status: Option<Status>,
    history: Vec<Summary>,
    over: Duration,
}

pub async fn ron_status(
    is_local: bool,
    RonStatusOptions { common, state, over }: &RonStatusOptions,
) -> Result<Exit> {
    if let Some(outcome) =
        status::in_node(Ron, is_local, common, &["--over", &show_lifetime(*over)]).await
    {
        return outcome;
    }
    let folders = match state {
        Some(folder) => [status::named(std::path::absolute(folder)?)].into(),
        None => status::folders(Ron, common)?,
    };
    status::print(Ron, common, folders, |folder| look(&folder, *over))
}

/// The member is asked first, as that makes it save what it has.
fn look(folder: &Path, over: Duration) -> Result<Option<Found>> {
    let (status, trouble) = ask_status(folder)?.unzip();
    trouble
        .flatten()
        .inspect(|why| terminal::warning(&format!("the history is not being kept: {why}")));
    Ok(summaries(folder, over)?.map(|history| Found { status, history, over }))
}

impl Shown for Found {
    fn to_json(&self) -> Value {
        let mut all = self.status.as_ref().map_or(json!({}), |status| {
            let mut all = json!(status);
            for (place, route) in status.routes.iter().enumerate() {
                all["routes"][place]["to"] = name(status, route.to).into();
                all["routes"][place]["path"] = whole_path(status, &route.path).into();
            }
            all
        });
        all["running"] = self.status.is_some().into();
        all["history"] = json!(self.history);
        all
    }

    fn to_text(&self, overlay: &str) -> String {
        let rows = self.history.iter().map(|it| {
            let [least, mean, most] = [it.rtt_min_s, it.rtt_mean_s, it.rtt_max_s].map(millis);
            let name =
                it.name.clone().filter(|it| !it.is_empty()).unwrap_or(it.address.to_string());
            let (outages, down) = (it.outages.to_string(), format!("{:.1} s", it.down_s));
            [name, it.samples.to_string(), least, mean, most, percent(it.loss_in), outages, down]
        });
        let last = format!("LAST {}", show_lifetime(self.over));
        let history = table(
            [&last, "SAMPLES", "LEAST", "MEAN", "MOST", "LOSS IN", "OUTAGES", "DOWN FOR"],
            rows,
        );
        let Some(status) = &self.status else {
            return format!("overlay {overlay}: not running\n\n{history}");
        };
        let members = status.members.iter().map(|it| {
            let [out, back] =
                [it.loss_out, it.loss_in].map(|loss| percent(it.rtt_s.and(Some(loss))));
            [
                name(status, it.address),
                it.address.to_string(),
                or_dash(it.endpoint),
                tag(&it.link),
                millis(it.rtt_s),
                out,
                back,
            ]
        });
        let routes = status.routes.iter().map(|it| {
            let (policy, path) =
                (or_dash(it.policy.as_ref()), path_words(&whole_path(status, &it.path)));
            [
                name(status, it.to),
                it.metric.to_string(),
                policy,
                path,
                millis(it.rtt_s),
                percent(it.loss),
            ]
        });
        let own = name(status, status.address);
        [
            format!(
                "overlay {overlay}: {own} at {}, {} pinned",
                status.address,
                count(status.pinned_flows, "flow")
            ),
            table(
                ["MEMBER", "ADDRESS", "ENDPOINT", "LINK", "ROUND TRIP", "LOSS OUT", "LOSS IN"],
                members,
            ),
            table(["TO", "METRIC", "POLICY", "PATH", "ROUND TRIP", "LOSS"], routes),
            history,
            counted(&status.counters, status.uptime_s),
        ]
        .join("\n\n")
    }
}

fn counted(counters: &Counters, uptime_s: f64) -> String {
    let Counters { sent, relayed, received, sent_into_outage, dropped, .. } = counters;
    let [out, back] = [counters.control_bytes_sent, counters.control_bytes_received]
        .map(|bytes| bytes as f64 * 8e-3 / uptime_s.max(1e-3));
    format!(
        "packets: {sent} sent, {relayed} relayed, {received} received; {sent_into_outage} sent over a link that was down\n\
         probes and routing, over {uptime_s:.0} s: {out:.1} kbit/s out, {back:.1} kbit/s in\n\
         {}",
        dropped_words(dropped)
    )
}

fn name(status: &Status, address: Ipv4Addr) -> String {
    let others = status.members.iter().map(|it| (it.address, &it.name));
    let mut all = others.chain([(status.address, &status.name)]);
    all.find(|it| it.0 == address && !it.1.is_empty())
        .map_or(address.to_string(), |it| it.1.clone())
}

fn whole_path(status: &Status, path: &[Ipv4Addr]) -> Vec<String> {
    let start = path.first().map(|_| &status.address);
    start.into_iter().chain(path).map(|&address| name(status, address)).collect()
}

fn millis(seconds: Option<f64>) -> String {
    or_dash(seconds.map(|it| format!("{:.2} ms", it * 1e3)))
}

fn percent(share: Option<f64>) -> String {
    or_dash(share.map(|it| format!("{:.1}%", it * 1e2)))
}
