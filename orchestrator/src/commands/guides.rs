//! What is made of the commands' own declarations: `vini completions`, and the man pages.

use std::path::Path;

use anyhow::{Context, Result};
use clap::builder::PossibleValuesParser;
use clap::{Command, CommandFactory};
use clap_complete::Shell;
use clap_mangen::Man;

use crate::cli::Cli;
use crate::exit::Exit;
use crate::{examples, terminal};

pub fn completions(shell: Shell) -> Result<Exit> {
    // Not in the declaration, as `init` has a better error for an unknown one.
    let names = PossibleValuesParser::new(examples::ALL.iter().map(|it| it.0));
    let offer = |init: Command| init.mut_arg("example", |it| it.value_parser(names));
    let mut script = Vec::new();
    clap_complete::generate(
        shell,
        &mut public().mut_subcommand("init", offer),
        "vini",
        &mut script,
    );
    Ok(terminal::print(str::from_utf8(&script)?).map(|()| Exit::DONE)?)
}

/// One for each command.
pub fn man(folder: &Path) -> Result<Exit> {
    let mut all = public().disable_help_subcommand(true);
    all.build();
    let written = write_pages(&all, folder);
    written.map(|()| Exit::DONE).with_context(|| format!("cannot write in {}", folder.display()))
}

fn write_pages(command: &Command, folder: &Path) -> std::io::Result<()> {
    let page = Man::new(command.clone()).source(concat!("vini ", env!("CARGO_PKG_VERSION")));
    let mut text = Vec::new();
    page.render(&mut text)?;
    let text = String::from_utf8_lossy(&text).replace(".SH EXTRA", ".SH USAGE");
    std::fs::write(folder.join(page.get_filename()), with_usage(&text, command))?;
    command
        .get_subcommands()
        .filter(|it| !it.is_hide_set())
        .try_for_each(|it| write_pages(it, folder))
}

/// Gives a page the synopsis of `--help`, as clap_mangen's shows flags without their values.
fn with_usage(page: &str, command: &Command) -> String {
    let usage = command.clone().render_usage().to_string().replace('-', "\\-");
    let forms = Vec::from_iter(usage.trim_start_matches("Usage:").lines().map(str::trim));
    let synopsis = format!("SYNOPSIS\n{}", forms.join("\n.br\n"));
    let sections =
        page.split("\n.SH ").map(|it| if it.starts_with("SYNOPSIS") { &synopsis } else { it });
    Vec::from_iter(sections).join("\n.SH ")
}

/// Completions would offer hidden commands too.
fn public() -> Command {
    let all = Cli::command();
    let top =
        Command::new("vini").version(env!("CARGO_PKG_VERSION")).args(all.get_arguments().cloned());
    top.about(all.get_about().cloned().unwrap_or_default())
        .after_help(all.get_after_help().cloned().unwrap_or_default())
        .subcommands(all.get_subcommands().filter(|it| !it.is_hide_set()).cloned())
}

#[cfg(test)]
mod tests {
    use clap::Parser;

    use super::*;

    #[test]
    fn the_help_of_every_command_has_an_example_that_vini_takes() {
        let top = public();
        let mut commands = Vec::from_iter(top.get_subcommands());
        while let Some(command) = commands.pop() {
            commands.extend(command.get_subcommands());
            let help = command.get_after_help().map(ToString::to_string).unwrap_or_default();
            let (_, example) =
                help.split_once("vini ").unwrap_or_else(|| panic!("{command} has none"));
            let words = shlex::split(example.lines().next().unwrap()).unwrap();
            let words = Vec::from_iter(
                words.into_iter().take_while(|it| !["|", ">"].contains(&it.as_str())),
            );
            assert!(words.iter().any(|it| it == command.get_name()), "{help}");
            let parsed = Cli::try_parse_from([vec!["vini".into()], words].concat());
            parsed.map(drop).unwrap_or_else(|error| panic!("{help}: {error}"));
        }
    }
}
