//! `vini init`.

use std::fs::{self, File};
use std::io::{ErrorKind, Write};

use anyhow::Result;

use crate::examples::{self, ALL};
use crate::exit::Exit;
use crate::terminal::{self, shortened, table};
use crate::yaml::Complaint;

/// A file that is there already, and differs, is never written over.
pub fn init(example: &str) -> Result<Exit> {
    let found = ALL.iter().find(|it| it.0 == example.trim_end_matches(".yaml"));
    let (name, source) =
        found.ok_or_else(|| Complaint::unknown("example", example, ALL.iter().map(|it| it.0)))?;
    let path = format!("{name}.yaml");
    let others = examples::files_of(source).into_iter().map(|(path, it)| (path, it.bytes));
    for (path, bytes) in [(path.clone(), source.as_bytes().into())].into_iter().chain(others) {
        let (why, help) = match File::create_new(&path).and_then(|mut file| file.write_all(&bytes))
        {
            Err(error) if error.kind() != ErrorKind::AlreadyExists => {
                (error.to_string(), "go to a folder of yours")
            }
            Err(_) if fs::read(&path).ok() != Some(bytes) => {
                ("another file has that name".into(), "move that away")
            }
            _ => {
                terminal::print(&path)?;
                continue;
            }
        };
        return Err(Complaint::new(format!("cannot write {path}: {why}"), help).into());
    }
    terminal::note(&format!("read it, and then try `vini run {path}`"));
    Ok(Exit::DONE)
}

/// Each with the start of its first comment.
pub fn list() -> Result<Exit> {
    let rows = ALL.iter().map(|&(name, source)| {
        let comment = Vec::from_iter(source.lines().map_while(|line| line.strip_prefix("# ")));
        [name.into(), shortened(&comment.join(" "), 76)]
    });
    Ok(terminal::print(&table(["EXAMPLE", "ABOUT"], rows)).map(|()| Exit::DONE)?)
}
