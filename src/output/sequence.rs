//! Which of our own 802.11 packets were lost, by their sequence numbers.

use std::fmt;

use crate::waveform::MacHeader;
use crate::waveform::mac::SENDER;

/// Sequence numbers have 12 bits.
const MODULUS: u16 = 1 << 12;
/// Gaps that a message lists.
const LISTED: usize = 10;

/// Other stations number each kind of traffic apart, and repeat, so only our packets are followed.
#[derive(Debug, Default)]
pub(super) struct Losses {
    expected: u16,
    lost: u64,
    /// The first and last number of each of the first gaps.
    gaps: Vec<(u16, u16)>,
    /// Bad packets of ours since the last good one. Nothing else shows a loss at the very end.
    damaged: u16,
}

impl Losses {
    /// Returns whether the `packet` is ours.
    pub fn add(&mut self, packet: &[u8], ok: bool) -> bool {
        let ours = |header: &MacHeader| header.transmitter.is_some_and(|a| a.0 == SENDER);
        let Some(sequence) = MacHeader::parse(packet)
            .filter(ours)
            .and_then(|h| h.sequence)
        else {
            return false;
        };
        if !ok {
            self.damaged = (self.damaged + 1).min(MODULUS - 1);
            return true;
        }
        // Each run of the transmitter starts at 0, and only a loss can come this near the wrap.
        let restarts = sequence == 0 && self.expected < MODULUS - 64;
        self.lose(match restarts {
            true if self.expected == 0 => 0,
            true => self.damaged,
            false => sequence.wrapping_sub(self.expected) % MODULUS,
        });
        self.expected = (sequence + 1) % MODULUS;
        true
    }

    /// At the end: whether any packet was lost.
    pub fn finish(&mut self) -> bool {
        self.lose(self.damaged);
        self.lost > 0
    }

    fn lose(&mut self, count: u16) {
        if count > 0 && self.gaps.len() <= LISTED {
            self.gaps
                .push((self.expected, (self.expected + count - 1) % MODULUS));
        }
        (self.lost, self.damaged) = (self.lost + u64::from(count), 0);
    }
}

impl fmt::Display for Losses {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} lost frame(s), with the sequence numbers", self.lost)?;
        for (index, &(first, last)) in self.gaps.iter().enumerate() {
            let comma = if index > 0 { "," } else { "" };
            match index {
                LISTED => write!(f, " and more")?,
                _ if first == last => write!(f, "{comma} {first}")?,
                _ => write!(f, "{comma} {first} to {last}")?,
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A negative number stands for a bad packet.
    fn losses(sender: [u8; 6], numbers: impl IntoIterator<Item = i16>) -> Option<String> {
        let mut losses = Losses::default();
        for number in numbers {
            let field = (number << 4).to_le_bytes();
            let packet = [
                &[8, 0, 0, 0][..],
                &[0; 6],
                &sender,
                &[0; 6],
                &field,
                &[0; 4],
            ];
            losses.add(&packet.concat(), number >= 0);
        }
        losses.finish().then(|| losses.to_string())
    }

    #[test]
    fn gaps_are_found_at_the_start_in_the_middle_and_at_the_end() {
        assert_eq!(
            losses(SENDER, [1, 2, -1, 6, -1]).unwrap(),
            "5 lost frame(s), with the sequence numbers 0, 3 to 5, 7"
        );
        let over_the_wrap = losses(SENDER, (0..4094).chain([0])).unwrap();
        assert!(over_the_wrap.ends_with(" 4094 to 4095"));
    }

    #[test]
    fn a_wrap_a_restart_and_other_stations_are_no_loss() {
        assert_eq!(losses(SENDER, (0..4096).chain(0..9).chain(0..3)), None);
        assert_eq!(losses([2; 6], [5, 9, -1]), None);
    }
}
