//! One record for each frame of DVB-T, from those of its blocks.

use super::packet::hundredths;
use super::{Estimate, Frame, Packet, Units};
use crate::waveform::dvb_t::{self, FRAME, PACKET};

/// So many tones of each block give its frame's MER to 0.1 dB.
const MEASURED_TONES: usize = 3000;

/// The frame under way.
#[derive(Default)]
pub(super) struct Gatherer {
    /// That of the block that needed the most passes, which names the causes.
    record: Option<Packet>,
    /// That of the first block, and where the last one ended.
    start: (u64, Option<f64>),
    end: u64,
    /// The number of the frame in its superframe.
    number: usize,
    payload: Vec<u8>,
    sums: Sums,
}

#[derive(Default)]
struct Sums {
    tones: usize,
    /// Of the errors and the variances before and after, the SNR in dB and the saturated share, each
    /// times the tones.
    figures: [f32; 6],
    good: usize,
    saved: usize,
    impulses: u32,
    skipped: u32,
}

impl Gatherer {
    /// Takes a decoded block, and gives it the records of any frames that end with it.
    pub fn add(&mut self, frame: &mut Frame, units: &Units) {
        let (own, position) = (Packet::of_frame(frame, units), frame.header.position);
        let number = (position.symbol + frame.payload_rows().end - 1) / FRAME % 4;
        // The block that ends a frame may have been shed.
        let is_late = own.sample > self.end + own.samples * FRAME as u64;
        if own.tones > 0 && (number != self.number || is_late) {
            self.close(frame);
        }
        if self.record.is_none() {
            self.start = (own.sample, own.time_s);
        }
        (self.end, self.number) = (own.sample + own.samples, number);
        let (sums, errors) = (&mut self.sums, frame.errors.unwrap_or_default());
        let variance = |tones: &Estimate| tones.sampled_variance(&frame.seen.map, MEASURED_TONES).0;
        let plain = variance(frame.equalized());
        let figures = [
            errors.before,
            errors.after,
            plain,
            if frame.is_improved {
                variance(frame.estimate())
            } else {
                plain
            },
            frame.snr_db(),
            own.saturated_share,
        ];
        for (sum, figure) in sums.figures.iter_mut().zip(figures) {
            *sum += figure * own.tones as f32;
        }
        for packet in frame.views() {
            (sums.good, sums.saved) = (
                sums.good + usize::from(packet.ok),
                sums.saved + usize::from(packet.saved),
            );
        }
        (sums.tones, sums.impulses) = (sums.tones + own.tones, sums.impulses + own.impulses);
        sums.skipped += own.skipped_symbols;
        self.payload.extend_from_slice(&frame.contents.bytes);
        if own.tones > 0
            && self
                .record
                .as_ref()
                .is_none_or(|kept| kept.passes <= own.passes)
        {
            let (mode, guard) = dvb_t::shape(frame.waveform()).unzip();
            let bits = dvb_t::stream_bits(frame.waveform(), &frame.header);
            let rate_mbps = units
                .waveform_rate
                .map(|rate| (bits * rate / 1e3).round() as f32 / 1e3);
            self.record = Some(Packet {
                rate_mbps,
                mode,
                guard,
                cell_id: position.cell_id,
                ..own
            });
        }
        if position.closes {
            self.close(frame);
        }
    }

    fn close(&mut self, frame: &mut Frame) {
        let sums = std::mem::take(&mut self.sums);
        let Some(record) = self.record.take() else {
            return;
        };
        let [before, after, plain, improved, snr_db, saturated_share] =
            sums.figures.map(|sum| sum / sums.tones as f32);
        let decibels = |ratio: f32| hundredths(10.0 * ratio.log10());
        let damaged = self.payload.len() / PACKET - sums.good;
        let ok = damaged == 0;
        frame.records.push(Packet {
            sample: self.start.0,
            time_s: self.start.1,
            samples: self.end.saturating_sub(self.start.0),
            ok,
            saved: ok && sums.saved > 0,
            bytes: self.payload.len(),
            tones: sums.tones,
            snr_db: hundredths(snr_db),
            evm_before_db: decibels(before),
            evm_after_db: decibels(after),
            saturated_share,
            impulses: sums.impulses,
            skipped_symbols: sums.skipped,
            mer_before_db: decibels(plain.recip()),
            mer_after_db: decibels(improved.recip()),
            packets_good: Some(sums.good),
            packets_saved: Some(sums.saved),
            packets_damaged: Some(damaged),
            ..record
        });
        frame.gathered.append(&mut self.payload);
    }
}
