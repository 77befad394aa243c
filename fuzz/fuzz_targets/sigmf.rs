//! SigMF metadata, beside a data file.

#![no_main]

libfuzzer_sys::fuzz_target!(|meta: &[u8]| {
    let data: Vec<u8> = (0..=255).collect();
    let files = [
        ("r.sigmf-meta", meta),
        ("r.sigmf-data", &data),
        ("d.bin", &data),
    ];
    let folder = unclip_fuzz::folder(&files).unwrap();
    unclip_fuzz::read(&folder.path().join("r.sigmf-meta"));
});
