//! A set of byte ranges.

use std::collections::BTreeMap;
use std::ops::Range;

/// Disjoint ranges that do not touch, as a map from start to end.
#[derive(Debug, Default)]
pub(super) struct Ranges(BTreeMap<u64, u64>);

impl Ranges {
    /// The number of separate ranges.
    pub fn count(&self) -> usize {
        self.0.len()
    }

    /// One past the highest byte in the set.
    pub fn end(&self) -> u64 {
        self.0.last_key_value().map_or(0, |(_, &end)| end)
    }

    pub fn insert(&mut self, Range { start, mut end }: Range<u64>) {
        if start >= end {
            return;
        }
        while let Some((&next, &next_end)) = self.0.range(start + 1..=end).next() {
            self.0.remove(&next);
            end = end.max(next_end);
        }
        match self.0.range_mut(..=start).next_back() {
            Some((_, earlier_end)) if *earlier_end >= start => *earlier_end = end.max(*earlier_end),
            _ => drop(self.0.insert(start, end)),
        }
    }

    /// The first stretch of `within` that is not in the set.
    pub fn first_gap(&self, within: Range<u64>) -> Option<Range<u64>> {
        let covering = self.0.range(..=within.start).next_back();
        let start = covering.map_or(within.start, |(_, &end)| end.max(within.start));
        let next = self.0.range(start..).next();
        let end = next.map_or(within.end, |(&next, _)| next.min(within.end));
        (start < end).then_some(start..end)
    }

    /// Every stretch below `end` that is not in the set.
    pub fn gaps(&self, end: u64) -> impl Iterator<Item = Range<u64>> {
        std::iter::successors(self.first_gap(0..end), move |gap| {
            self.first_gap(gap.end..end)
        })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn gaps_match_a_bitmap(pieces in prop::collection::vec((0..90u64, 0..10u64), 0..30)) {
            let (mut ranges, mut present) = (Ranges::default(), [false; 100]);
            for (start, length) in pieces {
                ranges.insert(start..start + length);
                present[start as usize..][..length as usize].fill(true);
            }
            let absent: Vec<u64> = (0..100).filter(|&byte| !present[byte as usize]).collect();
            prop_assert_eq!(ranges.gaps(100).flatten().collect::<Vec<_>>(), absent);
            prop_assert_eq!(ranges.count(), present.split(|&p| !p).filter(|run| !run.is_empty()).count());
        }
    }
}
