//! Metrics in the text form that Prometheus reads, made anew for each request.

use std::sync::atomic::AtomicU64;

use axum::http::header;
use axum::response::{IntoResponse, Response};
use node_agent::api::{Phase, Problem, Slice};
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::registry::Registry;

use crate::phrases::tag;

pub const MEDIA_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";
const PHASES: [Phase; 7] = [
    Phase::Queued,
    Phase::Starting,
    Phase::Ready,
    Phase::Running,
    Phase::Finished,
    Phase::Stopped,
    Phase::Failed,
];

/// Their values are names or fixed words, which need no escaping.
pub type Labels = Vec<(&'static str, String)>;

pub struct Page(Registry);

impl Page {
    pub fn about<'a>(slices: impl Iterator<Item = &'a Slice> + Clone) -> Self {
        let mut page = Self(Registry::with_prefix("vini"));
        let version = vec![("version", env!("CARGO_PKG_VERSION").into())];
        page.gauge("build", "Always 1", [(version, 1.0)]);
        let count = |phase| slices.clone().filter(|slice| slice.phase == phase).count() as f64;
        page.gauge(
            "slices",
            "Slices by phase",
            PHASES.map(|phase| (vec![("phase", tag(&phase))], count(phase))),
        );
        page
    }

    pub fn gauge(
        &mut self,
        name: &str,
        help: &str,
        samples: impl IntoIterator<Item = (Labels, f64)>,
    ) {
        let family = Family::<Labels, Gauge<f64, AtomicU64>>::default();
        samples
            .into_iter()
            .for_each(|(labels, value)| _ = family.get_or_create(&labels).set(value));
        self.0.register(name, help, family);
    }

    /// Samples with the same labels add up.
    pub fn counter(
        &mut self,
        name: &str,
        help: &str,
        samples: impl IntoIterator<Item = (Labels, u64)>,
    ) {
        let family = Family::<Labels, Counter>::default();
        samples
            .into_iter()
            .for_each(|(labels, value)| _ = family.get_or_create(&labels).inc_by(value));
        self.0.register(name, help, family);
    }
}

impl IntoResponse for Page {
    fn into_response(self) -> Response {
        let mut text = String::new();
        match prometheus_client::encoding::text::encode(&mut text, &self.0) {
            Ok(()) => respond(text),
            Err(error) => Problem::from(anyhow::Error::new(error)).into_response(),
        }
    }
}

pub fn respond(text: String) -> Response {
    ([(header::CONTENT_TYPE, MEDIA_TYPE)], text).into_response()
}
