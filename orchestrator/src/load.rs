//! Reads an experiment file, and the files that it names, from disk.

use std::cell::RefCell;
use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use anyhow::Result;
use node_agent::api::Document;
use walkdir::WalkDir;

use crate::experiment::{self, Fetched, Files};
use crate::plan::Plan;
use crate::yaml::{self, Complaint, Diagnostic};
use crate::{own_engine, terminal};

/// Ten times a file with a thousand nodes, each spelt out.
const LARGEST_FILE: usize = 16 << 20;
const MOST_FILES: usize = 10_000;

/// An experiment file, with all that a testbed needs to read it again.
pub struct Loaded {
    pub plan: Plan,
    pub source: String,
    pub files: Files,
}

pub fn plan(path: &Path) -> Result<Plan> {
    Ok(load(path)?.plan)
}

/// Prints the file's errors and warnings.
pub fn load(path: &Path) -> Result<Loaded> {
    let files = RefCell::default();
    let (plan, source, diagnostics) = read(path, &files)?;
    let name = path.display().to_string();
    show(&diagnostics, &source, &name);
    let errors =
        terminal::count(diagnostics.iter().filter(|found| !found.is_warning).count(), "error");
    let plan = plan.ok_or(Complaint { message: format!("{name} has {errors}"), help: None })?;
    Ok(Loaded { plan, source, files: files.into_inner() })
}

pub fn show(diagnostics: &[Diagnostic], source: &str, name: &str) {
    if let Some(text) =
        yaml::render(diagnostics, source, name, console::colors_enabled_stderr()).strip_suffix('\n')
    {
        terminal::note(text);
    }
}

fn read(
    path: &Path,
    files: &RefCell<Files>,
) -> Result<(Option<Plan>, String, Vec<Diagnostic>), Complaint> {
    let bytes = read_at_most(path, LARGEST_FILE).map_err(|error| {
        Complaint::new(
            format!("cannot read {}: {error}", path.display()),
            "name an experiment's YAML file",
        )
    })?;
    let (source, not_text) = yaml::decode(&bytes);
    if let Some(error) = not_text {
        return Ok((None, source, vec![error]));
    }
    let (folder, stem) = (path.parent().unwrap_or(path), path.file_stem().unwrap_or_default());
    let fetch = |source: &str, room| {
        let path = folder.join(source);
        let note = |fetched: &Fetched| {
            let whole = |below: &str| {
                format!("{}/{below}", source.trim_end_matches('/')).trim_end_matches('/').to_owned()
            };
            files
                .borrow_mut()
                .extend(fetched.iter().map(|(below, document)| (whole(below), document.clone())));
        };
        fetch(&path, room).inspect(note).map_err(|error| {
            let help = "a relative path starts at the experiment file";
            Complaint::new(format!("cannot read {}: {error}", path.display()), help)
        })
    };
    let (experiment, mut diagnostics) = experiment::read(&source, &stem.to_string_lossy(), &fetch);
    let plan = experiment.map(|found| Plan::new(found, None).and_then(own_engine::check));
    let plan = plan.and_then(|plan| plan.map_err(|errors| diagnostics.extend(errors)).ok());
    diagnostics.extend(plan.iter().flat_map(|plan| plan.warnings.clone()));
    Ok((plan, source, diagnostics))
}

pub fn fetch(source: &Path, mut room: usize) -> io::Result<Fetched> {
    let mut files = Fetched::new();
    source.metadata()?;
    for entry in WalkDir::new(source).follow_links(true).sort_by_file_name() {
        let entry = entry?;
        if entry.file_type().is_dir() {
            continue;
        }
        let below = entry.path().strip_prefix(source).ok().and_then(Path::to_str);
        let below = below.filter(|_| entry.file_type().is_file()).ok_or_else(|| {
            io::Error::other(format!(
                "{} is not a plain file with a UTF-8 name",
                entry.path().display()
            ))
        })?;
        if files.len() == MOST_FILES {
            return Err(io::Error::other(format!("it holds more than {MOST_FILES} files")));
        }
        let bytes = read_at_most(entry.path(), room)?;
        room -= bytes.len();
        let executable = entry.metadata()?.permissions().mode() & 0o111 != 0;
        files.push((below.into(), Document { bytes, executable }));
    }
    if files.is_empty() { Err(io::Error::other("it holds no files")) } else { Ok(files) }
}

fn read_at_most(path: &Path, most: usize) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)?.take(most as u64 + 1).read_to_end(&mut bytes)?;
    let too_large =
        || io::Error::other(format!("it is larger than the {} MiB there is room for", most >> 20));
    (bytes.len() <= most).then_some(bytes).ok_or_else(too_large)
}
