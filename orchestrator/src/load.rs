//! Reads an experiment file, and the files that it names, from disk.

use std::cell::RefCell;
use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use anyhow::Result;
use node_agent::api::Document;
use walkdir::{DirEntry, WalkDir};

use crate::experiment::{self, Fetched, Files, Reading, Values};
use crate::plan::Plan;
use crate::yaml::{self, Complaint, Diagnostic};
use crate::{own_engine, tcl, terminal};

/// Ten times a file with a thousand nodes, each spelt out.
pub const LARGEST_FILE: usize = 16 << 20;
const EXPERIMENT: &str = "an experiment's YAML file";
pub const MOST_FILES: usize = 10_000;

/// An experiment file, with all that a testbed needs to read it again.
pub struct Loaded {
    pub plan: Plan,
    pub source: String,
    pub files: Files,
    /// In place of its `params`.
    pub settings: Values,
}

/// Prints the file's errors and warnings.
pub fn load(path: &Path, settings: &[(String, String)]) -> Result<Loaded> {
    let (source, files) = (text_of(path, EXPERIMENT)?, RefCell::default());
    let settings = Values::from_iter(settings.iter().cloned());
    let (plan, diagnostics) = read(path, &source, &settings, &files, checked);
    let plan = shown(plan, &diagnostics, &source, path)?;
    Ok(Loaded { plan, source, files: files.into_inner(), settings })
}

/// The `experiment.yaml` of some results. Nothing that it names is run, and only errors are printed.
pub fn stored(path: &Path) -> Result<Plan> {
    let source = text_of(path, EXPERIMENT)?;
    match read(path, &source, &Values::new(), &RefCell::default(), Ok) {
        (Some(plan), _) => Ok(plan),
        (None, diagnostics) => Ok(shown(None, &diagnostics, &source, path)?),
    }
}

/// Prints the errors and warnings that a file with this text would have at `path`. Nothing that it names is run.
pub fn check_text(source: &str, path: &Path) -> Result<(), Complaint> {
    if source.len() > LARGEST_FILE {
        let message = format!(
            "{} is larger than the {} MiB there is room for",
            path.display(),
            LARGEST_FILE >> 20
        );
        return Err(Complaint::new(message, "leave out a part of it"));
    }
    let (plan, diagnostics) = read(path, source, &Values::new(), &RefCell::default(), Ok);
    shown(plan, &diagnostics, source, path).map(drop)
}

impl Loaded {
    /// Checks the same text with more settings, and adds the files that it then names. Only errors
    /// are printed.
    pub fn vary(&mut self, path: &Path, more: &Values) -> Result<Plan> {
        let (settings, files) =
            (self.settings_with(more), RefCell::new(std::mem::take(&mut self.files)));
        let (plan, diagnostics) = read(path, &self.source, &settings, &files, checked);
        self.files = files.into_inner();
        plan.map_or_else(|| shown(None, &diagnostics, &self.source, path), Ok).map_err(|error| {
            let each = Vec::from_iter(more.iter().map(|(name, value)| format!("{name}={value}")));
            Complaint { message: format!("with {}, {}", each.join(", "), error.message), ..error }
                .into()
        })
    }

    /// The same again, and from memory, so that editing the files changes no series under way.
    pub fn varied(&self, more: &Values) -> Result<Plan, Complaint> {
        Plan::read_with(
            &self.source,
            &self.plan.experiment.name,
            &self.files,
            &self.settings_with(more),
            None,
        )
    }

    /// As its own `experiment.yaml` would load.
    pub fn pinned(plan: Plan) -> Result<Self> {
        let (source, files) = (plan.pinned()?, plan.experiment.documents.clone());
        Ok(Self { plan, source, files, settings: Values::new() })
    }

    fn settings_with(&self, more: &Values) -> Values {
        self.settings.clone().into_iter().chain(more.clone()).collect()
    }
}

pub fn show(diagnostics: &[Diagnostic], source: &str, name: &str) {
    if let Some(text) =
        yaml::render(diagnostics, source, name, console::colors_enabled_stderr()).strip_suffix('\n')
    {
        terminal::note(text);
    }
}

