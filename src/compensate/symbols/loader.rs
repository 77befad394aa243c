//! Makes an observation of a user's tones, with their channel or with one from their pilots.

use std::ops::{Range, RangeInclusive};
use std::sync::{Arc, Mutex};

use super::{Priors, ResourceGrid, Symbols};
use crate::dsp::C32;
use crate::lock::lock;
use crate::receive::{Arrival, DelayFit, Given, Indirect, Observation, Scattered, UNKNOWN};
use crate::waveform::{Dimensions, Mode, Pattern, Pilots};
use crate::{Error, Result};

/// The rounding of `f32` tones of unit power is about this, so no noise is taken to be less.
const LEAST_NOISE: f32 = 1e-12;

pub(super) struct Loader {
    pub dimensions: Dimensions,
    patterns: Arc<[Pattern]>,
    given: Given,
    indirect: Arc<Mutex<Indirect>>,
    is_spread: bool,
    delays: Option<DelayFit>,
    scattered: Option<Scattered>,
}

impl Loader {
    pub fn new(
        grid: &ResourceGrid,
        max_rows: usize,
        delays: Option<RangeInclusive<f64>>,
        given: Given,
    ) -> Self {
        let mut mode = grid.mode(grid.period(), &[C32::ONE], &[0]);
        let patterns = Arc::clone(mode.patterns(grid.modulation));
        mode.delays = delays.clone();
        let mut dimensions = Dimensions {
            modes: vec![Arc::new(mode)],
            max_rows,
        };
        let scattered = delays.as_ref().and_then(|_| Scattered::new(&dimensions));
        // The engine then designs no filters for pilots, which it would never use.
        let mut mode = Mode::continuous(dimensions.layout().clone(), Pilots::new(Vec::new(), 0));
        mode.delays = delays;
        dimensions.modes[0] = Arc::new(mode);
        Self {
            indirect: Arc::new(Mutex::new(Indirect::new(
                &dimensions,
                &patterns,
                &grid.order,
            ))),
            is_spread: !grid.order.is_empty(),
            delays: (dimensions.modes[0].delays.as_ref())
                .map(|it| DelayFit::new(dimensions.layout(), it)),
            scattered,
            dimensions,
            patterns,
            given,
        }
    }

    pub fn has_delays(&self) -> bool {
        self.delays.is_some()
    }

    /// Fills `seen` with some `rows`. Returns what it multiplied them by, to bring any scale near 1.
    pub fn load(
        &mut self,
        (symbols, priors): (&Symbols<'_>, Option<Priors<'_>>),
        rows: Range<usize>,
        seen: &mut Observation,
    ) -> Result<f32> {
        let size = self.dimensions.layout().fft_size();
        let tones = rows.start * size..rows.end * size;
        let (channel, noise) = (
            part(symbols.channel, size, &tones),
            part(symbols.noise, size, &tones),
        );
        let received = &symbols.tones[tones.clone()];
        let values = if channel.is_empty() {
            received
        } else {
            channel
        };
        let energy: f64 = values.iter().map(|value| f64::from(value.norm_sqr())).sum();
        let scale = Some((values.len() as f64 / energy).sqrt() as f32).filter(|it| it.is_normal());
        let scale = scale.unwrap_or(1.0);

        self.map(symbols.pilots, rows.clone(), seen);
        let own = &mut lock(&self.indirect).priors;
        own.clear();
        if let Some(Priors { means, variances }) = priors {
            own.extend(tones.clone().map(|at| (means[at], variances[at])));
        }
        seen.map.indirect =
            (self.is_spread || priors.is_some()).then(|| Arc::clone(&self.indirect));
        seen.arrival = Arrival {
            ratio: 1.0,
            scale: 1.0,
            ..Arrival::default()
        };
        seen.received.set_rows(rows.len());
        for (row, tones) in received.chunks(size).enumerate() {
            (seen.received[row].iter_mut().zip(tones)).for_each(|(own, tone)| *own = tone * scale);
        }
        let scaled = |noise: f32| (noise * scale * scale).clamp(LEAST_NOISE, 1e20);
        let least = scaled(noise.iter().copied().fold(f32::INFINITY, f32::min));
        seen.arrival.noise = least;
        match channel {
            [] => estimate(self.scattered.as_mut(), seen)?,
            _ => start(channel, scale, self.delays.as_mut(), seen)?,
        }

        // Noise beyond the least, and a gain of 0, go by tone.
        let fit = &mut seen.channel;
        (fit.noise, fit.given) = (least, self.given);
        fit.smoothing = None;
        fit.interference
            .set_rows(channel.len().max(noise.len()).div_ceil(size));
        for row in 0..fit.interference.stored_rows() {
            for (column, at) in (row * size..(row + 1) * size).enumerate() {
                let is_observed = channel.is_empty() || channel[at % channel.len()] != C32::ZERO;
                let excess =
                    (scaled(noise[at % noise.len()]) - least) / fit.tone_power(row, column);
                fit.interference.row_mut(row)[column] = if is_observed { excess } else { UNKNOWN };
            }
        }
        seen.equalized.rows.clear();
        seen.equalize();
        Ok(scale)
    }

