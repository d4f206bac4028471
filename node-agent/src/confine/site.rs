//! What this host can do to confine a slice, and what it therefore gives to one.

use std::path::{Path, PathBuf};

use anyhow::{Result, bail, ensure};
use nix::sys::statvfs::statvfs;
use serde::{Deserialize, Serialize};

use super::cgroup::{self, Hierarchy};
use super::view::View;
use super::{realtime, users};
use crate::api::{Problem, ProblemKind, Provision, Resource, Resources};
use crate::host::sysctl;

/// Of a host's cores. The rest is for slices that reserve nothing, and for the host itself.
const RESERVABLE: f64 = 0.8;
/// More folders for a local slice of root's to see, with colons between them.
const EXPOSE: &str = "VINI_EXPOSE";

/// What the owner of a testbed's host has decided.
pub struct Terms {
    /// Folders that nodes see beside the host's programs.
    pub exposed: Vec<PathBuf>,
    /// All of vini's state, which they do not.
    pub home: PathBuf,
    pub ceilings: Resources,
    pub reservable: Option<f64>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Site {
    pub provision: Provision,
    pub view: Option<View>,
    pub(super) hierarchies: Vec<Hierarchy>,
}

/// All that a warden must know.
#[derive(Serialize, Deserialize)]
pub(crate) struct Charter {
    pub name: String,
    pub site: Site,
    pub resources: Resources,
    /// An orchestrator has then seen to it that no host is overbooked.
    pub is_share: bool,
}

impl Site {
    /// A slice may have half of the host's memory, processes and free disk, unless `terms` say otherwise.
    pub fn of_testbed(terms: &Terms) -> Result<Self> {
        let view = View::new(&terms.exposed, &terms.home).map_err(invalid)?;
        let mut site = Self::survey(Some(view), true);
        let provision = &mut site.provision;
        provision.reservable = terms.reservable.unwrap_or(provision.reservable);
        if let Some(why) = provision.objection(&terms.ceilings, 0.0) {
            bail!("this host {why}");
        }
        let show = Resource::Cpu.show(cgroup::cores());
        let too_much = anyhow::anyhow!("this host has only {show} of a core to reserve");
        ensure!(provision.reservable <= cgroup::cores(), invalid(too_much));
        let (memory, disk) = (nix::sys::sysinfo::sysinfo()?.ram_total(), statvfs(&terms.home)?);
        let processes = ["kernel.pid_max", "kernel.threads-max"].into_iter().flat_map(sysctl).min();
        let half = |bytes: u64| Some((bytes >> 21).max(1) << 20);
        let can = |resource| !provision.lacks.contains_key(&resource);
        provision.ceilings = terms.ceilings.or(Resources {
            memory_bytes: half(memory).filter(|_| can(Resource::Memory)),
            processes: processes.map(|all| all / 2).filter(|_| can(Resource::Processes)),
            storage_bytes: half(disk.blocks_available() * disk.fragment_size()),
            ..Resources::default()
        });
        if !can(Resource::Cpu) {
            provision.reservable = 0.0;
        }
        Ok(site)
    }

    /// An ordinary user's own slice sees that user's files, and gets cgroups only if it asks for something.
    pub fn for_local(home: &Path, wanted: &Resources) -> Result<Self> {
        let exposed = std::env::var_os(EXPOSE).unwrap_or_default();
        let exposed = std::env::split_paths(&exposed).filter(|path| path != Path::new(""));
        let view = users::are_available().then(|| View::new(&Vec::from_iter(exposed), home));
        let view = view.transpose().map_err(|error| invalid(error.context(EXPOSE)))?;
        Ok(match view.is_some() || *wanted != Resources::default() {
            true => Self::survey(view, wanted.realtime.is_some()),
            false => Self::bare(),
        })
    }

    /// One that confines nothing.
    pub fn bare() -> Self {
        Self { provision: Provision::default(), view: None, hierarchies: Vec::new() }
    }

    /// What the slice gets here, unless that is refused.
    pub fn allot(&self, wanted: &Resources) -> Result<Resources> {
        match self.provision.objection(wanted, 0.0) {
            Some(why) => bail!("this host {why}"),
            None => Ok(wanted.or(self.provision.ceilings)),
        }
    }

    fn survey(view: Option<View>, asks_for_realtime: bool) -> Self {
        let (hierarchies, mut lacks) = cgroup::find();
        let no_realtime = asks_for_realtime.then(realtime::probe).and_then(Result::err);
        let no_realtime = no_realtime.map(|why| why.to_string());
        lacks.extend(
            no_realtime.or(lacks.get(&Resource::Cpu).cloned()).map(|why| (Resource::Realtime, why)),
        );
        let provision = Provision {
            reservable: (RESERVABLE * cgroup::cores() * 100.0).round() / 100.0,
            ceilings: Resources::default(),
            lacks,
            is_isolating: users::are_available(),
        };
        Self { provision, view, hierarchies }
    }
}

pub(crate) fn local_provision() -> (Provision, f64) {
    let Site { provision, hierarchies, .. } = Site::survey(None, true);
    (provision, cgroup::booked(&hierarchies))
}

/// For `vini doctor`: whether slices get users of their own, and whether `resources` can be enforced.
pub(crate) fn examine() -> [Result<String>; 2] {
    let Site { provision, hierarchies, .. } = Site::survey(None, true);
    let isolation = match provision.is_isolating {
        true => Ok("each slice runs as users of its own".into()),
        false => Err(anyhow::anyhow!(
            "slices run as this user. To share a host among people, run its agent as root"
        )),
    };
    let version = if hierarchies.iter().all(|it| it.is_unified) { 2 } else { 1 };
    let words = Vec::from_iter(provision.lacks.keys().map(|it| format!("`{}`", it.word())));
    let resources = match provision.lacks.values().next() {
        None => Ok(format!("all can be enforced, by cgroup v{version}")),
        Some(why) => Err(anyhow::anyhow!("{} will be refused: {why}", words.join(", "))),
    };
    [isolation, resources]
}

fn invalid(error: anyhow::Error) -> Problem {
    Problem::new(ProblemKind::Invalid, format!("{error:#}"))
}
