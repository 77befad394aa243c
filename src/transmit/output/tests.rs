use super::*;
use crate::dsp::testing::bytes;
use crate::dsp::{Modulation, Spectrum};
use crate::fec::Code;
use crate::settings;
use crate::transmit::{Framer, Modulator, PeakOptions};
use crate::waveform::Place;

fn output(options: &str, ratio: f64, offset: f64) -> Result<Output> {
    let options = settings::parse(options, "output".as_ref())?;
    Output::new(&Waveform::default(), &options, ratio, offset)
}

/// Sixteen long frames of 64-QAM.
fn send_from(mut modulator: Modulator, output: &mut Output) -> Vec<C32> {
    let waveform = Waveform::default();
    let mut framer = Framer::new(&waveform, Modulation::Qam64, Code::None).unwrap();
    let (mut burst, mut samples) = (Burst::new(&waveform), Vec::new());
    for seed in 0..16 {
        framer
            .frame(&bytes(4000, seed), Place::default(), &mut burst)
            .unwrap();
        modulator.modulate(&mut burst);
        output.process(&burst, &mut samples);
    }
    output.finish(&mut samples);
    samples
}

fn send(output: &mut Output) -> Vec<C32> {
    send_from(Modulator::new(&Waveform::default()), output)
}

fn db(power: f64) -> f64 {
    10.0 * power.log10()
}

fn mean_power(samples: &[C32]) -> f64 {
    samples.iter().map(|x| f64::from(x.norm_sqr())).sum::<f64>() / samples.len() as f64
}

#[test]
fn a_plain_output_lies_twelve_db_below_full_scale() {
    on_every_level(|| {
        let mut output = output("gap = 0", 1.0, 0.0).unwrap();
        let samples = send(&mut output);
        assert!((db(mean_power(&samples)) + 12.0).abs() < 0.1);
        let peak = samples.iter().map(C32::norm_sqr).fold(0.0, f32::max);
        let quality = output.quality();
        assert!(
            (quality.papr_db.unwrap() - db(f64::from(peak) / mean_power(&samples))).abs() < 1e-3
        );
        assert_eq!((quality.evm_db, quality.clamped), (Some(-100.0), 0));
    });
}

#[test]
fn the_expected_power_is_the_power_sent_after_the_preamble() {
    for name in ["clipper", "limiter", "rapp", "saleh"] {
        let options = format!("distortion = '{name}'\nclip_ratio = 1.1\ngap = 0");
        let mut output = output(&options, 1.0, 0.0).unwrap().unclamped();
        let (samples, preamble) = (send(&mut output), Waveform::default().preamble().len());
        let frames = samples.chunks(samples.len() / 16);
        let sent = frames
            .map(|frame| mean_power(&frame[preamble..]))
            .sum::<f64>()
            / 16.0;
        assert!(db(sent / output.power()).abs() < 0.06, "{name}");
    }
}

#[test]
fn a_clippers_evm_follows_bussgang() {
    let mut output = output("distortion = 'clipper'\nclip_ratio = 1.2", 1.0, 0.0).unwrap();
    let samples = send(&mut output);
    assert!(samples.iter().all(|x| x.norm() < 1.000_001));
    let power = 1.0 - (-1.44f64).exp();
    let gain = power + 0.6 * std::f64::consts::PI.sqrt() * libm::erfc(1.2);
    // The distortion spreads almost evenly over all 256 tones, of which 216 carry signal.
    let expected = db((power / (gain * gain) - 1.0) * 216.0 / 256.0);
    let quality = output.quality();
    assert!(
        (quality.evm_db.unwrap() - expected).abs() < 0.3,
        "{quality}"
    );
    assert_eq!(quality.clamped, 0);
}

#[test]
fn leakage_is_what_a_spectrum_of_the_oversampled_output_shows() {
    let share_seen = |output: &mut Output| {
        let mut spectrum = Spectrum::new(1024);
        spectrum.push(&send(output));
        let band = |from: usize| spectrum.power().skip(from).take(217).sum::<f64>();
        let start = 512 + 102 - 108;
        band(start - 217).max(band(start + 217)) / band(start)
    };
    // The spectrum also holds the symbols' own skirts, which the FFT windows do not.
    let skirts = share_seen(&mut output("", 4.0, 0.1).unwrap());
    let mut output = output("distortion = 'rapp'\nclip_ratio = 1", 4.0, 0.1).unwrap();
    let seen = share_seen(&mut output) - skirts;
    // The preamble's envelope is nearly flat, so it adds next to no leakage.
    let preambles = 16 * Waveform::default().preamble().len();
    let seen = db(seen / (1.0 - preambles as f64 / output.levels.active as f64));
    assert!(
        (seen - output.quality().leakage_db.unwrap()).abs() < 0.4,
        "{seen}"
    );
}

#[test]
fn clamping_is_counted_and_shows_in_the_evm() {
    let unclamped = send(&mut output("backoff = 3", 1.0, 0.0).unwrap().unclamped());
    let mut output = output("backoff = 3", 1.0, 0.0).unwrap();
    let clamped = send(&mut output);
    let changed = clamped
        .iter()
        .zip(&unclamped)
        .filter(|(a, b)| a != b)
        .count();
    assert!(
        clamped
            .iter()
            .all(|x| x.re.abs() <= 1.0 && x.im.abs() <= 1.0)
    );
    assert!(changed > 1000 && changed as u64 == output.quality().clamped);
    assert!((-22.0..-18.0).contains(&output.quality().evm_db.unwrap()));
}

#[test]
fn clip_and_filter_lowers_the_peaks_and_leaks_nothing() {
    let waveform = Waveform::default();
    let peaks: PeakOptions = "clip-filter,iterations=2".parse().unwrap();
    let mut reducer = peaks.build(waveform.layout()).unwrap().unwrap();
    let mut plain = output("", 4.0, 0.0).unwrap();
    let mut filtered = output("gap = 0", 4.0, 0.0).unwrap().behind(&mut *reducer);
    send(&mut plain);
    let sent = send_from(
        Modulator::new(&waveform).with_peak_reducer(reducer),
        &mut filtered,
    );
    assert!(db(mean_power(&sent) / filtered.power()).abs() < 0.15);
    let (plain, filtered) = (plain.quality(), filtered.quality());
    assert!(
        filtered.papr_db.unwrap() < plain.papr_db.unwrap() - 3.0,
        "{filtered} {plain}"
    );
    assert_eq!(filtered.leakage_db, Some(-100.0));
}

#[test]
fn impossible_outputs_are_refused() {
    let cases = [
        ("clip_ratio = 1.2", 1.0, 0.0, "needs a distortion"),
        (
            "distortion = 'rapp'\nclip_ratio = 0",
            1.0,
            0.0,
            "clipping ratio",
        ),
        ("gap = 1e9", 1.0, 0.0, "gap"),
        ("", 0.5, 0.0, "rate"),
        ("", 2.0, 0.4, "edge"),
    ];
    for (options, ratio, offset, clue) in cases {
        let error = output(options, ratio, offset).err().unwrap();
        assert!(
            error.is_usage() && error.to_string().contains(clue),
            "{error}"
        );
    }
}
