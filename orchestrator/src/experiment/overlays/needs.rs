//! What an overlay needs of its slice.

use node_agent::api::{Family, NodeKind, Protocol as Routing};
use protocols::lmap::internal::GROUP_PORT;

use super::{Overlay, Protocol};
use crate::experiment::Context;
use crate::yaml::{Complaint, Fields};

/// `earlier` are those before it in the file.
pub(super) fn check<'a>(
    overlay: &Overlay,
    mut earlier: impl Iterator<Item = &'a Overlay>,
    fields: &Fields,
    cx: &Context,
) {
    let complain =
        |key, message: &str, help: &str| cx.reader.complain(fields.span_of(key), message, help);
    if overlay.design.ron().is_none() && overlay.family != Family::Ipv4 {
        complain(
            "members",
            "these members have no IPv4 addresses",
            "give `addressing` a pool of IPv4",
        );
    }
    if overlay.port == Some(GROUP_PORT) {
        complain("port", &format!("port {GROUP_PORT} is that of LMAP's groups"), "choose another");
    }
    match &overlay.design.protocol {
        Protocol::Ron(_) => {}
        Protocol::Lmap(lmap) if lmap.group.is_some() && !cx.has_multicast => complain(
            "type",
            "LMAP announces by multicast, which this slice does not forward",
            "add `multicast: true` to the experiment, or give the overlay `group: none` and `peers`",
        ),
        Protocol::Lmap(lmap)
            if lmap.group.is_none() && overlay.design.peers.iter().all(Vec::is_empty) =>
        {
            complain(
                "group",
                "no member can hear of another",
                "give them `peers`, as in `peers: a`",
            );
        }
        Protocol::Lmap(lmap) if !lmap.has_hub() => {
            let lonely = Complaint::new(
                "no member is a hub, so none gets a tunnel",
                "give one `roles: hub`",
            );
            cx.reader.report(lonely.at(fields.span_of("type")).warning());
        }
        Protocol::Lmap(_) => {}
        Protocol::Radar(own) => {
            let is_same = |it: &&Overlay| matches!(&it.design.protocol, Protocol::Radar(it) if it.protocol == own.protocol);
            if let Some(other) = earlier.find(is_same) {
                let message = format!(
                    "overlay `{}` probes with IP protocol {} too",
                    other.name, own.protocol
                );
                complain("protocol", &message, "give this one another `protocol`, from 150 to 254");
            }
            let mut routers = overlay
                .members
                .iter()
                .map(|&it| &cx.nodes[it])
                .filter(|it| it.kind == NodeKind::Router);
            let lacking = routers.find(|node| match node.routing.generated() {
                Some(generated) => ![Routing::Ospf, Routing::Rip].contains(&generated.igp.protocol),
                None => node.routing.daemon().is_none(),
            });
            if let Some(node) = lacking {
                let message = format!(
                    "router `{}` has no daemon that can tell d-RADAR its hop counts",
                    node.name
                );
                complain("members", &message, "give it `routing: ospf` or `routing: rip`");
            }
        }
    }
}
