//! One node's part in one overlay, for as long as its duty stays the same.

use std::fs::File;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use click_lite::Time;
use click_lite::driver::{Channel, now};
use parking_lot::{Condvar, Mutex};
use ring::hmac;

use super::news::News;
use crate::api::{Happening, HostPlan, OverlayPlan, Term};
use crate::keeper::Keeper;
use crate::keeper::change::Change;
use crate::keeper::member::Member;
use crate::node::{Process, Spawn};
use crate::overlay::{OverlayDaemon, Report};
use crate::role::Role;

const TIME_TO_STOP: Duration = Duration::from_secs(10);
/// A node's root can speak for its daemon, so the size, the times and the rate of events are bounded.
const LONGEST_EVENT: u64 = 1024;
const MOST_LAG: Duration = Duration::from_secs(5);
const LEAST_GAP: Duration = Duration::from_micros(200);

pub(in crate::keeper) struct Instance {
    pub overlay: String,
    pub node: String,
    pub term: Term,
    daemon: OverlayDaemon,
    /// The revision that brought it.
    pub revision: u64,
    state: Mutex<State>,
    ended: Condvar,
}

struct State {
    /// To the daemon, while one runs.
    channel: Option<Arc<Channel>>,
    is_retired: bool,
    has_begun: bool,
    news: News,
}

impl Instance {
    /// `None` if the node is no member. `before` is the one that it replaces.
    pub fn new(
        change: &Change,
        plan: &OverlayPlan,
        node: &str,
        before: Option<&Self>,
    ) -> Option<Self> {
        let (keeper, (duty, term)) = (change.keeper, plan.duty(node)?);
        let secret =
            change.plan.share.as_ref().map_or(keeper.secret, |share| share.tunnel.preshared);
        let (mut key, purpose) = ([0; 32], format!("overlay {}", plan.name));
        let secret = hmac::Key::new(hmac::HMAC_SHA256, &secret);
        key.copy_from_slice(hmac::sign(&secret, purpose.as_bytes()).as_ref());
        // After time zero, the log may have paths of a node that has been made anew since.
        let unknown = keeper.progress.state().zero.map(|_| Default::default());
        let told = before.map(|it| it.state.lock().news.told()).or(unknown);
        let news = News::new(&plan.name, node, &duty.program, told);
        Some(Self {
            overlay: plan.name.clone(),
            node: node.into(),
            term,
            daemon: OverlayDaemon { duty, key: key.into() },
            revision: change.plan.revision,
            state: State { channel: None, is_retired: false, has_begun: false, news }.into(),
            ended: Condvar::new(),
        })
    }

    pub fn is_in(&self, plan: &HostPlan) -> bool {
        let wanted = plan
            .overlays
            .iter()
            .find(|it| it.name == self.overlay)
            .and_then(|it| it.duty(&self.node));
        wanted.is_some_and(|(duty, term)| duty == self.daemon.duty && term == self.term)
    }

    pub fn is_started(&self) -> bool {
        self.state.lock().has_begun
    }

    pub fn is_retired(&self) -> bool {
        self.state.lock().is_retired
    }

    pub fn is_settled(&self) -> bool {
        self.state.lock().news.is_settled()
    }

    pub fn begin(&self, keeper: &Keeper) -> Result<()> {
        let mut state = self.state.lock();
        state.has_begun = true;
        if state.is_retired { Ok(()) } else { record(keeper, now(), state.news.begin()) }
    }

    pub fn spawn(
        self: &Arc<Self>,
        keeper: &'static Keeper,
        member: &Member,
        log: &File,
    ) -> Result<Process> {
        let (ours, theirs) = Channel::pair()?;
        let (ours, command) = (Arc::new(ours), Spawn::program(Role::Overlay.command_line()));
        let process = member.node.spawn_fed(command, OwnedFd::from(theirs).as_fd(), log)?;
        let mut state = self.state.lock();
        // Without its duty it takes no port, which a successor may need.
        if state.is_retired {
            ours.hang_up();
        }
        // If it has died already, its supervisor says why.
        let _ = ours.send(&self.daemon);
        if state.channel.replace(ours.clone()).is_some() {
            record(keeper, now(), state.news.end())?;
        }
        let this = self.clone();
        keeper.spawn("overlay", move || this.listen(keeper, &ours));
        Ok(process)
    }

    pub fn retire(&self) {
        let mut state = self.state.lock();
        state.is_retired = true;
        state.channel.iter().for_each(|channel| channel.hang_up());
    }

    pub fn wait_for_end(&self) {
        self.ended.wait_while_for(&mut self.state.lock(), |it| it.channel.is_some(), TIME_TO_STOP);
    }

    fn listen(&self, keeper: &Keeper, daemon: &Arc<Channel>) -> Result<()> {
        while let Ok((time, report)) = daemon.receive_within::<(Time, Report)>(LONGEST_EVENT) {
            let (latest, mut state) = (now(), self.state.lock());
            // As an overlay ends, members see each other go.
            if !state.is_retired {
                record(keeper, time.clamp(latest - MOST_LAG, latest), state.news.hear(report))?;
            }
            drop(state);
            std::thread::sleep(LEAST_GAP);
        }
        let mut state = self.state.lock();
        let is_latest = state.channel.take_if(|channel| Arc::ptr_eq(channel, daemon)).is_some();
        self.ended.notify_all();
        if is_latest { record(keeper, now(), state.news.end()) } else { Ok(()) }
    }
}

fn record(keeper: &Keeper, time: Time, happenings: Vec<Happening>) -> Result<()> {
    let is_over = keeper.progress.is_ending() || keeper.run.has_ended();
    let mut told = happenings.into_iter().filter(|_| !is_over);
    told.try_for_each(|what| keeper.events.write_at(time, what, None))
}
