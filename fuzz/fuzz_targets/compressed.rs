//! gzip and zstd, around whatever they hold.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    unclip_fuzz::read_as("a.gz", b"\x1f\x8b\x08", bytes);
    unclip_fuzz::read_as("a.zst", b"\x28\xb5\x2f\xfd", bytes);
});
