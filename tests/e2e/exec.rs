//! `vini exec` and `vini shell`.

use nix::sys::signal::Signal;

use crate::lab::{PAIR, Slice, eventually};

fn is_running(slice: &Slice, name: &str) -> bool {
    slice.lab.processes().iter().any(|(_, other)| other == name)
}

#[test]
fn streams_arguments_and_exit_codes_pass_through() {
    let slice = Slice::up(PAIR);
    let ran = slice.sh("a", "echo out; echo err >&2; exit 42").exits(42);
    assert_eq!((ran.out.as_str(), ran.err.as_str()), ("out\n", "err\n"));
    slice.sh("a", "kill -SEGV $$").exits(139);
    let lab = &slice.lab;
    lab.vini("exec test a -- no-such-program")
        .exits(127)
        .says("no-such-program: command not found");
    assert_eq!(
        lab.sh("$VINI exec test a -- printf '[%s]' 'a b' '$HOME;' '' --help").ok(),
        "[a b][$HOME;][][--help]"
    );
    lab.sh(
        "head -c 5000000 /dev/urandom > sent; $VINI exec test a -- cat < sent > got; cmp sent got",
    )
    .ok();
    assert_eq!(lab.sh("yes | $VINI exec test a -- head -n 1").ok(), "y\n");
    assert_eq!(lab.sh("$VINI exec test a -- yes | head -n 1").ok(), "y\n");
}

#[test]
fn signals_reach_the_command_and_killing_vini_ends_it() {
    let slice = Slice::up(PAIR);
    for (signal, name) in
        [(Signal::SIGINT, "INT"), (Signal::SIGTERM, "TERM"), (Signal::SIGUSR1, "USR1")]
    {
        let command = slice.start("a", &format!("trap 'exit 7' {name}; sleep 600 || :"));
        eventually("the command runs", || is_running(&slice, "sleep"));
        command.signal(signal);
        command.finish().exits(7);
    }
    let command = slice.start("a", "sleep 600");
    eventually("the command runs", || is_running(&slice, "sleep"));
    command.signal(Signal::SIGKILL);
    eventually("the command has ended", || !is_running(&slice, "sleep"));
}

#[test]
fn a_child_left_in_the_background_stays_and_holds_nothing_up() {
    let slice = Slice::up(PAIR);
    assert_eq!(slice.sh("a", "sleep 600 & echo started").ok(), "started\n");
    eventually("the child runs", || is_running(&slice, "sleep"));
}

#[test]
fn a_shell_takes_a_script_or_a_terminal() {
    let slice = Slice::up(PAIR);
    assert_eq!(slice.lab.sh("echo 'hostname; exit 3' | $VINI shell test b").exits(3).out, "b\n");
    slice.lab.write("keys", "echo $(hostname) $(tty) $(stty size) > seen; exit 5\n");
    slice
        .lab
        .sh("script -qec 'stty rows 31 cols 97; $VINI shell test a' /dev/null < keys")
        .exits(5);
    let seen = slice.sh("a", "cat seen").ok();
    assert!(seen.starts_with("a /dev/pts/") && seen.ends_with(" 31 97\n"), "{seen}");
}
