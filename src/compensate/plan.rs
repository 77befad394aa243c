//! What is tried on a block that fails, and in what order. `docs/compensation.md` explains the rows.

use super::{Effort, Method};

/// A way to observe a block's samples.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Remedy {
    /// As sync gave them.
    Captured,
    /// With the spurs fitted to the block, in place of sync's.
    Spurs,
    /// With the saturated values restored under a learnt spectrum, in so many rounds.
    Spectrum(usize),
    /// With rails that a filter or a mixer has moved.
    Moved,
    /// With the values that have wrapped shifted back.
    Unwrapped,
}

/// What is known of a block before a step.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Signs {
    /// Whether the converter may be compensated, and whether by any means.
    pub repairs: bool,
    pub is_auto: bool,
    /// Whether the samples are at hand, to be cut into symbols again.
    pub can_recut: bool,
    /// Whether some values lie on rails, and whether too many do for that to be chance.
    pub has_rails: bool,
    pub is_saturated: bool,
    /// Whether the stream showed moved rails, so that they have been sought already.
    pub suspects_moved: bool,
    /// Whether the capture is wider than the signal, and whether something strong lies there.
    pub has_room: bool,
    pub is_crowded: bool,
    pub has_spurs: bool,
    /// Whether interference was removed from the captured tones.
    pub was_mended: bool,
    pub polishes: bool,
}

impl Signs {
    fn can_restore(&self) -> bool {
        self.is_auto && self.can_recut && self.has_room && self.has_rails
    }

    /// Whether another signal helps to saturate the converter, so that the block alone cannot
    /// explain the samples.
    fn has_neighbour(&self) -> bool {
        self.can_restore() && self.is_crowded
    }

    fn has_saturating_spur(&self) -> bool {
        self.repairs && self.can_recut && self.has_spurs && self.is_saturated
    }

    fn can_fuse(&self) -> bool {
        self.repairs && self.is_saturated && !self.has_room && !self.polishes
    }

    fn is_explained(&self) -> bool {
        !self.has_neighbour() && !self.has_saturating_spur()
    }
}

/// One observation of a block, and what is done with it. Its tones are always checked.
#[derive(Clone, Copy)]
pub(super) struct Step {
    pub remedy: Remedy,
    /// Whether it is searched for impulses, bursts and motion.
    pub mends: bool,
    /// Whether the models get their [`attempts`] on it.
    pub compensates: bool,
    /// Whether it gets only the first passes against the converter, where those can be fused.
    pub fuses: bool,
    pub when: fn(&Signs) -> bool,
}

/// The steps in order, until every packet has passed.
pub(super) fn steps(effort: Effort) -> &'static [Step] {
    const fn step(
        remedy: Remedy,
        [mends, compensates, fuses]: [bool; 3],
        when: fn(&Signs) -> bool,
    ) -> Step {
        Step {
            remedy,
            mends,
            compensates,
            fuses,
            when,
        }
    }
    const CHECK: [bool; 3] = [false, false, false];
    const MEND: [bool; 3] = [true, false, false];
    const MODELS: [bool; 3] = [false, true, false];
    const BOTH: [bool; 3] = [true, true, false];
    const FUSE: [bool; 3] = [false, false, true];
    // Beside a busy channel, 10 rounds come within 3.5 dB of the limit, and 36 within 0.5 dB. Most
    // frames need far less than that.
    const QUICK: Remedy = Remedy::Spectrum(4);
    const ROUGH: Remedy = Remedy::Spectrum(10);
    const FINE: Remedy = Remedy::Spectrum(36);
    use Remedy::{Captured, Moved, Spurs, Unwrapped};

    #[rustfmt::skip]
    const FULL: &[Step] = &[
        step(Captured,  FUSE,   |s| s.can_fuse()),
        step(QUICK,     CHECK,  |s| s.has_neighbour() && !s.polishes),
        step(ROUGH,     CHECK,  |s| s.has_neighbour() && !s.polishes),
        step(FINE,      BOTH,   |s| s.has_neighbour()),
        step(Spurs,     BOTH,   |s| s.has_saturating_spur()),
        step(Captured,  BOTH,   |s| s.is_explained()),
        step(Captured,  MEND,   |s| !s.is_explained()),
        step(FINE,      BOTH,   |s| s.can_restore() && !s.is_crowded),
        step(Spurs,     MODELS, |s| s.repairs && s.can_recut && s.has_spurs && !s.is_saturated),
        step(Moved,     BOTH,   |s| s.repairs && !s.is_saturated && !s.suspects_moved),
        step(Unwrapped, MODELS, |s| s.is_auto && s.can_recut && !s.is_saturated),
        step(Captured,  MODELS, |s| s.is_explained() && s.was_mended),
    ];
    #[rustfmt::skip]
    const REDUCED: &[Step] = &[
        step(Captured,  FUSE,   |s| s.can_fuse()),
        step(ROUGH,     BOTH,   |s| s.has_neighbour()),
        step(Spurs,     MODELS, |s| s.has_saturating_spur() && !s.has_neighbour()),
        step(Captured,  BOTH,   |s| s.is_explained()),
    ];
    match effort {
        Effort::Full => FULL,
        Effort::Reduced => REDUCED,
        Effort::Off => &[],
    }
}

