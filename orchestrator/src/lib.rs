//! All of the `vini` command. It is a library only so that fuzzers can reach its readers, and has no stable interface.
//!
//! Data flows one way: `yaml` → `experiment` → `plan` → (`client`, and an agent) → `results` →
//! `report`. The first three are pure, as is `import`, which turns other tools' files into experiments.
//! `commands` joins them to files, the terminal and the agent.
//! On a `testbed`, an orchestrator stands between the command and many an `agent`, and may take
//! its experiments from `kubernetes`. The `web` page is one more user of `client`, `results` and `report`.

mod address;
mod agent;
mod apart;
mod cli;
mod client;
mod commands;
mod examples;
mod exit;
mod experiment;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
mod home;
mod import;
mod json;
mod kubernetes;
mod load;
mod metrics;
mod multiplexer_file;
mod overlay_file;
mod own_engine;
mod phrases;
mod plan;
mod report;
mod results;
mod schema;
mod series;
mod stacks;
mod tcl;
mod terminal;
mod testbed;
mod trust;
mod vpn_file;
mod web;
mod yaml;

use clap::Parser;
use tokio::runtime::Builder;

use cli::{Cli, Command, Public};
use exit::Exit;

#[doc(hidden)]
pub fn main() {
    exit::on_any_panic();
    let Cli { command, local } = Cli::parse();
    let outcome = match command {
        // Before any thread exists: these enter namespaces and fork.
        Command::Internal { role } => role.run().map(|()| Exit::DONE),
        Command::Trial { most_memory } => testbed::trial::run(most_memory).map(|()| Exit::DONE),
        Command::Examine { most_memory } => web::check::run(most_memory).map(|()| Exit::DONE),
        Command::Man { folder } => commands::guides::man(&folder),
        Command::Stacks => {
            run_on(Builder::new_multi_thread(), stacks::serve()).map(|()| Exit::DONE)
        }
        Command::Public(command) => run(*command, local),
    };
    std::process::exit(outcome.unwrap_or_else(|error| exit::report(&error)).0)
}

fn run(command: Public, is_local: bool) -> anyhow::Result<Exit> {
    if matches!(command, Public::Serve(_)) {
        node_agent::keep_heap_small();
    }
    let builder = match command {
        Public::Serve(_) | Public::Agent(_) | Public::Ui { .. } => Builder::new_multi_thread(),
        _ => Builder::new_current_thread(),
    };
    run_on(builder, commands::dispatch(command, is_local))
}

fn run_on<T>(
    mut builder: Builder,
    work: impl Future<Output = anyhow::Result<T>>,
) -> anyhow::Result<T> {
    let runtime = builder.enable_all().build()?;
    let outcome = runtime.block_on(work);
    // A read of standard input may never return.
    runtime.shutdown_background();
    outcome
}
