//! One word, as a number, a sample format and a file's name.

#![no_main]

use unclip::capture::Format;

libfuzzer_sys::fuzz_target!(|word: &str| {
    if let Ok(number) = unclip::settings::number(word) {
        assert!(number.is_finite());
    }
    if let Ok(format) = word.parse::<Format>() {
        assert_eq!(format.to_string().parse::<Format>().unwrap(), format);
    }
    let name = word.replace(['/', '\\', ':'], "_");
    if let Some(folder) = unclip_fuzz::folder(&[(&name, &[1; 32])]) {
        unclip_fuzz::read(&folder.path().join(name));
    }
});
