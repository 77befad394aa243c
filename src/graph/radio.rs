//! `rx`, `tx` and `loopback` with radios in place of captures and the channel model.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use crossbeam_channel::{RecvTimeoutError, Sender, bounded};
use futuresdr::runtime::{BlockId, BlockRef};

use super::builder::Graph;
use super::config::{Config, Job, Signal};
use super::loopback::{self, Comparison};
use super::rx::{self, Source};
use super::transmitter::{Destination, Transmitter};
use super::{Ending, Placement, Summary, Watcher, tx};
use crate::blocks::{Control, Samples, Tap};
use crate::capture::{Tuning, Writer};
use crate::radio::{Radio, RadioSink, RadioSource, Request, Status};
use crate::waveform::Waveform;
use crate::{Error, Result};

const STATUS_INTERVAL: Duration = Duration::from_millis(100);

pub(super) fn run(config: &Config, job: Job, watcher: &mut dyn Watcher) -> Result<Summary> {
    let mut graph = Graph::new(config);
    let plan = Plan::new(config, job)?;
    let radio = open(&mut graph, config.radio.device.as_deref().unwrap_or("any"))?;
    match job {
        Job::Rx => receive(&mut graph, &plan, &radio, watcher),
        Job::Tx => transmit(&mut graph, &plan, &radio, watcher),
        Job::Loopback => loop_back(&mut graph, &plan, &radio, watcher),
    }
}

fn receive(
    graph: &mut Graph,
    plan: &Plan,
    radio: &Radio,
    watcher: &mut dyn Watcher,
) -> Result<Summary> {
    let mut source = RadioSource::new(radio, &plan.waveform, &plan.request, &graph.control)?;
    if let Some(duration) = plan.duration {
        source = source.lasting(duration);
    }
    let lines = Lines(vec![(radio.label().to_owned(), source.status())]);
    let (source, recorder) = add_source(graph, plan, source, &lines)?;
    let mut summary = rx::receive(graph, plan.config, source, watcher)?;
    finish_recording(graph, recorder, &mut summary)?;
    Ok(lines.conclude(summary))
}

fn transmit(
    graph: &mut Graph,
    plan: &Plan,
    radio: &Radio,
    watcher: &mut dyn Watcher,
) -> Result<Summary> {
    let input = tx::input(plan.config)?;
    let sink = RadioSink::new(radio, &plan.waveform, &plan.request, &graph.control)?;
    let placement = plan.place(sink.tuning())?;
    let transmitter = Transmitter::new(graph, plan.config, &placement, Destination::Live)?;
    transmitter.feed(graph, transmitter.open(graph, input)?)?;
    let lines = Lines(vec![(radio.label().to_owned(), sink.status())]);
    let shown = lines.show(graph, transmitter.last)?;
    let sink = graph.flowgraph.add(sink).id();
    graph.chain(&[shown, sink])?;

    let mut summary = run_for(graph, plan.duration, watcher)?;
    summary.sent = Some(transmitter.finish(graph)?);
    Ok(lines.conclude(summary))
}

