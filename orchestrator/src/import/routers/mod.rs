//! A folder of routers' configurations. Their links, costs and sessions become vini's generated routing.

mod braces;
mod ios;
mod junos;
mod model;
mod network;
mod protocols;
mod sessions;
mod wiring;

use std::path::Path;

use indexmap::IndexMap;
use ipnet::IpNet;

use super::source::quote;
use super::{Draft, Outcome, Source};
use crate::experiment::size::MOST_NODES;
pub(super) use ios::is_part as is_frr_file;
pub(super) use model::is_loopback;
use model::{Place, Router};

pub fn is_it(text: &str) -> bool {
    junos::is_it(text) || ios::is_it(text)
}

pub fn read(files: &[Source]) -> Outcome<Draft> {
    // The files of FRR's daemons in one folder are one router.
    let mut groups = IndexMap::<&Path, Vec<&Source>>::new();
    for file in files {
        let path = Path::new(&file.path);
        match (ios::is_part(&file.path), is_it(&file.text)) {
            (true, _) => groups.entry(path.parent().unwrap_or(path)).or_default().push(file),
            (_, true) => groups.entry(path).or_default().push(file),
            _ => {
                file.note(0, "this file is no configuration of IOS, Junos or FRR, and is not read")
            }
        }
        file.admit(0, groups.len().saturating_sub(1), MOST_NODES, "routers")?;
    }
    let (mut routers, mut labels) = (Vec::new(), IndexMap::<String, &Path>::new());
    for (path, own) in groups {
        let router = match own[..] {
            [only] if junos::is_it(&only.text) => junos::read(only)?,
            _ => ios::read(&own)?,
        };
        let label = label(&router, path);
        if let Some(first) = labels.insert(label.clone(), path) {
            let Place(file, at) = router.hostnames.first().map_or(Place(own[0], 0), |it| it.1);
            let message = format!("{} is the router {} too", first.display(), quote(&label));
            return Err(file.fault(at, message, "keep one configuration of each router"));
        }
        routers.push(router);
    }
    network::draft(&routers, &Vec::from_iter(labels.keys().map(String::as_str)))
}

/// The addresses that a file of FRR's gives, by interface.
pub(super) fn addresses_in(file: &Source) -> Vec<(String, IpNet)> {
    let ports = ios::read(&[file]).map(|router| router.ports).unwrap_or_default();
    let usable = ports.iter().filter(|(_, port)| port.absence.is_none());
    usable.flat_map(|(name, port)| port.addresses.iter().map(|it| (name.clone(), it.0))).collect()
}

/// Its host name, unless its files differ on that.
fn label(router: &Router, path: &Path) -> String {
    let stem = path.file_stem().map_or("router".into(), |it| it.to_string_lossy());
    let names = &router.hostnames;
    let label = names
        .first()
        .map(|it| it.0)
        .filter(|&first| names.iter().all(|it| it.0 == first))
        .unwrap_or(&stem);
    for (_, place) in names.iter().filter(|it| it.0 != label) {
        place.note(format!(
            "the router's files differ on its name, so it is called {}, as its folder is",
            quote(label)
        ));
    }
    label.into()
}
