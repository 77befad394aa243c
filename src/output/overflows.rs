//! What the frames of a capture say of its converter's overflow.

use super::tally::Decibels;
use crate::receive::{Frame, RailKind, SaturatedBy};

/// Counts of frames.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Overflows {
    pub by_frame: u64,
    /// Of those: their level, and the sum of their saturated shares.
    pub own_level: Decibels,
    pub own_shares: f64,
    pub by_neighbour: u64,
    pub moved: u64,
    pub filtered: u64,
    pub wrapped: u64,
}

impl Overflows {
    pub fn add(&mut self, frame: &Frame) {
        let (kind, cause) = (frame.rails(), frame.saturated_by());
        if cause == Some(SaturatedBy::Frame) {
            self.by_frame += 1;
            self.own_level.add(Some(frame.level_db()));
            self.own_shares += f64::from(frame.saturated_share());
        }
        self.by_neighbour += u64::from(cause == Some(SaturatedBy::Neighbour));
        self.moved += u64::from(kind == Some(RailKind::Moved));
        self.filtered += u64::from(kind == Some(RailKind::Filtered));
        self.wrapped += u64::from(kind == Some(RailKind::Wrapped));
    }

    /// What caused it in most of the frames.
    pub fn cause(&self) -> Option<SaturatedBy> {
        match self.by_neighbour > self.by_frame {
            true => Some(SaturatedBy::Neighbour),
            false => (self.by_frame > 0).then_some(SaturatedBy::Frame),
        }
    }

    /// The commoner of the two kinds that only frames can show.
    pub fn hidden_kind(&self) -> Option<RailKind> {
        match self.wrapped > self.filtered {
            true => Some(RailKind::Wrapped),
            false => (self.filtered > 0).then_some(RailKind::Filtered),
        }
    }
}
