//! Writes what elements print, on a thread of its own, as the forwarder never waits for a file.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::Path;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};

const MOST_WAITING: usize = 8192;
/// For each log. A `Print` on a busy link would fill a disk in minutes.
const MOST_BYTES: u64 = 64 << 20;

type Line = (Arc<Path>, String);

#[derive(Default)]
pub(super) struct Printer {
    /// From the first line.
    lines: Option<SyncSender<Line>>,
    /// By file: the lines that found no room since the last that did.
    missed: BTreeMap<Arc<Path>, u64>,
}

impl Printer {
    pub fn print(&mut self, file: Arc<Path>, line: String) {
        let lines = self.lines.get_or_insert_with(|| {
            let (sender, lines) = sync_channel(MOST_WAITING);
            // Without the thread, no line finds room.
            let _ =
                std::thread::Builder::new().name("printer".into()).spawn(move || write_all(&lines));
            sender
        });
        let missed = self.missed.entry(file.clone()).or_default();
        let line = if *missed > 0 {
            format!("({missed} lines came too fast to be written)\n{line}")
        } else {
            line
        };
        *missed = if lines.try_send((file, line)).is_ok() { 0 } else { *missed + 1 };
    }
}

fn write_all(lines: &Receiver<Line>) {
    // Each with its length. One that is full or has failed is `None`.
    let mut logs = BTreeMap::<Arc<Path>, Option<(BufWriter<File>, u64)>>::new();
    while let Ok(first) = lines.recv() {
        for (path, line) in [first].into_iter().chain(lines.try_iter()) {
            let complain = |error: io::Error| {
                super::complain(&format!("cannot write {}: {error}", path.display()))
            };
            let log =
                logs.entry(path.clone()).or_insert_with(|| open(&path).map_err(complain).ok());
            log.take_if(|(file, len)| {
                *len += line.len() as u64 + 1;
                let line = if *len > MOST_BYTES { "(this log is full)" } else { &line };
                writeln!(file, "{line}").map_err(complain).is_err() || *len > MOST_BYTES
            });
        }
        // What fails here fails again at the next line, and is reported then.
        logs.values_mut().flatten().for_each(|(file, _)| drop(file.flush()));
    }
}

fn open(path: &Path) -> io::Result<(BufWriter<File>, u64)> {
    path.parent().map_or(Ok(()), fs::create_dir_all)?;
    let file = File::options().create(true).append(true).open(path)?;
    let len = file.metadata()?.len();
    Ok((BufWriter::new(file), len))
}
