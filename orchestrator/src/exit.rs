//! Exit codes, and which one each error gets.

use node_agent::api::{Problem, ProblemKind};

use crate::terminal;
use crate::yaml::Complaint;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Exit(pub i32);

impl Exit {
    pub const DONE: Self = Self(0);
    pub const EXPECTATION_FAILED: Self = Self(1);
    pub const BAD_INPUT: Self = Self(2);
    pub const HOST_FAILED: Self = Self(3);
    pub const INTERRUPTED: Self = Self(130);
}

/// Prints the error. Input is at fault if it is a [`Complaint`], or if the agent says so.
pub fn report(error: &anyhow::Error) -> Exit {
    terminal::error(&format!("{error:#}"));
    let of_testbed = [ProblemKind::Host, ProblemKind::DoesNotFit, ProblemKind::TooMany];
    let is_refusal = |problem: &Problem| !of_testbed.contains(&problem.kind);
    match error.is::<Complaint>() || error.downcast_ref().is_some_and(is_refusal) {
        true => Exit::BAD_INPUT,
        false => Exit::HOST_FAILED,
    }
}

/// A slice with one dead thread would go on giving wrong results, so a panic ends the process.
pub fn on_any_panic() {
    let print = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        print(panic);
        std::process::exit(Exit::HOST_FAILED.0)
    }));
}
