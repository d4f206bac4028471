//! `vini ron status`.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::net::Ipv4Addr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result};
use node_agent::OWN_PROGRAM;
use protocols::ron::internal::{Counters, Status, Summary, ask_status, summaries};
use serde_json::{Map, Value, json};

use crate::cli::RonStatusOptions;
use crate::client::Client;
use crate::commands::exec;
use crate::exit::Exit;
use crate::experiment::quantity::show_lifetime;
use crate::results::overlays::path_words;
use crate::results::wording::{or_dash, tag};
use crate::terminal::{self, count, table};
use crate::yaml::Complaint;

/// One overlay, as this member has it.
struct Found {
    /// `None` if it does not run.
    status: Option<Status>,
    history: Vec<Summary>,
}

pub async fn status(
    client: impl FnOnce() -> Result<Client>,
    options: &RonStatusOptions,
) -> Result<Exit> {
    if let Some((slice, node)) = options.slice.as_ref().zip(options.node.as_ref()) {
        let over = show_lifetime(options.over);
        let words = [OWN_PROGRAM, "ron", "status", "--over", &over].into_iter();
        let words = words.chain(options.overlay.as_deref()).chain(options.json.then_some("--json"));
        return exec::exec(&client()?, slice, node, words.map(OsString::from).collect()).await;
    }
    let mut all = BTreeMap::new();
    for (name, folder) in folders(options)? {
        all.extend(look(&folder, options.over)?.map(|found| (name, found)));
    }
    if all.is_empty() {
        let help =
            "`vini ron FILE` starts one; ask as the same user, or give `--slice` and `--node`";
        return Err(Complaint::new("no member of a RON has run here", help).into());
    }
    match options.json {
        true => terminal::print_json(&Map::from_iter(
            all.iter().map(|(name, it)| (name.clone(), it.to_json())),
        )),
        false => {
            let each = all.iter().map(|(name, found)| found.to_text(name, options.over));
            terminal::print(&Vec::from_iter(each).join("\n\n"))
        }
    }?;
    Ok(Exit::DONE)
}

fn folders(options: &RonStatusOptions) -> Result<BTreeMap<String, PathBuf>> {
    let named =
        |path: PathBuf| (path.file_name().unwrap_or_default().to_string_lossy().into_owned(), path);
    if let Some(folder) = &options.state {
        return Ok([named(std::path::absolute(folder)?)].into());
    }
    let entries = super::state_folder()?.read_dir().into_iter().flatten().flatten();
    let mut all = BTreeMap::from_iter(entries.map(|entry| named(entry.path())));
    match &options.overlay {
        Some(name) if !all.is_empty() => {
            let found = all.remove_entry(name);
            Ok([found.ok_or_else(|| {
                Complaint::unknown("overlay", name, all.keys().map(String::as_str))
            })?]
            .into())
        }
        _ => Ok(all),
    }
}

/// The member is asked first, as that makes it save what it has.
fn look(folder: &Path, over: Duration) -> Result<Option<Found>> {
    let answer = ask_status(folder)
        .with_context(|| format!("cannot ask the member in {}", folder.display()))?;
    let (status, trouble) = answer.unzip();
    trouble
        .flatten()
        .inspect(|why| terminal::warning(&format!("the history is not being kept: {why}")));
    Ok(summaries(folder, over)?.map(|history| Found { status, history }))
}

impl Found {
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

    fn to_text(&self, overlay: &str, over: Duration) -> String {
        let rows = self.history.iter().map(|it| {
            let [least, mean, most] = [it.rtt_min_s, it.rtt_mean_s, it.rtt_max_s].map(millis);
            let name =
                it.name.clone().filter(|it| !it.is_empty()).unwrap_or(it.address.to_string());
            let (outages, down) = (it.outages.to_string(), format!("{:.1} s", it.down_s));
            [name, it.samples.to_string(), least, mean, most, percent(it.loss_in), outages, down]
        });
        let last = format!("LAST {}", show_lifetime(over));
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
    let dropped =
        Vec::from_iter(dropped.iter().map(|(why, count)| format!("{count} {}", tag(why))));
    format!(
        "packets: {sent} sent, {relayed} relayed, {received} received; {sent_into_outage} sent over a link that was down\n\
         probes and routing, over {uptime_s:.0} s: {out:.1} kbit/s out, {back:.1} kbit/s in\n\
         dropped: {}",
        if dropped.is_empty() { "none".into() } else { dropped.join(", ") }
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
