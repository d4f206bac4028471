//! Turns the files of other tools into experiments. No I/O.
//!
//! Each format's reader makes a [`Draft`], and notes on its [`Source`] whatever that leaves out. `vini import` writes
//! the draft as text, and `topology: {import: …}` merges it into a file.

mod addresses;
mod containerlab;
mod draft;
mod graph;
mod names;
mod ns;
mod routers;
mod source;
#[cfg(test)]
mod tests;
mod write;

use std::path::Path;

use crate::experiment::{Fetch, Reading};
use crate::load::LARGEST_FILE;
use crate::yaml::Complaint;
pub use draft::{Draft, Entry, Keys};
pub use source::{Fault, text_of};
use source::{Outcome, Source};
pub use write::write;

/// What it is called, whether a text is of it, and its reader.
type Format = (&'static str, fn(&str) -> bool, fn(&Source, Fetch) -> Outcome<Draft>);

/// Those with the surest signs first.
const FORMATS: [Format; 7] = [
    ("GraphML", graph::graphml::is_it, |source, _| graph::graphml::read(source)),
    ("SNDlib", graph::sndlib::is_it, |source, _| graph::sndlib::read(source)),
    ("ns", ns::is_it, ns::read),
    ("containerlab", containerlab::is_it, containerlab::read),
    ("GML", graph::gml::is_it, |source, _| graph::gml::read(source)),
    ("a table of links", graph::table::is_it, |source, _| graph::table::read(source)),
    ("a router's configuration", routers::is_it, |source, _| {
        routers::read(std::slice::from_ref(source))
    }),
];

/// Also returns the notes, each with its file and line.
pub fn read(path: &str, fetch: Fetch) -> Outcome<(Draft, Vec<String>)> {
    let fetched = fetch(path, Reading::Visible, LARGEST_FILE)?;
    let is_file = matches!(&fetched[..], [(below, _)] if below.is_empty());
    let sources = Vec::from_iter(fetched.into_iter().map(|(below, document)| {
        let path =
            if is_file { path.into() } else { format!("{}/{below}", path.trim_end_matches('/')) };
        Source::new(path, &document.bytes)
    }));
    let (format, mut draft) = match &sources[..] {
        [only] if is_file => {
            let found = FORMATS.iter().find(|(_, is_it, _)| is_it(&only.text));
            let &(format, _, read) = found.ok_or_else(|| unknown(only))?;
            (format, read(only, fetch)?)
        }
        all if graph::rocketfuel::is_it(all) => ("Rocketfuel", graph::rocketfuel::read(all)?),
        all if all.iter().any(|it| routers::is_it(&it.text)) => {
            ("routers' configurations", routers::read(all)?)
        }
        _ => {
            let help = "a folder holds routers' configurations, or Rocketfuel's `weights.intra`; else name one file";
            return Err(
                Complaint::new(format!("{path} holds no network that vini knows"), help).into()
            );
        }
    };
    if draft.nodes.is_empty() {
        let help = format!("it was read as {format}; check that it is whole");
        return Err(Complaint::new(format!("{path} has no nodes"), help).into());
    }
    let own = Path::new(path).file_name().map_or(path.into(), |it| it.to_string_lossy());
    draft.remarks.insert(0, format!("Imported from {own} ({format})."));
    Ok((draft, sources.iter().flat_map(Source::notes).collect()))
}

fn unknown(source: &Source) -> Fault {
    let starts = |start: &str| source.text.lines().any(|line| line.starts_with(start));
    let (what, help) = if source.is_binary {
        ("is not text", "unpack it; save a spreadsheet as CSV")
    } else if source.text.trim().is_empty() {
        ("is empty", "name a file with a network")
    } else if source.path.ends_with(".intra") {
        ("is a part of a Rocketfuel map", "name its folder")
    } else if starts("nodes:") || starts("topology:") {
        ("seems to be an experiment file already", "give it to `vini check` or `vini run`")
    } else if source.text.lines().take(2).all(|line| line.contains([',', ';', '\t'])) {
        (
            "seems to be a table, but has no columns for the ends of links",
            "give it a header such as `source,target,weight`",
        )
    } else {
        let help = "vini reads GraphML, GML, SNDlib's native format, ns scripts, containerlab files, routers' \
                    configurations, and tables with a header such as `source,target,weight`";
        ("is in no format that vini knows", help)
    };
    Complaint::new(format!("{} {what}", source.path), help).into()
}
