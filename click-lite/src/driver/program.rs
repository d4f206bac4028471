//! The command line of an engine that a researcher has built.

use std::io::{self, Write};
use std::os::fd::AsFd;
use std::process::ExitCode;

use serde::{Deserialize, Serialize};

use super::{Channel, VERSION};
use crate::click::{self, Class, Extras};
use crate::{Flaw, GraphConfig, Names};

const USAGE: &str = "This is an engine for vini: name it under `engine` in an experiment. \
    With the argument `elements`, it prints the reference of its elements.";

/// What `ENGINE check` reads.
#[derive(Serialize, Deserialize)]
pub struct CheckRequest {
    /// Each with its node.
    pub graphs: Vec<(String, GraphConfig)>,
    pub names: Names,
}

/// What it prints.
#[derive(Serialize, Deserialize)]
pub struct CheckAnswer {
    pub version: String,
    /// For each graph.
    pub flaws: Vec<Vec<Flaw>>,
}

/// All of the `main` of an engine that has these classes besides the usual ones.
pub fn main(classes: &'static [Class]) -> ExitCode {
    let outcome = match std::env::args_os().nth(1).as_ref().and_then(|word| word.to_str()) {
        Some("run") => io::stdin()
            .as_fd()
            .try_clone_to_owned()
            .and_then(|keeper| super::run(Channel::from(keeper), classes)),
        Some("check") => check(classes),
        Some("elements") => io::stdout().write_all(click::reference(classes).as_bytes()),
        _ => {
            super::complain(USAGE);
            return ExitCode::from(2);
        }
    };
    outcome
        .inspect_err(|error| super::complain(&format!("the engine ends: {error}")))
        .map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}

impl CheckRequest {
    pub fn answer(&self, extras: Extras) -> CheckAnswer {
        let flaws =
            self.graphs.iter().map(|(node, graph)| click::check(node, graph, &self.names, extras));
        CheckAnswer { version: VERSION.into(), flaws: flaws.collect() }
    }
}

fn check(extras: Extras) -> io::Result<()> {
    let request: CheckRequest = serde_json::from_reader(io::stdin().lock())?;
    Ok(serde_json::to_writer(io::stdout().lock(), &request.answer(extras))?)
}
