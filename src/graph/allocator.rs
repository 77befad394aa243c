//! The one setting of the system's allocator.

/// Buffers have room for the longest frame, and cost only the pages that are written, as long as they
/// are newly mapped. Left to itself, glibc soon reuses freed ones and zeroes them whole. A file is read
/// before this, since the kernel reads slowly into a buffer that lies 16 bytes into a page.
#[allow(unsafe_code, reason = "glibc's allocator is set through C")]
pub(crate) fn map_buffers_afresh() {
    // SAFETY: it sets one parameter of the allocator, under that allocator's lock.
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 1 << 14);
    }
}
