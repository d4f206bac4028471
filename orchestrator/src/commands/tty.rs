//! The user's terminal, while a command in a node has it.

use std::io::{self, IsTerminal};

use nix::sys::termios::{SetArg, Termios, cfmakeraw, tcgetattr, tcsetattr};
use nix::unistd::{getpgrp, tcgetpgrp};
use node_agent::api::exec::{Terminal, WindowSize};

/// Passes every key on as it is typed. The terminal is as before once this is dropped.
pub(super) struct RawMode(Termios);

impl RawMode {
    /// `None` if a stream is redirected or the command runs in the background: it then gets pipes.
    pub fn enter() -> io::Result<Option<Self>> {
        if !(io::stdin().is_terminal() && io::stdout().is_terminal() && io::stderr().is_terminal())
            || is_in_background()
        {
            return Ok(None);
        }
        let before = tcgetattr(io::stdin())?;
        let mut raw = before.clone();
        cfmakeraw(&mut raw);
        tcsetattr(io::stdin(), SetArg::TCSADRAIN, &raw)?;
        Ok(Some(Self(before)))
    }

    pub fn terminal(&self) -> Terminal {
        Terminal { kind: std::env::var("TERM").ok(), size: window_size() }
    }
}

impl Drop for RawMode {
    fn drop(&mut self) {
        // The terminal may have gone.
        let _ = tcsetattr(io::stdin(), SetArg::TCSADRAIN, &self.0);
    }
}

/// Whether reading standard input would stop this process.
pub(super) fn is_in_background() -> bool {
    tcgetpgrp(io::stdin()).is_ok_and(|foreground| foreground != getpgrp())
}

pub(super) fn window_size() -> WindowSize {
    let (rows, columns) = console::Term::stdout().size();
    WindowSize { rows, columns }
}
