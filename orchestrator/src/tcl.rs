//! Evaluates an ns script in a safe interpreter of the host's `tclsh`, and returns the record of its calls.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::AsRawFd;
use std::process::{Command, Stdio};
use std::sync::mpsc;
use std::time::Duration;

use nix::sys::memfd::{MFdFlags, memfd_create};

use crate::experiment::size::MOST_NODES;
use crate::import::text_of;
use crate::yaml::Complaint;

const SANDBOX: &str = include_str!("import/ns/sandbox.tcl");
const SIMULATOR: &str = include_str!("import/ns/simulator.tcl");
/// Tcl checks this between commands, and can then tell the line.
const TIME_LIMIT: Duration = Duration::from_secs(3);
/// For a single command that does not end.
const GRACE: Duration = Duration::from_secs(2);
const MOST_MEMORY_MIB: u64 = 128;
/// The limit on processor time ends an interpreter that has outlived vini.
const START: &str = r#"ulimit -c 0; ulimit -t 10; ulimit -d "$0"; exec tclsh "$@""#;
/// What `sh` exits with for a program that is not there.
const NOT_FOUND: i32 = 127;

/// An error of the script's own is a part of the record. `room` is the most that this may have.
pub fn evaluate(script: &[u8], room: usize) -> io::Result<Vec<u8>> {
    let (script, _) = text_of(script).ok_or_else(|| io::Error::other("it is not text"))?;
    let files =
        [SANDBOX, SIMULATOR, &script].map(in_memory).into_iter().collect::<io::Result<Vec<_>>>()?;
    let mut command = Command::new("/bin/sh");
    command.args(["-c", START, &(MOST_MEMORY_MIB << 10).to_string()]);
    command.args(files.iter().map(|file| format!("/proc/self/fd/{}", file.as_raw_fd())));
    command.args([TIME_LIMIT.as_millis().to_string(), MOST_NODES.to_string()]);
    command.env_clear().envs(std::env::var_os("PATH").map(|path| ("PATH", path)));
    let mut child =
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::null()).spawn()?;
    let (output, (sender, receiver)) = (child.stdout.take(), mpsc::channel());
    std::thread::spawn(move || {
        let mut record = Vec::new();
        let read = output.map(|output| output.take(room as u64 + 1).read_to_end(&mut record));
        _ = sender.send(read.transpose().map(|_| record));
    });
    let record = receiver.recv_timeout(TIME_LIMIT + GRACE).ok().transpose()?;
    if record.as_ref().is_none_or(|record| record.len() > room) {
        child.kill()?;
    }
    let refusal = |message: String, help| Err(io::Error::other(Complaint::new(message, help)));
    let endless = "look for a loop that never ends";
    match (record, child.wait()?.code()) {
        (None, _) => refusal(
            format!("the ns script has not ended within its time limit of {TIME_LIMIT:?}"),
            endless,
        ),
        (Some(record), _) if record.len() > room => {
            refusal(format!("the ns script's calls come to more than {} MiB", room >> 20), endless)
        }
        (Some(record), Some(0)) => Ok(record),
        (_, Some(NOT_FOUND)) => refusal(
            "an ns script is a Tcl program, and `tclsh` is missing".into(),
            "install the package `tcl`, 8.6 or later",
        ),
        (_, Some(code)) => {
            refusal(format!("`tclsh` exited with code {code}"), "vini needs Tcl 8.6 or later")
        }
        (_, None) => refusal(
            format!("the ns script needs more than its {MOST_MEMORY_MIB} MiB of memory"),
            endless,
        ),
    }
}

/// A file that the next program to be started inherits.
fn in_memory(text: &str) -> io::Result<File> {
    let mut file = File::from(memfd_create("vini-tcl", MFdFlags::empty())?);
    file.write_all(text.as_bytes())?;
    Ok(file)
}