/// Prints the diagnostics, and fails if they have left nothing.
pub fn shown<T>(
    read: Option<T>,
    diagnostics: &[Diagnostic],
    source: &str,
    path: &Path,
) -> Result<T, Complaint> {
    let name = path.display().to_string();
    show(diagnostics, source, &name);
    let errors =
        terminal::count(diagnostics.iter().filter(|found| !found.is_warning).count(), "error");
    read.ok_or(Complaint { message: format!("{name} has {errors}"), help: None })
}

pub fn text_of(path: &Path, what: &str) -> Result<String, Complaint> {
    let bytes = read_at_most(path, LARGEST_FILE)
        .map_err(|error| unreadable(path, &error, &format!("name {what}")))?;
    match yaml::decode(&bytes) {
        (source, Some(error)) => shown(None, &[error], &source, path),
        (source, None) => Ok(source),
    }
}

/// Asks the programs that alone can tell: the experiment's own engine, and tcpdump.
fn checked(plan: Plan) -> Result<Plan, Vec<Diagnostic>> {
    let (plan, mut outline) = (own_engine::check(plan)?, None);
    let faults = plan.experiment.captures.iter().filter_map(|capture| {
        let filter = capture.plan.capture.filter.as_ref()?;
        let fault =
            node_agent::filter_fault(filter, outline.get_or_insert_with(|| plan.outline()))?;
        Some(
            Complaint::new(fault, "see `man pcap-filter`; nodes go by their names")
                .at(&capture.filter_span),
        )
    });
    let faults = Vec::from_iter(faults);
    if faults.is_empty() { Ok(plan) } else { Err(faults) }
}

fn read(
    path: &Path,
    source: &str,
    settings: &Values,
    files: &RefCell<Files>,
    check: fn(Plan) -> Result<Plan, Vec<Diagnostic>>,
) -> (Option<Plan>, Vec<Diagnostic>) {
    let (folder, stem) = (path.parent().unwrap_or(path), path.file_stem().unwrap_or_default());
    let fetch = |source: &str, reading: Reading, room| {
        let path = folder.join(source);
        let note = |fetched: &Fetched| {
            let whole = |below: &str| {
                format!("{}/{below}", reading.key(source)).trim_end_matches('/').to_owned()
            };
            files
                .borrow_mut()
                .extend(fetched.iter().map(|(below, document)| (whole(below), document.clone())));
        };
        fetch(&path, reading, room).inspect(note).map_err(|error| {
            unreadable(&path, &error, "a relative path starts at the experiment file")
        })
    };
    let (experiment, mut diagnostics) =
        experiment::read(source, &stem.to_string_lossy(), settings, &fetch);
    let plan = experiment.map(|found| Plan::new(found, None).and_then(check));
    let plan = plan.and_then(|plan| plan.map_err(|errors| diagnostics.extend(errors)).ok());
    diagnostics.extend(plan.iter().flat_map(|plan| plan.warnings.clone()));
    (plan, diagnostics)
}

/// `help` is for an error that brings none.
pub fn unreadable(path: &Path, error: &io::Error, help: &str) -> Complaint {
    let own = error.get_ref().and_then(|inner| inner.downcast_ref::<Complaint>()).cloned();
    own.unwrap_or_else(|| Complaint::new(format!("cannot read {}: {error}", path.display()), help))
}

pub fn fetch(source: &Path, reading: Reading, mut room: usize) -> io::Result<Fetched> {
    if reading == Reading::Evaluated {
        let bytes = tcl::evaluate(&read_at_most(source, room)?, room)?;
        return Ok(vec![(String::new(), Document { bytes, executable: false })]);
    }
    let mut files = Fetched::new();
    source.metadata()?;
    let is_wanted = |entry: &DirEntry| {
        let is_hidden = entry.file_name().as_encoded_bytes().starts_with(b".");
        reading == Reading::Whole || entry.depth() == 0 || !is_hidden
    };
    let walk = WalkDir::new(source).follow_links(true).sort_by_file_name();
    for entry in walk.into_iter().filter_entry(is_wanted) {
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
