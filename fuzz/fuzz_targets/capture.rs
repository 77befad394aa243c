//! A file whose name says nothing: WAV, a SigMF archive or raw samples, by its bytes.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let folder = unclip_fuzz::folder(&[("capture", bytes)]).unwrap();
    unclip_fuzz::read(&folder.path().join("capture"));
});
