//! Finding a file's waveform for `rx`, from as little of the file as will do.

use super::identify::{attempt, scout};
use super::signals::principal;
use super::{Excerpt, Identity, Setup, Statistics};
use crate::capture::{Piece, Reader};
use crate::dsp::C32;
use crate::receive::FrontEndOptions;

/// Enough for a frame of the usual length. Each later look comes after eight times as many samples.
const FIRST_LOOK: u64 = 1 << 15;

/// What `inspect` would find, except that it stops at the first frames that leave no doubt. `asked` is
/// a native waveform, and is preferred.
pub(crate) fn recognise(mut reader: Reader, asked: &Setup) -> Option<Identity> {
    let rate = reader.description().tuning.rate;
    let (mut excerpt, mut buffer) = (Excerpt::long(), vec![C32::ZERO; 1 << 14]);
    let (mut read, mut look, mut looked_at, mut found) = (0, FIRST_LOOK, None, None);
    // In a wide capture, the loudest burst may be something else.
    let (mut scout, ratio) = scout(rate);
    scout.take_if(|_| ratio < FrontEndOptions::ROOMY);
    loop {
        let ended = match reader.read(&mut buffer) {
            Ok(Piece::Samples(count)) => {
                excerpt.push(&buffer[..count]);
                scout
                    .iter_mut()
                    .for_each(|scout| scout.push(&buffer[..count]));
                read += count as u64;
                false
            }
            Ok(Piece::Gap(_)) => false,
            // The receiver will meet the same error, and report it.
            Ok(Piece::End) | Err(_) => true,
        };
        if let Some(seen) = scout.as_ref().and_then(|scout| scout.sightings.first()) {
            return Some(Identity::new(Setup::sighted(seen, ratio)));
        } else if read < look && !ended {
            continue;
        }
        look *= 8;
        if looked_at.replace(excerpt.mark()) != Some(excerpt.mark()) {
            found = attempt(&excerpt, asked.clone())
                .or_else(|| principal(&excerpt, &Statistics::of(excerpt.opening()), rate, asked));
        }
        // A native header has a CRC, but an 802.11 one only a parity bit.
        let certain = |found: &Identity| found.good_frames > 0 || !found.setup.waveform.is_wifi();
        if ended || found.as_ref().is_some_and(certain) {
            return found;
        }
    }
}
