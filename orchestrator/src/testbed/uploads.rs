//! Files that are too large for an `Experiment` resource, by their owner and their digest. Everything here blocks.
//!
//! An upload's time is when an `Experiment` was last seen to name it.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result, ensure};
use node_agent::api::{Problem, ProblemKind};
use parking_lot::Mutex;
use walkdir::WalkDir;

use crate::experiment::quantity::show_size;
use crate::experiment::{Files, words};
use crate::home;
use crate::kubernetes::spec::inputs::bundle;

/// For each owner.
const MOST_BYTES: u64 = 1 << 30;
/// One that has been used this lately does not make room for another.
const IN_USE: Duration = Duration::from_mins(10);
const TOUCH_EVERY: Duration = Duration::from_mins(1);

pub struct Uploads {
    folder: PathBuf,
    most_bytes: u64,
    changing: Mutex<()>,
}

struct Upload {
    path: PathBuf,
    size: u64,
    unused_for: Duration,
}

impl Uploads {
    pub fn new(home: &Path) -> Self {
        Self { folder: home.join("uploads"), most_bytes: MOST_BYTES, changing: Mutex::default() }
    }

    /// Those that have been unused the longest make room. Returns its digest.
    pub fn keep(&self, owner: &str, files: &Files) -> Result<String> {
        let (digest, bytes) = bundle(files)?;
        let (path, _changing) = (self.path(owner, &digest)?, self.changing.lock());
        let mut others = list(&self.folder.join(owner));
        others.retain(|other| other.path != path);
        others.sort_by_key(|other| other.unused_for);
        while others.iter().map(|it| it.size).sum::<u64>() + bytes.len() as u64 > self.most_bytes {
            let why = format!(
                "the uploads of {owner} are at most {}; one makes room 10 minutes after the last Experiment that names it is deleted",
                show_size(self.most_bytes)
            );
            let idle = others.pop().filter(|it| it.unused_for > IN_USE);
            fs::remove_file(idle.ok_or(Problem::new(ProblemKind::TooLarge, why))?.path)?;
        }
        home::write_durably(&path, &bytes).map(|()| digest)
    }

    pub fn read(&self, owner: &str, digest: &str) -> Result<Files> {
        match fs::read(self.path(owner, digest)?) {
            Err(error) if error.kind() == ErrorKind::NotFound => {
                let why = format!(
                    "the operator has no upload {digest:.12} for the namespace {owner}; after `vini login`, upload its files with `vini kube manifest FILE --namespace {owner}`"
                );
                Err(Problem::new(ProblemKind::NotFound, why).into())
            }
            bytes => serde_json::from_slice(&bytes?).context("cannot read the upload"),
        }
    }

    /// `named` are the owners and digests of those in use. What fails is tried again the next time.
    pub fn tidy(&self, named: &BTreeSet<(String, String)>, retention: Duration) {
        let named = BTreeSet::from_iter(named.iter().flat_map(|(owner, it)| self.path(owner, it)));
        let _changing = self.changing.lock();
        for Upload { path, unused_for, .. } in list(&self.folder) {
            let _ = match named.contains(&path) {
                true if unused_for > TOUCH_EVERY => {
                    File::open(&path).and_then(|file| file.set_modified(SystemTime::now()))
                }
                false if unused_for > retention.max(IN_USE) => fs::remove_file(&path),
                _ => Ok(()),
            };
        }
    }

    fn path(&self, owner: &str, digest: &str) -> Result<PathBuf> {
        let is_digest = digest.len() == 64 && digest.bytes().all(|it| it.is_ascii_hexdigit());
        let why = "an upload goes by its owner's name, and a SHA-256";
        ensure!(is_digest && words::user(owner).is_ok(), Problem::new(ProblemKind::Invalid, why));
        Ok(self.folder.join(owner).join(digest))
    }
}

fn list(folder: &Path) -> Vec<Upload> {
    let each = WalkDir::new(folder).into_iter().flatten().filter_map(|entry| {
        let about = entry.metadata().ok().filter(fs::Metadata::is_file)?;
        let unused_for = about.modified().ok()?.elapsed().unwrap_or_default();
        // A tiny one takes a block too.
        Some(Upload { path: entry.into_path(), size: about.len().max(64 << 10), unused_for })
    });
    each.collect()
}

#[cfg(test)]
mod tests {
    use node_agent::api::Document;

    use super::*;

    #[test]
    fn uploads_stay_while_they_are_named_and_idle_ones_make_room() {
        let home = tempfile::tempdir().unwrap();
        let uploads = Uploads { most_bytes: 300_000, ..Uploads::new(home.path()) };
        let files = |byte| {
            Files::from([("x".into(), Document { bytes: vec![byte; 100_000], executable: false })])
        };
        let age = |digest: &str| {
            let file = File::open(uploads.path("a", digest).unwrap()).unwrap();
            file.set_modified(SystemTime::now() - 2 * IN_USE).unwrap();
        };
        let [named, idle] = [1, 2].map(|byte| uploads.keep("a", &files(byte)).unwrap());
        assert!(uploads.keep("a", &files(3)).unwrap_err().to_string().contains("at most 300kB"));
        assert!(uploads.read("b", &named).is_err() && uploads.keep("..", &files(1)).is_err());
        [&named, &idle].into_iter().for_each(|digest| age(digest));
        let in_use = BTreeSet::from([("a".into(), named.clone())]);
        uploads.tidy(&in_use, 3 * IN_USE);
        assert_eq!(uploads.read("a", &idle).unwrap(), files(2));
        let third = uploads.keep("a", &files(3)).unwrap();
        assert!(uploads.read("a", &idle).is_err());
        [&named, &third].into_iter().for_each(|digest| age(digest));
        uploads.tidy(&in_use, IN_USE);
        assert!(uploads.read("a", &third).is_err());
        assert_eq!(uploads.read("a", &named).unwrap(), files(1));
    }
}
