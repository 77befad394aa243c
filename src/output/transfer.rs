//! Puts the frames of a transfer back together.

use std::fmt;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::Range;

use super::ranges::Ranges;
use super::splice::Splice;
use crate::waveform::Place;

/// A frame may leave this many zeros in the file, and [`HOLE_RATIO`] more for each byte received.
/// Without a bound, one forged offset would make a file of a terabyte.
const FREE_HOLE: u64 = 64 << 20;
const HOLE_RATIO: u64 = 16;
/// Bounds the memory that remembers the gaps.
const MAX_PIECES: usize = 1 << 20;
/// Gaps that a message lists.
const LISTED: usize = 10;

/// The first transfer heard, written to a file or a pipe.
pub(super) struct Transfer {
    seekable: bool,
    id: Option<u16>,
    received: Ranges,
    /// The end of the furthest byte written.
    reached: u64,
    /// Where in the file the next write would land, if that is known.
    cursor: Option<u64>,
    /// A frame beyond the bound on zeros, kept until the next shows whether to believe it.
    distant: Option<(Place, Vec<u8>)>,
    /// Set by a good last frame.
    length: Option<u64>,
    /// The end of the furthest frame whose header arrived, and whether that frame was the last.
    promised: (u64, bool),
    outcome: Delivery,
}

/// How much of a transfer arrived.
#[derive(Clone, Debug, Default)]
pub(crate) struct Delivery {
    /// Whether any good frame did.
    pub heard: bool,
    pub bytes: u64,
    /// Good frames that belong to other transfers.
    pub foreign_frames: u64,
    /// Good frames left out because their offset cannot be right.
    pub stray_frames: u64,
    /// The size of the largest frame, by which gaps are turned into frame numbers.
    frame_bytes: u64,
    first_gaps: Vec<Range<u64>>,
    gap_count: usize,
    missing_bytes: u64,
    /// Where the transfer breaks off, if its last frame never came.
    open_end: Option<u64>,
    splice: Splice,
    /// Bytes from other stations that came before it.
    strangers: u64,
    /// How many more frames the erasure code would have needed, at least.
    short: u32,
    /// Whether it failed its hash.
    is_corrupt: bool,
}

impl Transfer {
    /// On a pipe, which is not `seekable`, gaps are skipped and cannot be filled later.
    pub fn new(seekable: bool) -> Self {
        Self {
            seekable,
            id: None,
            received: Ranges::default(),
            reached: 0,
            cursor: Some(0),
            distant: None,
            length: None,
            promised: (0, false),
            outcome: Delivery::default(),
        }
    }

    pub fn is_heard(&self) -> bool {
        self.id.is_some()
    }

    /// Whether a frame of the transfer `id` belongs here. The first always does.
    pub fn admits(&mut self, id: u16) -> bool {
        let is_own = *self.id.get_or_insert(id) == id;
        self.leave_out(usize::from(!is_own));
        is_own
    }

    /// Counts good `frames` of something else.
    pub fn leave_out(&mut self, frames: usize) {
        self.outcome.foreign_frames += frames as u64;
    }

    /// Notes that so many `bytes` of something else have gone down the pipe already.
    pub fn follow(&mut self, bytes: u64) {
        self.outcome.strangers = bytes;
    }

    /// The length, once every byte is in its place.
    pub fn whole_length(&self) -> Option<u64> {
        let Delivery {
            bytes, strangers, ..
        } = self.outcome;
        self.length
            .filter(|&length| length == bytes && strangers == 0)
    }

