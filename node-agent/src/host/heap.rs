//! Settings of the C library's allocator.

/// For a server that now and then holds large things beside many small ones that stay. Left alone, glibc gives
/// each thread a heap of its own, which keeps the most that it ever held, and with 200 hosts that more than
/// doubles an orchestrator's memory.
///
/// The process must not have started a thread.
pub fn keep_heap_small() {
    #[cfg(target_env = "gnu")]
    for (setting, value) in [(nix::libc::M_ARENA_MAX, 1), (nix::libc::M_MMAP_THRESHOLD, 128 << 10)]
    {
        // SAFETY: the call takes its arguments by value, and no other thread allocates.
        unsafe { nix::libc::mallopt(setting, value) };
    }
}
