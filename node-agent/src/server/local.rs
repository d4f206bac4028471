//! An agent for one command, in that command's own process.

use std::io;
use std::path::{Path, PathBuf};
use std::time::{SystemTime, UNIX_EPOCH};

use axum::serve::Listener;
use tokio::net::{UnixListener, UnixStream, unix::SocketAddr};

use super::{Agent, router};
use crate::api::{HostPlan, Problem, ProblemKind, Provision};
use crate::confine;
use crate::store::{KEPT, Store};

pub struct LocalAgent {
    /// An abstract address, which leaves no file behind. It starts with a zero byte.
    pub socket: PathBuf,
}

/// Anyone can connect to an abstract address, so each peer is checked.
struct OwnProcess(UnixListener);

impl LocalAgent {
    /// Serves on the current runtime, for as long as that runs.
    pub fn start(home: &Path) -> io::Result<Self> {
        let nanos = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_nanos();
        let socket = PathBuf::from(format!("\0vini-agent-{}-{nanos}", std::process::id()));
        let listener = OwnProcess(UnixListener::bind(&socket)?);
        tokio::spawn(
            axum::serve(listener, router(Agent::new(home, None, Default::default(), None).into()))
                .into_future(),
        );
        Ok(Self { socket })
    }

    /// Whether there is a local slice of this name. It blocks.
    pub fn has(home: &Path, name: &str) -> bool {
        Store::in_home(home).find(name).is_ok()
    }

    /// That of a local slice that has reached time zero and stays. It blocks.
    pub fn plan_of_kept(home: &Path, name: &str) -> anyhow::Result<HostPlan> {
        let folder = Store::in_home(home).find(name)?;
        let why = format!("slice {name} is not up, or belongs to a `vini run`");
        let is_kept = folder.is_alive() && folder.path.join(KEPT).exists();
        anyhow::ensure!(is_kept, Problem::new(ProblemKind::Invalid, why));
        folder.plan()
    }

    /// What this host can give to local slices, and the cores that they have reserved.
    pub fn provision() -> (Provision, f64) {
        confine::local_provision()
    }
}

impl Listener for OwnProcess {
    type Io = UnixStream;
    type Addr = SocketAddr;

    async fn accept(&mut self) -> (UnixStream, SocketAddr) {
        loop {
            let (stream, address) = Listener::accept(&mut self.0).await;
            if stream.peer_cred().is_ok_and(|peer| peer.pid() == Some(std::process::id() as i32)) {
                return (stream, address);
            }
        }
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        self.0.local_addr()
    }
}