    /// Writes those bytes of a good frame that are new.
    pub fn add(
        &mut self,
        out: &mut (impl Read + Write + Seek),
        place: Place,
        data: &[u8],
    ) -> io::Result<()> {
        if self.id.is_some_and(|id| id != place.transfer) {
            self.leave_out(1);
            return Ok(());
        }
        let end = place.offset + data.len() as u64;
        if !self.is_plausible(place, end) {
            return self.add_distant(out, place, data);
        }
        let Splice { resume, removed } = self.outcome.splice;
        if place.offset < resume && end > resume - removed {
            self.open_splice(out)?;
        }
        self.id = Some(place.transfer);
        self.length = self.length.or(place.last.then_some(end));
        self.outcome.frame_bytes = self.outcome.frame_bytes.max(data.len() as u64);
        let mut from = if self.seekable {
            place.offset
        } else {
            place.offset.max(self.reached)
        };
        while let Some(new) = self.received.first_gap(from..end) {
            from = new.end;
            let bytes =
                &data[(new.start - place.offset) as usize..(new.end - place.offset) as usize];
            self.write(out, new, bytes)?;
        }
        Ok(())
    }

    /// Two frames in a row far past the rest are no stray: the listener has joined late, or come
    /// back after a long silence. The file then leaves out the gap before them.
    fn add_distant(
        &mut self,
        out: &mut (impl Read + Write + Seek),
        place: Place,
        data: &[u8],
    ) -> io::Result<()> {
        self.outcome.stray_frames += 1;
        let may_splice = self.length.is_none()
            && self.outcome.splice.removed == 0
            && place.offset > self.reached;
        let earlier = self.distant.replace((place, data.to_vec()));
        let Some((first, first_data)) = earlier.filter(|(first, _)| {
            let near = first.offset + 1..first.offset + FREE_HOLE;
            may_splice
                && first.offset > self.reached
                && first.transfer == place.transfer
                && near.contains(&place.offset)
        }) else {
            return Ok(());
        };
        (self.distant, self.outcome.stray_frames) = (None, self.outcome.stray_frames - 2);
        self.outcome.splice = Splice {
            resume: first.offset,
            removed: first.offset - self.reached,
        };
        self.add(out, first, &first_data)?;
        self.add(out, place, data)
    }

    fn open_splice(&mut self, out: &mut (impl Read + Write + Seek)) -> io::Result<()> {
        let room = self.reach();
        self.cursor = None;
        self.outcome.splice.open(out, room, self.reached)
    }

    /// Notes a frame whose header arrived without its data, so that the file gets its true length.
    pub fn add_damaged(&mut self, place: Place, length: usize) {
        let end = place.offset + length as u64;
        if self.id == Some(place.transfer) && self.is_plausible(place, end) {
            self.promised = self.promised.max((end, place.last));
        }
    }

    /// How far a frame may lie past the start of the file, or past the splice.
    fn reach(&self) -> u64 {
        FREE_HOLE + (HOLE_RATIO + 1) * self.outcome.bytes
    }

    fn is_plausible(&self, place: Place, end: u64) -> bool {
        let Splice { resume, removed } = self.outcome.splice;
        let spliced = removed > 0 && place.offset >= resume;
        self.length.is_none_or(|length| end <= length)
            && (!place.last || end >= self.received.end())
            && (!self.seekable || end - if spliced { resume } else { 0 } <= self.reach())
    }

    fn write(
        &mut self,
        out: &mut (impl Write + Seek),
        at: Range<u64>,
        bytes: &[u8],
    ) -> io::Result<()> {
        let position = self.outcome.splice.position(at.start);
        if self.seekable && self.cursor != Some(position) {
            out.seek(SeekFrom::Start(position))?;
        }
        out.write_all(bytes)?;
        self.cursor = Some(position + bytes.len() as u64);
        self.reached = self.reached.max(at.end);
        // Past the limit data is still kept, but reported as missing unless it joins a piece.
        let joins = || {
            self.received
                .first_gap(at.start.saturating_sub(1)..at.start)
                .is_none()
        };
        if self.received.count() < MAX_PIECES || joins() {
            self.outcome.bytes += at.end - at.start;
            self.received.insert(at);
        }
        Ok(())
    }

