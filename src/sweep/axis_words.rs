//! The words that a plot gives to the key along its axis.

const WORDS: &[(&str, &str)] = &[
    ("aggregate", "packets in an aggregate"),
    ("channel.adc_bits", "ADC resolution (bits)"),
    ("channel.adc_ratio", "ADC full scale over rms"),
    ("channel.rayleigh", "Rayleigh fading taps"),
    ("channel.snr", "signal-to-noise ratio (dB)"),
    ("clip_ratio", "clipping ratio (saturation over rms)"),
    ("code", "code rate"),
    ("distortion", "clipper or amplifier"),
    ("ebn0", "Eb/N0 (dB)"),
    ("frame_bytes", "data in a frame (bytes)"),
    ("max_evm", "limit on the transmitter's EVM (dB)"),
    ("max_leakage", "limit on adjacent-channel leakage (dB)"),
    ("max_saturated", "most saturated values in a symbol"),
    ("mcs", "MCS index"),
    ("oversampling", "capture rate over waveform rate"),
    ("peak_snr", "saturation power over noise (dB)"),
    ("peaks.count", "peaks removed from each symbol"),
    ("peaks.threshold", "clipping threshold over rms"),
    ("repair.neighbours", "neighbours used for repair"),
    ("search.ber", "target bit error rate"),
    ("search.fer", "target frame error rate"),
    (
        "search.max_leakage",
        "limit on adjacent-channel leakage (dB)",
    ),
    ("sparse.count", "reliable tones measured"),
    ("sparse.sparsity", "clipped samples assumed"),
    ("symbols", "OFDM symbols in a frame"),
    ("tones.fft_size", "FFT size"),
    ("tones.reserved", "reserved tones"),
];

/// A key that has no words of its own is spelt out: `channel.spur.level` is "spur level (dB)".
pub(super) fn axis_words(key: &str) -> String {
    if let Some((_, words)) = WORDS.iter().find(|entry| entry.0 == key) {
        return (*words).to_owned();
    }
    let words = key.trim_start_matches("channel.").replace(['.', '_'], " ");
    let is_level = key.starts_with("channel.") && key.ends_with(".level");
    words + if is_level { " (dB)" } else { "" }
}
