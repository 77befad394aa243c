//! Who is on the air, and whose amplifier distorts.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use serde::Serialize;

use super::tally::Decibels;
use super::{FrameOutput, write_all};
use crate::blocks::Control;
use crate::capture::OutputFile;
use crate::compensate::{Compensation, CompensationOptions};
use crate::dsp::quantile;
use crate::lock::lock;
use crate::receive::{AdcMethod, Frame, hundredths};
use crate::waveform::{MacAddress, channel};
use crate::{Error, Result};

/// Beyond so many, the one with the fewest packets makes way.
const STATIONS: usize = 1024;
/// So many frames of a station are measured, if they have so many symbols.
const MEASURED: usize = 9;
const LEAST_SYMBOLS: usize = 6;
/// A model that gains less EVM than this, in dB, is a fit to noise.
const TELLING_GAIN_DB: f32 = 1.0;
/// Beyond this backlog a radio's receiver has no time to spare.
const BUSY: f32 = 0.1;

/// A line of the table.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Station {
    pub address: MacAddress,
    pub ssid: Option<String>,
    pub channel: Option<u32>,
    pub frequency_hz: Option<f64>,
    pub offset_hz: Option<f64>,
    pub packets: u64,
    pub level_db: Option<f32>,
    pub snr_db: Option<f32>,
    pub evm_db: Option<f32>,
    pub clip_ratio: Option<f32>,
    /// The frames that the ratio is from.
    pub measured: usize,
}

#[derive(Default)]
struct Entry {
    ssid: Option<String>,
    frequency_hz: Option<f64>,
    offset_hz: Option<f64>,
    packets: u64,
    last_sample: u64,
    level: Decibels,
    snr: Decibels,
    evm: Decibels,
    /// Infinite for a frame that looks linear.
    ratios: Vec<f32>,
}

/// The stations so far. Clones share them.
#[derive(Clone, Default)]
pub(crate) struct Stations(Arc<Mutex<BTreeMap<MacAddress, Entry>>>);

impl Stations {
    /// The busiest first.
    pub fn table(&self) -> Vec<Station> {
        let mean = |figures: Decibels| hundredths(figures.mean()? as f32);
        let line = |(&address, entry): (&MacAddress, &Entry)| Station {
            address,
            ssid: entry.ssid.clone(),
            channel: entry
                .frequency_hz
                .and_then(channel::near)
                .map(|channel| channel.0),
            frequency_hz: entry.frequency_hz,
            offset_hz: entry.offset_hz,
            packets: entry.packets,
            level_db: mean(entry.level),
            snr_db: mean(entry.snr),
            evm_db: mean(entry.evm),
            clip_ratio: (!entry.ratios.is_empty())
                .then(|| quantile(&mut entry.ratios.clone(), 0.5))
                .and_then(hundredths),
            measured: entry.ratios.len(),
        };
        let mut table: Vec<_> = lock(&self.0).iter().map(line).collect();
        table.sort_by_key(|station| std::cmp::Reverse(station.packets));
        table
    }
}

/// Keeps the table, and writes it at the end if it has a file.
pub(crate) struct Census {
    stations: Stations,
    file: Option<OutputFile>,
    options: CompensationOptions,
    /// Built when it is first needed, with the copy of a frame that it works on.
    gauge: Option<(Compensation, Frame)>,
    control: Control,
    /// A measurement takes about ten times as long as decoding. It costs a `price` in frames, of which
    /// `credit` have been saved up.
    price: u32,
    credit: u32,
}

impl Census {
    /// Unless the table `is_asked` for, it may take only a hundredth of the time.
    pub fn new(
        stations: &Stations,
        file: Option<OutputFile>,
        is_asked: bool,
        adc: AdcMethod,
        control: &Control,
    ) -> Self {
        let (price, at_first) = if is_asked { (8, 512) } else { (1024, 16) };
        Self {
            stations: stations.clone(),
            file,
            options: CompensationOptions {
                adc,
                always: true,
                ..CompensationOptions::default()
            },
            gauge: None,
            control: control.clone(),
            price,
            credit: price * at_first,
        }
    }

    /// The transmitter's clipping ratio, or infinity if it looks linear.
    fn measure(&mut self, frame: &Frame) -> Result<f32> {
        // What has helped already has left its mark on the frame, and is its measurement.
        let frame = match frame.outcome().passes {
            0 => self.compensated_copy(frame)?,
            _ => frame,
        };
        let (outcome, evms) = (
            frame.outcome(),
            frame.evm_before_db().zip(frame.evm_after_db()),
        );
        let is_telling = outcome.method.is_some()
            && evms.is_some_and(|(before, after)| before - after > TELLING_GAIN_DB);
        Ok(outcome
            .clip_ratio
            .filter(|_| is_telling)
            .unwrap_or(f32::INFINITY))
    }

    /// The receiver stops once a frame decodes, so a copy gets every pass.
    fn compensated_copy(&mut self, frame: &Frame) -> Result<&Frame> {
        let (compensation, copy) = match &mut self.gauge {
            Some(gauge) => gauge,
            none => none.insert((
                Compensation::new(frame.waveform(), &self.options)?.without_samples(),
                Frame::new(frame.waveform()),
            )),
        };
        copy.copy_from(frame);
        compensation.process(copy)?;
        Ok(copy)
    }
}

impl FrameOutput for Census {
    fn write(&mut self, frame: &Frame) -> Result<()> {
        self.credit = self.credit.saturating_add(1);
        let mut unmeasured = None;
        for (record, _) in frame.records() {
            let Some(address) = record.transmitter else {
                continue;
            };
            let mut entries = lock(&self.stations.0);
            if entries.len() == STATIONS && !entries.contains_key(&address) {
                let least = entries
                    .iter()
                    .min_by_key(|(_, it)| (it.packets, it.last_sample));
                let least = least.map_or(address, |(&address, _)| address);
                entries.remove(&least);
            }
            let entry = entries.entry(address).or_default();
            entry.packets += 1;
            (entry.frequency_hz, entry.offset_hz, entry.last_sample) =
                (record.frequency_hz, record.offset_hz, record.sample);
            entry.level.add(record.level_db);
            entry.snr.add(record.snr_db);
            entry.evm.add(record.evm_before_db);
            // A probe request names a network that its sender only hopes for.
            if record.kind.as_deref() != Some("probe request")
                && record.ssid.as_ref().is_some_and(|name| !name.is_empty())
            {
                entry.ssid.clone_from(&record.ssid);
            }
            unmeasured = (entry.ratios.len() < MEASURED).then_some(address);
        }
        let is_affordable = self.credit >= self.price && self.control.backlog() <= BUSY;
        if let Some(address) =
            unmeasured.filter(|_| is_affordable && frame.payload_rows().len() >= LEAST_SYMBOLS)
        {
            self.credit -= self.price;
            let ratio = self.measure(frame)?;
            lock(&self.stations.0)
                .entry(address)
                .or_default()
                .ratios
                .push(ratio);
        }
        Ok(())
    }

    fn idle(&mut self, _: bool) -> Result<()> {
        Ok(())
    }

    fn finish(self: Box<Self>) -> Result<()> {
        let Some(mut file) = self.file else {
            return Ok(());
        };
        for station in self.stations.table() {
            let line = serde_json::to_string(&station)
                .map_err(|error| Error::io(file.path(), error.into()))?;
            write_all(&mut file, (line + "\n").as_bytes())?;
        }
        file.commit()
    }
}
