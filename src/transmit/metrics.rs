//! What distortion costs at the transmitter: PAPR, EVM and adjacent-channel leakage.

use std::fmt;
use std::ops::AddAssign;

use num_complex::Complex64;

use crate::dsp::C32;
use crate::impair::WideSymbol;
use crate::waveform::Layout;

/// Below this, in dB, EVM and leakage are only the rounding of `f32`.
const FLOOR_DB: f64 = -100.0;

/// The quality of what a transmitter has sent.
///
/// EVM and leakage are taken over the FFT windows of the payload's symbols: the first thousand,
/// then one in 32. Under a limit on it, leakage is taken over every burst whole. They are never
/// below -100 dB.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
#[non_exhaustive]
pub struct Quality {
    /// The output's largest power over its mean inside frames, in dB.
    pub papr_db: Option<f64>,
    /// The data tones' error against the sent symbols, after their common gain, in dB.
    pub evm_db: Option<f64>,
    /// The power in the stronger adjacent band, as wide as the occupied one, over the power in
    /// the occupied one, in dB. It is taken at four times the rate, before any filter.
    pub leakage_db: Option<f64>,
    /// What an analyser would show: all the power one channel away, the waveform's own skirts
    /// included, over that in its own channel, in dB. Channels lie one waveform rate apart, and DVB-T's
    /// one bandwidth.
    pub adjacent_db: Option<f64>,
    /// The samples whose I or Q went past full scale and was clamped.
    pub clamped: u64,
}

impl fmt::Display for Quality {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let figures = [
            ("PAPR", self.papr_db),
            ("EVM", self.evm_db),
            ("leakage", self.leakage_db),
        ];
        for (name, value) in figures {
            match value {
                Some(db) if db > FLOOR_DB => write!(formatter, "{name} {db:.1} dB, ")?,
                Some(_) => write!(formatter, "{name} below {FLOOR_DB} dB, ")?,
                None => {}
            }
        }
        write!(formatter, "{} samples clamped", self.clamped)
    }
}

fn decibels(ratio: f64) -> f64 {
    (10.0 * ratio.max(0.0).log10()).max(FLOOR_DB)
}

/// The power in the occupied band and on either side of it.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Leakage {
    pub below: f64,
    pub within: f64,
    pub above: f64,
}

impl Leakage {
    pub(crate) fn of(symbol: &WideSymbol, layout: &Layout) -> Self {
        let span = layout.span();
        let (start, width) = (*span.start() as isize, span.count() as isize);
        let band = |start: isize| {
            let powers = (start..start + width).map(|column| symbol.tone(column).norm_sqr());
            f64::from(powers.sum::<f32>())
        };
        Self {
            below: band(start - width),
            within: band(start),
            above: band(start + width),
        }
    }

    pub(crate) fn db(&self) -> Option<f64> {
        (self.within > 0.0).then(|| decibels(self.below.max(self.above) / self.within))
    }
}

impl AddAssign for Leakage {
    fn add_assign(&mut self, other: Self) {
        self.below += other.below;
        self.within += other.within;
        self.above += other.above;
    }
}

/// The sums that give the common gain of distorted tones, and the error that it leaves.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Likeness {
    cross: Complex64,
    sent: f64,
    got: f64,
}

impl Likeness {
    pub(crate) fn add(&mut self, symbol: &WideSymbol, sent: &[C32], layout: &Layout) {
        let widen = |value: C32| Complex64::new(value.re.into(), value.im.into());
        for &column in layout.data() {
            let (got, sent) = (widen(symbol.tone(column as isize)), widen(sent[column]));
            self.cross += got * sent.conj();
            self.sent += sent.norm_sqr();
            self.got += got.norm_sqr();
        }
    }

    pub(crate) fn gain(&self) -> Complex64 {
        self.cross / self.sent
    }

    pub(crate) fn evm_db(&self) -> Option<f64> {
        let wanted = self.gain().norm_sqr() * self.sent;
        (wanted > 0.0).then(|| decibels(self.got / wanted - 1.0))
    }
}
