//! What OSPF has yet to do on a router whose FRR has a file of the experiment's own.
//!
//! With stock timers it is silent for 40 s before its first election, and for up to 10 s before it sends an announcement
//! again that came too soon after another. Neither silence means that routes have settled.

use anyhow::Result;

use super::frr;
use super::readiness::{Lack, Witness};
use crate::api::{Daemon, Routing};

/// Each with the start of its commands, and the words before the number of announcements that a neighbour has not acknowledged.
type Process = (&'static str, &'static str, &'static str);

const PROCESSES: [Process; 2] = [
    ("ospfd", "show ip ospf", "Link State Retransmission List "),
    ("ospf6d", "show ipv6 ospf6", "Retrans-List: "),
];

pub(crate) fn processes(routing: &Routing) -> impl Iterator<Item = Process> {
    let running = match routing {
        Routing::Own(own) if own.daemon == Daemon::Frr => frr::processes(&own.text),
        _ => Vec::new(),
    };
    PROCESSES.into_iter().filter(move |(name, ..)| running.contains(name))
}

pub(super) fn lacks(routing: &Routing, witness: &mut dyn Witness) -> Result<Vec<Lack>> {
    let mut all = Vec::new();
    for (process, show, unacknowledged) in processes(routing) {
        let interfaces = witness.ask(process, &format!("{show} interface"))?;
        all.extend(
            interfaces
                .matches("State Waiting")
                .map(|_| "OSPF has yet to elect a designated router"),
        );
        let neighbours = witness.ask(process, &format!("{show} neighbor detail"))?;
        let behind =
            neighbours.split(unacknowledged).skip(1).filter(|count| !count.starts_with('0'));
        all.extend(behind.map(|_| "a neighbour has not acknowledged all of OSPF's announcements"));
    }
    Ok(all.into_iter().map(|why| Lack::sure(why.into())).collect())
}
