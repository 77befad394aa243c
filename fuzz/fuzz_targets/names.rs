//! One word, as `key=value` pairs, a sample format and a file's name, with their numbers.

#![no_main]

use unclip::capture::Format;
use unclip::compensate::SparseOptions;
use unclip::transmit::PeakOptions;

libfuzzer_sys::fuzz_target!(|word: &str| {
    let errors = [
        word.parse::<PeakOptions>().err(),
        word.parse::<SparseOptions>().err(),
    ];
    assert!(errors.iter().flatten().all(|error| error.is_usage()));
    if let Ok(format) = word.parse::<Format>() {
        assert_eq!(format.to_string().parse::<Format>().unwrap(), format);
    }
    let name = word.replace(['/', '\\', ':'], "_");
    if let Some(folder) = unclip_fuzz::folder(&[(&name, &[1; 32])]) {
        unclip_fuzz::read(&folder.path().join(name));
    }
});
