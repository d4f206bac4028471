//! Makes one slice's traces and counters out of those of its shares. No I/O.

use std::collections::BTreeMap;

use indexmap::IndexMap;
use node_agent::api::{Event, Happening, LinkState, Network, add_counts};
use serde::Deserialize;

use crate::results::{drops, parse_lines};

/// A link that changed at its two ends further apart than this gets a line for each.
const TOGETHER_S: f64 = 0.25;

/// One share's part of a trace.
pub struct Piece {
    pub bytes: Vec<u8>,
    /// What it has after this time does not count.
    pub until_s: Option<f64>,
}

pub struct Report {
    pub host: String,
    pub revision: u64,
    pub is_fresh: bool,
    pub network: Network,
}

/// What several hosts did as one is one line, with the time of the last of them. A share's own
/// stopping is not the slice's end.
pub fn events(pieces: &[Piece]) -> Vec<u8> {
    let mut merged = IndexMap::<(String, usize), Event>::new();
    for piece in pieces {
        for event in parse_lines::<Event>(&piece.bytes) {
            let is_own_end =
                event.what == Happening::End && event.planned.is_none() && event.host.is_some();
            if is_own_end || !piece.holds(event.t) {
                continue;
            }
            let (t, host) = (event.t, event.host.clone());
            let mut key = (event.identity(), 0);
            while merged.get(&key).is_some_and(|other| {
                (other.t - t).abs() > TOGETHER_S && other.what.effect().is_some()
            }) {
                key.1 += 1;
            }
            let kept = merged.entry(key).or_insert(event);
            kept.t = kept.t.max(t);
            kept.host.take_if(|first| Some(&*first) != host.as_ref());
        }
    }
    merged.sort_by(|_, a, _, b| a.t.total_cmp(&b.t));
    let lines = merged.values().flat_map(serde_json::to_vec);
    lines.flat_map(|line| line.into_iter().chain([b'\n'])).collect()
}

pub fn json_lines(pieces: &[Piece]) -> Vec<u8> {
    #[derive(Deserialize)]
    struct Timed {
        t: f64,
    }
    by_time(pieces, |line| Some(serde_json::from_slice::<Timed>(line).ok()?.t))
}

/// Its first column is the time. If its flow has changed its type, it has the rows of the last.
pub fn table(pieces: &[Piece]) -> Vec<u8> {
    let time =
        |line: &[u8]| str::from_utf8(line.split(|&byte| byte == b',').next()?).ok()?.parse().ok();
    let last = |piece: &&Piece| piece.lines().next_back().and_then(time).unwrap_or(f64::MIN);
    let latest = pieces.iter().max_by(|a, b| last(a).total_cmp(&last(b)));
    let heading = latest.and_then(|piece| piece.lines().next()).unwrap_or_default();
    [heading, &by_time(pieces.iter().filter(|piece| piece.bytes.starts_with(heading)), time)]
        .concat()
}

/// `reports` are in the order of their shares' making.
pub fn networks(reports: &[Report]) -> Network {
    let rank = |report: &&Report| (!report.network.is_part, report.revision, report.is_fresh);
    let Some(best) = reports.iter().max_by_key(rank) else {
        return Network::default();
    };
    let mut whole = Network {
        nodes: best.network.nodes.clone(),
        links: best.network.links.clone(),
        lans: best.network.lans.clone(),
        failed_sessions: best.network.failed_sessions.clone(),
        ..Network::default()
    };
    let of_lans = best.network.lans.iter().map(|lan| (&lan.name, &lan.host));
    let hosts = BTreeMap::from_iter(
        best.network.nodes.iter().map(|node| (&node.name, &node.host)).chain(of_lans),
    );
    for lan in &mut whole.lans {
        let parts = reports
            .iter()
            .flat_map(|report| &report.network.lans)
            .filter(|part| part.name == lan.name);
        lan.drops = drops::total(parts.map(|part| &part.drops));
    }
    let mut nodes = BTreeMap::from_iter(whole.nodes.iter_mut().map(|node| {
        node.counters = Default::default();
        (node.name.clone(), node)
    }));
    let mut links = BTreeMap::from_iter(whole.links.iter_mut().map(|link| {
        link.counters = Default::default();
        (link.name.clone(), (link, None))
    }));
    let (mut tunnels, mut kernels, mut daemons) = (BTreeMap::new(), Vec::new(), Vec::new());
    for (place, Report { host, revision, is_fresh, network }) in reports.iter().enumerate() {
        let is_current = reports[place + 1..].iter().all(|later| later.host != *host);
        for node in &network.nodes {
            let Some(sum) = nodes.get_mut(&node.name) else { continue };
            sum.counters += &node.counters;
            // Only its own host knows these.
            if sum.host == *host {
                (sum.forwarded_by, sum.kernel_reasons) =
                    (node.forwarded_by, node.kernel_reasons.clone());
                (sum.is_failed, sum.elements) = (node.is_failed, node.elements.clone());
            }
        }
        for link in &network.links {
            let Some((sum, best_rank)) =
                links.get_mut(&link.name).filter(|(sum, _)| sum.ends == link.ends)
            else {
                continue;
            };
            sum.counters.iter_mut().zip(&link.counters).for_each(|(sum, more)| *sum += more);
            // Only the hosts of its ends know whether the way between them works.
            let has_end = link.ends.iter().any(|end| hosts.get(end) == Some(&host));
            let rank =
                Some((*revision, is_current, *is_fresh, has_end, link.state == LinkState::Down));
            if rank >= *best_rank {
                (*best_rank, sum.state, sum.directions) =
                    (rank, link.state, link.directions.clone());
            }
        }
        whole.lateness += &network.lateness;
        add_counts(&mut whole.refused, &network.refused);
        if *revision >= best.revision && (*is_fresh || !best.is_fresh) {
            tunnels.insert(host, &network.tunnels);
            whole.egresses.extend(network.egresses.iter().filter(|_| is_current).cloned());
            whole.uplinks.extend(network.uplinks.iter().filter(|_| is_current).cloned());
        }
        whole.resources.extend(network.resources.clone());
        kernels.extend(network.kernel.clone());
        daemons.extend(network.daemon.iter().flat_map(|all| all.split(", ").map(String::from)));
    }
    let tunnels = tunnels.into_values().flatten().cloned().collect();
    Network { tunnels, kernel: distinct(kernels), daemon: distinct(daemons), ..whole }
}

