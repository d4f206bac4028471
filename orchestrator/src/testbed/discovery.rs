//! Finds more hosts for a slice that does not fit, by invitations that go ever further. It blocks.

use std::collections::BTreeSet;
use std::net::{Ipv4Addr, UdpSocket};
use std::time::Duration;

use anyhow::{Context, Result};
use protocols::overlay::group;

use super::Testbed;
use super::room::{Claim, Room};
use crate::terminal;
use crate::trust::invitation::{GROUP, Invitation, Need};

/// Each is sent this often, with this long after it for hosts to join.
const TIMES: usize = 2;
const PAUSE: Duration = Duration::from_millis(500);
/// In JSON. With more, every host is invited.
const LONGEST_NEEDS: usize = 16 << 10;

impl Testbed {
    /// Whether it then fits is for the caller to find.
    pub(super) fn discover(&self, claim: &Claim) {
        if let Some(most) = self.policy.discovery.filter(|_| claim.experiment.base.is_none()) {
            let searched = self.search(claim, most).context("cannot invite hosts");
            searched.unwrap_or_else(|error| terminal::warning(&format!("{error:#}")));
        }
    }

    fn search(&self, claim: &Claim, most: u8) -> Result<()> {
        let (socket, datagram) = (
            UdpSocket::bind((Ipv4Addr::UNSPECIFIED, 0))?,
            self.invitation(claim)?.sign(&self.authority)?,
        );
        for ttl in std::iter::successors(Some(1u8), |&ttl| {
            (ttl < most).then(|| ttl.saturating_mul(2).min(most))
        }) {
            if matches!(self.room_for(claim), Ok(Room::Found(_))) {
                break;
            }
            terminal::note(&format!(
                "inviting hosts for {}, with a TTL of {ttl}",
                claim.experiment.name
            ));
            for _ in 0..TIMES {
                group::send(&socket, &datagram, GROUP.into(), ttl)?;
                std::thread::sleep(PAUSE);
            }
        }
        Ok(())
    }

    fn invitation(&self, Claim { experiment, owner, .. }: &Claim) -> Result<Invitation> {
        let mut needs = BTreeSet::from_iter(experiment.real_nodes().iter().map(|node| Need {
            host: node.place.host.clone(),
            labels: node.place.labels.clone(),
            daemon: node.routing.daemon().map(|daemon| daemon.word().into()),
        }));
        if serde_json::to_vec(&needs)?.len() > LONGEST_NEEDS {
            needs = [Need::default()].into();
        }
        Ok(Invitation {
            address: self.address.clone(),
            user: (*owner).into(),
            resources: experiment.resources,
            needs,
        })
    }
}
