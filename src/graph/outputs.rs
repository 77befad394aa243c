//! The receiver's sink: every output that the user asked for.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, SystemTime};

use super::Progress;
use super::builder::{Graph, add};
use super::channels::Place;
use super::config::Config;
use crate::blocks::{Consumer, Control};
use crate::error::unless_closed;
use crate::link::SignalPlacement;
use crate::output::{
    BitErrors, Census, Data, Datagrams, Delivery, FrameOutput, List, Pcap, Records, SentPackets,
    Symbols, Tally,
};
use crate::receive::Frame;
use crate::{Error, Result, udp};

/// Everything that frames go to.
#[derive(Default)]
pub(super) struct Outputs {
    pub tally: Tally,
    pub bit_errors: BitErrors,
    pub channels: Vec<(Place, u64)>,
    sent: Option<SentPackets>,
    progress: Arc<Progress>,
    data: Option<Data>,
    pub others: Vec<Box<dyn FrameOutput>>,
    /// Whether the samples come as they happen, from a pipe or a radio.
    live: bool,
    /// Whether any output is a regular file.
    has_files: bool,
    /// Present if a whole transfer ends the run.
    until_complete: Option<Control>,
}

impl Outputs {
    /// Outputs that only count.
    pub fn counting(graph: &Graph) -> Self {
        Self {
            sent: graph.sent.clone(),
            ..Self::default()
        }
    }

    pub fn open(
        graph: &mut Graph,
        config: &Config,
        placement: &SignalPlacement,
        live: bool,
    ) -> Result<Self> {
        let (wanted, files, units) = (&config.output, &mut graph.files, placement.units());
        let mut others: Vec<Box<dyn FrameOutput>> = Vec::new();
        if wanted.needs_wifi() && !placement.waveform.is_wifi() {
            return Err(Error::setting(match wanted.pcap {
                Some(_) => "--pcap holds 802.11 frames, so it needs --waveform wifi",
                None => "--stations lists 802.11 transmitters, so it needs --waveform wifi",
            }));
        }
        let has_file = wanted.out.as_deref().is_some_and(|out| !udp::is_url(out));
        if wanted.until_complete && (!has_file || placement.waveform.is_dvb_t()) {
            return Err(Error::setting(
                "'until_complete' waits for a file, so it needs 'out' with a file or -, and a waveform other than dvb-t",
            ));
        }
        let mut data = None;
        match &wanted.out {
            Some(url) if udp::is_url(url) => others.push(Box::new(Datagrams::open(url)?)),
            Some(path) => data = Some(files.create(path)?),
            None => {}
        }
        if wanted.list {
            others.push(Box::new(List::new(Box::new(files.create("-")?))));
        }
        if wanted.json {
            // It is printed at the end, and only claimed here.
            files.create("-")?;
        }
        if let Some(path) = &wanted.frames {
            others.push(Box::new(Records::new(files.create(path)?)));
        }
        if let Some(path) = &wanted.symbols {
            others.push(Box::new(Symbols::new(files.create_binary(path)?)));
        }
        if placement.waveform.is_wifi() {
            let file = wanted
                .stations
                .as_ref()
                .map(|path| files.create(path))
                .transpose()?;
            let is_asked = file.is_some() || wanted.report.is_some() || wanted.monitor.is_some();
            let adc = config.receive.adc.unwrap_or_default();
            others.push(Box::new(Census::new(
                &graph.stations,
                file,
                is_asked,
                adc,
                &graph.control,
            )));
        }
        // Last, since it writes a header at once, which a later refusal would leave behind.
        if let Some(path) = &wanted.pcap {
            let start = placement.start_time.or(live.then(SystemTime::now));
            let now = start.and_then(|time| time.duration_since(SystemTime::UNIX_EPOCH).ok());
            others.push(Box::new(Pcap::new(
                files.create_binary(path)?,
                units,
                now.unwrap_or(Duration::ZERO),
            )?));
        }
        Ok(Self {
            progress: Arc::clone(&graph.progress),
            data: data.map(|file| Data::new(file, &placement.waveform, wanted.until_complete)),
            until_complete: wanted.until_complete.then(|| graph.control.clone()),
            others,
            live,
            has_files: graph.files.has_regular_output(),
            ..Self::counting(graph)
        })
    }

    /// Takes a `step` with each of the others, and drops those that [`Self::outlives`].
    fn each(&mut self, mut step: impl FnMut(&mut dyn FrameOutput) -> Result<()>) -> Result<()> {
        let mut at = 0;
        while let Some(result) = self.others.get_mut(at).map(|output| step(output.as_mut())) {
            match self.outlives(result)? {
                true => drop(self.others.remove(at)),
                false => at += 1,
            }
        }
        Ok(())
    }

    fn with_data(&mut self, step: impl FnOnce(&mut Data) -> Result<()>) -> Result<()> {
        let result = self.data.as_mut().map_or(Ok(()), step);
        if self.outlives(result)? {
            self.data = None;
        }
        Ok(())
    }

    /// Whether an output's reader has gone, and the run goes on for the sake of its files.
    fn outlives(&self, result: Result<()>) -> Result<bool> {
        match result {
            Err(error) if error.is_closed_pipe() && self.has_files && !self.live => Ok(true),
            Err(error) if error.is_closed_pipe() && self.has_files => {
                tracing::warn!("{error}, so the run ends, and its files with it");
                Err(error)
            }
            other => other.map(|()| false),
        }
    }

    /// `stopped` is whether the run ended before its input did.
    pub fn finish(self, stopped: bool) -> Result<Option<Delivery>> {
        let delivery = unless_closed(self.data.map_or(Ok(None), |data| data.finish(stopped)))?;
        self.others
            .into_iter()
            .try_for_each(|output| unless_closed(output.finish()))?;
        Ok(delivery)
    }
}

impl Consumer<Frame> for Outputs {
    fn consume(&mut self, frame: &Frame) -> Result<()> {
        self.tally.add(frame);
        if let Some(sent) = &self.sent {
            self.bit_errors.add(frame, sent);
        }
        let Progress { good, bad, .. } = &*self.progress;
        for (packet, _) in frame.records() {
            add(if packet.ok { good } else { bad }, 1);
            if let Some(offset) = frame.offset.filter(|_| packet.ok) {
                let place = packet
                    .frequency_hz
                    .map_or(Place::Offset(offset), Place::Frequency);
                match self.channels.iter().position(|channel| channel.0 == place) {
                    Some(at) => self.channels[at].1 += 1,
                    None => self.channels.push((place, 1)),
                }
            }
        }
        self.with_data(|data| data.write(frame))?;
        if let Some(data) = &self.data
            && let Some(control) = self.until_complete.take_if(|_| data.is_complete())
        {
            self.progress.is_complete.store(true, Ordering::Relaxed);
            control.stop();
        }
        self.each(|output| output.write(frame))
    }

    fn idle(&mut self) -> Result<()> {
        let live = self.live;
        self.with_data(|data| data.idle(live))?;
        self.each(|output| output.idle(live))
    }
}
