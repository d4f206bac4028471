//! Runs a daemon in each member of each overlay. A change restarts only those of the overlays that it touches.

mod news;

use std::fs::File;
use std::net::SocketAddr;
use std::os::fd::{AsFd, OwnedFd};
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use click_lite::Time;
use click_lite::driver::{Channel, now};
use parking_lot::{Condvar, Mutex};
use protocols::ron::Key;
use protocols::ron::internal::{self as ron, Event, Settings};
use ring::hmac;

use super::Keeper;
use super::change::Change;
use super::member::Member;
use super::supervisor::{self, Job, Kind};
use crate::api::{Happening, OverlayMember, OverlayPlan, RON_FOLDER};
use crate::node::{Process, Spawn};
use crate::role::Role;
use crate::ron::RonMember;
use news::{News, Paths};

/// The paper's timers take 12 s to find that a link is down.
const TIME_TO_SETTLE: Duration = Duration::from_secs(20);
const TIME_TO_STOP: Duration = Duration::from_secs(10);
const LOOK_EVERY: Duration = Duration::from_millis(20);
/// A node's root can speak for its daemon, so the size, the times and the rate of events are bounded.
const LONGEST_EVENT: u64 = 1024;
const MOST_LAG: Duration = Duration::from_secs(5);
const LEAST_GAP: Duration = Duration::from_micros(200);

/// One node's part in one overlay, for as long as that overlay's plan stays the same.
pub(super) struct Instance {
    plan: OverlayPlan,
    own: OverlayMember,
    key: Key,
    /// The revision that brought it.
    pub revision: u64,
    state: Mutex<State>,
    ended: Condvar,
}

struct State {
    /// To the daemon, while one runs.
    channel: Option<Arc<Channel>>,
    is_retired: bool,
    news: News,
}

/// Stops those that this revision has no more, or has otherwise. One whose start was cut short goes too.
pub(super) fn clear(change: &Change) {
    let mut stopping = Vec::new();
    for member in change.keeper.fabric.members() {
        let instances = member.overlays.lock();
        let is_unwanted =
            |it: &&Arc<Instance>| !change.plan.overlays.contains(&it.plan) || !it.is_started();
        stopping.extend(instances.values().filter(is_unwanted).cloned());
    }
    stopping.iter().for_each(|instance| instance.retire());
    for instance in stopping {
        let is_running = |state: &mut State| state.channel.is_some();
        instance.ended.wait_while_for(&mut instance.state.lock(), is_running, TIME_TO_STOP);
    }
}

/// Returns once all members know each other, their links and their routes.
pub(super) fn start(change: &Change) -> Result<()> {
    let (keeper, revision, mut started) = (change.keeper, change.plan.revision, Vec::new());
    let secret = change.plan.share.as_ref().map_or(keeper.secret, |share| share.tunnel.preshared);
    let is_first = keeper.progress.state().zero.is_none();
    for member in keeper.fabric.members() {
        let mut instances = member.overlays.lock();
        let retired = Vec::from_iter(instances.extract_if(.., |_, it| it.is_retired()));
        for plan in &change.plan.overlays {
            let own =
                plan.member(&member.plan.name).filter(|_| !instances.contains_key(&plan.name));
            let Some(own) = own else { continue };
            let before = retired.iter().find(|(name, _)| *name == plan.name);
            let told = before.map(|(_, it)| it.state.lock().news.told());
            // Otherwise the log may have paths of a node that has been made anew since.
            let told =
                told.or(is_first.then(|| news::all_direct(plan, &own.node))).unwrap_or_default();
            let instance = Arc::new(Instance::new(change, plan, own, &secret, told));
            instances.insert(plan.name.clone(), instance.clone());
            let (name, kind) = (format!("overlay-{}", plan.name), Kind::Overlay(instance.clone()));
            let job = Job { member: member.clone(), name, kind };
            // It waits if its node has failed.
            keeper.spawn("overlay", move || {
                let failure = supervisor::keep_running(keeper, job).err();
                failure.inspect(|error| keeper.set_back(revision, error));
                Ok(())
            });
            started.push((member.clone(), instance));
        }
    }
    settle(change, &started)
}