/// A model of what damaged the signal.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Model {
    /// The converter alone, from its marked values. The transmitter's models include it too.
    Marked,
    /// The converter alone, behind a filter.
    Filtered,
    /// An amplifier with any curve, on the oversampled signal.
    Analog,
    /// A limiter of the magnitude, at the waveform's rate.
    Digital,
    /// Any curve at the waveform's rate.
    Shaped,
    /// A limiter of I and of Q: at the waveform's rate, and on the oversampled signal.
    Axes,
    Interpolated,
    /// Clipping that is sparse in time, found by one of the papers' methods.
    Sparse,
}

/// How long a model's passes go on.
#[derive(Clone, Copy, Debug)]
pub(super) struct Schedule {
    pub passes: u32,
    /// So many passes in a row that gain little end a phase.
    pub patience: u32,
    /// Whether passes that gain fast may do without the decoder.
    pub races: bool,
    /// Whether only doubtful symbols get the decoder's feedback. That halves the time of a deeply saturated
    /// frame, but costs frames where a symbol's variance can be too low, as the papers' methods leave it.
    pub spares: bool,
    /// What one costs without the converter and the decoder, in the ledger's units.
    pub work: u32,
}

impl Model {
    /// They were chosen on `benches/corpus.py`.
    pub fn schedule(self) -> Schedule {
        let (passes, patience) = match self {
            Self::Marked | Self::Digital | Self::Axes => (60, 3),
            Self::Analog | Self::Shaped | Self::Interpolated => (30, 4),
            Self::Filtered | Self::Sparse => (30, 3),
        };
        // A model of a filtered converter that goes astray early does not come back.
        let races = self != Self::Filtered;
        let work = match self {
            Self::Marked | Self::Filtered => 0,
            Self::Analog | Self::Shaped => 1,
            Self::Digital | Self::Axes | Self::Interpolated | Self::Sparse => 2,
        };
        Schedule {
            passes,
            patience,
            races,
            spares: self == Self::Marked,
            work,
        }
    }
}

/// What a probe, or the user, says of the transmitter's distortion.
#[derive(Clone, Copy, Debug)]
pub(super) struct Suspect {
    pub is_seen: bool,
    /// Whether it acts at the waveform's rate, and whether on I and Q separately.
    pub is_digital: bool,
    pub is_square: bool,
    /// Whether the capture plainly fills a square on its own axes, as a converter would leave it.
    pub is_boxed: bool,
}

/// A probe can mistake one for another. Where there is no check, the rest follow until one fits.
pub(super) const TRANSMITTERS: [Model; 5] = [
    Model::Analog,
    Model::Digital,
    Model::Axes,
    Model::Interpolated,
    Model::Shaped,
];

/// The models to try after [`Model::Marked`], in order.
#[rustfmt::skip]
pub(super) fn attempts(method: Method, suspect: Suspect) -> &'static [Model] {
    use Method::{Auto, Cancel, Ep, Iq};
    use Model::{Analog, Axes, Digital, Filtered, Interpolated, Shaped, Sparse};
    match (method, suspect.is_digital, suspect.is_square) {
        (Auto, ..) if !suspect.is_seen => &[Filtered],
        (Auto,   false, _) if suspect.is_boxed => &[Filtered, Interpolated, Axes, Analog],
        (Auto,   false, false) => &[Analog, Filtered, Digital],
        (Auto,   true,  false) => &[Digital, Filtered, Shaped, Analog],
        (Auto,   false, true)  => &[Interpolated, Filtered, Axes, Analog],
        (Auto,   true,  true)  => &[Axes, Filtered, Interpolated, Digital],
        (Cancel, false, _)     => &[Analog, Filtered],
        (Cancel, true,  _)     => &[Shaped, Filtered, Analog],
        (Iq,     false, _)     => &[Interpolated, Filtered, Axes],
        (Iq,     true,  _)     => &[Axes, Filtered, Interpolated],
        (Ep, ..)               => &[Digital, Filtered],
        (Method::None, ..)     => &[Filtered],
        _                      => &[Sparse, Filtered],
    }
}
