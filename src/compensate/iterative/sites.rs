//! Where a frame's marks lie in its symbols.

use std::ops::Range;

use crate::dsp::simd::LANES;
use crate::dsp::{C32, Mixer};
use crate::receive::Frame;
use crate::waveform::{MAX_FRAME_SAMPLES, Waveform};

/// Marks between the waveform's samples are interpolated linearly at this multiple of the rate.
pub(super) const FINE: usize = 8;

#[derive(Clone, Copy, Debug)]
struct Site {
    /// The sample before it, and the share of the next.
    sample: u32,
    share: f32,
    /// The mark's direction, in the frame.
    outwards: C32,
}

/// One site for each mark from the first FFT window on. Values are on the frame's scale, and
/// measured outwards. The lists of them are padded by a vector.
pub(super) struct Sites {
    /// Whether they lie on samples at [`FINE`] times the waveform's rate.
    pub is_fine: bool,
    sites: Vec<Site>,
    /// The first mark that has a site, and the first site of each row.
    first_mark: usize,
    starts: Vec<usize>,
    /// The samples in a symbol.
    len: usize,
    /// What the frame holds. If its excerpt was restored beforehand, the samples hold other signals
    /// too, and values count from what is held.
    pub held: Vec<f32>,
    /// The least that the true value can be.
    pub bounds: Vec<f32>,
    /// 1 inside the FFT window, and 0 in the rest of the prefix.
    pub in_window: Vec<f32>,
    /// The estimate, less what is held.
    pub changes: Vec<f32>,
}

impl Sites {
    pub fn new(waveform: &Waveform) -> Self {
        let values = || Vec::with_capacity(MAX_FRAME_SAMPLES);
        Self {
            is_fine: false,
            sites: Vec::with_capacity(MAX_FRAME_SAMPLES),
            first_mark: 0,
            starts: Vec::with_capacity(waveform.max_rows() + 1),
            len: 0,
            held: values(),
            bounds: values(),
            in_window: values(),
            changes: values(),
        }
    }

    pub fn locate(&mut self, frame: &Frame) {
        let (arrival, excerpt) = (&frame.arrival, &frame.excerpt);
        let size = frame.layout().fft_size();
        self.is_fine = arrival.ratio != 1.0;
        let factor = if self.is_fine { FINE } else { 1 };
        self.len = factor * size;
        // Time counts the waveform's samples from the first window.
        let pace = excerpt.stride as f64 / arrival.ratio;
        let origin = (excerpt.first as f64 - arrival.window) / arrival.ratio;
        let index_at = |time: f64| ((time - origin) / pace).ceil().max(0.0) as u32;
        let undo = |frequency: f64, phase: f64| {
            Mixer::with_phase(-frequency * pace, -phase - frequency * origin)
        };
        let mut carrier = undo(arrival.cfo + arrival.mixer_frequency, arrival.mixer_phase);
        // Sync's DC is steady after the mixer, so in the capture it turns.
        let mut mixer = (arrival.mixer_frequency != 0.0)
            .then(|| undo(arrival.mixer_frequency, arrival.mixer_phase));
        let scale = if excerpt.is_applied {
            0.0
        } else {
            arrival.scale
        };

        self.first_mark = excerpt
            .marks
            .partition_point(|mark| mark.index < index_at(0.0));
        let marks = &excerpt.marks[self.first_mark..];
        for values in [
            &mut self.held,
            &mut self.bounds,
            &mut self.in_window,
            &mut self.changes,
        ] {
            values.clear();
            values.resize(marks.len() + LANES, 0.0);
        }
        self.sites.clear();
        self.starts.clear();
        self.starts.push(0);
        for row in 0..frame.received.rows() {
            let window = frame.mode.window_offset(row) as f64;
            let start = window + arrival.slips.of(row) as f64;
            let inside = index_at(start)..index_at(start + size as f64);
            let end = index_at(start + (size + row.min(1) * arrival.backoff) as f64);
            let first = ((origin + f64::from(inside.start) * pace - window) * factor as f64) as f32;
            let (step, len) = ((pace * factor as f64) as f32, self.len as u32);
            let row_marks = marks.iter().enumerate().skip(self.sites.len());
            for (at, mark) in row_marks.take_while(|(_, mark)| mark.index < end) {
                let index = u64::from(mark.index);
                // Spurs helped to saturate the value, as DC did.
                let removed = arrival.dc + arrival.spurs.at(origin + index as f64 * pace);
                let dc = mixer
                    .as_mut()
                    .map_or(removed, |mixer| removed * mixer.at(index).conj());
                let sample = excerpt.samples[index as usize] - excerpt.finding.dc - dc;
                let after = mark.index.wrapping_sub(inside.start) as i32;
                // The prefix repeats the symbol's end.
                let position = (first + after as f32 * step + len as f32).max(0.0);
                let before = position as u32;
                self.sites.push(Site {
                    sample: before
                        - len * (u32::from(before >= len) + u32::from(before >= 2 * len)),
                    share: position - before as f32,
                    outwards: mark.outwards * carrier.at(index),
                });
                self.held[at] = (sample * mark.outwards.conj()).re * scale;
                self.bounds[at] = self.held[at] - mark.slack * arrival.scale;
                self.in_window[at] = f32::from(inside.contains(&mark.index));
            }
            self.starts.push(self.sites.len());
        }
    }

