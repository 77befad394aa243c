//! Judges compensated tones where there is no code to check them.
//!
//! Any tones lie near some point of a dense constellation, and a model that is tried often enough
//! brings them nearer. So decisions count only where they are clearer than chance could make them.

use std::f32::consts::PI;

use crate::dsp::C32;
use crate::receive::{BLURRED, Estimate, Given, Observation, Outcome, ToneMap};

/// A block whose variance is within this factor of its noise has nothing more to give.
pub(super) const CLEAN: f32 = 1.3;

/// So many deviations of chance settle a comparison on the known tones.
const DECISIVE: f32 = 3.0;

/// With points 2 apart, tones that show this variance have 3% of their decisions wrong.
const SHARP: f32 = 0.36;

/// Where decisions are not sharp, a free gain must leave this share of the variance. Fitting the wrong
/// constellation leaves more.
const MARGIN: f32 = 0.9;

/// A model that leaves this share of the variance is the right one. A hard clipper in place of a soft
/// one leaves 0.015.
const EXPLAINED: f32 = 0.01;

/// Expectation propagation leans towards its decisions, and so shows as little as half its error.
const PULLED: f32 = 2.0;

/// Data that is not random may owe no more than this share of its improvement to a common gain.
const MOST_FROM_GAIN: f32 = 0.7;

/// The variance below which a block's decisions are surely on their constellation.
///
/// Errors of variance v bring an axis 4 exp(-pi^2 v / 4) / pi^2 nearer to its levels than chance does.
/// That must exceed five deviations, and what the models' 15 free values can fit.
pub(super) fn clear_limit(map: &ToneMap) -> f32 {
    let tones = (map.rows() * map.layout().data().len()) as f32;
    let chance = 5.0 * 0.21 / tones.sqrt() + 15.0 / (3.0 * tones);
    let variance = (4.0 / (PI * PI * chance)).ln() * 4.0 / (PI * PI);
    variance.clamp(0.05, BLURRED) * map.modulation().unit().powi(2)
}

/// Whether nearly all the decisions on tones that show this `variance` are right.
pub(super) fn is_sharp(map: &ToneMap, variance: f32) -> bool {
    variance < clear_limit(map).min(SHARP * map.modulation().unit().powi(2))
}

/// Whether no other remedy or model is worth a try, once a `variance` is left of the `plain` one.
pub(super) fn is_settled(seen: &Observation, variance: f32, plain: f32) -> bool {
    let noise = seen.equalized.typical_noise(seen.layout());
    is_sharp(&seen.map, variance) && variance < (CLEAN * noise).max(EXPLAINED * plain)
}

/// Whether a method leaves the error of each known tone alone, as it must that of the data. The others
/// pull such tones towards their values.
fn is_impartial(outcome: Outcome) -> bool {
    matches!(outcome.method, None | Some("cancel"))
}

/// What `tones` that show a `variance` are ranked by. Only the pilots can rank blurred ones.
pub(super) fn rank(
    seen: &Observation,
    (tones, variance): (&Estimate, f32),
    outcome: Outcome,
) -> f32 {
    let limit = clear_limit(&seen.map);
    // Expectation propagation's own estimate has no noise by tone.
    let pull = if tones.rows[0].scale == 0.0 {
        PULLED
    } else {
        1.0
    };
    if seen.channel.given == Given::All {
        return variance;
    } else if pull * variance < limit {
        return pull * variance;
    }
    let error = tones
        .pilot_variance(&seen.map)
        .filter(|_| is_impartial(outcome));
    error.map_or(f32::INFINITY, |(total, _)| limit + total)
}

/// Whether `tones`, which have a [`rank`], are better than those that were `seen`, which show the
/// variance `plain`. Pilots and reserved tones have the first word.
pub(super) fn prefers(seen: &Observation, (tones, rank): (&Estimate, f32), plain: f32) -> bool {
    let (map, before, given) = (&seen.map, &seen.equalized, seen.channel.given);
    // Pilots that were not observed count for nothing beside this.
    let (mut sum, mut squares) = (0.0, 1e-6);
    for row in map.payload_rows() {
        let reserved = map.pattern(row).layout.reserved().iter();
        for (column, value) in map.pilots(row).chain(reserved.map(|&at| (at, 0.0.into()))) {
            let error = |estimate: &Estimate| (estimate.tones[row][column] - value).norm_sqr();
            let gain = (error(before) - error(tones)) / (before.noise(row, column) + plain);
            (sum, squares) = (sum + gain, squares + gain * gain);
        }
    }
    let (score, is_clear) = (sum / squares.sqrt(), rank < clear_limit(map));
    match given {
        Given::All if score.abs() > DECISIVE => score > 0.0 && rank.is_finite(),
        Given::All => rank < plain.min(BLURRED * map.modulation().unit().powi(2)),
        // A channel that was fitted to the pilots flatters them, and has no such veto.
        Given::Shape if score < -DECISIVE => false,
        _ if !is_clear => score > DECISIVE && rank.is_finite(),
        _ => {
            let margin = if is_sharp(map, rank) || score > DECISIVE {
                1.0
            } else {
                MARGIN
            };
            rank < margin * plain
                && (looks_random(map, tones)
                    || is_sharp(map, plain)
                        && (gain(map, tones, before) - 1.0).norm_sqr()
                            < MOST_FROM_GAIN * (plain - rank))
        }
    }
}

/// The gain of the data in one estimate over that in `another`.
fn gain(map: &ToneMap, one: &Estimate, another: &Estimate) -> C32 {
    let (mut product, mut power) = (C32::ZERO, 0.0);
    for row in map.payload_rows() {
        for &column in map.pattern(row).layout.data() {
            let tone = one.tones[row][column];
            (product, power) = (
                product + tone * another.tones[row][column].conj(),
                power + tone.norm_sqr(),
            );
        }
    }
    power / product.conj()
}

/// Whether the data has the power of its constellation, and uses its points as random data would. A
/// few points of another constellation can be scaled onto it.
fn looks_random(map: &ToneMap, estimate: &Estimate) -> bool {
    /// So many tones visit most points of the densest.
    const ENOUGH: f32 = 8192.0;
    if map.indirect.is_some() {
        return true;
    }
    let modulation = map.modulation();
    let (mut excess, mut count, mut is_used) = (0.0, 0.0, [false; 64 * 64]);
    for row in map.payload_rows() {
        let lattice = map.pattern(row).lattices.first();
        let lattice = lattice.filter(|it| it.modulation == modulation && count < ENOUGH);
        for &column in lattice.into_iter().flat_map(|it| &it.columns) {
            if estimate.variance(row, column) < 0.25 {
                let point = modulation.decide(estimate.tones[row][column]);
                let C32 { re, im } = point / modulation.min_distance() + C32::new(32.0, 32.0);
                is_used[64 * re as usize + im as usize] = true;
                (excess, count) = (excess + point.norm_sqr() - 1.0, count + 1.0);
            }
        }
    }
    let (used, points) = (
        is_used.iter().filter(|&&it| it).count(),
        modulation.points().len() as f32,
    );
    // The power of a point of a dense constellation has a deviation of 0.63.
    excess.abs() <= 4.5 * 0.63 * f32::sqrt(count)
        && used as f32 >= 0.6 * points * (1.0 - (-count / points).exp())
}