    /// Pads a file whose last frames were damaged, and says what is missing.
    pub fn finish(&mut self, out: &mut (impl Read + Write + Seek)) -> io::Result<Delivery> {
        if self.outcome.splice.resume <= self.reach() {
            self.open_splice(out)?;
        }
        let reached = self.reached;
        let (end, closed) = match self.length {
            Some(length) => (length, true),
            None => self.promised.max((reached, false)),
        };
        if self.seekable && end > reached && self.received.count() < MAX_PIECES {
            out.seek(SeekFrom::Start(self.outcome.splice.position(end - 1)))?;
            out.write_all(&[0])?;
        }
        Ok(Delivery {
            heard: self.id.is_some(),
            first_gaps: self.received.gaps(end).take(LISTED).collect(),
            gap_count: self.received.gaps(end).count(),
            missing_bytes: end - self.outcome.bytes,
            open_end: (!closed).then_some(end),
            ..self.outcome.clone()
        })
    }
}

impl Delivery {
    pub fn is_complete(&self) -> bool {
        self.heard && !self.has_gaps() && !self.is_corrupt && self.strangers == 0
    }

    fn has_gaps(&self) -> bool {
        self.gap_count > 0 || self.open_end.is_some()
    }

    pub(super) fn coded(self, short: u32, is_corrupt: bool) -> Self {
        Self {
            short,
            is_corrupt,
            ..self
        }
    }

    /// Frames are numbered only where the gap fits the frame size: a pipe sends uneven frames.
    fn describe(&self, gap: &Range<u64>) -> String {
        let bytes = format!("bytes {} to {}", gap.start, gap.end - 1);
        if self.frame_bytes == 0 || !gap.start.is_multiple_of(self.frame_bytes) {
            return bytes;
        }
        match (
            gap.start / self.frame_bytes,
            (gap.end - 1) / self.frame_bytes,
        ) {
            (first, last) if first == last => format!("frame {first} ({bytes})"),
            (first, last) => format!("frames {first} to {last} ({bytes})"),
        }
    }
}

