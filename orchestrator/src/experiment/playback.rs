//! A node's `playback`.

use std::io::Read;
use std::net::IpAddr;
use std::time::Duration;

use node_agent::api::PlaybackPlan;
use protocols::playback::{self, Cause, Choice, Tally};

use super::{Inputs, quantity};
use crate::terminal::count;
use crate::yaml::{Complaint, Diagnostic, Reader, Shape, Span, Value};

const PEERS_NAMED: usize = 6;

#[derive(Debug)]
pub struct Playback {
    pub plan: PlaybackPlan,
    pub span: Span,
    /// That of the first peer that is played.
    pub asn: u32,
    /// Whether it has routes for IPv4, and for IPv6.
    pub families: [bool; 2],
    pub lasts: Duration,
}

/// It reads the files through, so that none turns out to be damaged in the middle of a run.
pub(super) fn read(reader: &Reader, value: &Value, inputs: &Inputs) -> Option<Playback> {
    let entry = (Value::plain("file", value.span.clone()), value.clone());
    let short = Value { span: value.span.clone(), shape: Shape::Map([entry].into()) };
    let fields = reader.fields(
        if value.is_map() { value } else { &short },
        "`playback`",
        &["file", "peer", "at", "speed"],
    );
    let (at, speed) =
        (fields.read("at", quantity::time), fields.read("speed", speed).unwrap_or(Some(1.0)));
    let listed = fields.get("peer").map_or(&[][..], |value| reader.one_or_many(value));
    let peers = Vec::from_iter(listed.iter().map(|value| reader.read(value, peer)));
    let sources = reader.one_or_many(fields.require("file", "updates.gz")?);
    let files = Vec::from_iter(
        sources.iter().map(|value| reader.read(value, |source| inputs.add_one(source))),
    );
    let (peers, files) = (
        peers.into_iter().collect::<Option<Vec<_>>>()?,
        files.into_iter().collect::<Option<Vec<_>>>()?,
    );
    let surveyed = inputs.with_bytes(&files, |all| {
        let all = all.into_iter().map(|bytes| Box::new(bytes) as Box<dyn Read>).collect();
        playback::survey(all, Choice { peers: peers.clone(), ..Choice::default() })
    });
    let (tally, span) = surveyed
        .map_err(|flaw| {
            let help = match flaw.cause {
                Cause::Truncated | Cause::Damaged(_) => "fetch or write it again",
                Cause::TooManyRoutes(_) | Cause::TooLarge => {
                    "choose one `peer`, or cut the file down"
                }
                Cause::NotMrt | Cause::NoPeers => {
                    "name a table dump or a file of updates: plain, gzip or bzip2"
                }
            };
            let source = &sources[flaw.file];
            reader.complain(
                &source.span,
                format!("{}: {flaw}", source.text().unwrap_or_default()),
                help,
            );
        })
        .ok()?;
    for (peer, value) in
        peers.iter().zip(listed).filter(|(peer, _)| !tally.peers.contains_key(peer))
    {
        reader.complain(
            &value.span,
            format!("no route was recorded from {peer}"),
            known_peers(&tally),
        );
    }
    let place = fields.span_of("file");
    if tally.peers.is_empty() && peers.is_empty() {
        reader.complain(place, "this announces no route", "name an MRT file with BGP's routes");
    } else if tally.skipped > 0 {
        let message = format!("{} will be left out", count(tally.skipped as usize, "record"));
        reader.report(
            Diagnostic::new(place.clone(), message)
                .help("only well-formed unicast routes are played")
                .warning(),
        );
    }
    let lasts = speed.map_or(Duration::ZERO, |speed| span.div_f64(speed));
    if lasts > quantity::LONGEST {
        reader.complain(
            fields.span_of("speed"),
            "this would play for over a year",
            "raise `speed`",
        );
    }
    Some(Playback {
        plan: PlaybackPlan { files, peers, at: at.unwrap_or_default(), speed },
        span: value.span.clone(),
        asn: tally.first_asn?,
        families: tally.families,
        lasts: Duration::from_millis(lasts.as_millis() as u64).min(quantity::LONGEST),
    })
}

fn speed(text: &str) -> Result<Option<f64>, Complaint> {
    let factor = text.trim_end_matches('x').parse().ok().filter(|it| (1e-3..=1e6).contains(it));
    let help = "write how many times as fast as recorded, from `0.001` to `1000000`, or `max`";
    let bad = || Complaint::new(format!("`{text}` is not a speed"), help);
    if text == "max" { Ok(None) } else { factor.map(Some).ok_or_else(bad) }
}

fn peer(text: &str) -> Result<IpAddr, Complaint> {
    let help = "write the address of a peer of the route collector";
    text.parse().map_err(|_| Complaint::new(format!("`{text}` is not an IP address"), help))
}

fn known_peers(tally: &Tally) -> String {
    let named =
        tally.peers.iter().take(PEERS_NAMED).map(|(address, asn)| format!("{address} (AS {asn})"));
    format!("it has {}: {}", count(tally.peers.len(), "peer"), Vec::from_iter(named).join(", "))
}
