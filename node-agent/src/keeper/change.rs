//! Makes the slice match each revision of its plan, step by step. The first start is one such change,
//! from nothing.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result};
use click_lite::driver::now;

use super::member::Member;
use super::{
    Keeper, building, captures, convergence, doors, overlays, playback, power, stampede, startup,
    underlay,
};
use crate::api::{Happening, HostPlan, NodePlan, Step};
use crate::node::nursery::Nursery;
use crate::{gate, store};

/// The work on one revision.
#[derive(Clone)]
pub(super) struct Change {
    pub keeper: &'static Keeper,
    pub plan: Arc<HostPlan>,
}

pub(super) fn follow_revisions(keeper: &'static Keeper) -> Result<()> {
    // It stays, to reap the nodes that are removed.
    let (nursery, mut done) = (Nursery::start(&keeper.confines)?, 0);
    while let Some(plan) = keeper.progress.next_revision(done) {
        done = plan.revision;
        let change = Change { keeper, plan };
        change.carry_out(&nursery).unwrap_or_else(|error| keeper.set_back(done, &error));
    }
    Ok(())
}

impl Change {
    /// Says what it is waiting for. Fails if there is no point in going on.
    pub fn report(&self, detail: impl Into<String>) -> Result<()> {
        self.keeper.progress.report(self.plan.revision, detail)
    }

    /// The nodes that this revision has made.
    pub fn new_members(&self) -> Vec<Arc<Member>> {
        let all = self.keeper.fabric.members().into_iter();
        all.filter(|member| member.revision == self.plan.revision).collect()
    }

    /// Does a step in all the new nodes that want it at once, since one may be waiting for another.
    pub fn in_new_members(
        &self,
        wants: fn(&NodePlan) -> bool,
        step: fn(&Change, &Arc<Member>) -> Result<()>,
    ) -> Result<()> {
        let (sender, outcomes) = std::sync::mpsc::channel();
        for member in self.new_members().into_iter().filter(|member| wants(&member.plan)) {
            let (sender, change) = (sender.clone(), self.clone());
            let thread = std::thread::Builder::new()
                .spawn(move || drop(sender.send(step(&change, &member))));
            thread.context("cannot start a thread; see `ulimit -u`")?;
        }
        drop(sender);
        outcomes.into_iter().collect()
    }

    fn carry_out(&self, nursery: &Nursery) -> Result<()> {
        let (keeper, plan) = (self.keeper, &self.plan);
        if plan.revision > 1 && plan.share.is_none() {
            let event = Happening::Apply { revision: plan.revision, changes: plan.changes.clone() };
            keeper.events.write(event, None)?;
        }
        crate::host::limits::raise(plan)?;
        self.step(Step::Cleared, || {
            overlays::clear(self);
            building::clear(self)
        })?;
        self.step(Step::Built, || building::build(self, nursery))?;
        self.step(Step::Connected, || underlay::connect(self))?;
        self.step(Step::SetUp, || {
            building::reroute(self)?;
            doors::start(self)?;
            playback::start(self)?;
            startup::set_up(self)
        })?;
        self.step(Step::Routed, || {
            stampede::start_daemons(self).and_then(|()| convergence::wait(self))
        })?;
        self.step(Step::Started, || {
            convergence::confirm(self)?;
            overlays::start(self)?;
            startup::start(self)?;
            self.settle()
        })
    }

    fn step(&self, step: Step, work: impl FnOnce() -> Result<()>) -> Result<()> {
        let progress = &self.keeper.progress;
        progress.wait_for_turn(self.plan.revision, step)?;
        let (began, outcome) = (now(), work());
        progress.took(step, now().seconds_from(began));
        outcome.and_then(|()| progress.reach(self.plan.revision, step))
    }

    fn settle(&self) -> Result<()> {
        let keeper = self.keeper;
        self.report("starting traffic")?;
        captures::follow(keeper, &self.plan)?;
        keeper.flows.open(self)?;
        store::write_plan(Path::new("."), &self.plan).context("cannot keep the plan")?;
        self.new_members().iter().for_each(|member| member.mark_started());
        let (_transition, mut wiring) = (keeper.transition.lock(), keeper.fabric.wiring());
        power::follow(keeper, &mut wiring, self.plan.own_nodes(), now(), None)?;
        // On a testbed, another host may yet have this revision undone.
        if self.plan.share.is_none() {
            wiring.board.forget_spent_orders();
            wiring.vpn.iter_mut().for_each(|vpn| vpn.forget_unserved(&self.plan));
        }
        // A later revision may have brought doors of its own.
        let wanted = [&self.plan, &keeper.progress.state().wanted]
            .map(|plan| Vec::from_iter(gate::wanted(plan).map(|(_, key)| key)))
            .concat();
        let unwanted =
            Vec::from_iter(wiring.doors.extract_if(.., |door| !wanted.contains(&door.key)));
        drop(wiring);
        unwanted.iter().for_each(|door| door.dismiss_gate());
        doors::close(unwanted);
        *keeper.settled.lock() = Some(self.plan.clone());
        Ok(())
    }
}