fn loop_back(
    graph: &mut Graph,
    plan: &Plan,
    radio: &Radio,
    watcher: &mut dyn Watcher,
) -> Result<Summary> {
    let (config, other) = (plan.config, plan.config.radio.tx_device.as_deref());
    let sender = other.map_or_else(|| Ok(radio.clone()), |selector| open(graph, selector))?;
    radio.check_duplex(&sender)?;
    let source = RadioSource::new(radio, &plan.waveform, &plan.request, &graph.control)?;
    let request = Request {
        waveform_rate: source.tuning().waveform_rate,
        gain: config.radio.tx_gain.clone().unwrap_or_default(),
        ppm: plan.request.ppm.filter(|_| other.is_none()),
        ..plan.request.clone()
    };
    let sink = RadioSink::new(&sender, &plan.waveform, &request, &graph.control)?;
    let lines = Lines(vec![
        ("rx".into(), source.status()),
        ("tx".into(), sink.status()),
    ]);

    let placement = plan.place(sink.tuning())?;
    let transmitter = Transmitter::new(graph, config, &placement, Destination::Live)?;
    transmitter.feed(graph, loopback::data(graph, config, &transmitter)?)?;
    let (source, recorder) = add_source(graph, plan, source.following(sink.status()), &lines)?;
    let sink = graph.flowgraph.add(sink).id();
    graph.chain(&[transmitter.last, sink])?;
    let comparison = Comparison::new(graph, config, &source.placement, source.block, true)?;

    let mut summary = run_for(graph, plan.duration, watcher)?;
    summary.sent = Some(transmitter.finish(graph)?);
    comparison.finish(graph, &mut summary)?;
    finish_recording(graph, recorder, &mut summary)?;
    Ok(lines.conclude(summary))
}

/// What can be checked before a radio is opened.
struct Plan<'a> {
    config: &'a Config,
    waveform: Waveform,
    request: Request,
    duration: Option<Duration>,
}

impl<'a> Plan<'a> {
    fn new(config: &'a Config, job: Job) -> Result<Self> {
        let (signal, radio) = (&config.signal, &config.radio);
        let frequency = radio.freq.ok_or_else(|| {
            Error::setting(match job {
                Job::Rx => "a radio needs the signal's frequency: add --freq",
                _ => "nothing is transmitted without an explicit frequency: add --freq",
            })
        })?;
        let duration = |seconds: f64| {
            let duration = Duration::try_from_secs_f64(seconds)
                .ok()
                .filter(|time| !time.is_zero());
            duration
                .ok_or_else(|| Error::setting(format!("--duration cannot be {seconds:?} seconds")))
        };
        Ok(Self {
            config,
            waveform: signal
                .waveform
                .as_deref()
                .map_or_else(|| Ok(Waveform::default()), Waveform::load)?,
            request: Request {
                frequency,
                rate: signal.rate,
                waveform_rate: signal.waveform_rate,
                offset: signal.offset,
                gain: radio.gain.clone().unwrap_or_default(),
                ppm: radio.ppm,
            },
            duration: radio.duration.map(duration).transpose()?,
        })
    }

    /// Where the signal lies, by what the radio read back and not by what it was asked.
    fn place(&self, mut tuning: Tuning) -> Result<Placement> {
        let Signal {
            waveform, swap_iq, ..
        } = self.config.signal.clone();
        // Exchanging I and Q mirrors the whole band, and the signal's place in it too.
        tuning.offset = tuning
            .offset
            .map(|offset| if swap_iq { -offset } else { offset });
        Placement::new(
            &Signal {
                waveform,
                swap_iq,
                ..Signal::default()
            },
            &tuning,
        )
    }
}

fn open(graph: &mut Graph, selector: &str) -> Result<Radio> {
    let radio = Radio::open(selector)?;
    radio
        .file()
        .into_iter()
        .for_each(|file| graph.files.protect(file));
    Ok(radio)
}

/// The block that writes `--record`, and where to.
type Recorder = Option<(BlockRef<Tap<Samples, Writer>>, PathBuf)>;

fn add_source(
    graph: &mut Graph,
    plan: &Plan,
    source: RadioSource,
    lines: &Lines,
) -> Result<(Source, Recorder)> {
    let (tuning, format) = (source.tuning(), source.format());
    let placement = plan.place(tuning.clone())?;
    let source = graph.flowgraph.add(source).id();
    let mut block = lines.show(graph, source)?;
    let mut recorder = None;
    if let Some(name) = &plan.config.radio.record {
        let (path, tuning) = (
            sigmf_name(name)?,
            Tuning {
                hardware: tuning.hardware,
                ..placement.tuning()
            },
        );
        let writer = Writer::create(&path, Some(format), &tuning, &mut graph.files)?;
        let tap = graph.tap(block, writer)?;
        (block, recorder) = (tap.id(), Some((tap, path)));
    }
    Ok((
        Source {
            block,
            placement,
            live: true,
            description: None,
        },
        recorder,
    ))
}

