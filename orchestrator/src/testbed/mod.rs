//! The orchestrator of a testbed: `vini serve`.
//!
//! `routes` take requests, and `admit` turns them into a slice's `record` in the `database`, if `room` and
//! the `policy` allow. For each slice, `reconcile` brings the `hosts` into line with that record, as `judge`
//! decides, and `collect` copies their traces, which `traces` and `merge` show as one. `upkeep` moves the
//! queue, and `dismiss`es slices whose time is up. Nothing else is needed after a crash.
//! `discovery` finds more hosts, and `bases` makes hosts of other slices' nodes.
//! On Kubernetes the `operator` takes in what is wanted too, with its `uploads`, and `conclude`s what has ended.

mod admit;
pub mod api;
mod bases;
mod collect;
mod conclude;
pub mod database;
mod discovery;
mod dismiss;
mod hosts;
mod judge;
mod merge;
pub mod operator;
mod planned;
pub mod policy;
mod reconcile;
mod record;
mod room;
mod routes;
mod slice;
#[cfg(test)]
mod tests;
mod traces;
pub mod trial;
mod upkeep;
mod uploads;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Result;
use jiff::Timestamp;
use parking_lot::Mutex;

use crate::trust::Authority;
use crate::trust::tls::Credentials;
pub use bases::Floor;
use database::{Database, Table};
pub use hosts::HEARTBEAT;
use hosts::Hosts;
use policy::Policy;
pub use routes::router;
use slice::Managed;

/// In vini's home.
pub const FOLDER: &str = "orchestrator";
/// Names of settings.
pub const AUTHORITY: &str = "authority";
pub const ADDRESS: &str = "address";
pub const SLICES: &str = "slices";

pub struct Testbed {
    home: PathBuf,
    database: Database,
    authority: Authority,
    pub credentials: Credentials,
    policy: Policy,
    /// The one that tokens and invitations name.
    address: String,
    hosts: Hosts,
    floor: Option<Floor>,
    uploads: uploads::Uploads,
    slices: Mutex<BTreeMap<String, Arc<Managed>>>,
    /// Held from the look at the hosts' room until it has been taken.
    placing: Mutex<()>,
}

impl Testbed {
    /// Takes up all hosts and slices where they were left. `address` is the one that tokens name.
    pub fn open(
        home: &Path,
        address: &str,
        policy: Policy,
        floor: Option<Floor>,
    ) -> Result<Arc<Self>> {
        let database = Database::open(home)?;
        let authority =
            database.get(Table::Settings, AUTHORITY)?.map_or_else(Authority::generate, Ok)?;
        database.put(Table::Settings, AUTHORITY, &authority)?;
        database.put(Table::Settings, ADDRESS, &address)?;
        crate::home::write_whole(&home.join("ca.pem"), authority.certificate.as_bytes())?;
        let host =
            address.rsplit_once(':').map_or(address, |(host, _)| host).trim_matches(['[', ']']);
        let credentials = authority.for_orchestrator(host)?;
        let slices =
            database.all(Table::Slices)?.into_iter().map(|record| Managed::load(home, record));
        let slices = slices.collect::<Result<Vec<_>>>()?;
        for entry in std::fs::read_dir(home.join(SLICES)).into_iter().flatten().flatten() {
            if slices.iter().all(|slice| slice.folder != entry.path()) {
                // A crash left it, and it harms nothing by staying.
                let _ = std::fs::remove_dir_all(entry.path());
            }
        }
        let slices = Mutex::new(
            slices.into_iter().map(|slice| (slice.name.clone(), slice.into())).collect(),
        );
        let testbed = Arc::new(Self {
            home: home.into(),
            database,
            authority,
            credentials,
            policy,
            address: address.into(),
            hosts: Hosts::default(),
            floor,
            uploads: uploads::Uploads::new(home),
            slices,
            placing: Mutex::new(()),
        });
        // In this order, or shares would pass for orphans and hosts for lost.
        testbed.load_hosts()?;
        // Each round finds the hosts of one more storey.
        (0..bases::MOST_DEPTH).for_each(|_| testbed.follow_bases());
        testbed.all_slices().iter().for_each(|slice| testbed.tend(slice));
        tokio::spawn(upkeep::follow(testbed.clone()));
        Ok(testbed)
    }

    pub fn is_empty(&self) -> bool {
        self.slices.lock().is_empty()
    }

    fn all_slices(&self) -> Vec<Arc<Managed>> {
        self.slices.lock().values().cloned().collect()
    }

    /// That of the `Experiment` with this name, in the namespace `owner`.
    fn slice_of_resource(&self, owner: &str, name: &str) -> Option<Arc<Managed>> {
        self.all_slices().into_iter().find(|slice| {
            let record = slice.record();
            let is_named = record.origin.as_ref().is_some_and(|origin| origin.name == name);
            is_named && record.owner == owner && !slice.is_deleted()
        })
    }

    fn all_records(&self) -> Vec<Arc<record::Record>> {
        self.all_slices().iter().map(|slice| slice.record()).collect()
    }

    fn adopt(self: &Arc<Self>, slice: Managed) -> Arc<Managed> {
        let slice = Arc::new(slice);
        self.slices.lock().insert(slice.name.clone(), slice.clone());
        self.tend(&slice);
        slice
    }

    fn tend(self: &Arc<Self>, slice: &Arc<Managed>) {
        tokio::spawn(reconcile::follow(self.clone(), slice.clone()));
        tokio::spawn(collect::follow(self.clone(), slice.clone()));
    }
}

pub fn unix_ms() -> i64 {
    Timestamp::now().as_millisecond()
}

fn unix_ns() -> i64 {
    Timestamp::now().as_nanosecond() as i64
}

/// To the second, as in RFC 3339.
pub fn show_ms(unix_ms: i64) -> String {
    format!("{:.0}", Timestamp::from_millisecond(unix_ms).unwrap_or(Timestamp::MAX))
}