/// What is missing, for a transfer that is not complete.
impl fmt::Display for Delivery {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.heard {
            return f.write_str("no frame of a transfer arrived");
        } else if self.is_corrupt {
            return f.write_str("it does not match its hash, so some frames came from another sender; send it again");
        } else if !self.has_gaps() {
            let bytes = self.strangers;
            return write!(
                f,
                "{bytes} bytes from other stations came first; --until-complete leaves those out"
            );
        }
        let mut missing: Vec<_> = self
            .first_gaps
            .iter()
            .map(|gap| self.describe(gap))
            .collect();
        if self.gap_count > missing.len() {
            let more = self.gap_count - missing.len();
            missing.push(format!(
                "{more} more gaps ({} bytes in all)",
                self.missing_bytes
            ));
        }
        missing.extend(
            self.open_end
                .map(|end| format!("everything from byte {end} on")),
        );
        write!(f, "missing {}", missing.join(", "))?;
        if self.short > 0 {
            write!(
                f,
                "; it needs at least {} more frame(s), so raise the sender's --redundancy or --repeat",
                self.short
            )?;
        }
        match self.splice {
            Splice { removed: 0, .. } => Ok(()),
            Splice { resume, removed } => write!(
                f,
                "; the file leaves out that long gap, so byte {resume} is its byte {}",
                resume - removed
            ),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::io::Cursor;

    use super::*;

    /// Frames are a transfer id, an offset, the data, and whether it is the last.
    fn assemble(seekable: bool, frames: &[(u16, u64, &str, bool)]) -> (String, Delivery) {
        let (mut transfer, mut out) = (Transfer::new(seekable), Cursor::new(Vec::new()));
        for &(id, offset, data, last) in frames {
            let place = Place::new(id, offset, last);
            if data.contains('?') {
                transfer.add_damaged(place, data.len());
            } else {
                transfer.add(&mut out, place, data.as_bytes()).unwrap();
            }
        }
        let delivery = transfer.finish(&mut out).unwrap();
        (String::from_utf8(out.into_inner()).unwrap(), delivery)
    }

    #[test]
    fn a_repeat_fills_gaps_and_changes_nothing_else() {
        let frames = [
            (7, 2, "cd", false),
            (9, 0, "xx", false),
            (7, 4, "e", true),
            (7, 0, "abCD", false),
        ];
        let (file, delivery) = assemble(true, &frames);
        assert_eq!(file, "abcde");
        assert!(delivery.is_complete());
        assert_eq!((delivery.bytes, delivery.foreign_frames), (5, 1));
    }

    #[test]
    fn a_gap_is_zeros_in_a_file_and_skipped_on_a_pipe() {
        let frames = [(7, 0, "ab", false), (7, 4, "ef", true), (7, 0, "ab", false)];
        for (seekable, expected) in [(true, "ab\0\0ef"), (false, "abef")] {
            let (written, delivery) = assemble(seekable, &frames);
            assert_eq!(written, expected);
            assert_eq!(delivery.to_string(), "missing frame 1 (bytes 2 to 3)");
        }
    }

    #[test]
    fn a_damaged_last_frame_still_gives_the_length() {
        let (file, delivery) = assemble(true, &[(7, 0, "ab", false), (7, 2, "?", true)]);
        assert_eq!(file, "ab\0");
        assert_eq!(delivery.to_string(), "missing frame 1 (bytes 2 to 2)");
    }

    #[test]
    fn a_transfer_without_its_last_frame_is_incomplete() {
        let (_, delivery) = assemble(true, &[(7, 0, "ab", false)]);
        assert_eq!(delivery.to_string(), "missing everything from byte 2 on");
        assert!(!assemble(true, &[]).1.is_complete());
        assert!(assemble(true, &[(7, 0, "", true)]).1.is_complete());
    }

    #[test]
    fn a_listener_that_joins_late_keeps_what_it_hears() {
        let far = 1 << 39;
        let frames = [
            (7, far, "ab", false),
            (7, far + 4, "ef", true),
            (7, far + 2, "cd", false),
        ];
        for heard_the_start in [&[][..], &[(7, 0, "xy", false)]] {
            let (file, delivery) = assemble(true, &[heard_the_start, &frames].concat());
            let start = 2 * heard_the_start.len();
            assert_eq!((&file[start..], delivery.stray_frames), ("abcdef", 0));
            let place = format!("byte {far} is its byte {start}");
            assert!(delivery.to_string().ends_with(&place), "{delivery}");
        }
    }

    #[test]
    fn a_repeat_completes_what_a_late_listener_heard() {
        const STEP: usize = 1 << 16;
        let data: Vec<u8> = (0..FREE_HOLE as usize / STEP + 40)
            .flat_map(|n| vec![n as u8 | 1; STEP])
            .collect();
        let (mut transfer, mut out) = (Transfer::new(true), Cursor::new(Vec::new()));
        let (count, lost) = (data.len() / STEP, 1);
        for n in (count - 2..count)
            .chain(0..count - 2)
            .filter(|&n| n != lost)
        {
            let place = Place::new(7, (n * STEP) as u64, n == count - 1);
            transfer
                .add(&mut out, place, &data[n * STEP..][..STEP])
                .unwrap();
        }
        let delivery = transfer.finish(&mut out).unwrap();
        assert_eq!(
            delivery.to_string(),
            "missing frame 1 (bytes 65536 to 131071)"
        );
        let mut expected = data;
        expected[lost * STEP..][..STEP].fill(0);
        assert!(out.into_inner() == expected);
    }

    #[test]
    fn forged_offsets_are_left_out() {
        let far = 1 << 39;
        let frames = [
            (1, far, "x", false),
            (7, 0, "ab", false),
            (7, far, "x", true),
            (7, far, "?", true),
            (7, 0, "a", true),
            (7, 2, "c", true),
            (7, 3, "x", false),
        ];
        let (file, delivery) = assemble(true, &frames);
        assert_eq!(file, "abc");
        assert!(delivery.is_complete());
        assert_eq!(delivery.stray_frames, 4);
    }
}