    pub fn of_row(&self, row: usize) -> Range<usize> {
        self.starts[row]..self.starts[row + 1]
    }

    /// The sample and the direction of each site in a row's window.
    pub fn in_window_of(&self, row: usize) -> impl Iterator<Item = (usize, C32)> {
        let inside = self.of_row(row).filter(|&at| self.in_window[at] > 0.0);
        inside.map(|at| (self.sites[at].sample as usize, self.sites[at].outwards))
    }

    fn next_sample(&self, site: &Site) -> usize {
        Some(site.sample as usize + 1)
            .filter(|&next| next < self.len)
            .unwrap_or(0)
    }

    /// Reads a symbol's `samples` at the sites in `range`, and pads the `values` to whole vectors.
    #[inline(always)]
    pub fn gather(&self, range: Range<usize>, samples: &[C32], values: &mut Vec<f32>) {
        let along =
            |value: C32, site: &Site| value.re * site.outwards.re + value.im * site.outwards.im;
        let sites = self.sites[range].iter();
        values.clear();
        if self.is_fine {
            values.extend(sites.map(|site| {
                let (before, after) = (
                    samples[site.sample as usize],
                    samples[self.next_sample(site)],
                );
                along(before + (after - before) * site.share, site)
            }));
        } else {
            values.extend(sites.map(|site| along(samples[site.sample as usize], site)));
        }
        values.resize(values.len().next_multiple_of(LANES), 0.0);
    }

    /// Adds the changes at the sites in `range` that lie in the window to a symbol's `samples`.
    #[inline(always)]
    pub fn scatter(&self, range: Range<usize>, samples: &mut [C32]) {
        let amounts = self.changes[range.clone()]
            .iter()
            .zip(&self.in_window[range.clone()]);
        for (site, (change, in_window)) in self.sites[range].iter().zip(amounts) {
            let change = site.outwards * (change * in_window);
            if self.is_fine {
                samples[site.sample as usize] += change * (1.0 - site.share);
                samples[self.next_sample(site)] += change * site.share;
            } else {
                samples[site.sample as usize] += change;
            }
        }
    }

    /// Writes the frame's excerpt with the changes.
    pub fn apply(&self, frame: &Frame, samples: &mut Vec<C32>) {
        let excerpt = &frame.excerpt;
        samples.clear();
        samples.extend_from_slice(excerpt.held());
        let marks = &excerpt.marks[self.first_mark..][..self.sites.len()];
        let unit = frame.arrival.scale.recip();
        for ((mark, change), in_window) in marks.iter().zip(&self.changes).zip(&self.in_window) {
            // What is held was read from the window, so it is no measure for the prefix.
            let weight = if excerpt.is_applied { *in_window } else { 1.0 };
            let change = match excerpt.period {
                Some(period) => (change * unit / period).round() * period,
                None => change * unit,
            };
            samples[mark.index as usize] += mark.outwards * (change * weight);
        }
    }
}
