//! `vini import`.

use std::fs::File;
use std::io::Write;
use std::path::{Component, Path, PathBuf};

use anyhow::Result;
use console::style;

use crate::exit::Exit;
use crate::import::{self, Fault};
use crate::yaml::{Complaint, Excerpt};
use crate::{load, terminal};

pub fn import(source: &str, out: Option<&Path>) -> Result<Exit> {
    let fetch = |source: &str, reading, room| {
        let path = Path::new(source);
        load::fetch(path, reading, room).map_err(|error| {
            load::unreadable(path, &error, "name a file or a folder with a network")
        })
    };
    let (mut draft, notes) = import::read(source, &fetch).map_err(|fault| shown(fault, source))?;
    let head = style("note").cyan().bold().for_stderr();
    notes.iter().for_each(|note| terminal::note(&format!("{head}: {}", terminal::printable(note))));
    // Where standard output goes is not known, and only a whole path holds everywhere.
    let folder = out.map(|out| real(out.parent().unwrap_or(out)));
    draft.move_files(|path| {
        let whole = real(Path::new(path));
        folder
            .as_ref()
            .map(|folder| relative(&whole, folder))
            .unwrap_or(whole)
            .to_string_lossy()
            .into()
    });
    let text = import::write(draft);
    match out {
        Some(path) => File::create_new(path)
            .and_then(|mut file| writeln!(file, "{text}"))
            .map_err(|error| {
                Complaint::new(
                    format!("cannot write {}: {error}", path.display()),
                    "name a new file, in a folder that exists",
                )
            })?,
        None => terminal::print(&text)?,
    }
    load::check_text(&text, out.unwrap_or(Path::new("the imported experiment")))?;
    Ok(Exit::DONE)
}

fn shown(Fault { complaint, place }: Fault, source: &str) -> Complaint {
    let Some(Excerpt { path, text, span }) = place else { return complaint };
    load::show(&[complaint.at(&span)], &text, &path);
    Complaint { message: format!("{source} cannot be imported"), help: None }
}

fn real(path: &Path) -> PathBuf {
    Path::new(".").join(path).canonicalize().unwrap_or_else(|_| path.into())
}

fn relative(path: &Path, folder: &Path) -> PathBuf {
    let shared = path.components().zip(folder.components()).take_while(|(a, b)| a == b).count();
    folder
        .components()
        .skip(shared)
        .map(|_| Component::ParentDir)
        .chain(path.components().skip(shared))
        .collect()
}
