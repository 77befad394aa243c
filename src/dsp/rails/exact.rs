//! Rails in a converter's own codes.

use super::Rails;
use crate::dsp::C32;
use crate::dsp::simd::*;

/// Finds the rails of a stream, whatever its format and scale.
///
/// A rail shows as an extreme value that recurs exactly, and far more often than the value next
/// to it, among different neighbours. The result depends on where the stream is cut, so feed it blocks of one length.
#[derive(Clone, Debug, Default)]
pub(crate) struct RailFinder {
    /// Low I, low Q, high I, high Q.
    sides: [Side; 4],
    peak: f32,
}

/// One rail of one axis, mirrored if need be so that it is the top.
#[derive(Clone, Copy, Debug)]
struct Side {
    extreme: f32,
    hits: u32,
    /// Digests of the values around the first hits that differ. A waveform that is played in a
    /// loop repeats its peak together with them.
    contexts: [u32; Self::MIN_HITS as usize],
    distinct: usize,
    /// The next value below, and how often it came in the same blocks.
    runner_up: f32,
    runner_up_hits: u32,
    /// From the extreme to the far end of the signal.
    span: f32,
}

impl Default for Side {
    fn default() -> Self {
        Self {
            extreme: f32::MIN,
            hits: 0,
            contexts: [0; _],
            distinct: 0,
            runner_up: f32::MIN,
            runner_up_hits: 0,
            span: 0.0,
        }
    }
}

impl Side {
    /// A cyclic prefix or a training field repeats a peak once or twice, but no more.
    const MIN_HITS: u32 = 4;
    /// Noise that spans fewer codes than this is an idle converter, not a saturated one.
    const MIN_CODES: f32 = 6.0;

    /// With this many hits a rail is past doubt, and they are no longer counted.
    const CERTAIN_HITS: u32 = 256;

    fn note_context(&mut self, context: u32) {
        if self.distinct < self.contexts.len() && !self.contexts[..self.distinct].contains(&context)
        {
            self.contexts[self.distinct] = context;
            self.distinct += 1;
        }
    }

    fn is_rail(&self) -> bool {
        self.distinct == self.contexts.len()
            && self.hits / 2 > self.runner_up_hits
            && self.span >= Self::MIN_CODES * (self.extreme - self.runner_up)
    }

    fn absorb(&mut self, block: Self) {
        if block.extreme == self.extreme {
            if block.runner_up > self.runner_up {
                (self.runner_up, self.runner_up_hits) = (block.runner_up, 0);
            }
            if block.runner_up == self.runner_up {
                self.runner_up_hits = self.runner_up_hits.saturating_add(block.runner_up_hits);
            }
            self.hits = self.hits.saturating_add(block.hits);
            for &context in &block.contexts[..block.distinct] {
                self.note_context(context);
            }
            self.span = self.span.max(block.span);
        } else if block.extreme > self.extreme
            || (block.is_rail() && block.hits >= 3 * Self::MIN_HITS)
        {
            // Strong evidence of a lower rail means that the scale has changed.
            *self = block;
        }
    }
}

impl RailFinder {
    /// Takes in the next block, whose values must be finite, and returns the rails so far.
    pub fn observe(&mut self, block: &[C32]) -> Rails {
        let values: &[f32] = bytemuck::cast_slice(block);
        let values = &values[..values.len() - values.len() % LANES];
        if !values.is_empty() {
            vectorized!(|simd| self.take_in(simd, values));
        }
        self.rails()
    }

    #[inline(always)]
    fn take_in<S: Simd>(&mut self, simd: S, values: &[f32]) {
        let (least, most) = extremes(simd, values);
        let magnitudes = most.max(-least);
        self.peak = magnitudes.reduce_max();
        // Most blocks reach no record, and show no lower rail either.
        let tied = magnitudes.simd_eq(self.peak).to_bitmask().count_ones() > 2;
        if tied || self.sides.iter().any(|side| self.peak >= side.extreme) {
            let seen = survey(simd, values, (least, most), &self.sides);
            for (side, seen) in self.sides.iter_mut().zip(seen) {
                side.absorb(seen);
            }
        }
    }

    pub fn rails(&self) -> Rails {
        let level = |side: Side| {
            if side.is_rail() {
                side.extreme
            } else {
                f32::INFINITY
            }
        };
        let [low_i, low_q, high_i, high_q] = self.sides.map(level);
        Rails {
            low: -C32::new(low_i, low_q),
            high: C32::new(high_i, high_q),
        }
    }

    /// The largest magnitude of I or Q in the last block.
    pub fn peak(&self) -> f32 {
        self.peak
    }
}

#[inline(always)]
fn extremes<S: Simd>(simd: S, values: &[f32]) -> (Reals<S>, Reals<S>) {
    let (pairs, odd) = values.as_chunks::<{ 2 * LANES }>();
    let first = load(simd, if odd.is_empty() { values } else { odd }, 0);
    let (mut least, mut most) = (first, first);
    for pair in pairs {
        let (a, b) = (load(simd, pair, 0), load(simd, pair, LANES));
        (least, most) = (least.min(a.min(b)), most.max(a.max(b)));
    }
    (least, most)
}

