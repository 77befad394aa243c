//! The receiver's sink: every output that the user asked for.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, SystemTime};

use super::Progress;
use super::builder::{Graph, add};
use super::config::OutputConfig;
use crate::blocks::{Consumer, Control};
use crate::error::unless_closed;
use crate::link::SignalPlacement;
use crate::output::{
    BitErrors, Data, Datagrams, Delivery, FrameOutput, List, Pcap, Records, SentPackets, Symbols,
    Tally,
};
use crate::receive::Frame;
use crate::{Error, Result, udp};

/// Everything that frames go to.
#[derive(Default)]
pub(super) struct Outputs {
    pub tally: Tally,
    pub bit_errors: BitErrors,
    sent: Option<SentPackets>,
    progress: Arc<Progress>,
    data: Option<Data>,
    pub others: Vec<Box<dyn FrameOutput>>,
    /// Whether the samples come as they happen, from a pipe or a radio.
    live: bool,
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
        wanted: &OutputConfig,
        placement: &SignalPlacement,
        live: bool,
    ) -> Result<Self> {
        let (files, units) = (&mut graph.files, placement.units());
        let mut others: Vec<Box<dyn FrameOutput>> = Vec::new();
        if wanted.pcap.is_some() && !placement.waveform.is_wifi() {
            return Err(Error::setting(
                "--pcap holds 802.11 frames, so it needs --waveform wifi",
            ));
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
        // Last, since it writes a header at once, which a later refusal would leave behind.
        if let Some(path) = &wanted.pcap {
            let now = SystemTime::UNIX_EPOCH.elapsed().ok().filter(|_| live);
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
            ..Self::counting(graph)
        })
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
        }
        if let Some(data) = &mut self.data {
            data.write(frame)?;
            if let Some(control) = self.until_complete.take_if(|_| data.is_complete()) {
                self.progress.is_complete.store(true, Ordering::Relaxed);
                control.stop();
            }
        }
        self.others
            .iter_mut()
            .try_for_each(|output| output.write(frame))
    }

    fn idle(&mut self) -> Result<()> {
        self.data
            .iter_mut()
            .try_for_each(|data| data.idle(self.live))?;
        self.others
            .iter_mut()
            .try_for_each(|output| output.idle(self.live))
    }
}
