//! A table of numbers, in any encoding.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    unclip_fuzz::read_as("a.csv", b"", bytes);
});
