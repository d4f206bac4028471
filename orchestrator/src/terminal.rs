//! What people see: results on standard output; progress and errors on standard error.
//!
//! A reader that has gone away, as `head` does, is no reason to stop an experiment.

use std::io::{self, ErrorKind, Write};
use std::time::{Duration, Instant};

use console::{Alignment, measure_text_width, pad_str, style};
use indicatif::ProgressBar;

/// How often a log that is not a terminal gets a line about a slow start.
const LOG_EVERY: Duration = Duration::from_secs(5);

/// Warns of what goes wrong round after round, once for as long as it stays the same.
#[derive(Default)]
pub struct Trouble(Option<String>);

pub fn print(text: &str) -> io::Result<()> {
    match writeln!(io::stdout(), "{text}") {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
        outcome => outcome,
    }
}

pub fn print_json(value: &impl serde::Serialize) -> io::Result<()> {
    print(&serde_json::to_string_pretty(value)?)
}

pub fn note(text: &str) {
    let _ = writeln!(io::stderr(), "{text}");
}

pub fn error(text: &str) {
    note(&format!("{}: {}", style("error").red().bold().for_stderr(), printable(text)));
}

pub fn warning(text: &str) {
    note(&format!("{}: {}", style("warning").yellow().bold().for_stderr(), printable(text)));
}

/// A node's output must not be able to steer the terminal.
pub fn printable(text: &str) -> String {
    text.replace(|c: char| c.is_control() && !"\n\t".contains(c), "\u{fffd}")
}

/// To this many characters, and a mark if it had more.
pub fn shortened(text: &str, most: usize) -> String {
    text.char_indices()
        .nth(most)
        .map_or_else(|| text.into(), |(end, _)| format!("{}…", &text[..end]))
}

pub fn table<const N: usize>(
    headings: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) -> String {
    lay_out(&headings, rows.into_iter().map(Vec::from).collect())
}

/// The same for any number of columns, whose text may be a user's.
pub fn table_of(headings: Vec<String>, rows: Vec<Vec<String>>) -> String {
    let clean = |row: Vec<String>| Vec::from_iter(row.iter().map(|cell| printable(cell)));
    lay_out(&clean(headings), rows.into_iter().map(clean).collect())
}

fn lay_out(headings: &[impl AsRef<str>], mut rows: Vec<Vec<String>>) -> String {
    rows.insert(
        0,
        headings.iter().map(|heading| style(heading.as_ref()).bold().to_string()).collect(),
    );
    let widths =
        Vec::from_iter((0..headings.len()).map(|column| {
            rows.iter().map(|row| measure_text_width(&row[column])).max().unwrap_or(0)
        }));
    let lines = rows.iter().map(|row| {
        let cells = row
            .iter()
            .zip(&widths)
            .map(|(cell, &width)| pad_str(cell, width, Alignment::Left, None));
        Vec::from_iter(cells).join("  ").trim_end().to_owned()
    });
    Vec::from_iter(lines).join("\n")
}

/// Such as "1 node" or "2 nodes".
pub fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// One line that says what is going on. It goes when dropped.
pub struct Spinner {
    bar: ProgressBar,
    last_logged: Instant,
}

impl Spinner {
    pub fn new() -> Self {
        Self { bar: ProgressBar::new_spinner(), last_logged: Instant::now() }
    }

    pub fn show(&self, text: &str) {
        self.bar.set_message(printable(text.lines().next().unwrap_or_default()));
        self.bar.tick();
    }

    /// Also tells a log, now and then.
    pub fn show_and_log(&mut self, text: &str) {
        self.show(text);
        if self.bar.is_hidden() && self.last_logged.elapsed() >= LOG_EVERY {
            self.last_logged = Instant::now();
            self.note(text);
        }
    }

    pub fn note(&self, text: &str) {
        self.bar.suspend(|| note(&printable(text)));
    }
}

impl Drop for Spinner {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}

impl Trouble {
    pub fn new() -> Self {
        Self::default()
    }

    pub fn tell(&mut self, text: &str) {
        if self.0.replace(text.into()).is_none_or(|last| last != text) {
            warning(text);
        }
    }

    /// A success ends the trouble.
    pub fn follow<T>(&mut self, outcome: anyhow::Result<T>) -> Option<T> {
        outcome.inspect(|_| self.0 = None).map_err(|error| self.tell(&format!("{error:#}"))).ok()
    }
}
