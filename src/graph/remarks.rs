//! What the terminal and the pages both say of a reception.

use super::Received;

/// Frames do best so many dB below the converter's full scale.
const HEADROOM_DB: f64 = 13.0;
/// A smaller share of a frame's values on a rail does it no harm.
const HARMFUL: f64 = 0.01;

impl Received {
    /// Whatever happened that usually does not.
    pub fn remarks(&self) -> impl Iterator<Item = String> {
        let Received {
            tally,
            levels,
            delivery,
            ..
        } = self;
        let (foreign, stray) = delivery
            .as_ref()
            .map_or((0, 0), |data| (data.foreign_frames, data.stray_frames));
        // Sync and the workers take a frame of DVB-T in several blocks.
        let unit = tally.broadcast.map_or("frame", |_| "block");
        [
            (self.abandoned, unit, "cut short"),
            (self.shed_passes, unit, "compensated less, to keep up"),
            (self.shed_frames, unit, "dropped, to keep up"),
            (foreign, unit, "of other transfers left out of the data"),
            (
                stray,
                unit,
                "left out of the data for an implausible byte offset",
            ),
            (
                tally.skipped_symbols,
                "symbol",
                "left uncompensated: not clipped, or beyond the method",
            ),
            (
                tally.overflows.by_neighbour,
                unit,
                "saturated by another signal in the capture: lower the gain, or filter it out",
            ),
            (
                tally.overflows.moved,
                unit,
                "saturated on rails that a filter or a mixer has moved",
            ),
            (
                tally.overflows.filtered,
                unit,
                "saturated before a filter or a resampler",
            ),
            (
                tally.overflows.wrapped,
                unit,
                "held values that overflowed and wrapped round: clamp before casting to an integer",
            ),
            (
                levels.too_dense,
                "saturated value",
                "too dense to interpolate",
            ),
            (
                levels.invalid,
                "value",
                "taken as zero: NaN, infinite or huge",
            ),
        ]
        .into_iter()
        .filter(|&(count, ..)| count > 0)
        .map(|(count, noun, fate)| format!("{} {fate}", counted(count, noun)))
        .chain(self.gain_advice())
    }

    /// A saturated frame is louder than it seems, so the change is the least that will do.
    fn gain_advice(&self) -> Option<String> {
        let overflows = &self.tally.overflows;
        let share = overflows.own_shares / overflows.by_frame as f64;
        let excess =
            overflows.own_level.mean()? - 20.0 * f64::from(self.levels.peak).log10() + HEADROOM_DB;
        (share >= HARMFUL && excess >= 1.0).then(|| {
            format!(
                "{} saturated the converter, with {:.0}% of their values: lower the gain by at least {excess:.0} dB",
                counted(overflows.by_frame, self.tally.broadcast.map_or("frame", |_| "block")),
                100.0 * share
            )
        })
    }
}

pub(crate) fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
