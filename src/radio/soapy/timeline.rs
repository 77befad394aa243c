//! What a driver's timestamps tell of lost samples.

/// A timestamp that jumps by more seconds than this has been reset, and says nothing about a gap.
const LONGEST_GAP: f64 = 3600.0;
/// In samples. Drivers round their timestamps, to nanoseconds or to ticks of another clock.
const ROUNDING: f64 = 1.5;

#[derive(Debug)]
pub(super) struct Timeline {
    rate: f64,
    /// The last timestamp, and the samples read since. The bindings hide the flag that says whether
    /// a read has one: without one, the value stays as it was, and at first that is 0.
    last_ns: i64,
    since: usize,
    /// Some drivers stamp each buffer with the host's clock, and SoapyRTLSDR 0.3.3 counts bytes as
    /// samples. So timestamps are trusted only once they have counted `trial` samples exactly.
    trial: usize,
    exact: usize,
}

impl Timeline {
    pub fn new(rate: f64, mtu: usize) -> Self {
        Self {
            rate,
            last_ns: 0,
            since: 0,
            trial: 4 * mtu,
            exact: 0,
        }
    }

    /// How many samples later than expected a timestamp is, if it is one.
    fn lateness(&self, time_ns: i64) -> Option<f64> {
        let seconds = time_ns.checked_sub(self.last_ns)? as f64 * 1e-9;
        let known = self.last_ns != 0 && time_ns != self.last_ns && seconds < LONGEST_GAP;
        known.then_some(seconds * self.rate - self.since as f64)
    }

    /// The samples lost before one with this timestamp, or 0 if that is unknown.
    pub fn lost_before(&self, time_ns: i64) -> u64 {
        let proves_gap = |&late: &f64| self.exact >= self.trial && late > ROUNDING;
        let late = self.lateness(time_ns).filter(proves_gap);
        late.unwrap_or(0.0).round() as u64
    }

    /// Notes that `count` samples came with this timestamp.
    pub fn advance(&mut self, count: usize, time_ns: i64) {
        match self.lateness(time_ns) {
            Some(late) if self.exact < self.trial && late.abs() <= ROUNDING => {
                self.exact += self.since
            }
            Some(_) if self.exact < self.trial => self.exact = 0,
            _ => {}
        }
        if time_ns != self.last_ns {
            (self.last_ns, self.since) = (time_ns, 0);
        }
        self.since = self.since.saturating_add(count);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The reads, of 100 samples at 1 MS/s, whose timestamps prove a gap.
    fn gaps(microseconds: impl Fn(i64) -> i64) -> Vec<(i64, u64)> {
        let mut timeline = Timeline::new(1e6, 400);
        let read = |n| {
            let time_ns = 1000 * microseconds(n);
            let lost = timeline.lost_before(time_ns);
            timeline.advance(100, time_ns);
            (lost > 0).then_some((n, lost))
        };
        (0..100).filter_map(read).collect()
    }

    #[test]
    fn only_timestamps_that_count_samples_prove_a_gap() {
        assert_eq!(gaps(|n| 100 * n + 70 * (n / 40)), [(40, 70), (80, 70)]);
        assert_eq!(
            gaps(|n| 400 * (n / 4) + 70 * (n / 60)),
            [(60, 70)],
            "stamped once a buffer"
        );
        assert_eq!(gaps(|n| 100 * n + n / 4 % 3 * 20), [], "the host's clock");
        assert_eq!(gaps(|n| 100 * n + 400 * (n / 4)), [], "bytes as samples");
        assert_eq!(gaps(|_| 0), [], "no timestamps");
    }
}