    /// Maps the `rows`, whose pilots take the `values` in turn from the call's first row on.
    fn map(&self, values: &[C32], rows: Range<usize>, seen: &mut Observation) {
        let (patterns, phase) = (&self.patterns, rows.start % self.patterns.len());
        let pilots = |row: usize| patterns[row % patterns.len()].layout.pilots().len();
        let (before, most) = (
            (0..phase).map(pilots).sum::<usize>(),
            (0..patterns.len()).map(pilots),
        );
        let before = before + rows.start / patterns.len() * most.clone().sum::<usize>();
        let (most, mut layout) = (most.fold(0, usize::max), self.dimensions.layout().clone());
        let mut values = values.iter().cycle().skip(before % values.len().max(1));
        let (mut own, mut data) = (vec![C32::ZERO; rows.len() * most], 0);
        for (index, row) in rows.clone().enumerate() {
            let places = &mut own[(phase + index) % rows.len() * most..][..pilots(row)];
            (places.iter_mut().zip(&mut values)).for_each(|(place, value)| *place = *value);
            data += patterns[row % patterns.len()].layout.data().len();
        }
        let energy = own.iter().map(C32::norm_sqr).sum::<f32>() + data as f32;
        layout.power = (energy / rows.len() as f32).max(1.0);
        let mut mode = Mode::continuous(layout, Pilots::new(own, most));
        mode.delays.clone_from(&self.dimensions.modes[0].delays);
        seen.map.set(&Arc::new(mode), patterns, rows.len());
        seen.map.phase = phase;
    }
}

/// The values for some `tones`, unless one value or one row of `size` stands for all.
fn part<'a, T>(values: &'a [T], size: usize, tones: &Range<usize>) -> &'a [T] {
    if values.len() > size {
        &values[tones.clone()]
    } else {
        values
    }
}

/// Estimates the channel from the pilots.
fn estimate(scattered: Option<&mut Scattered>, seen: &mut Observation) -> Result<()> {
    let (map, size) = (&seen.map, seen.layout().fft_size());
    let mut is_sounded = vec![false; size];
    for (column, value) in (0..map.rows()).flat_map(|row| map.pilots(row)) {
        is_sounded[column] |= value != C32::ZERO;
    }
    let columns = is_sounded.iter().filter(|&&it| it).count();
    // The band holds this many independent values of such a response.
    let width = map
        .mode
        .delays
        .as_ref()
        .map_or(0.0, |it| it.end() - it.start());
    let needed = (width * map.layout().sounded_count() as f64 / size as f64) as usize + 1;
    let Some(scattered) = scattered.filter(|_| columns >= needed) else {
        return Err(Error::setting(format!(
            "to estimate a channel within these 'delays', the 'pilots' of {} symbols must lie on \
             {needed} tones, not {columns}: narrow them, or give a 'channel' to start from",
            map.rows()
        )));
    };
    scattered.fit(seen, false);
    Ok(())
}

/// Takes the user's `channel`, and of that only what lies within any `delays`.
fn start(
    channel: &[C32],
    scale: f32,
    mut delays: Option<&mut DelayFit>,
    seen: &mut Observation,
) -> Result<()> {
    let (fit, layout) = (&mut seen.channel, seen.map.layout());
    fit.reset(&seen.map.mode, seen.map.rows());
    fit.response
        .set_rows(channel.len().div_ceil(layout.fft_size()));
    for (row, gains) in channel.chunks(layout.fft_size()).enumerate() {
        let response = &mut fit.response.row_mut(row)[..layout.fft_size()];
        (response.iter_mut().zip(gains.iter().cycle())).for_each(|(own, gain)| *own = gain * scale);
        let Some(delays) = &mut delays else {
            continue;
        };
        let energy = |it: &[C32]| layout.sounded().map(|at| it[at].norm_sqr()).sum::<f32>();
        let before = energy(response);
        delays.fit(layout, response, |_, gain| f32::from(gain != C32::ZERO));
        if energy(response) < before / 2.0 {
            return Err(Error::setting(
                "most of 'channel' lies outside 'delays': widen them, or check the order of the tones",
            ));
        }
    }
    Ok(())
}
