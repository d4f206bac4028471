//! What the fuzzers do with their input. Each fails by a panic.

use std::fmt::Debug;

use node_agent::api::{Document, OverlayKind};

use crate::experiment::quantity::{
    self, show_queue_limit, show_rate, show_share, show_size, show_time,
};
use crate::experiment::{Files, Reading, Values, fetch_from};
use crate::plan::Plan;
use crate::trust::Token;
use crate::trust::invitation::Invitation;
use crate::yaml::{self, Complaint};

/// Larger plans are only slower.
const MOST_NODES: usize = 40;

/// Each that is read is shown so that it reads the same again.
pub fn quantities(text: &str) {
    fn check<T: Copy + Debug + PartialEq>(
        text: &str,
        read: fn(&str) -> Result<T, Complaint>,
        show: fn(T) -> String,
    ) {
        if let Ok(value) = read(text) {
            assert_eq!(read(&show(value)), Ok(value));
        }
    }
    check(text, quantity::time, show_time);
    check(text, quantity::rate, show_rate);
    check(text, quantity::share, show_share);
    check(text, quantity::queue_limit, show_queue_limit);
    check(text, |it| quantity::size(it, 0..=u64::MAX), show_size);
    let _ =
        (quantity::lifetime(text), quantity::cores(text), quantity::range(text, quantity::time));
}

/// Its errors can be drawn. Without any, its pinned text is the same experiment.
pub fn experiment(source: &str) {
    read_twice(source, &Files::new());
}

/// As one file, as the record of an ns script, and cut at each `~~~` into the files of a folder.
pub fn import(bytes: &[u8]) {
    let document = |bytes: &[u8]| Document { bytes: bytes.into(), executable: false };
    let text = String::from_utf8_lossy(bytes);
    let parts = ["folder/weights.intra", "folder/latencies.intra", "folder/c"]
        .into_iter()
        .zip(text.split("~~~"));
    let mut files =
        Files::from_iter(parts.map(|(path, part)| (path.into(), document(part.as_bytes()))));
    files.insert("file".into(), document(bytes));
    files.insert("script.ns".into(), document(b"set ns [new Simulator]\n"));
    files.insert(Reading::Evaluated.key("script.ns"), document(bytes));
    for path in ["file", "folder", "script.ns"] {
        match crate::import::read(path, &|it, reading, room| fetch_from(&files, it, reading, room))
        {
            Ok((draft, _)) => read_twice(&crate::import::write(draft), &files),
            Err(fault) => assert!(fault.place.is_none_or(|it| it.text.get(it.span).is_some())),
        }
    }
}

/// As the file of a multiplexer and of each overlay, as a token, and as another testbed's invitation.
pub fn settings(text: &str) {
    let overlays = [OverlayKind::Ron, OverlayKind::Lmap, OverlayKind::Radar]
        .map(|kind| crate::overlay_file::read(kind, text, "fuzz").1);
    for found in overlays.into_iter().chain([crate::multiplexer_file::read(text, &|_| None).1]) {
        yaml::render(&found, text, "fuzz", false);
    }
    if let Ok(token) = text.parse::<Token>() {
        assert!(text.contains(&token.to_string()));
    }
    assert!(Invitation::open(text.as_bytes(), "").is_err());
}

fn read_twice(source: &str, files: &Files) {
    let fetch = |it: &str, reading, room| fetch_from(files, it, reading, room);
    let (experiment, found) = crate::experiment::read(source, "fuzz", &Values::new(), &fetch);
    yaml::render(&found, source, "fuzz", false);
    let small = experiment.filter(|it| it.nodes.len() <= MOST_NODES);
    let Some(Ok(plan)) = small.map(|it| Plan::new(it, None)) else { return };
    let pinned = plan.pinned().ok();
    let again = pinned.as_ref().map(|it| Plan::read(it, "fuzz", &plan.experiment.documents, None));
    let again = again.map(|it| it.map(|plan| plan.pinned().ok()).map_err(|it| it.to_string()));
    assert_eq!(again, Some(Ok(pinned)));
}

#[test]
fn no_seed_or_finding_fails() {
    let seeds = |target| {
        let folder = format!("{}/../fuzz/seeds/{target}", env!("CARGO_MANIFEST_DIR"));
        let all = std::fs::read_dir(folder).unwrap().map(|it| std::fs::read(it.unwrap().path()));
        all.map(Result::unwrap)
    };
    assert!(seeds("quantities").map(|it| quantities(str::from_utf8(&it).unwrap())).count() > 0);
    assert!(seeds("experiment").map(|it| experiment(str::from_utf8(&it).unwrap())).count() > 0);
    assert!(seeds("settings").map(|it| settings(str::from_utf8(&it).unwrap())).count() > 0);
    assert!(seeds("import").map(|it| import(&it)).count() > 0);
}
