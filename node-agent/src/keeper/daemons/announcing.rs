//! The routes that a router has in its own kernel for what it announces.

use anyhow::{Context, Result};
use netlink_packet_core::{NLM_F_CREATE, NLM_F_REPLACE};
use netlink_packet_route::RouteNetlinkMessage as Message;
use netlink_packet_route::route::RouteMessage;

use crate::api::Routing;
use crate::keeper::Keeper;
use crate::keeper::member::Member;
use crate::node::{blackhole, local_route};

#[derive(Default)]
pub(super) struct Installed(Vec<RouteMessage>);

impl Installed {
    /// It answers at one address of each prefix, and discards the rest. A daemon sees to the latter itself.
    pub fn follow(&mut self, keeper: &Keeper, member: &Member) -> Result<()> {
        let Some((plan, _, now)) = keeper.fabric.wiring().circumstances(member) else {
            return Ok(());
        };
        let answering = now.announced.iter().filter_map(|&prefix| plan.answering_address(prefix));
        let discarded = now.announced.iter().filter(|_| member.plan.routing == Routing::Static);
        let wanted =
            Vec::from_iter(answering.map(local_route).chain(discarded.copied().map(blackhole)));
        let mut netlink = member.netlink.lock();
        for route in self.0.extract_if(.., |route| !wanted.contains(route)) {
            // The node may have removed it.
            let _ = netlink.change(Message::DelRoute(route), 0);
        }
        for route in wanted {
            if !self.0.contains(&route) {
                let added =
                    netlink.change(Message::NewRoute(route.clone()), NLM_F_CREATE | NLM_F_REPLACE);
                added.context("cannot add the route for an announced prefix")?;
                self.0.push(route);
            }
        }
        Ok(())
    }
}
