//! Finds frames in the stream and cuts them out: by their preamble, or by their cyclic prefixes.

mod acquire;
mod detector;
mod header;
mod preamble;
mod prefix;
mod spurs;
mod windows;

use super::{Chunk, Frame};
use crate::waveform::{Unsupported, Waveform};
use preamble::PreambleSynchronizer;
pub use prefix::PrefixSynchronizer;
pub use spurs::Spur;
pub(crate) use spurs::Spurs;
pub(crate) use windows::Slips;
pub(super) use windows::Timing;

/// The frames that sync did not hand on.
#[derive(Clone, Copy, Debug, Default)]
struct Counts {
    abandoned: u64,
    unsupported: [u64; Unsupported::ALL.len()],
}

impl Counts {
    fn unsupported(self) -> impl Iterator<Item = (Unsupported, u64)> {
        let counts = Unsupported::ALL.into_iter().zip(self.unsupported);
        counts.filter(|&(_, count)| count > 0)
    }
}

/// Removes spurs, finds frames by their preamble, reads their headers and hands on their FFT
/// windows. Frames come out as soon as their last sample is in, and do not depend on how the stream is
/// cut.
///
/// A waveform that has no preamble is left to a [`PrefixSynchronizer`].
pub struct Synchronizer(Kind);

enum Kind {
    Preamble(Box<PreambleSynchronizer>),
    Prefix(Box<PrefixSynchronizer>),
}

impl Synchronizer {
    /// A synchronizer at the start of a stream.
    pub fn new(waveform: &Waveform) -> Self {
        match PrefixSynchronizer::new(waveform) {
            Ok(synchronizer) => synchronizer.into(),
            Err(_) => Self(Kind::Preamble(Box::new(PreambleSynchronizer::new(
                waveform,
            )))),
        }
    }

    /// Takes the next chunk. [Pull](Self::pull) until there is no frame left before the next one.
    pub fn push(&mut self, chunk: &Chunk) {
        match &mut self.0 {
            Kind::Preamble(inner) => inner.push(chunk),
            Kind::Prefix(inner) => inner.push(chunk),
        }
    }

    /// Fills `frame` with the next whole frame, if there is one.
    pub fn pull(&mut self, frame: &mut Frame) -> bool {
        match &mut self.0 {
            Kind::Preamble(inner) => inner.pull(frame),
            Kind::Prefix(inner) => inner.pull(frame),
        }
    }

    /// How many frames of each kind were recognised, but are beyond this receiver. They are not
    /// handed on.
    pub fn unsupported(&self) -> impl Iterator<Item = (Unsupported, u64)> + use<> {
        self.counts().unsupported()
    }

    /// The same for several together.
    #[cfg(feature = "runtime")]
    pub(crate) fn unsupported_by<'a>(
        all: impl Iterator<Item = &'a Self>,
    ) -> impl Iterator<Item = (Unsupported, u64)> {
        let mut total = Counts::default();
        for own in all.map(|one| one.counts().unsupported) {
            total
                .unsupported
                .iter_mut()
                .zip(own)
                .for_each(|(sum, count)| *sum += count);
        }
        total.unsupported()
    }

    /// Frames whose header was read, but which the stream or their transmitter cut short.
    pub fn abandoned(&self) -> u64 {
        self.counts().abandoned
    }

    /// The strongest spurs that have been removed, strongest first.
    pub fn spurs(&self) -> &[Spur] {
        match &self.0 {
            Kind::Preamble(inner) => inner.spurs(),
            Kind::Prefix(inner) => inner.spurs(),
        }
    }

    /// The waveform whose prefixes and pilots were last found, if it has no preamble.
    #[cfg(feature = "runtime")]
    pub(crate) fn sighted(&self) -> Option<&Waveform> {
        match &self.0 {
            Kind::Preamble(_) => None,
            Kind::Prefix(inner) => inner.sighted(),
        }
    }

    /// Once no frame can be pulled: the index of the capture before which no later one starts.
    #[cfg(feature = "runtime")]
    pub(crate) fn horizon(&self) -> u64 {
        match &self.0 {
            Kind::Preamble(inner) => inner.horizon(),
            Kind::Prefix(_) => 0,
        }
    }

    /// In place of pulling frames: the likeness, the carrier offset and the power of the best new preamble
    /// that a header has followed.
    #[cfg(feature = "runtime")]
    pub(crate) fn next_header(&mut self) -> Option<(f32, f64, f32)> {
        match &mut self.0 {
            Kind::Preamble(inner) => inner
                .next_header()
                .map(|lock| (lock.likeness, lock.cfo, lock.power)),
            Kind::Prefix(_) => None,
        }
    }

    fn counts(&self) -> Counts {
        match &self.0 {
            Kind::Preamble(inner) => inner.counts,
            Kind::Prefix(inner) => inner.counts,
        }
    }
}

impl From<PrefixSynchronizer> for Synchronizer {
    fn from(synchronizer: PrefixSynchronizer) -> Self {
        Self(Kind::Prefix(Box::new(synchronizer)))
    }
}
