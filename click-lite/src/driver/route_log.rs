//! Writes `routes.jsonl`.

use std::fs::File;
use std::io::{self, Write};

use crate::mirror::{RouteChange, RouteRecord};

const LARGEST_WRITE: usize = 1 << 20;

/// A log that cannot be written keeps its first error for the keeper. Forwarding goes on.
pub(super) struct RouteLog(io::Result<File>);

impl RouteLog {
    pub fn new(file: File) -> Self {
        Self(Ok(file))
    }

    pub fn write(&mut self, t: f64, node: &str, changes: impl Iterator<Item = RouteChange>) {
        let Ok(file) = &mut self.0 else { return };
        // Writes of whole lines, so that a killed engine is unlikely to leave half of one.
        let mut lines = Vec::new();
        let written = changes
            .map(|change| RouteRecord { t, node: node.to_owned(), change })
            .try_for_each(|record| {
                serde_json::to_writer(&mut lines, &record)?;
                lines.push(b'\n');
                if lines.len() > LARGEST_WRITE {
                    file.write_all(&std::mem::take(&mut lines))?;
                }
                Ok(())
            })
            .and_then(|()| file.write_all(&lines));
        if let Err(error) = written {
            self.0 = Err(error);
        }
    }

    pub fn error(&self) -> Option<String> {
        self.0.as_ref().err().map(ToString::to_string)
    }
}