fn distinct(mut versions: Vec<String>) -> Option<String> {
    versions.sort();
    versions.dedup();
    Some(versions.join(", ")).filter(|all| !all.is_empty())
}

/// Lines of one time keep their order. Those without one are left out.
fn by_time<'a>(
    pieces: impl IntoIterator<Item = &'a Piece>,
    time: impl Fn(&[u8]) -> Option<f64>,
) -> Vec<u8> {
    let time = &time;
    let timed = pieces.into_iter().flat_map(|piece| {
        piece.lines().filter_map(move |line| Some((time(line).filter(|&t| piece.holds(t))?, line)))
    });
    let mut lines = Vec::from_iter(timed);
    lines.sort_by(|a, b| a.0.total_cmp(&b.0));
    lines.into_iter().flat_map(|(_, line)| line).copied().collect()
}

impl Piece {
    fn holds(&self, t: f64) -> bool {
        self.until_s.is_none_or(|until| t <= until)
    }

    /// The last may be only half copied.
    fn lines(&self) -> impl DoubleEndedIterator<Item = &[u8]> {
        self.bytes.split_inclusive(|&byte| byte == b'\n').filter(|line| line.ends_with(b"\n"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn piece(text: &str, until_s: Option<f64>) -> Piece {
        Piece { bytes: text.into(), until_s }
    }

    #[test]
    fn what_all_hosts_did_is_one_event_with_the_latest_time() {
        let of = |host: &str, end: f64| {
            let lines = [
                format!(r#"{{"t":0.0,"kind":"start","host":"{host}"}}"#),
                format!(r#"{{"t":1.0,"kind":"engine_restart","cause":"x","host":"{host}"}}"#),
                format!(r#"{{"t":{end},"kind":"end","planned":5.0,"host":"{host}"}}"#),
                format!(r#"{{"t":9.0,"kind":"end","host":"{host}"}}"#),
            ];
            piece(&lines.join("\n"), None)
        };
        let merged: Vec<Event> = parse_lines(&events(&[of("a", 5.2), of("b", 5.1)]));
        let seen = Vec::from_iter(merged.iter().map(|event| (event.t, event.host.as_deref())));
        assert_eq!(seen, [(0.0, None), (1.0, Some("a")), (1.0, Some("b")), (5.2, None)]);
    }

    #[test]
    fn an_order_that_reached_one_host_late_has_a_line_for_each() {
        let way = r#"{"from":"a","failed":false,"weight":1,"delay_s":0,"loss":0,"mtu":1500}"#;
        let at = |t: f64| {
            piece(
                &format!(
                    r#"{{"t":{t},"kind":"restore","target":"l","link":"l","state":"up","directions":[{way},{way}],"order":1}}"#
                ),
                None,
            )
        };
        assert_eq!(
            [1.1, 9.0].map(|late| parse_lines::<Event>(&events(&[at(1.0), at(late)])).len()),
            [1, 2]
        );
    }

    #[test]
    fn rows_come_by_time_under_one_heading_without_those_of_a_host_given_up() {
        let pieces =
            [piece("t,x\n1,a\n10,a\n20,a\n", Some(15.0)), piece("t,x\n2,b\n21,b\n22,", None)];
        assert_eq!(table(&pieces), b"t,x\n1,a\n2,b\n10,a\n21,b\n");
        assert_eq!(table(&[piece("t,x\n1,a\n", None), piece("t,y\n2,b\n", None)]), b"t,y\n2,b\n");
    }
}
