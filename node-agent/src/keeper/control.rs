//! The keeper's socket, on which any agent can take up the slice. One request for each connection.

use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixListener;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use click_lite::driver::{Channel, complain, now};
use serde::{Deserialize, Serialize};

use super::doors::{self, users};
use super::{Keeper, actions, captures, guest, handlers, run, streams, underlay};
use crate::api::exec::WindowSize;
use crate::api::{
    Capture, Directions, HandlerValue, HostPlan, NewUser, Order, Phase, Problem, ProblemKind,
    ShareStatus, Slice, Step,
};
use crate::gate::{self, Opening};
use crate::node::Spawn;
use crate::store;

/// Each answer is a `Result` of what is named here and a [`Problem`].
#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Request {
    /// These five give a [`Slice`].
    Describe,

    Direct(Directions),
    Start,
    Hush,
    Stop,
    /// These two give a `Network`: all of it, or the part of this host.
    Network,
    NetworkPart,
    Act(Order),
    Write(String, HandlerValue),
    /// Comes with a pipe for it.
    Capture(Capture),
    /// Gives the keys of the doors that it has open.
    Doors,
    /// A later revision. It comes with the descriptors of its new doors.
    /// Gives whether it was taken: a door that was open when asked may have been closed since.
    Replan(Box<HostPlan>, Vec<Opening>),
    /// These give `UserStatus`es, a `Profile` and nothing.
    Users,
    AddUser(NewUser),
    Revoke(String),
    /// Gives nothing, with the descriptors of [`streams::start`].
    Spawn {
        node: String,
        spawn: Spawn,
        size: Option<WindowSize>,
    },
    /// Gives nothing, with a connection to the agent in this node.
    Relay(String),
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
            complain(&format!("cannot take a request: {error}"));
            std::thread::sleep(std::time::Duration::from_secs(1));
        }
    }
}

fn answer(keeper: &'static Keeper, agent: &Channel) -> std::io::Result<()> {
    fn reply<T: Serialize>(agent: &Channel, outcome: Result<T>) -> std::io::Result<()> {
        agent.send(&outcome.map_err(Problem::from))
    }
    fn hand_over(agent: &Channel, outcome: Result<Vec<OwnedFd>>) -> std::io::Result<()> {
        let Ok(fds) = &outcome else { return reply(agent, outcome.map(drop)) };
        agent.send_with_fds(&Ok::<_, Problem>(()), &Vec::from_iter(fds.iter().map(AsFd::as_fd)))
    }
    let (request, fds) = agent.receive_with_fds()?;
    match request {
        Request::Describe => reply(agent, Ok(describe(keeper))),
        Request::Doors => {
            let keys = Vec::from_iter(
                keeper
                    .fabric
                    .wiring()
                    .doors
                    .iter()
                    .filter(|door| door.is_open())
                    .map(|door| door.key.clone()),
            );
            reply(agent, Ok(keys))
        }
        Request::Replan(plan, openings) => reply(agent, replan(keeper, *plan, openings, fds)),
        Request::Users => reply(agent, Ok(users::list(keeper))),
        Request::AddUser(new) => reply(agent, users::add(keeper, new)),
        Request::Revoke(name) => reply(agent, users::revoke(keeper, &name)),
        Request::Direct(directions) => {
            reply(agent, direct(keeper, directions).map(|()| describe(keeper)))
        }
        Request::Start => reply(agent, run::start(keeper, None).map(|()| describe(keeper))),
        Request::Hush => reply(agent, run::hush(keeper).map(|()| describe(keeper))),
        Request::Stop => reply(agent, run::stop(keeper).map(|()| describe(keeper))),
        Request::Network => reply(agent, run::network(keeper)),
        Request::NetworkPart => {
            let plan = keeper.progress.state().wanted;
            reply(agent, run::network(keeper).map(|whole| whole.part_of(plan.host())))
        }
        Request::Act(order) => reply(agent, actions::obey(keeper, order)),
        Request::Write(node, value) => reply(agent, handlers::write(keeper, node, value)),
        Request::Spawn { node, spawn, size } => {
            hand_over(agent, streams::start(keeper, &node, spawn, size))
        }
        Request::Relay(node) => hand_over(agent, guest::connect(keeper, &node).map(|it| vec![it])),
        Request::Capture(capture) => {
            let pipe = fds.into_iter().next().context("a capture needs a pipe");
            reply(agent, pipe.and_then(|pipe| captures::start_live(keeper, &capture, pipe)))
        }
        Request::Leave => keeper.leave(),
    }
}

fn describe(keeper: &Keeper) -> Slice {
    let state = keeper.progress.state();
    let port =
        keeper.fabric.socket.as_ref().and_then(|socket| Some(socket.local_addr().ok()?.port()));
    Slice {
        phase: state.phase,
        detail: state.detail,
        time_s: state.zero.map(|zero| now().seconds_from(zero)),
        timings: state.timings,
        is_settled: state.reached == Some(Step::Started),
        setback: state.setback,
        share: port.map(|port| ShareStatus {
            reached: state.reached,
            port,
            zero: state.zero,
            has_finished: state.has_finished,
        }),
        ..Slice::of(&keeper.name, &state.wanted)
    }
}

fn replan(
    keeper: &Keeper,
    mut plan: HostPlan,
    openings: Vec<Opening>,
    fds: Vec<OwnedFd>,
) -> Result<bool> {
    store::add_documents(Path::new("."), &std::mem::take(&mut plan.documents))
        .context("cannot keep the experiment's files")?;
    let _transition = keeper.transition.lock();
    let wanted = keeper.progress.state().wanted;
    if plan.share.is_none() && plan != *wanted {
        describe(keeper).admit_change()?;
        let raced =
            Problem::new(ProblemKind::Invalid, "the slice was changed meanwhile; try again");
        ensure!(plan.revision == wanted.revision + 1, raced);
    }
    if !keeper.progress.is_ending() {
        doors::take_over(keeper, openings, fds)?;
    }
    let is_whole = keeper.progress.is_ending()
        || gate::wanted(&plan).all(|(_, key)| keeper.fabric.wiring().door(&key).is_ok());
    if is_whole {
        keeper.progress.want(plan.into());
    }
    Ok(is_whole)
}

fn direct(keeper: &'static Keeper, directions: Directions) -> Result<()> {
    let Directions { revision, step, peers, orders, vpn, zero } = directions;
    if keeper.progress.is_ending() {
        return Ok(());
    }
    users::follow(keeper, vpn)?;
    if keeper.progress.state().phase == Phase::Failed {
        return Ok(());
    }
    underlay::set_peers(keeper, peers)?;
    actions::catch_up(keeper, orders)?;
    zero.map_or(Ok(()), |zero| run::start(keeper, Some(zero)))?;
    keeper.progress.allow(revision, step);
    Ok(())
}
