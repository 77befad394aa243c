//! How much distortion each modulation and code can bear.

use crate::dsp::Modulation;
use crate::fec::Code;
use crate::waveform::Header;

/// The EVM, in dB, at which the link needs the least peak power. Harder clipping gains power at
/// about 0.25 dB for each dB of EVM, and past this the receiver loses more than that.
///
/// The values come from sweeps of `max_evm` on the link of `experiments/masked.toml`, with other
/// modulations and codes. The minima are 2 dB wide or more, and hardly move with the code.
pub(super) fn best(header: &Header) -> f64 {
    match header.modulation {
        Modulation::Bpsk | Modulation::Qpsk | Modulation::Qam16 | Modulation::Qam32 => -15.0,
        Modulation::Qam64 => -15.5,
        Modulation::Qam256 => -18.0,
        Modulation::Qam1024 | Modulation::Qam4096 => -21.0,
    }
}

/// The most passes of clip-and-filter. The receiver models two as one curve, which leaves an error
/// near -34 dB. That is too much for a link that needs an SNR within 10 dB of it.
pub(super) fn most_passes(header: &Header) -> usize {
    let densest = if header.code == Code::None {
        Modulation::Qam64
    } else {
        Modulation::Qam256
    };
    if header.modulation.bits() > densest.bits() {
        1
    } else {
        2
    }
}

/// The relative constellation error that IEEE 802.11 allows a transmitter, in dB (17.3.9.7.4,
/// 19.3.18.7.3 and 21.3.17.4.3).
pub(super) fn wifi_limit(header: &Header) -> f64 {
    match (header.modulation, header.code.ratio()) {
        (Modulation::Bpsk, (1, 2)) => -5.0,
        (Modulation::Bpsk, _) => -8.0,
        (Modulation::Qpsk, (1, 2)) => -10.0,
        (Modulation::Qpsk, _) => -13.0,
        (Modulation::Qam16, (1, 2)) => -16.0,
        (Modulation::Qam16, _) => -19.0,
        (Modulation::Qam64, (2, 3)) => -22.0,
        (Modulation::Qam64, (3, 4)) => -25.0,
        (Modulation::Qam64, _) => -27.0,
        (_, (3, 4)) => -30.0,
        _ => -32.0,
    }
}
