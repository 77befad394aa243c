//! Removes the mirror image that I/Q imbalance adds: `y = x + b conj(x)`.

use std::ops::Range;

use crate::dsp::simd::*;
use crate::dsp::{C32, Fft, Grid, Rotation, correlate, phasor, sum_and_energy};
use crate::receive::{Observation, SoftSymbols};
use crate::waveform::Dimensions;

/// The tones that are searched for an image, before the whole frame is.
const PROBE_TONES: usize = 400;

/// The gain in log likelihood that noise alone reaches in one frame of 20,000.
const CONVINCING: f32 = 10.0;

/// No radio's image is as strong, at -12 dB. An impulse is its own mirror image, and can seem so.
const LARGEST_SHARE: f32 = 0.25;

/// Whose imbalance it is. The transmitter's image passes through the channel and carrier offset, and
/// the receiver's mirrors them too.
#[derive(Clone, Copy)]
enum Side {
    Transmitter,
    Receiver,
}

pub(super) struct Imbalance {
    fft: Fft,
    scratch: Grid,
    /// What the decisions leave unexplained in the received tones.
    residual: Grid,
    image: Grid,
}

impl Imbalance {
    pub fn new(dimensions: &Dimensions) -> Self {
        let size = dimensions.layout().fft_size();
        let grid = || Grid::new(dimensions.max_rows, size);
        Self {
            fft: Fft::new(size),
            scratch: grid(),
            residual: grid(),
            image: grid(),
        }
    }

    /// Takes the clearer of the two images from the received tones, if either is there. The frame
    /// must then be equalized afresh.
    pub fn remove(&mut self, seen: &mut Observation, decisions: &SoftSymbols) -> bool {
        let (first, rows) = (seen.map.first_symbol(), seen.received.rows());
        let probed = seen.map.opening_rows(PROBE_TONES);
        self.explain(seen, decisions, probed.end);
        let [transmitter, receiver] = [Side::Transmitter, Side::Receiver].map(|side| {
            self.mirror(side, seen, probed.clone());
            self.regress(seen, probed.clone()).1
        });
        if transmitter.max(receiver) < CONVINCING {
            return false;
        }
        self.explain(seen, decisions, rows);
        self.mirror(
            if transmitter > receiver {
                Side::Transmitter
            } else {
                Side::Receiver
            },
            seen,
            0..rows,
        );
        let (share, _) = self.regress(seen, first..rows);
        if share.norm() > LARGEST_SHARE {
            return false;
        }
        for (tone, image) in seen.received.flat_mut().iter_mut().zip(self.image.flat()) {
            *tone -= share * image;
        }
        true
    }

    /// Fills the first `rows` of [`Self::residual`].
    fn explain(&mut self, seen: &Observation, decisions: &SoftSymbols, rows: usize) {
        let layout = seen.layout();
        self.scratch.set_rows(rows);
        let len = self.scratch.flat().len();
        self.scratch
            .flat_mut()
            .copy_from_slice(&decisions.means.flat()[..len]);
        seen.channel.predict(&self.scratch, &mut self.residual);
        vectorized!(|simd| for row in 0..rows {
            let (residual, received) = (self.residual.padded_mut(row), seen.received.padded(row));
            for at in vectors(residual.len()) {
                let error =
                    Complexes::load(simd, received, at) - Complexes::load(simd, residual, at);
                (error * load(simd, &layout.sounded_mask, at)).store(residual, at);
            }
        });
    }

    /// Fills `rows` of [`Self::image`] with the image as it would be received, for `b` = 1.
    fn mirror(&mut self, side: Side, seen: &Observation, rows: Range<usize>) {
        let (layout, cfo) = (seen.layout(), seen.arrival.cfo);
        let size = layout.fft_size();
        self.image.set_rows(rows.end);
        match side {
            Side::Transmitter => {
                // With an even size, the lowest tone has no mirror.
                let paired = 1 - size % 2..size;
                for row in rows {
                    let tones = seen.equalized.tones[row][paired.clone()].iter().rev();
                    for (image, tone) in self.scratch[row][paired.clone()].iter_mut().zip(tones) {
                        *image = tone.conj();
                    }
                }
                seen.channel.predict(&self.scratch, &mut self.image);
            }
            // Off centre, the receiver's image falls beside the signal and was filtered away.
            Side::Receiver if seen.arrival.mixer_frequency != 0.0 => {
                self.image.flat_mut().fill(C32::ZERO)
            }
            Side::Receiver => vectorized!(|simd| {
                let turn = Rotation::new(simd, 2.0 * (layout.centre() as f64 / size as f64 - cfo));
                for row in rows.clone() {
                    let image = self.image.padded_mut(row);
                    image.copy_from_slice(seen.received.padded(row));
                    self.fft.inverse(&mut image[..size]);
                    let start = phasor(-2.0 * cfo * seen.map.mode.window_offset(row) as f64);
                    let mut turn = turn.times(simd, start / size as f32);
                    for at in vectors(image.len()) {
                        turn.advance()
                            .mul_conj(Complexes::load(simd, image, at))
                            .store(image, at);
                    }
                    self.fft.forward(&mut image[..size]);
                }
            }),
        }
    }

    /// The image's share in the residual of `rows`, and the gain in log likelihood that it brings.
    fn regress(&self, seen: &Observation, rows: Range<usize>) -> (C32, f32) {
        let (stride, tones) = (
            seen.layout().stride(),
            (rows.len() * seen.layout().sounded_count()) as f32,
        );
        let span = rows.start * stride..rows.end * stride;
        let (residual, image) = (
            &self.residual.flat()[span.clone()],
            &self.image.flat()[span],
        );
        let (product, energy, left) = vectorized!(|simd| (
            correlate(simd, residual, image, C32::ZERO),
            sum_and_energy(simd, image, C32::ZERO).1.max(1e-20),
            sum_and_energy(simd, residual, C32::ZERO).1.max(1e-20),
        ));
        (
            product / energy,
            tones * product.norm_sqr() / (energy * left),
        )
    }
}
