//! The blocks between FutureSDR's own, on its usual threads.

#![cfg(feature = "runtime")]

use std::collections::HashMap;
use std::time::Duration;

use futuresdr::blocks::{Apply, FileSource, MessageBurst, MessageSink, VectorSink};
use futuresdr::futures::FutureExt;
use futuresdr::runtime::dev::prelude::*;
use futuresdr::runtime::scheduler::{Scheduler, SmolScheduler, Task};
use futuresdr::runtime::{BlockMessage, FlowgraphMessage, Timer};
use unclip::blocks::{self, tags};
use unclip::dsp::C32;
use unclip::receive::FrontEndOptions;
use unclip::waveform::Waveform;
use unclip::{Receiver, Transmitter};

const DATA: &[u8] = b"a short message";

fn burst() -> Vec<C32> {
    let mut transmitter = Transmitter::builder().gap(0).build().unwrap();
    let mut samples = Vec::new();
    transmitter.send(DATA, &mut samples).unwrap();
    transmitter.finish(&mut samples);
    samples
}

fn receiver() -> blocks::Receiver {
    blocks::Receiver::new(Receiver::builder().build().unwrap())
}

fn run(flowgraph: Flowgraph) -> Flowgraph {
    run_on(|| Runtime::new().run(flowgraph).unwrap())
}

fn run_stalling(flowgraph: Flowgraph) -> Flowgraph {
    run_on(|| {
        Runtime::with_scheduler(Stalling::default())
            .run(flowgraph)
            .unwrap()
    })
}

fn run_on(runtime: impl FnOnce() -> Flowgraph + Send + 'static) -> Flowgraph {
    futuresdr::runtime::config::set("ctrlport_enable", false);
    futuresdr::runtime::config::set("log_level", "error");
    let (sender, result) = std::sync::mpsc::channel();
    std::thread::spawn(move || sender.send(runtime()));
    let ended = result.recv_timeout(Duration::from_secs(60));
    ended.expect("the flowgraph hangs or fails")
}

/// FutureSDR starts blocks in order. This holds it up at each [`Stall`], as a loaded machine might,
/// so that the blocks before can finish before those after have started.
#[derive(Clone, Default)]
struct Stalling(SmolScheduler);

#[derive(Block)]
struct Stall {}

impl Kernel for Stall {
    async fn work(
        &mut self,
        io: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
    ) -> Result<()> {
        io.finished = true;
        Ok(())
    }
}

impl Scheduler for Stalling {
    fn run_flowgraph(
        &self,
        blocks: Vec<Box<dyn Block>>,
        main: &mpsc::Sender<FlowgraphMessage>,
    ) -> Vec<Task<(BlockId, Box<dyn Block>)>> {
        let mut stalls = 0;
        let start = |mut block: Box<dyn Block>| {
            let (main, inbox, mut delay) = (main.clone(), block.inbox(), Duration::ZERO);
            if block.type_name() == "Stall" {
                // The runtime must wait for room in the inbox. The block will drop all these.
                while inbox.send(BlockMessage::Terminate).now_or_never().is_some() {}
                stalls += 1;
                delay = Duration::from_millis(100 * stalls);
            }
            self.spawn(async move {
                Timer::after(delay).await;
                block.run(main).await;
                (block.id(), block)
            })
        };
        blocks.into_iter().map(start).collect()
    }

    fn spawn<T: Send + 'static>(&self, task: impl Future<Output = T> + Send + 'static) -> Task<T> {
        self.0.spawn(task)
    }

    fn spawn_blocking<T: Send + 'static>(
        &self,
        task: impl Future<Output = T> + Send + 'static,
    ) -> Task<T> {
        self.0.spawn_blocking(task)
    }
}

/// Puts out samples with tags.
#[derive(Block)]
struct Tagged {
    #[output]
    output: DefaultCpuWriter<C32>,
    samples: Vec<C32>,
    tags: Vec<(usize, Tag)>,
}

impl Tagged {
    fn new(samples: Vec<C32>, tags: Vec<(usize, Tag)>) -> Self {
        let mut output = DefaultCpuWriter::default();
        output.set_min_buffer_size_in_items(samples.len() + 1);
        Self {
            output,
            samples,
            tags,
        }
    }
}

