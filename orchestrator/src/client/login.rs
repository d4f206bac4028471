//! The testbed that the user has logged in to: a file that holds the token.

use std::io::ErrorKind;
use std::path::PathBuf;

use anyhow::{Context, Result};

use crate::home;
use crate::trust::Token;

pub fn read() -> Result<Option<Token>> {
    let path = path()?;
    let unreadable =
        || format!("cannot read {}; use `vini login` or `vini logout`", path.display());
    match std::fs::read_to_string(&path) {
        Err(error) if [ErrorKind::NotFound, ErrorKind::NotADirectory].contains(&error.kind()) => {
            Ok(None)
        }
        text => Ok(Some(text.with_context(unreadable)?.parse().with_context(unreadable)?)),
    }
}

pub fn write(token: &Token) -> Result<()> {
    home::write_durably(&path()?, format!("{token}\n").as_bytes())
}

/// Returns whether there was one.
pub fn remove() -> Result<bool> {
    match std::fs::remove_file(path()?) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(false),
        outcome => outcome.map(|()| true).context("cannot remove the token"),
    }
}

fn path() -> Result<PathBuf> {
    Ok(home::path()?.join("login"))
}
