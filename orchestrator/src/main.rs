//! `vini`: runs network experiments from one YAML file.
//!
//! Data flows one way: `yaml` → `experiment` → `plan` → (`client`, and an agent) → `results` →
//! `report`. The first three are pure. `commands` joins them to files, the terminal and the agent.

mod cli;
mod client;
mod commands;
mod exit;
mod experiment;
mod load;
mod plan;
mod report;
mod results;
mod terminal;
mod yaml;

use clap::Parser;

use cli::{Cli, Command};
use exit::Exit;

fn main() {
    exit::on_any_panic();
    let outcome = match Cli::parse().command {
        // Before any thread exists: these enter namespaces and fork.
        Command::Internal { role } => role.run().map(|()| Exit::DONE),
        Command::Public(command) => run(command),
    };
    std::process::exit(outcome.unwrap_or_else(|error| exit::report(&error)).0)
}

fn run(command: cli::Public) -> anyhow::Result<Exit> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let outcome = runtime.block_on(commands::dispatch(command));
    // A read of standard input may never return.
    runtime.shutdown_background();
    outcome
}