impl Kernel for Tagged {
    async fn work(
        &mut self,
        io: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
    ) -> Result<()> {
        let (room, mut tags) = self.output.slice_with_tags();
        room[..self.samples.len()].copy_from_slice(&self.samples);
        self.tags
            .drain(..)
            .for_each(|(index, tag)| tags.add_tag(index, tag));
        self.output.produce(self.samples.len());
        io.finished = true;
        Ok(())
    }
}

/// Keeps the records that it is sent.
#[derive(Block, Default)]
#[message_inputs(r#in)]
#[null_kernel]
struct Records {
    records: Vec<HashMap<String, Pmt>>,
}

/// Keeps the tags of a stream.
#[derive(Block, Default)]
struct Tags {
    #[input]
    input: DefaultCpuReader<C32>,
    samples: usize,
    tags: Vec<(usize, Tag)>,
}

impl Kernel for Tags {
    async fn work(
        &mut self,
        io: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
    ) -> Result<()> {
        let (samples, tags) = self.input.slice_with_tags();
        let count = samples.len();
        self.tags.extend(
            tags.iter()
                .map(|tag| (self.samples + tag.index, tag.tag.clone())),
        );
        self.samples += count;
        self.input.consume(count);
        io.finished = self.input.finished();
        Ok(())
    }
}

impl Records {
    async fn r#in(
        &mut self,
        io: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
        message: Pmt,
    ) -> Result<Pmt> {
        match message {
            Pmt::MapStrPmt(record) => self.records.push(record),
            _ => io.finished = true,
        }
        Ok(Pmt::Ok)
    }
}

/// Adds the staged receiver, and returns its first block and its last.
fn stages(
    flowgraph: &mut Flowgraph,
) -> Result<(BlockRef<blocks::FromStream>, BlockRef<blocks::ToMessages>)> {
    let waveform = Waveform::default();
    let first = flowgraph.add(<blocks::FromStream>::default());
    let last = flowgraph.add(blocks::ToMessages::default());
    let chain = [
        first.id(),
        flowgraph
            .add(blocks::FrontEnd::new(
                &waveform,
                &FrontEndOptions::default(),
            )?)
            .id(),
        flowgraph.add(blocks::Synchronizer::new(&waveform, 1)).id(),
        flowgraph.add(blocks::Fft::new(&waveform)).id(),
        flowgraph.add(blocks::Equalizer::new(&waveform)).id(),
        flowgraph.add(blocks::Demapper::new(&waveform)).id(),
        last.id(),
    ];
    blocks::chain(flowgraph, &chain)?;
    Ok((first, last))
}

#[test]
fn short_and_empty_files_neither_hang_nor_lose_a_frame() -> Result<()> {
    let (folder, burst) = (tempfile::tempdir()?, burst());
    let inputs = [
        (vec![], 0),
        (burst[..7].to_vec(), 0),
        (burst.clone(), 1),
        (burst.repeat(3), 3),
    ];
    for (samples, frames) in inputs {
        let path = folder.path().join("short.cf32");
        std::fs::write(&path, bytemuck::cast_slice(&samples))?;
        for _ in 0..50 {
            let (source, receiver, sink) = (
                FileSource::<C32>::new(&path, false),
                receiver(),
                MessageSink::new(),
            );
            let mut flowgraph = Flowgraph::new();
            connect!(flowgraph, source > receiver; receiver | sink);
            assert_eq!(run(flowgraph).block(&sink)?.received(), frames);
        }
    }
    Ok(())
}

#[test]
fn a_source_may_finish_before_the_receiver_or_its_sink_starts() -> Result<()> {
    for staged in [false, true] {
        let mut flowgraph = Flowgraph::new();
        let source = flowgraph.add(Tagged::new(burst(), vec![]));
        flowgraph.add(Stall {});
        let port = if !staged {
            let receiver = receiver();
            connect!(flowgraph, source > receiver);
            receiver.id()
        } else {
            let (first, last) = stages(&mut flowgraph)?;
            connect!(flowgraph, source > first);
            last.id()
        };
        flowgraph.add(Stall {});
        let sink = flowgraph.add(MessageSink::new());
        flowgraph.message(port, "data", sink.id(), "in")?;
        assert_eq!(run_stalling(flowgraph).block(&sink)?.received(), 1);
    }
    Ok(())
}