/// Only SigMF can hold the tuning and the gaps.
fn sigmf_name(name: &Path) -> Result<PathBuf> {
    let extension = name.extension().unwrap_or_default().to_ascii_lowercase();
    if name == "-" {
        Err(Error::setting(
            "--record writes SigMF files, so it needs a name and not -",
        ))
    } else if ["sigmf", "sigmf-meta", "sigmf-data"]
        .iter()
        .any(|known| extension == *known)
    {
        Ok(name.to_owned())
    } else {
        Ok(name.with_added_extension("sigmf-meta"))
    }
}

fn finish_recording(graph: &mut Graph, recorder: Recorder, summary: &mut Summary) -> Result<()> {
    if let Some((tap, path)) = recorder
        && let Some(writer) = graph.flowgraph.block_mut(&tap)?.take()
    {
        writer.finish()?;
        summary.notes.push(format!("recorded {}", path.display()));
    }
    Ok(())
}

/// The status of each radio, by name. A receiver comes first.
#[derive(Clone)]
struct Lines(Vec<(String, Status)>);

impl Lines {
    fn text(&self) -> Vec<String> {
        self.0
            .iter()
            .map(|(name, status)| format!("{name}: {status}"))
            .collect()
    }

    /// As samples come out of `from`, keeps the status line fresh and tells the gain advice of frames.
    fn show(&self, graph: &mut Graph, from: BlockId) -> Result<BlockId> {
        let (lines, control, progress) = (
            self.clone(),
            graph.control.clone(),
            Arc::clone(&graph.progress),
        );
        let (mut frames, mut due) = (0, Instant::now());
        let refresh = move |_: &Samples| {
            let now = progress.good.load(Ordering::Relaxed) + progress.bad.load(Ordering::Relaxed);
            if std::mem::replace(&mut frames, now) != now {
                lines.0[0].1.frame_heard();
            }
            if Instant::now() >= due {
                due = Instant::now() + STATUS_INTERVAL;
                control.set_status(match &lines.0[..] {
                    [(_, only)] => only.to_string(),
                    _ => lines.text().join(" | "),
                });
            }
            Ok(())
        };
        Ok(graph.tap(from, refresh)?.id())
    }

    fn conclude(&self, mut summary: Summary) -> Summary {
        summary.notes.splice(..0, self.text());
        summary
    }
}

/// Runs, and stops the transmitter after `duration` by the clock, since a pipe may stay silent.
fn run_for(
    graph: &mut Graph,
    duration: Option<Duration>,
    watcher: &mut dyn Watcher,
) -> Result<Summary> {
    let alarm = duration
        .map(|duration| set_alarm(duration, graph.control.clone()))
        .transpose()?;
    let mut summary = graph.run(watcher)?;
    if let Some((cancel, thread)) = alarm {
        drop(cancel);
        if thread.join().unwrap_or(false) && summary.ending == Ending::Interrupted {
            summary.ending = Ending::Finished;
        }
    }
    Ok(summary)
}

/// Dropping the sender cancels it. The thread returns whether it went off.
fn set_alarm(duration: Duration, control: Control) -> Result<(Sender<()>, JoinHandle<bool>)> {
    let (cancel, cancelled) = bounded(0);
    let wait = move || {
        let due = cancelled.recv_timeout(duration) == Err(RecvTimeoutError::Timeout);
        if due {
            control.stop();
        }
        due
    };
    let thread = thread::Builder::new().spawn(wait);
    Ok((
        cancel,
        thread.map_err(|error| Error::Run(format!("--duration cannot be timed: {error}")))?,
    ))
}
