//! GNU Radio's headers, among the samples and in a file of their own.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    unclip_fuzz::read_as("a.dat", b"", bytes);
    let data: Vec<u8> = (0..=255).collect();
    let folder = unclip_fuzz::folder(&[("a.dat", &data), ("a.dat.hdr", bytes)]).unwrap();
    unclip_fuzz::read(&folder.path().join("a.dat"));
});
