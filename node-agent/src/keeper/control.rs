//! The keeper's socket, on which any agent can take up the slice. One request for each connection.

use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixListener;

use anyhow::{Context, Result};
use click_lite::driver::{Channel, now};
use serde::{Deserialize, Serialize};

use super::{Keeper, actions, run};
use crate::api::{Action, Problem, ProblemKind, Slice};
use crate::node::Spawn;

/// Each answer is a `Result` of what is named here and a [`Problem`].
#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Request {
    /// These three give a [`Slice`].
    Describe,
    Start,
    Stop,
    /// Gives a `Network`.
    Network,
    Act(Action),
    /// Comes with the far end of a `Process` and three standard streams.
    Spawn {
        node: String,
        spawn: Spawn,
    },
    /// Has no answer.
    Leave,
}

pub(super) fn serve(keeper: &'static Keeper, listener: &UnixListener) -> ! {
    loop {
        // A request that meets a shortage of descriptors or threads fails, and the slice lives on.
        let served = listener.accept().and_then(|(stream, _)| {
            let agent = Channel::from(OwnedFd::from(stream));
            std::thread::Builder::new().name("control".into()).spawn(move || answer(keeper, &agent))
        });
        if let Err(error) = served {
            eprintln!("cannot take a request: {error}");
            std::thread::sleep(std::time::Duration::from_secs(1));
        }
    }
}

fn answer(keeper: &'static Keeper, agent: &Channel) -> std::io::Result<()> {
    fn reply<T: Serialize>(agent: &Channel, outcome: Result<T>) -> std::io::Result<()> {
        agent.send(&outcome.map_err(Problem::from))
    }
    let (request, fds) = agent.receive_with_fds()?;
    match request {
        Request::Describe => reply(agent, Ok(describe(keeper))),
        Request::Start => reply(agent, run::start(keeper).map(|()| describe(keeper))),
        Request::Stop => reply(agent, run::stop(keeper).map(|()| describe(keeper))),
        Request::Network => reply(agent, run::network(keeper)),
        Request::Act(action) => reply(agent, actions::perform_now(keeper, &action)),
        Request::Spawn { node, spawn } => reply(agent, start_command(keeper, &node, spawn, fds)),
        Request::Leave => keeper.leave(),
    }
}

fn describe(keeper: &Keeper) -> Slice {
    let state = keeper.progress.state();
    Slice {
        phase: state.phase,
        detail: state.detail,
        time_s: state.zero.map(|zero| now().seconds_from(zero)),
        timings: state.timings,
        ..Slice::of(&keeper.name, &keeper.plan)
    }
}

fn start_command(keeper: &Keeper, node: &str, spawn: Spawn, fds: Vec<OwnedFd>) -> Result<()> {
    let index = keeper.plan.nodes.iter().position(|plan| plan.name == node).with_context(|| {
        Problem::new(ProblemKind::NotFound, format!("slice {} has no node `{node}`", keeper.name))
    })?;
    keeper.fabric()?.nodes[index].spawn(spawn, &Vec::from_iter(fds.iter().map(AsFd::as_fd)))
}
