//! Constellations and their bit labels.

use std::f32::consts::FRAC_1_SQRT_2;
use std::fmt;
use std::str::FromStr;
use std::sync::LazyLock;

use serde::{Deserialize, Serialize};

use super::C32;
use crate::{Error, Result, settings};

/// A constellation of unit mean power.
///
/// Bit 0 of a label is sent first. The square ones are Gray-coded as in IEEE 802.11 (17.3.5.8):
/// the first half of the bits chooses I and the second half Q, each starting with its sign.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Modulation {
    /// 1 bit a tone.
    Bpsk,
    /// 2 bits a tone.
    Qpsk,
    /// 4 bits a tone.
    #[default]
    Qam16,
    /// 5 bits a tone, on a cross.
    Qam32,
    /// 6 bits a tone.
    Qam64,
    /// 8 bits a tone.
    Qam256,
    /// 10 bits a tone.
    Qam1024,
    /// 12 bits a tone. No frame carries it: it is for [OFDM of your own](crate::compensate::ResourceGrid).
    Qam4096,
}

const NAMES: [(&str, Modulation); 8] = [
    ("bpsk", Modulation::Bpsk),
    ("qpsk", Modulation::Qpsk),
    ("qam16", Modulation::Qam16),
    ("qam32", Modulation::Qam32),
    ("qam64", Modulation::Qam64),
    ("qam256", Modulation::Qam256),
    ("qam1024", Modulation::Qam1024),
    ("qam4096", Modulation::Qam4096),
];

static POINTS: LazyLock<[Vec<C32>; NAMES.len()]> = LazyLock::new(|| {
    NAMES.map(|(_, m)| {
        (0..1 << m.bits())
            .map(|label| m.lattice_point(label) * m.unit())
            .collect()
    })
});

impl Modulation {
    /// Every modulation that a frame can carry, from the sturdiest to the densest.
    pub fn all() -> impl Iterator<Item = Self> {
        Self::known().filter(|&it| it != Self::Qam4096)
    }

    /// The same with those that only bare symbols can have.
    pub(crate) fn known() -> impl Iterator<Item = Self> {
        NAMES.iter().map(|entry| entry.1)
    }

    /// The name that flags and files use.
    pub fn name(self) -> &'static str {
        NAMES[self as usize].0
    }

    /// Bits on each tone.
    #[inline]
    pub fn bits(self) -> usize {
        [1, 2, 4, 5, 6, 8, 10, 12][self as usize]
    }

    /// The points, indexed by label.
    pub fn points(self) -> &'static [C32] {
        &POINTS[self as usize]
    }

    /// The distance between neighbouring points.
    pub fn min_distance(self) -> f32 {
        2.0 * self.unit()
    }

    /// The point nearest to `tone`.
    #[inline]
    pub fn decide(self, tone: C32) -> C32 {
        let (unit, edge) = (self.unit(), self.outer_level());
        let tone = tone / unit;
        let level = |x: f32| (2.0 * (0.5 * x).floor() + 1.0).clamp(-edge, edge);
        let mut point = C32::new(level(tone.re), level(tone.im));
        if self == Self::Bpsk {
            point.im = 0.0;
        } else if self == Self::Qam32 && point.l1_norm() == 10.0 {
            // The cross has no corners.
            let nearer = if tone.re.abs() < tone.im.abs() {
                &mut point.re
            } else {
                &mut point.im
            };
            *nearer = 3f32.copysign(*nearer);
        }
        point * unit
    }

    /// The label of the point nearest to `tone`.
    pub fn nearest(self, tone: C32) -> usize {
        let point = self.decide(tone) / self.unit();
        let (mut i, mut q) = (point.re.round() as i32, point.im.round() as i32);
        if self == Self::Qam32 && q.abs() == 5 {
            (i, q) = (7 * i.signum(), (4 - i.abs()) * q.signum());
        }
        let (i_bits, q_bits) = self.axis_bits();
        axis_label(i, i_bits) | axis_label(q, q_bits) << i_bits
    }

    /// The length of one step of the odd-integer lattice that the points lie on.
    #[inline]
    pub(crate) fn unit(self) -> f32 {
        // One over the roots of the lattices' mean powers: 1, 2, 10, 20, 42, 170, 682 and 2730.
        const UNITS: [f32; 8] = [
            1.0,
            FRAC_1_SQRT_2,
            0.31622776,
            0.2236068,
            0.15430336,
            0.0766965,
            0.03829198,
            0.019138975,
        ];
        UNITS[self as usize]
    }

    /// The outermost level of an axis, in [units](Self::unit).
    #[inline]
    pub(crate) fn outer_level(self) -> f32 {
        [1.0, 1.0, 3.0, 5.0, 7.0, 15.0, 31.0, 63.0][self as usize]
    }

    /// How many of a label's bits choose I, and how many Q.
    #[inline]
    pub(crate) fn axis_bits(self) -> (usize, usize) {
        (self.bits().div_ceil(2), self.bits() / 2)
    }

    fn lattice_point(self, label: usize) -> C32 {
        let (i_bits, q_bits) = self.axis_bits();
        let (mut i, mut q) = (
            axis_level(label, i_bits),
            axis_level(label >> i_bits, q_bits),
        );
        if self == Self::Qam32 && i.abs() == 7 {
            // The outer columns of an 8 by 4 rectangle fold over to its top and bottom.
            (i, q) = ((4 - q.abs()) * i.signum(), 5 * q.signum());
        }
        C32::new(i as f32, q as f32)
    }
}