#[inline(always)]
fn survey<S: Simd>(
    simd: S,
    values: &[f32],
    (least, most): (Reals<S>, Reals<S>),
    known: &[Side; 4],
) -> [Side; 4] {
    let mut sides = [Side::default(); 4];
    for (index, side) in sides.iter_mut().enumerate() {
        let (axis, sign) = (index % 2, if index < 2 { -1.0 } else { 1.0 });
        let (near, far) = if index < 2 {
            (-least, most)
        } else {
            (most, -least)
        };
        let lanes = near.deinterleave(near);
        let lanes = [lanes.0, lanes.1][axis];
        let far = far.deinterleave(far);
        side.extreme = lanes.reduce_max();
        side.span = side.extreme + [far.0, far.1][axis].reduce_max();
        // Counting is the slow part. It is needed only at a record, or if several lanes (each
        // is there twice) reached the same extreme.
        let tied = lanes.simd_eq(side.extreme).to_bitmask().count_ones() > 6;
        let known = &known[index];
        let certain =
            side.extreme == known.extreme && known.hits >= Side::CERTAIN_HITS && known.is_rail();
        if !certain && (tied || side.extreme >= known.extreme) {
            count(simd, values, axis, sign, side);
        }
    }
    sides
}

#[inline(always)]
fn count<S: Simd>(simd: S, values: &[f32], axis: usize, sign: f32, side: &mut Side) {
    let on_axis = 0x5555 << axis;
    let mut below = splat(simd, f32::MIN);
    for at in vectors(values.len()) {
        let value = load(simd, values, at) * sign;
        let on_top = value.simd_eq(side.extreme);
        let mut hits = on_top.to_bitmask() & on_axis;
        side.hits += hits.count_ones();
        while hits != 0 && side.distinct < side.contexts.len() {
            let place = at + hits.trailing_zeros() as usize;
            let (partner, earlier) = (values[place ^ 1], values[place.saturating_sub(2)]);
            // At the start of a block the earlier value is unknown.
            if place >= 2 {
                side.note_context(partner.to_bits() ^ earlier.to_bits().rotate_left(13));
            }
            hits &= hits - 1;
        }
        below = on_top.select(below, below.max(value));
    }
    let below = below.deinterleave(below);
    side.runner_up = [below.0, below.1][axis].reduce_max();
    for at in vectors(values.len()) {
        let next = load(simd, values, at).simd_eq(sign * side.runner_up);
        side.runner_up_hits += (next.to_bitmask() & on_axis).count_ones();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::testing::noise;

    fn converted(rms_codes: f32, scale: f32) -> Vec<C32> {
        let code = |x: f32| x.round().clamp(-128.0, 127.0) * scale;
        let analog = noise(8192, 2.0 * rms_codes * rms_codes, 1);
        analog
            .iter()
            .map(|x| C32::new(code(x.re), code(x.im)))
            .collect()
    }

    fn rails_of(samples: &[C32]) -> Rails {
        let mut finder = RailFinder::default();
        samples
            .chunks(1024)
            .map(|block| finder.observe(block))
            .last()
            .unwrap()
    }

    #[test]
    fn finds_and_marks_the_rails_at_any_scale() {
        on_every_level(|| {
            for scale in [1.0 / 127.0, 3e4] {
                let samples = converted(60.0, scale);
                let rails = rails_of(&samples);
                assert_eq!(rails.low, C32::new(-128.0, -128.0) * scale);
                assert_eq!(rails.high, C32::new(127.0, 127.0) * scale);

                let mut marked = Vec::new();
                rails.each_saturated(&samples[..1003], |index| marked.push(index));
                let values: &[f32] = bytemuck::cast_slice(&samples[..1003]);
                let on_rail = |&i: &usize| values[i] == rails.low.re || values[i] == rails.high.re;
                assert_eq!(
                    marked,
                    (0..values.len()).filter(on_rail).collect::<Vec<_>>()
                );
            }
        });
    }

    #[test]
    fn sees_no_rails_in_unsaturated_signals() {
        let tone: Vec<C32> = (0..4096)
            .map(|n| C32::cis((n % 16) as f32 * std::f32::consts::FRAC_PI_8 + 0.1))
            .collect();
        let mut period = noise(300, 1.0, 3);
        period.extend([C32::new(4.0, 0.3), C32::ZERO].repeat(10));
        let looped = period.repeat(20);
        let signals = [
            converted(0.4, 1.0),
            converted(2.0, 1.0),
            converted(20.0, 1.0),
            noise(4096, 1.0, 2),
            tone,
            looped,
            vec![C32::ONE; 4096],
        ];
        on_every_level(|| {
            for signal in &signals {
                assert_eq!(rails_of(signal), Rails::NONE);
            }
        });
    }

    #[test]
    fn follows_a_change_of_scale() {
        let samples = [converted(60.0, 2.0), converted(60.0, 1.0)].concat();
        assert_eq!(rails_of(&samples).high.re, 127.0);
    }
}