#[test]
fn messages_may_come_before_the_transmitter_or_its_sink_starts() -> Result<()> {
    let burst = burst();
    for messages in [0, 2] {
        let mut flowgraph = Flowgraph::new();
        let source = flowgraph.add(MessageBurst::new(Pmt::Blob(DATA.into()), messages));
        flowgraph.add(Stall {});
        let transmitter = flowgraph.add(blocks::Transmitter::new(
            Transmitter::builder().gap(0).build()?,
        ));
        flowgraph.add(Stall {});
        let sink = VectorSink::<C32>::new(0);
        connect!(flowgraph, source | transmitter; transmitter > sink);
        assert_eq!(
            run_stalling(flowgraph).block(&sink)?.items().len(),
            burst.len() * messages as usize
        );
    }
    Ok(())
}

#[test]
fn bursts_are_tagged_and_come_back_as_records() -> Result<()> {
    // Together they overfill the transmitter's buffer.
    const MESSAGES: usize = 100;
    let link = Transmitter::builder()
        .modulation("qam64".parse()?)
        .code("none".parse()?);
    let transmitter = blocks::Transmitter::new(link.distortion("rapp".parse()?, 1.3).build()?);
    let source = MessageBurst::new(Pmt::Blob(vec![7; 3000]), MESSAGES as u64);
    let path_loss = Apply::new(|sample: &C32| sample * C32::from_polar(0.01, 1.0));
    let (receiver, tags, records) = (receiver(), Tags::default(), Records::default());
    let mut flowgraph = Flowgraph::new();
    connect!(flowgraph, source | transmitter; transmitter > path_loss > receiver; receiver | records; transmitter > tags);
    let flowgraph = run(flowgraph);

    let (tags, records) = (flowgraph.block(&tags)?, flowgraph.block(&records)?);
    let len = tags.samples / (2 * MESSAGES);
    let wanted: Vec<_> = (0..2 * MESSAGES)
        .map(|n| (n * len, Tag::NamedUsize("burst_start".into(), len)))
        .collect();
    assert_eq!(tags.tags, wanted);
    assert_eq!(records.records.len(), 2 * MESSAGES);
    for record in &records.records {
        assert_eq!(record["payload"], Pmt::Blob(vec![7; 1500]));
        assert_eq!(record["saved"], Pmt::Bool(true));
        assert_eq!(record["modulation"], Pmt::String("qam64".into()));
        assert_eq!(record["time_s"], Pmt::Null);
        assert!(matches!(record["evm_after_db"], Pmt::F64(db) if db < -25.0));
    }
    Ok(())
}

#[test]
fn gaps_and_retunes_cross_ordinary_streams() -> Result<()> {
    let (len, hz) = (burst().len(), 5_180_000_001.5);
    // The last gap cuts the fourth frame in two.
    let marks = vec![
        (len, tags::gap(1000)),
        (2 * len, tags::retune(hz)),
        (3 * len + len / 2, tags::gap(0)),
    ];
    let source = Tagged::new(burst().repeat(4), marks);
    let (from, to) = (
        <blocks::FromStream>::default(),
        <blocks::ToStream>::default(),
    );
    let (receiver, whole, staged) = (receiver(), Records::default(), Records::default());
    let mut flowgraph = Flowgraph::new();
    let (first, last) = stages(&mut flowgraph)?;
    connect!(flowgraph, source > from > to > receiver; receiver | whole; source > first; last | staged);
    let flowgraph = run(flowgraph);

    let wanted = [
        (0, Pmt::Null),
        (len + 1000, Pmt::Null),
        (2 * len + 1000, Pmt::F64(hz)),
    ];
    for sink in [whole, staged] {
        let records = &flowgraph.block(&sink)?.records;
        assert_eq!(records.len(), wanted.len());
        for (record, (start, frequency)) in records.iter().zip(&wanted) {
            assert!(matches!(record["sample"], Pmt::U64(at) if at.abs_diff(*start as u64) < 5));
            assert_eq!(&record["frequency_hz"], frequency);
        }
    }
    Ok(())
}
