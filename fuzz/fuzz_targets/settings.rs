//! A TOML file, as a waveform, an amplifier model and an experiment.

#![no_main]

use unclip::impair::Distortion;
use unclip::sweep::Experiment;
use unclip::waveform::Waveform;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let folder = unclip_fuzz::folder(&[("a.toml", bytes)]).unwrap();
    let path = folder.path().join("a.toml");
    let path = path.to_str().unwrap();
    let errors = [
        Waveform::load(path).err(),
        path.parse::<Distortion>().err(),
        Experiment::load(path).err(),
    ];
    assert!(errors.iter().flatten().all(|error| error.is_usage()));
});