fn settle(change: &Change, started: &[(Arc<Member>, Arc<Instance>)]) -> Result<()> {
    let (keeper, deadline) = (change.keeper, Instant::now() + TIME_TO_SETTLE);
    let is_unsettled = |(member, it): &&(Arc<Member>, Arc<Instance>)| {
        !member.power.is_off() && !it.state.lock().news.is_settled()
    };
    while let Some((_, Instance { plan, own, .. })) =
        started.iter().find(is_unsettled).map(|(member, it)| (member, &**it))
    {
        change.report(format!("overlay {}: probing", plan.name))?;
        if Instant::now() > deadline {
            let message = format!(
                "overlay {} goes ahead after {TIME_TO_SETTLE:?}, though {} has not heard of all its members and their links",
                plan.name, own.node
            );
            keeper.events.write(Happening::Warning { message }, None)?;
            break;
        }
        keeper.progress.sleep(LOOK_EVERY);
    }
    started.iter().try_for_each(|(_, it)| it.record(keeper, now(), News::begin))
}

impl Instance {
    fn new(
        change: &Change,
        plan: &OverlayPlan,
        own: &OverlayMember,
        secret: &[u8],
        told: Paths,
    ) -> Self {
        let (mut key, purpose) = ([0; 32], format!("overlay {}", plan.name));
        let secret = hmac::Key::new(hmac::HMAC_SHA256, secret);
        key.copy_from_slice(hmac::sign(&secret, purpose.as_bytes()).as_ref());
        let state =
            State { channel: None, is_retired: false, news: News::new(plan, &own.node, told) };
        Self {
            plan: plan.clone(),
            own: own.clone(),
            key: key.into(),
            revision: change.plan.revision,
            state: state.into(),
            ended: Condvar::new(),
        }
    }

    pub fn is_started(&self) -> bool {
        self.state.lock().news.has_begun()
    }

    pub fn is_retired(&self) -> bool {
        self.state.lock().is_retired
    }

    pub fn spawn(
        self: &Arc<Self>,
        keeper: &'static Keeper,
        member: &Member,
        log: &File,
    ) -> Result<Process> {
        let (ours, theirs) = Channel::pair()?;
        let (ours, command) = (Arc::new(ours), Spawn::program(Role::Ron.command_line()));
        let process = member.node.spawn_fed(command, OwnedFd::from(theirs).as_fd(), log)?;
        // If it has died already, its supervisor says why.
        let _ = ours.send(&self.orders());
        let mut state = self.state.lock();
        if state.is_retired {
            ours.hang_up();
        }
        state.channel = Some(ours.clone());
        state.news.forget();
        let this = self.clone();
        keeper.spawn("overlay", move || {
            while let Ok((time, event)) = ours.receive_within::<(Time, Event)>(LONGEST_EVENT) {
                let latest = now();
                this.record(keeper, time.clamp(latest - MOST_LAG, latest), |news| {
                    news.hear(event)
                })?;
                std::thread::sleep(LEAST_GAP);
            }
            this.state.lock().channel.take_if(|channel| Arc::ptr_eq(channel, &ours));
            this.ended.notify_all();
            Ok(())
        });
        Ok(process)
    }

    fn record(
        &self,
        keeper: &Keeper,
        time: Time,
        step: impl FnOnce(&mut News) -> Vec<Happening>,
    ) -> Result<()> {
        let mut state = self.state.lock();
        // As a slice ends, members see each other go.
        let is_over = state.is_retired || keeper.progress.is_ending() || keeper.run.has_ended();
        let happenings = if is_over { Vec::new() } else { step(&mut state.news) };
        happenings.into_iter().try_for_each(|what| keeper.events.write_at(time, what, None))
    }

    fn retire(&self) {
        let mut state = self.state.lock();
        state.is_retired = true;
        state.channel.iter().for_each(|channel| channel.hang_up());
    }

    fn orders(&self) -> RonMember {
        let Self { plan, own, .. } = self;
        let endpoint = |member: &OverlayMember| SocketAddr::new(member.underlay, plan.port);
        let all = plan.members.iter().enumerate();
        let known = all.filter(|&(place, it)| place == 0 || it == own || !plan.rules.is_dynamic);
        let members = known.map(|(_, it)| ron::Member {
            name: it.node.clone(),
            address: it.address,
            endpoint: Some(endpoint(it)),
        });
        let settings = Settings {
            address: own.address,
            members: members.collect(),
            names: plan.members.iter().map(|it| (it.node.clone(), it.address)).collect(),
            recallable: plan.members.iter().map(|it| it.address.into()).collect(),
            rules: plan.rules.clone(),
            seed: plan.seed,
        };
        let (key, folder) = (self.key.clone(), Path::new(RON_FOLDER).join(&plan.name));
        RonMember {
            settings,
            key,
            listen: endpoint(own),
            subnet: plan.subnet,
            mtu: plan.mtu,
            folder,
        }
    }
}
