//! Reads a slice's traces as they grow.

use std::collections::BTreeMap;

use anyhow::Result;
use node_agent::api::Trace;

use crate::client::SliceClient;

/// The traces that there are at one moment.
pub(super) struct Traces<'a> {
    slice: &'a SliceClient<'a>,
    all: BTreeMap<String, Trace>,
}

/// How far one of them has been read.
pub(super) struct Reader {
    path: &'static str,
    offset: u64,
    size: u64,
}

impl<'a> Traces<'a> {
    pub async fn list(slice: &'a SliceClient<'a>) -> Result<Self> {
        let all = slice.traces(false).await?.into_iter();
        Ok(Self { slice, all: all.map(|trace| (trace.path.clone(), trace)).collect() })
    }

    pub fn size(&self, path: &str) -> u64 {
        self.all.get(path).map_or(0, |trace| trace.size)
    }

    /// Its whole lines among about the last `most` bytes, without the first.
    pub async fn end_of(&self, path: &str, most: u64) -> Result<Vec<u8>> {
        if self.size(path) == 0 {
            return Ok(Vec::new());
        }
        let response = self.slice.trace(path, self.size(path).saturating_sub(most)).await?;
        let bytes = response.bytes().await?;
        let ends = [bytes.iter().position(is_end), bytes.iter().rposition(is_end)];
        let [start, end] = ends.map(|place| place.map_or(0, |it| it + 1));
        Ok(bytes[start..end].into())
    }
}

impl Reader {
    pub fn new(path: &'static str) -> Self {
        Self { path, offset: 0, size: 0 }
    }

    /// Gives each new line to `take`, and says whether the trace has changed. One that is merged from several hosts
    /// does not only grow at its end: `state` is then made anew, and gets all lines.
    pub async fn follow<T>(
        &mut self,
        traces: &Traces<'_>,
        state: &mut T,
        anew: impl FnOnce() -> T,
        take: impl Fn(&mut T, &[u8]),
    ) -> Result<bool> {
        let Some(trace) = traces.all.get(self.path).filter(|it| it.size != self.size) else {
            return Ok(false);
        };
        if trace.is_merged || trace.size < self.size {
            (self.offset, *state) = (0, anew());
        }
        self.size = trace.size;
        let (mut response, mut rest) =
            (traces.slice.trace(self.path, self.offset).await?, Vec::new());
        while let Some(chunk) = response.chunk().await? {
            rest.extend_from_slice(&chunk);
            let whole = rest.iter().rposition(is_end).map_or(0, |last| last + 1);
            rest[..whole].split(is_end).for_each(|line| take(state, line));
            self.offset += rest.drain(..whole).len() as u64;
        }
        Ok(true)
    }
}

fn is_end(byte: &u8) -> bool {
    *byte == b'\n'
}
