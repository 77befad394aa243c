//! Alamouti's code for two transmit antennas (Alamouti, 1998).
//!
//! While the first antenna sends `a` and then `b`, the second sends `-conj(b)` and then `conj(a)`:
//!
//! ```text
//! r0 = h1 a - h2 conj(b)        a = (conj(h1) r0 + h2 conj(r1)) / (|h1|^2 + |h2|^2)
//! r1 = h1 b + h2 conj(a)        b = (conj(h1) r1 - h2 conj(r0)) / (|h1|^2 + |h2|^2)
//! ```

use super::fit::{ChannelFit, time};
use crate::dsp::{C32, Grid};
use crate::receive::estimate::LEAST_VARIANCE;
use crate::waveform::{Mode, SecondAntenna};

/// What the second antenna sends on each column of `row`, given what the first sends.
pub(super) fn second_tones<'a>(
    (mode, second): (&'a Mode, &'a SecondAntenna),
    sent: &'a Grid,
    row: usize,
) -> impl Iterator<Item = C32> + 'a {
    let symbol = row.checked_sub(mode.training.rows());
    let pilots = symbol.map_or(&[][..], |symbol| second.pilots.of(symbol));
    let mut pilots = mode.layout.pilots().iter().zip(pilots).peekable();
    let (partner, sign) = (&sent[(row ^ 1).min(sent.rows() - 1)], [-1.0, 1.0][row % 2]);
    partner.iter().enumerate().map(move |(column, tone)| {
        match (symbol, pilots.next_if(|pilot| *pilot.0 == column)) {
            (None, _) => second.training[row][column],
            (_, Some((_, &pilot))) => pilot,
            _ => tone.conj() * sign,
        }
    })
}

impl ChannelFit {
    /// What both antennas' responses are multiplied by on each column of `row`.
    pub(crate) fn common_factors(&self, row: usize) -> impl Iterator<Item = C32> + use<> {
        let turn = self.drift * time(row);
        let first = self.gains[row] * C32::cis(-turn * self.mode.layout.centre() as f32);
        let step = C32::cis(turn);
        std::iter::successors(Some(first), move |factor| Some(factor * step))
    }

    /// Estimates both responses from the two training symbols, which are a pair like any other.
    pub(super) fn train_pair(&mut self, received: &Grid) {
        let (first, training) = (self.response.row_mut(0), &self.mode.training[0]);
        for (column, known) in training.iter().enumerate() {
            let (r0, r1) = (received[0][column], received[1][column]);
            first[column] = (r0 - r1) * known.conj() / 2.0;
            self.second[column] = (r0 + r1) * known.conj() / 2.0;
        }
    }

    pub(super) fn predict_pairs(&self, second: &SecondAntenna, sent: &Grid, received: &mut Grid) {
        for row in 0..sent.rows() {
            let sent = sent[row]
                .iter()
                .zip(second_tones((&self.mode, second), sent, row));
            let responses = self.response.row(row).iter().zip(&*self.second);
            let tones = received[row].iter_mut().zip(self.common_factors(row));
            for (((tone, factor), (x1, x2)), (h1, h2)) in tones.zip(sent).zip(responses) {
                *tone = factor * (h1 * x1 + h2 * x2);
            }
        }
    }

    /// Writes the tones of the first antenna. Its pilots, which are in no pair, are set as sent.
    pub(super) fn combine_pairs(&self, received: &Grid, tones: &mut Grid) {
        let divide = |tone: C32, by: C32| tone * by.conj() / by.norm_sqr().max(LEAST_VARIANCE);
        for row in (0..received.rows()).step_by(2) {
            let factors = self.common_factors(row).zip(self.common_factors(row + 1));
            for (column, (f0, f1)) in (0..received.columns()).zip(factors) {
                let (h1, h2) = (self.response.row(row)[column], self.second[column]);
                let r0 = divide(received[row][column], f0);
                let r1 = divide(received[row + 1][column], f1);
                let scale = (h1.norm_sqr() + h2.norm_sqr()).max(1e-20).recip();
                tones[row][column] = (h1.conj() * r0 + h2 * r1.conj()) * scale;
                tones[row + 1][column] = (h1.conj() * r1 - h2 * r0.conj()) * scale;
            }
        }
        let (mode, training) = (&self.mode, self.mode.training.rows());
        for row in training..tones.rows() {
            mode.pilots
                .place(&mode.layout, row - training, &mut tones[row]);
        }
    }
}
