//! An SDRangel recording. Under this name its header is read even if its CRC fails.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    unclip_fuzz::read_as("a.sdriq", b"", bytes);
});
