//! A radio's TOML file. No radio is opened.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let folder = unclip_fuzz::folder(&[("a.toml", bytes)]).unwrap();
    if let Err(error) = unclip::cli::check_radio_file(&folder.path().join("a.toml")) {
        assert!(error.is_usage(), "{error}");
    }
});
