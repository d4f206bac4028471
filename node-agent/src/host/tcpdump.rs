//! Has tcpdump compile a filter, so that its syntax is tcpdump's to the letter.

use std::io::Write;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use click_lite::Instruction;

use super::programs::Program;
use crate::api::{HostPlan, LARGEST_SNAPLEN, Problem, ProblemKind};

pub(crate) const TCPDUMP: Program = Program { name: "tcpdump", package: "tcpdump" };
const LONGEST_FILTER: usize = 100_000;

/// What is wrong with a filter, as far as this machine can tell.
pub fn filter_fault(filter: &str, plan: &HostPlan) -> Option<String> {
    let problem = compile(filter, plan).err()?.downcast::<Problem>().ok()?;
    Some(problem.message)
}

/// A filter that is wrong gives a [`Problem`].
pub(crate) fn compile(filter: &str, plan: &HostPlan) -> Result<Vec<Instruction>> {
    let refuse = |why: &str| Problem::new(ProblemKind::Invalid, format!("bad filter: {why}"));
    let expanded = plan.expand_filter(filter).map_err(|why| refuse(&why))?;
    ensure!(expanded.len() <= LONGEST_FILTER, refuse("it is too long"));
    ensure!(!expanded.contains('\0'), refuse("it holds a zero byte"));
    // An empty capture of Ethernet tells it the link type, and spares it an interface.
    let header = [0xa1b2_c3d4, 2 << 16 | 4, 0, 0, LARGEST_SNAPLEN, 1].map(u32::to_be_bytes);
    let (input, mut feed) = std::io::pipe()?;
    feed.write_all(header.as_flattened())?;
    drop(feed);
    let mut command = Command::new(TCPDUMP.find().context("a capture's `filter` needs tcpdump")?);
    command.args(["-ddd", "-r", "-", "--", &expanded]).stdin(Stdio::from(input));
    let output = command.output().context("cannot run tcpdump")?;
    let errors = String::from_utf8_lossy(&output.stderr);
    let why = errors.lines().next_back().unwrap_or_default().trim_start_matches("tcpdump: ");
    ensure!(output.status.success(), refuse(why));
    let instructions = str::from_utf8(&output.stdout)?.lines().skip(1).map(|line| {
        let [code, yes, no, k] = Vec::from_iter(line.split(' '))[..] else { return None };
        let jumps = [yes.parse().ok()?, no.parse().ok()?];
        Some(Instruction { code: code.parse().ok()?, jumps, k: k.parse().ok()? })
    });
    instructions.collect::<Option<_>>().context("cannot read what tcpdump made of the filter")
}
