mod containerlab;
mod graphs;
mod merging;
mod ns;
mod routers;
mod tables;

use node_agent::api::Document;
use proptest::prelude::*;
use serde_json::json;

use super::{Draft, Entry, Fault, read, write};
use crate::experiment::{Files, Reading, Values, fetch_from};
use crate::plan::Plan;
use crate::yaml::{self, Complaint};

struct Imported {
    text: String,
    notes: String,
}

/// With the record of each ns script, as a command would send them to a testbed.
fn files(all: &[(&str, impl AsRef<[u8]>)]) -> Files {
    let document = |bytes: Vec<u8>| Document { bytes, executable: false };
    let scripts = all.iter().filter(|it| it.0.ends_with(".ns")).map(|(path, script)| {
        (
            Reading::Evaluated.key(path),
            document(crate::tcl::evaluate(script.as_ref(), 1 << 24).unwrap()),
        )
    });
    all.iter()
        .map(|(path, bytes)| (path.to_string(), document(bytes.as_ref().into())))
        .chain(scripts)
        .collect()
}

fn draft(path: &str, files: &Files) -> Result<(Draft, Vec<String>), Fault> {
    read(path, &|source, reading, room| fetch_from(files, source, reading, room))
}

/// Its text has no error or warning, and is the same experiment as `topology: {import: …}` gives.
#[track_caller]
fn import_from(path: &str, all: &[(&str, impl AsRef<[u8]>)]) -> Imported {
    let files = files(all);
    let (draft, notes) = draft(path, &files).unwrap_or_else(|fault| panic!("{}", fault.complaint));
    let (name, text) = (draft.name.clone().unwrap_or("test".into()), write(draft));
    let (plan, found) = Plan::diagnose(&text, &name, &files, &Values::new(), None);
    assert!(found.is_empty(), "{text}\n{}", yaml::render(&found, &text, "test", false));
    let merged = Plan::read(&format!("topology: {{import: {path}}}"), &name, &files, None).unwrap();
    assert_eq!(merged.pinned().unwrap(), plan.unwrap().pinned().unwrap());
    Imported { text, notes: notes.join("\n") }
}

#[track_caller]
fn import(path: &str, text: &str) -> Imported {
    import_from(path, &[(path, text)])
}

/// It is refused at this line, or as a whole for line 0.
#[track_caller]
fn refused(path: &str, text: &str, line: usize, words: &str) {
    let Fault { complaint, place } = draft(path, &files(&[(path, text)])).unwrap_err();
    assert!(complaint.to_string().contains(words) && complaint.help.is_some(), "{complaint}");
    assert_eq!(
        place.map_or(0, |it| it.text[..it.span.start].matches('\n').count() + 1),
        line,
        "{complaint}"
    );
}

impl Imported {
    /// All but its comments at the top, its name and its empty lines.
    fn body(&self) -> String {
        let lines = self
            .text
            .lines()
            .filter(|it| !it.is_empty() && !it.starts_with('#') && !it.starts_with("name:"));
        lines.map(|line| format!("{line}\n")).collect()
    }

    #[track_caller]
    fn has(&self, part: &str) -> &Self {
        assert!(self.text.contains(part), "`{part}` is not in\n{}", self.text);
        self
    }

    #[track_caller]
    fn notes(&self, part: &str) -> &Self {
        assert!(self.notes.contains(part), "`{part}` is not in\n{}", self.notes);
        self
    }
}

const SAMPLES: [(&str, &str); 8] = [
    ("a.graphml", graphs::GRAPHML),
    ("a.gml", graphs::GML),
    ("a.txt", graphs::SNDLIB),
    ("a.csv", tables::TABLE),
    ("a.ns", ns::SIMULATION),
    ("a.yml", containerlab::BRIDGED),
    ("a.cfg", routers::IOS),
    ("a.conf", routers::JUNOS),
];

#[test]
fn every_format_gives_the_same_however_an_editor_saved_it() {
    for (path, text) in SAMPLES {
        let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
        let variants: [Vec<u8>; 8] = [
            windows.clone().into(),
            windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            windows.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            encoding_rs::WINDOWS_1252.encode(text).0.into(),
            text.replace('\n', " \t\n").into(),
            format!("\n{}\n\n", text.replace('\n', "\n\n")).into(),
            text.trim_end().replace('\n', "\r").into(),
        ];
        let plain = import(path, text).text;
        for (index, bytes) in variants.iter().enumerate() {
            assert_eq!(import_from(path, &[(path, bytes)]).text, plain, "{path}, variant {index}");
        }
    }
}

#[test]
fn the_format_follows_from_the_content_and_not_from_the_name() {
    for (path, text) in SAMPLES.into_iter().filter(|it| it.0 != "a.ns") {
        assert_eq!(import("a.dat", text).body(), import(path, text).body());
    }
    refused("a.gml", " \n", 0, "is empty");
    refused("a.csv", "PK\0\x03", 0, "is not text");
    refused("a.csv", "r1,r2,1\nr2,r3,2", 0, "a header such as");
    refused("a.yaml", "topology: {ring: 3}\nnodes: [a]", 0, "an experiment file already");
    refused("weights.intra", "p q 1", 0, "name its folder");
}

proptest! {
    #[test]
    fn a_damaged_file_is_imported_or_refused_but_never_panics(
        sample in 0..SAMPLES.len(),
        cuts in proptest::collection::vec((0..2000usize, 0..12usize, "[\\[\\]{}()<>\"',;:#!é\n 0-9./-]{0,3}"), 1..4),
    ) {
        let (path, mut text) = (SAMPLES[sample].0, SAMPLES[sample].1.to_owned());
        for (at, length, insert) in cuts {
            let start = text.floor_char_boundary(at % text.len());
            text.replace_range(start..text.floor_char_boundary(start + length), &insert);
        }
        let files = files(&[(path, text)]);
        match draft(path, &files) {
            Ok((draft, _)) => prop_assert!(yaml::parse(&write(draft), &Default::default()).is_ok()),
            Err(Fault { complaint: Complaint { message, .. }, place }) => {
                prop_assert!(!message.is_empty() && place.is_none_or(|it| it.text.get(it.span).is_some()));
            }
        }
    }

    #[test]
    fn any_text_is_written_so_that_it_reads_back(text in "[ -~\n\t\ré\u{1b}\u{85}\u{a0}\u{2028}]{0,150}|no|~|0x1|1e3") {
        let entry = Entry { remark: Some(text.clone()), ..Entry::new(json!({"ready": text, "setup": [text, text]})) };
        let written = write(Draft { remarks: vec![text.clone()], links: vec![entry], ..Draft::default() });
        let tree = yaml::parse(&written, &Default::default()).unwrap();
        let yaml::Shape::List(links) = &tree.get("links").unwrap().shape else { panic!("{written}") };
        let ready = links[0].get("ready").unwrap();
        prop_assert!(ready.text() == Some(&*text) && !ready.is_null(), "{}", written);
    }
}
