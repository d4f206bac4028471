//! An answer that goes on, as server-sent events. Each is a JSON object, and one with `problem` is the last.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use axum::response::sse::{Event, KeepAlive, Sse};
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use serde_json::{Map, Value, json};
use tokio::runtime::Handle;
use tokio::sync::{OwnedSemaphorePermit, mpsc};

use super::Visitor;

/// By its silence for longer, the page knows that the connection is lost.
const KEEP_ALIVE: Duration = Duration::from_secs(1);
/// A round is followed by a pause of at least this many times its own length, so that watching leaves the cores to the slice.
const REST: u32 = 4;
const LONGEST_PAUSE: Duration = Duration::from_secs(3);

/// Among those that one user may have at once.
#[derive(Clone)]
pub struct Place {
    _permit: Arc<OwnedSemaphorePermit>,
}

pub struct Feed {
    sender: mpsc::Sender<Value>,
    sent: BTreeMap<&'static str, Value>,
    news: Map<String, Value>,
    round_began: Instant,
}

impl Place {
    pub fn new(permit: OwnedSemaphorePermit) -> Self {
        Self { _permit: permit.into() }
    }
}

impl Visitor {
    /// `work` has a thread of its own, and is dropped when the caller goes.
    pub fn feed(
        mut self,
        work: impl AsyncFnOnce(&Visitor, &mut Feed) -> Result<()> + Send + 'static,
    ) -> Response {
        let ((sender, mut receiver), place) = (mpsc::channel(1), self.place.take());
        let (sent, news, round_began) = (BTreeMap::new(), Map::new(), Instant::now());
        let mut feed = Feed { sender: sender.clone(), sent, news, round_began };
        let serve = move || {
            let outcome = Handle::current().block_on(async {
                tokio::select! {
                    outcome = work(&self, &mut feed) => outcome,
                    () = sender.closed() => Ok(()),
                }
            });
            if let Err(error) = outcome {
                let _ = sender.blocking_send(json!({"problem": super::problem(error)}));
            }
            drop(place);
        };
        tokio::task::spawn_blocking(serve);
        let events = futures_util::stream::poll_fn(move |context| {
            let event = |it: Value| Ok::<_, Infallible>(Event::default().data(it.to_string()));
            receiver.poll_recv(context).map(|next| next.map(event))
        });
        Sse::new(events).keep_alive(KeepAlive::new().interval(KEEP_ALIVE)).into_response()
    }
}

impl Feed {
    pub async fn send(&self, message: Value) -> Result<()> {
        Ok(self.sender.send(message).await?)
    }

    /// It is sent at the end of the round, unless the caller has it already.
    pub fn set(&mut self, key: &'static str, value: impl Serialize) {
        let value = json!(value);
        if self.sent.get(key) != Some(&value) {
            self.news.insert(key.into(), value.clone());
            self.sent.insert(key, value);
        }
    }

    /// Sends what has changed, and waits for the next.
    pub async fn end_round(&mut self, least_pause: Duration) -> Result<()> {
        let (pause, news) = (REST * self.round_began.elapsed(), std::mem::take(&mut self.news));
        if !news.is_empty() {
            self.send(news.into()).await?;
        }
        tokio::time::sleep(pause.min(LONGEST_PAUSE).max(least_pause)).await;
        self.round_began = Instant::now();
        Ok(())
    }
}
