//! An agent in a node. It is as confined as its node is, and adds nothing to that.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::Result;
use axum::extract::Request;
use axum::middleware::map_request;
use tokio::net::UnixListener;

use super::{Agent, router};
use crate::api::TUNNEL_PORTS;
use crate::confine::Site;

pub(crate) const SOCKET: &str = "/run/vini/agent.sock";
const HOME: &str = "/run/vini/agent";
/// It ends after this long without a request. Its slices go on, and the next request starts another.
const IDLE: Duration = Duration::from_secs(10);

pub(crate) fn run() -> Result<()> {
    let agent =
        Agent::new(Path::new(HOME), Some(TUNNEL_PORTS), Default::default(), Some(Site::bare()));
    let was_asked = Arc::new(AtomicBool::new(true));
    let flag = was_asked.clone();
    let routes = router(agent.into()).layer(map_request(move |request: Request| {
        flag.store(true, Ordering::SeqCst);
        std::future::ready(request)
    }));
    let idle = async move {
        while was_asked.swap(false, Ordering::SeqCst) {
            tokio::time::sleep(IDLE).await;
        }
    };
    // An earlier one has left it.
    let _ = std::fs::remove_file(SOCKET);
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
        Ok(axum::serve(UnixListener::bind(SOCKET)?, routes).with_graceful_shutdown(idle).await?)
    })
}
