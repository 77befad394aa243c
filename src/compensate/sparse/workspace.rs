//! What every method works on, and the first decisions that each starts from.

use super::decisions::Decisions;
use super::defaults::Settings;
use super::dft::Dft;
use super::envelope::Envelope;
use super::symbol::Symbol;
use crate::dsp::C32;
use crate::dsp::simd::LANES;

/// Why a symbol was left as it came.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Skip {
    /// Its noise explains it.
    Unclipped,
    /// The measured tones cannot tell the clipped samples apart.
    Singular,
}

pub(super) struct Workspace {
    pub settings: Settings,
    pub dft: Dft,
    pub envelope: Envelope,
    pub decisions: Decisions,
    /// The symbol's tones less the clipping. `decisions` are on them, and hold their gain.
    pub corrected: Vec<C32>,
    /// The variance that the estimate's own error adds to the tones.
    pub error: f32,
    /// Whether the receiver is falling behind, so that later passes are to be left out.
    pub hurried: bool,
}

impl Workspace {
    pub fn new(size: usize, settings: Settings) -> Self {
        Self {
            dft: Dft::new(size),
            envelope: Envelope::new(size, &settings),
            decisions: Decisions::new(size),
            corrected: vec![C32::ZERO; size.next_multiple_of(LANES)],
            hurried: false,
            error: 0.0,
            settings,
        }
    }

    /// Makes the first decisions. Returns the likely gain of the unclipped samples.
    pub fn begin(&mut self, symbol: &Symbol) -> Result<C32, Skip> {
        self.corrected.copy_from_slice(symbol.tones);
        self.decide(symbol, C32::ONE);
        if !self.decisions.show_distortion(symbol) {
            return Err(Skip::Unclipped);
        }
        self.envelope.load(symbol, &mut self.dft);
        let fitted = self.decisions.gain / self.envelope.limiter.data_gain();
        Ok(if self.settings.fit_gain {
            fitted
        } else {
            C32::ONE
        })
    }

    /// Decides on `corrected`, whose gain is near `gain`.
    pub fn decide(&mut self, symbol: &Symbol, gain: C32) {
        let corrected = Symbol {
            tones: &self.corrected,
            ..*symbol
        };
        if self.settings.fit_gain {
            self.decisions.decide_at_best_gain(&corrected, gain);
        } else {
            self.decisions.decide(&corrected, C32::ONE);
        }
    }
}
