//! A NumPy array.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    unclip_fuzz::read_as("a.npy", b"\x93NUMPY", bytes);
});
