//! What keeps one caller from taking the orchestrator up: limits on the rate, size and slowness of requests.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::body::{Body, Bytes, HttpBody};
use futures_util::StreamExt;
use node_agent::api::{Problem, ProblemKind};
use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::experiment::quantity::show_size;
use crate::web::Place;

pub(super) const SMALL_BODY: usize = 1 << 20;
/// A request costs this much time, so there are 1,000 reads and 50 changes a second.
const READ: Duration = Duration::from_millis(1);
const CHANGE: Duration = Duration::from_millis(20);
/// How much time a caller may spend ahead.
const BURST: Duration = Duration::from_secs(5);
/// Of one caller's requests that take much memory or thought, this many go at once.
const HEAVY_AT_ONCE: usize = 2;
/// And of their other changes, each of which holds a thread while it waits for the database.
const LIGHT_AT_ONCE: usize = 16;
/// And this many watches and commands of the web page's.
const WATCHES_AT_ONCE: usize = 16;
/// A body has this long, and then must have come at the least rate, in bytes a second.
const GRACE: Duration = Duration::from_secs(10);
const LEAST_RATE: f64 = 65_536.0;

/// By holder. Only those with a valid token get an entry.
#[derive(Default)]
pub(super) struct Limits(Mutex<BTreeMap<String, Allowance>>);

struct Allowance {
    /// When all requests so far would have been paid for.
    spent_until: Instant,
    heavy: Arc<Semaphore>,
    light: Arc<Semaphore>,
    watches: Arc<Semaphore>,
}

impl Limits {
    pub fn charge(&self, holder: &str, is_change: bool, now: Instant) -> Result<(), Problem> {
        let cost = if is_change { CHANGE } else { READ };
        self.with(holder, now, |allowance| {
            let until = allowance.spent_until.max(now) + cost;
            (until <= now + BURST).then(|| allowance.spent_until = until).ok_or_else(|| {
                let [reads, changes] = [READ, CHANGE].map(|cost| 1000 / cost.as_millis());
                let why = format!(
                    "too many requests: a user may make {reads} a second, or {changes} that change something"
                );
                Problem::new(ProblemKind::TooMany, why)
            })
        })
    }

    /// Waits for the holder's turn, which lasts while the answer is kept.
    pub async fn turn(&self, holder: &str, is_heavy: bool) -> Option<OwnedSemaphorePermit> {
        let queue = |it: &mut Allowance| if is_heavy { &it.heavy } else { &it.light }.clone();
        self.with(holder, Instant::now(), queue).acquire_owned().await.ok()
    }

    pub fn place(&self, holder: &str) -> Result<Place, Problem> {
        let free = self.with(holder, Instant::now(), |it| it.watches.clone().try_acquire_owned());
        let why = format!("a user may watch {WATCHES_AT_ONCE} things at once; close some pages");
        free.map(Place::new).map_err(|_| Problem::new(ProblemKind::TooMany, why))
    }

    fn with<T>(&self, holder: &str, now: Instant, work: impl FnOnce(&mut Allowance) -> T) -> T {
        let fresh = || Allowance {
            spent_until: now,
            heavy: Semaphore::new(HEAVY_AT_ONCE).into(),
            light: Semaphore::new(LIGHT_AT_ONCE).into(),
            watches: Semaphore::new(WATCHES_AT_ONCE).into(),
        };
        work(self.0.lock().entry(holder.into()).or_insert_with(fresh))
    }
}

/// One that says beforehand that it is too large is refused unread.
pub(super) async fn read(body: Body, most: usize) -> Result<Bytes, Problem> {
    let refuse = |why: String| Problem::new(ProblemKind::TooLarge, why);
    let too_large = || refuse(format!("this request may be at most {}", show_size(most as u64)));
    if body.size_hint().lower() > most as u64 {
        return Err(too_large());
    }
    let (began, mut chunks, mut whole) = (Instant::now(), body.into_data_stream(), Vec::new());
    loop {
        let deadline = began + GRACE + Duration::from_secs_f64(whole.len() as f64 / LEAST_RATE);
        let next = tokio::time::timeout_at(deadline.into(), chunks.next()).await.map_err(|_| {
            refuse(format!(
                "the request came more slowly than {} a second",
                show_size(LEAST_RATE as u64)
            ))
        })?;
        let Some(chunk) = next else { return Ok(whole.into()) };
        let chunk =
            chunk.map_err(|_| Problem::new(ProblemKind::Invalid, "the request broke off"))?;
        if whole.len() + chunk.len() > most {
            return Err(too_large());
        }
        whole.extend_from_slice(&chunk);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_burst_is_taken_and_then_the_rate_and_one_user_spends_nothing_of_anothers() {
        let (limits, start) = (Limits::default(), Instant::now());
        let taken = |holder, is_change, seconds| {
            let now = start + Duration::from_secs(seconds);
            (0..9999).filter(|_| limits.charge(holder, is_change, now).is_ok()).count()
        };
        assert_eq!([taken("ada", false, 0), taken("bo", true, 0)], [5000, 250]);
        assert_eq!([taken("ada", false, 1), taken("ada", true, 2)], [1000, 50]);
        assert_eq!(taken("ada", false, 3600), 5000);
    }
}
