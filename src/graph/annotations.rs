//! `rx --annotations`: the samples as a SigMF recording, with a label on each frame.

use std::collections::VecDeque;
use std::path::Path;
use std::sync::{Arc, Mutex};

use futuresdr::runtime::BlockId;

use super::builder::Graph;
use crate::blocks::Samples;
use crate::capture::{Annotation, Format, Writer};
use crate::link::SignalPlacement;
use crate::lock::lock;
use crate::output::FrameOutput;
use crate::receive::Frame;
use crate::{Error, Result};

/// Viewers look for the samples beside the metadata, so they are copied there.
pub(super) struct Annotations {
    copy: Arc<Mutex<Duplicate>>,
    placement: SignalPlacement,
}

struct Duplicate {
    /// Taken when it is finished.
    writer: Option<Writer>,
    /// The next sample's index as frames count it, lost samples included.
    position: u64,
    /// For each gap that frames have not yet passed: the position after it, and its length.
    gaps: VecDeque<(u64, u64)>,
    /// The samples lost in the gaps that they have passed.
    lost: u64,
}

impl Annotations {
    /// Copies what comes out of `from`, and also returns the block that passes it on.
    pub fn tap(
        graph: &mut Graph,
        from: BlockId,
        path: &Path,
        format: Option<Format>,
        placement: &SignalPlacement,
    ) -> Result<(Self, BlockId)> {
        if !Writer::is_sigmf(path) {
            return Err(Error::file(
                path,
                "--annotations writes SigMF, so end the name in .sigmf-meta or .sigmf",
            ));
        }
        let format = format.filter(|format| format.suits_sigmf());
        let writer = Writer::create_among(path, format, &placement.tuning(), &mut graph.files)?;
        let copy = Arc::new(Mutex::new(Duplicate {
            writer: Some(writer),
            position: 0,
            gaps: VecDeque::new(),
            lost: 0,
        }));
        let shared = Arc::clone(&copy);
        let tap = graph.tap(from, move |buffer: &Samples| lock(&shared).append(buffer))?;
        Ok((
            Self {
                copy,
                placement: placement.clone(),
            },
            tap.id(),
        ))
    }
}

/// Where the waveform lies in the capture as it is stored, before any swap of I and Q.
fn band_hz(placement: &SignalPlacement, frame: &Frame) -> Option<(f64, f64)> {
    let (low, high) = frame.layout().band();
    let centre = frame.retuned.or(placement.frequency).unwrap_or(0.0);
    let rate = placement.waveform_rate?;
    let [low, high] =
        [low, high].map(|edge| edge * rate + frame.offset.unwrap_or(placement.offset));
    Some(if placement.swap_iq {
        (centre - high, centre - low)
    } else {
        (centre + low, centre + high)
    })
}

impl Duplicate {
    fn append(&mut self, buffer: &Samples) -> Result<()> {
        let Some(writer) = &mut self.writer else {
            return Ok(());
        };
        if let Some(lost) = buffer.gap {
            writer.gap(lost);
            self.position += lost;
            self.gaps.push_back((self.position, lost));
        }
        if let Some(frequency) = buffer.frequency {
            writer.retune(frequency);
        }
        self.position += buffer.samples.len() as u64;
        writer.write(&buffer.samples)
    }

    /// The index in the file of a frame's sample. Frames come in order.
    fn stored_at(&mut self, position: u64) -> u64 {
        while let Some((_, lost)) = self.gaps.pop_front_if(|gap| gap.0 <= position) {
            self.lost += lost;
        }
        position.saturating_sub(self.lost)
    }
}

impl FrameOutput for Annotations {
    fn write(&mut self, frame: &Frame) -> Result<()> {
        let Some((record, _)) = frame.records().next() else {
            return Ok(());
        };
        let verdict = match (record.saved, record.ok) {
            (true, _) => "saved",
            (_, true) => "good",
            _ => "bad",
        };
        let bytes = record.mode.map_or(frame.header().length, |_| record.bytes);
        let mut copy = lock(&self.copy);
        let annotation = Annotation {
            start: copy.stored_at(record.sample),
            samples: record.samples,
            band: band_hz(&self.placement, frame),
            label: format!("{} {verdict}", record.modulation),
            comment: format!(
                "code {}, {bytes} bytes, SNR {:.1} dB, {:.1}% saturated",
                record.code,
                record.snr_db.unwrap_or(f32::NAN),
                100.0 * record.saturated_share
            ),
        };
        copy.writer
            .as_mut()
            .map_or(Ok(()), |writer| writer.annotate(&annotation))
    }

    fn idle(&mut self, _: bool) -> Result<()> {
        Ok(())
    }

    fn finish(self: Box<Self>) -> Result<()> {
        lock(&self.copy)
            .writer
            .take()
            .map_or(Ok(()), Writer::finish)
    }
}
