//! A slice that an ordinary user has started has one user, so nothing in it can drop privileges.
//! Programs such as tcpdump insist on that. They are told that it has worked.

use std::fs;
use std::mem::offset_of;

use anyhow::{Context, Result};
use nix::errno::Errno;
use nix::libc::{self, sock_filter};

const CHANGES_OF_USER: &[libc::c_long] = &[
    libc::SYS_setgroups,
    libc::SYS_setgid,
    libc::SYS_setregid,
    libc::SYS_setresgid,
    libc::SYS_setuid,
    libc::SYS_setreuid,
    libc::SYS_setresuid,
    libc::SYS_fchown,
    libc::SYS_fchownat,
    #[cfg(target_arch = "x86_64")]
    libc::SYS_chown,
    #[cfg(target_arch = "x86_64")]
    libc::SYS_lchown,
];

/// Of linux/audit.h. A program for another architecture has other numbers for its calls.
const ARCHITECTURE: Option<u32> = if cfg!(target_arch = "x86_64") {
    Some(0xc000_003e)
} else if cfg!(target_arch = "aarch64") {
    Some(0xc000_00b7)
} else {
    None
};

/// If the slice has one user, those calls do nothing and succeed, here and in all that descends
/// from this process.
pub(super) fn humour_changes_of_user() -> Result<()> {
    let is_sole = fs::read_to_string("/proc/self/setgroups")?.trim() == "deny";
    let Some(architecture) = ARCHITECTURE.filter(|_| is_sole) else { return Ok(()) };
    let mut steps = filter(architecture);
    let program = libc::sock_fprog { len: steps.len() as u16, filter: steps.as_mut_ptr() };
    // Without the flag, kernels before 5.16 slow down every process that has a filter.
    let (mode, flags) = (libc::SECCOMP_SET_MODE_FILTER, libc::SECCOMP_FILTER_FLAG_SPEC_ALLOW);
    // SAFETY: the kernel only reads the program, which outlives the call.
    let outcome = unsafe { libc::syscall(libc::SYS_seccomp, mode, flags, &raw const program) };
    match Errno::result(outcome) {
        // On a kernel without seccomp, such programs say themselves what they cannot do.
        Ok(_) | Err(Errno::ENOSYS | Errno::EINVAL) => Ok(()),
        Err(error) => Err(error).context("cannot install the nodes' seccomp filter"),
    }
}

fn filter(architecture: u32) -> Vec<sock_filter> {
    let step = |code: u32, k, jt, jf| sock_filter { code: code as u16, jt, jf, k };
    let load = |at: usize| step(libc::BPF_LD | libc::BPF_W | libc::BPF_ABS, at as u32, 0, 0);
    let skip_if = |k, equal, other| step(libc::BPF_JMP | libc::BPF_JEQ, k, equal, other);
    let answer = |k| step(libc::BPF_RET, k, 0, 0);
    let count = CHANGES_OF_USER.len() as u8;
    let mut steps = vec![
        load(offset_of!(libc::seccomp_data, arch)),
        skip_if(architecture, 0, count + 1),
        load(offset_of!(libc::seccomp_data, nr)),
    ];
    let calls = CHANGES_OF_USER.iter().zip((1..=count).rev());
    steps.extend(calls.map(|(&call, left)| skip_if(call as u32, left, 0)));
    // An error number of 0 is success.
    steps.extend([answer(libc::SECCOMP_RET_ALLOW), answer(libc::SECCOMP_RET_ERRNO)]);
    steps
}
