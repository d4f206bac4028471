//! `duration`, and the check that every timed entry falls within it.

use std::cell::Cell;
use std::time::Duration;

use super::quantity::{self, show_time};
use crate::yaml::{Diagnostic, Fields, Reader, Span};

/// After the last timed entry, when the file gives no duration.
const TAIL: Duration = Duration::from_secs(5);

pub(super) struct Clock {
    stated: Option<(Duration, Span)>,
    last: Cell<Duration>,
}

impl Clock {
    pub fn new(top: &Fields) -> Self {
        let stated = top.read("duration", quantity::positive_time);
        Self {
            stated: stated.map(|end| (end, top.span_of("duration").clone())),
            last: Cell::default(),
        }
    }

    /// Notes a moment at which something must happen. `what` is such as "event".
    pub fn moment(&self, reader: &Reader, time: Duration, span: &Span, what: &str) {
        self.note(time, span, what, |end| time > end).into_iter().for_each(|d| reader.report(d));
    }

    /// Notes the start of something that needs time.
    pub fn beginning(&self, reader: &Reader, time: Duration, span: &Span, what: &str) {
        self.note(time, span, what, |end| time >= end).into_iter().for_each(|d| reader.report(d));
    }

    /// Notes the end of a `for`. A run may well end first, and a slice that stays gets there.
    pub fn ending(&self, reader: &Reader, time: Duration, span: &Span) {
        let late = self.note(time, span, "end of this `for`", |end| time > end);
        late.into_iter().for_each(|late| reader.report(late.warning()));
    }

    /// Notes a time that a run should reach, unless the file says otherwise.
    pub fn extend_to(&self, time: Duration) {
        self.last.set(self.last.get().max(time));
    }

    pub fn duration(&self) -> Duration {
        self.stated.as_ref().map_or(self.last.get() + TAIL, |&(end, _)| end)
    }

    fn note(
        &self,
        time: Duration,
        span: &Span,
        what: &str,
        is_late: impl Fn(Duration) -> bool,
    ) -> Option<Diagnostic> {
        self.extend_to(time);
        let (_, stated) = self.stated.as_ref().filter(|&&(end, _)| is_late(end))?;
        let message =
            format!("the {what} at {} is past the end of the experiment", show_time(time));
        let help = format!("move it earlier, or write `duration: {}`", show_time(time + TAIL));
        Some(Diagnostic::new(span.clone(), message).related(stated, "it ends here").help(help))
    }
}
