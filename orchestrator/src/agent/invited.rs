//! A host whose token has no address waits to be invited.

use std::collections::BTreeMap;

use anyhow::Result;
use protocols::overlay::group;
use tokio::net::UdpSocket;

use crate::terminal;
use crate::testbed::api::Offer;
use crate::trust::Token;
use crate::trust::invitation::{GROUP, Invitation};

/// Gives the address of the first orchestrator that the token trusts and that this host suits.
pub(super) async fn wait(token: &Token, offer: &Offer) -> Result<String> {
    let (socket, mut buffer) = (UdpSocket::from_std(group::listen(GROUP)?)?, vec![0; 1 << 16]);
    terminal::note(&format!("host {} waits for an invitation on {GROUP}", offer.name));
    let (mut dropped, mut told) = (BTreeMap::<_, u64>::new(), None);
    loop {
        let len = socket.recv(&mut buffer).await?;
        match Invitation::open(&buffer[..len], &token.authority).map(|it| (it.objection(offer), it))
        {
            Ok((None, invitation)) => return Ok(invitation.address),
            Ok((Some(why), _)) if told.as_ref() == Some(&why) => {}
            Ok((Some(why), _)) => terminal::note(&format!(
                "an invitation is declined: this host {}",
                told.insert(why)
            )),
            Err(why) => {
                let count = dropped.entry(why).or_default();
                *count += 1;
                // So that a flood cannot fill the log.
                if count.is_power_of_two() {
                    terminal::note(
                        &format!("invitations dropped as {why:?}: {count}").to_lowercase(),
                    );
                }
            }
        }
    }
}
