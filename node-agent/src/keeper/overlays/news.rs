//! One member's events, whichever its protocol. No I/O.

use super::paths::{self, PathNews, Paths};
use super::tunnels::TunnelNews;
use crate::api::{Happening, Program};
use crate::overlay::Report;

pub(super) enum News {
    Paths(PathNews),
    Tunnels(TunnelNews),
}

impl News {
    /// `told` is what the log has of its paths. `None` if it has no line yet.
    pub fn new(overlay: &str, node: &str, program: &Program, told: Option<Paths>) -> Self {
        let Program::Ron(settings) = program else {
            return Self::Tunnels(TunnelNews::new(overlay, node));
        };
        let told = told.unwrap_or_else(|| paths::all_direct(settings, node));
        Self::Paths(PathNews::new(overlay, settings, node, told))
    }

    pub fn hear(&mut self, report: Report) -> Vec<Happening> {
        match (self, report) {
            (Self::Paths(news), Report::Ron(event)) => news.hear(event),
            (Self::Tunnels(news), Report::Tunnels(event)) => news.hear(event),
            _ => Vec::new(),
        }
    }

    /// From now on, each change is news.
    pub fn begin(&mut self) -> Vec<Happening> {
        match self {
            Self::Paths(news) => news.begin(),
            Self::Tunnels(news) => news.begin(),
        }
    }

    /// Its daemon has ended.
    pub fn end(&mut self) -> Vec<Happening> {
        match self {
            Self::Paths(news) => {
                news.forget();
                Vec::new()
            }
            Self::Tunnels(news) => news.end(),
        }
    }

    pub fn is_settled(&self) -> bool {
        match self {
            Self::Paths(news) => news.is_settled(),
            Self::Tunnels(news) => news.is_settled,
        }
    }

    pub fn told(&self) -> Paths {
        if let Self::Paths(news) = self { news.told() } else { Paths::new() }
    }
}
