//! The `unclip` command.

fn main() -> std::process::ExitCode {
    // Buffers have room for the longest frame, and cost only the pages that are written, as long as
    // they are mapped afresh. Left to itself, glibc would soon reuse freed ones and zero them whole.
    // SAFETY: it only sets a parameter of the allocator, and no other thread has started.
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 1 << 14);
    }
    unclip::cli::main()
}