/// The odd level that the low `bits` bits of `label` choose, the first bit sent being the top
/// bit of a Gray code.
fn axis_level(label: usize, bits: usize) -> i32 {
    let index = (0..bits).fold(0, |index, bit| index << 1 | (index ^ label >> bit) & 1);
    2 * index as i32 + 1 - (1 << bits)
}

fn axis_label(level: i32, bits: usize) -> usize {
    let index = (level + (1 << bits) - 1) as usize / 2;
    let gray = index ^ index >> 1;
    (0..bits).fold(0, |label, bit| label << 1 | gray >> bit & 1)
}

impl FromStr for Modulation {
    type Err = Error;
    fn from_str(text: &str) -> Result<Self> {
        settings::choose("modulation", text, &NAMES)
    }
}

impl fmt::Display for Modulation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::testing::noise;

    #[test]
    fn points_have_unit_power() {
        for modulation in Modulation::known() {
            let points = modulation.points();
            let power: f32 = points.iter().map(C32::norm_sqr).sum();
            assert!(
                (power / points.len() as f32 - 1.0).abs() < 1e-4,
                "{modulation}"
            );
        }
    }

    #[test]
    fn nearest_agrees_with_a_search_over_all_points() {
        for modulation in Modulation::known() {
            for tone in noise(500, 1.5, 1) {
                let distance = |point: &C32| (tone - point).norm_sqr();
                let least = modulation
                    .points()
                    .iter()
                    .map(distance)
                    .fold(f32::MAX, f32::min);
                let found = modulation.points()[modulation.nearest(tone)];
                assert!(distance(&found) <= least + 1e-6, "{modulation} {tone}");
                assert!((found - modulation.decide(tone)).norm() < 1e-6);
            }
        }
    }

    #[test]
    fn qam64_follows_the_table_of_ieee_802_11() {
        let sent = [
            ("000", -7),
            ("001", -5),
            ("011", -3),
            ("010", -1),
            ("110", 1),
            ("100", 7),
        ];
        for (bits, level) in sent {
            let label = usize::from_str_radix(&bits.chars().rev().collect::<String>(), 2).unwrap();
            assert_eq!(Modulation::Qam64.lattice_point(label).re, level as f32);
            assert_eq!(Modulation::Qam64.lattice_point(label << 3).im, level as f32);
        }
    }
}
