//! A file whose name says nothing: any container, or raw samples, by its bytes.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    unclip_fuzz::read_as("capture", b"", bytes);
});
