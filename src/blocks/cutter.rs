//! Cutting data into the payloads of one transfer.

use crate::Error;
use crate::waveform::Place;

/// The data of one frame.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Payload {
    /// The user's bytes.
    pub data: Vec<u8>,
    /// Where they belong.
    pub place: Place,
    /// Whether it was sent because no more data had come.
    pub(crate) pauses: bool,
}

/// Holds a full frame back until it is known whether more follows, since the last one says so.
pub(super) struct Cutter {
    frame_bytes: usize,
    bytes: Vec<u8>,
    /// How many of `bytes` have been sent.
    sent: usize,
    /// The place of the next frame; `last` once the data has ended.
    place: Place,
    /// The final byte sent.
    tail: Option<u8>,
}

impl Cutter {
    pub fn new(transfer: u16, frame_bytes: usize) -> crate::Result<Self> {
        if frame_bytes == 0 {
            return Err(Error::setting("a frame must hold at least 1 byte"));
        }
        let place = Place::new(transfer, 0, false);
        Ok(Self {
            frame_bytes,
            bytes: Vec::new(),
            sent: 0,
            place,
            tail: None,
        })
    }

    /// The data in hand.
    pub fn rest(&self) -> &[u8] {
        &self.bytes[self.sent..]
    }

    /// Takes more data, which `ends` or not. After its end it starts again from the first byte.
    pub fn add(&mut self, bytes: &[u8], ends: bool) {
        self.bytes.drain(..std::mem::take(&mut self.sent));
        self.bytes.extend_from_slice(bytes);
        self.place.last = ends;
    }

    /// Fills `payload` if a frame is ready.
    pub fn cut(&mut self, payload: &mut Payload) -> bool {
        if self.rest().len() > self.frame_bytes {
            self.take(self.frame_bytes, payload);
        } else if self.place.last {
            // A flush has sent everything, so the final byte goes again to carry the last flag.
            if let Some(tail) = self.tail.filter(|_| self.rest().is_empty()) {
                self.bytes.push(tail);
                self.place.offset -= 1;
            }
            self.take(self.rest().len(), payload);
            payload.place.last = true;
            (self.place, self.tail) = (Place::new(self.place.transfer, 0, false), None);
        } else {
            return false;
        }
        true
    }

    /// Fills `payload` with the data in hand, if that is one frame's worth or less.
    pub fn flush(&mut self, payload: &mut Payload) -> bool {
        let count = self.rest().len();
        let due = (1..=self.frame_bytes).contains(&count);
        if due {
            self.take(count, payload);
            payload.pauses = true;
        }
        due
    }

    fn take(&mut self, count: usize, payload: &mut Payload) {
        payload.data.clear();
        payload.data.extend_from_slice(&self.rest()[..count]);
        payload.place = Place {
            last: false,
            ..self.place
        };
        payload.pauses = false;
        self.sent += count;
        self.place.offset += count as u64;
        self.tail = payload.data.last().copied();
    }
}
