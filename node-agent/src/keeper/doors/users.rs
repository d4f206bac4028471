//! Lets VPN users in and cuts them off, and tells how they are doing.

use std::collections::BTreeMap;

use anyhow::{Result, ensure};
use click_lite::driver::now;

use super::openvpn;
use crate::api::{
    NewUser, Phase, Problem, ProblemKind, Profile, UserStatus, Vpn, VpnKind, VpnUser,
};
use crate::keeper::Keeper;

/// For a slice that is on no testbed, which keeps its own users.
pub(in crate::keeper) fn add(keeper: &Keeper, new: NewUser) -> Result<Profile> {
    let state = keeper.progress.state();
    ensure!(state.phase == Phase::Running, not_running());
    edit(keeper, |vpn| vpn.add(&state.wanted, new))
}

/// Also in a slice that has failed, which goes on forwarding.
pub(in crate::keeper) fn revoke(keeper: &Keeper, name: &str) -> Result<()> {
    edit(keeper, |vpn| Ok(vpn.revoke(name).map(drop)?))
}

/// Takes the orchestrator's word for who they are.
pub(in crate::keeper) fn follow(keeper: &Keeper, vpn: Option<Vpn>) -> Result<()> {
    let mut wiring = keeper.fabric.wiring();
    if vpn.is_some() && wiring.vpn != vpn {
        wiring.vpn = vpn;
        keeper.fabric.rewire(&mut wiring)?;
    }
    drop(wiring);
    enforce(keeper)
}

pub(in crate::keeper) fn list(keeper: &Keeper) -> Vec<UserStatus> {
    keeper.fabric.sample_engine();
    let (reports, mut listings) = (keeper.fabric.tally.lock().users(), BTreeMap::new());
    let statuses = served(keeper).into_iter().map(|user| {
        let status = match user.kind {
            VpnKind::WireGuard => reports.get(&user.serial).map(|report| UserStatus {
                last_handshake_s: report.handshake.map(|time| now().seconds_from(time)),
                received_bytes: report.received_bytes,
                sent_bytes: report.sent_bytes,
                ..user.status()
            }),
            VpnKind::OpenVpn => keeper.fabric.member(&user.node).and_then(|member| {
                openvpn::status(
                    &user,
                    listings.entry(member.id).or_insert_with(|| openvpn::listing(&member)),
                )
            }),
        };
        status.unwrap_or_else(|| user.status())
    });
    statuses.collect()
}

/// Tells each OpenVPN. WireGuard's users are part of the engine's configuration.
pub(super) fn enforce(keeper: &Keeper) -> Result<()> {
    // Or an older list could be the last to be enforced.
    let _turn = keeper.admitting.lock();
    let users = served(keeper);
    for member in keeper.fabric.members() {
        if let Some(ingress) = member.plan.ingress(VpnKind::OpenVpn) {
            let own = users
                .iter()
                .filter(|user| user.kind == ingress.kind && user.node == member.plan.name);
            openvpn::admit(&member, &ingress, &Vec::from_iter(own.cloned()))
                .or_else(|error| member.is_dismissed().then_some(()).ok_or(error))?;
        }
    }
    Ok(())
}

fn served(keeper: &Keeper) -> Vec<VpnUser> {
    let wiring = keeper.fabric.wiring();
    wiring.vpn.iter().flat_map(|vpn| vpn.served(&wiring.board.plan)).cloned().collect()
}

fn edit<T>(keeper: &Keeper, change: impl FnOnce(&mut Vpn) -> Result<T>) -> Result<T> {
    ensure!(!keeper.progress.is_ending(), not_running());
    let mut wiring = keeper.fabric.wiring();
    let outcome = change(wiring.own_vpn()?)?;
    keeper.fabric.rewire(&mut wiring)?;
    drop(wiring);
    enforce(keeper).map(|()| outcome)
}

fn not_running() -> Problem {
    Problem::new(ProblemKind::Invalid, "the slice is not running")
}
