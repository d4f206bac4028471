//! What is wrong with a file that the engine reads: a trace or a graph.

use std::ops::Range;

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Flaw {
    /// Bytes of the file.
    pub span: Range<usize>,
    pub message: String,
    pub help: String,
    /// The file can be used all the same.
    pub is_warning: bool,
}

impl Flaw {
    pub(crate) fn new(
        span: Range<usize>,
        message: impl Into<String>,
        help: impl Into<String>,
    ) -> Self {
        Self { span, message: message.into(), help: help.into(), is_warning: false }
    }

    /// From 1.
    pub(crate) fn line(&self, text: &str) -> usize {
        1 + text.bytes().take(self.span.start).filter(|&byte| byte == b'\n').count()
    }
}
