//! `rx`: a capture, through the receiver, to the outputs.

use std::ops::RangeInclusive;
use std::path::Path;
use std::sync::Arc;

use futuresdr::runtime::BlockId;

use super::annotations::Annotations;
use super::builder::{Graph, add};
use super::channels::{self, Lookout};
use super::config::{Config, OutputConfig, Signal};
use super::diagnosis::Diagnosis;
use super::outputs::Outputs;
use super::receiver::Receiver;
use super::watch;
use super::{Summary, Watcher};
use crate::blocks::{CaptureSource, Samples};
use crate::capture::{Description, Reader};
use crate::error::within;
use crate::inspect::{self, Setup};
use crate::link::{Channels, SignalPlacement};
use crate::output::List;
use crate::receive::{AdcMethod, ChannelPlan, snapped};
use crate::settings::si;
use crate::waveform::Waveform;
use crate::{Error, Result, udp};

/// How much faster or slower than its own pace a capture can be replayed.
const SPEEDS: RangeInclusive<f64> = 1e-6..=1e6;

/// A block that puts out samples, and what is known of them.
pub(super) struct Source {
    pub block: BlockId,
    pub placement: SignalPlacement,
    /// Present if it is received as several channels.
    pub channels: Option<ChannelPlan>,
    /// Whether the samples come as they happen.
    pub live: bool,
    /// Present if they come from a capture.
    pub description: Option<Description>,
}

pub(super) fn run(config: &Config, watcher: &mut dyn Watcher) -> Result<Summary> {
    let mut graph = Graph::new(config);
    let source = open_capture(&mut graph, config)?;
    receive(&mut graph, config, source, watcher)
}

pub(super) fn receive(
    graph: &mut Graph,
    config: &Config,
    source: Source,
    watcher: &mut dyn Watcher,
) -> Result<Summary> {
    let threads = config.receive.threads()?;
    let progress = Arc::clone(&graph.progress);
    let counter = graph.tap(source.block, move |buffer: &Samples| {
        add(&progress.done, buffer.samples.len());
        Ok(())
    })?;
    let mut options = config
        .receive
        .compensation(config.output.symbols.is_some())?;
    options.amplifier = config.amplifier.load()?;
    let placement = &source.placement;
    let mut receiver = Receiver::new(
        graph,
        (placement, source.channels.as_ref()),
        &options,
        threads,
    )?;
    watch::open(graph, config, placement, &options)?;
    let capture = source.description.as_ref();
    let (diagnosis, mut last) = Diagnosis::tap(graph, counter.id(), placement, capture)?;
    let lookout = match source.channels {
        None => Lookout::tap(graph, &mut last, placement)?,
        Some(_) => None,
    };
    let mut annotations = None;
    if let Some(path) = &config.output.annotations {
        let format = capture.map(|capture| capture.format);
        let (output, tap) = Annotations::tap(graph, last, path, format, placement)?;
        (annotations, last) = (Some(Box::new(output) as _), tap);
    }
    let mut outputs = Outputs::open(graph, config, placement, source.live)?;
    outputs.others.extend(annotations);
    let no_output = OutputConfig {
        replay: config.output.replay,
        ..OutputConfig::default()
    };
    if config.output == no_output
        && let Some(terminal) = watcher.terminal()
    {
        outputs.others.push(Box::new(List::new(terminal)));
    }
    let watched = watch::attach(graph, last, &mut receiver, &mut outputs)?;
    let reception = receiver.connect(graph, (watched, "output"), outputs)?;

    let mut summary = graph.run(watcher)?;
    let received = reception.finish(graph)?;
    let unsupported: u64 = received.unsupported.iter().map(|kind| kind.1).sum();
    summary.cause = (!received.tally.has_good()).then(|| match unsupported > received.tally.bad {
        true => inspect::beyond_the_receiver(&placement.waveform).into(),
        false => diagnosis.cause(&received.tally),
    });
    summary.received = Some(received);
    summary.notes.extend(lookout.and_then(Lookout::remark));
    graph.pages.finish(&graph.control, &mut summary)?;
    Ok(summary)
}

fn open_capture(graph: &mut Graph, config: &Config) -> Result<Source> {
    let Some(path) = &config.input else {
        return Err(Error::setting(
            "rx needs an input: a capture, - for standard input, or --radio",
        ));
    };
    if udp::is_url(path) {
        let problem = "datagrams carry data and not samples; rx sends them with 'out'";
        return Err(Error::file(path, problem));
    }
    let mut reader = Reader::open(path, &config.signal.read_options(config.format))?;
    graph.files.protect_capture(&reader);
    (graph.total, graph.finite) = (reader.description().samples, !reader.is_live());
    let (mut signal, mut channels) = (config.signal.clone(), None);
    let stored = reader.description().tuning.clone();
    let mut asked = config.channels.clone();
    if asked.is_none() {
        // A Wi-Fi channel is followed through a capture that hops, as a list of one.
        let wanted = signal
            .freq
            .take_if(|_| config.signal.offset.is_none() && reader.hops());
        complete_signal(&mut signal, config, path, &reader)?;
        let named = signal.waveform.as_ref().or(stored.waveform.as_ref());
        match wanted {
            Some(freq)
                if named.is_some_and(|name| Waveform::load(name).is_ok_and(|it| it.is_wifi())) =>
            {
                asked = Some(Channels::Listed(vec![freq]));
            }
            Some(_) => (signal.freq, signal.offset) = (wanted, None),
            None => {}
        }
    }
    if asked.is_some() {
        signal.offset = Some(0.0);
    }
    let placement = SignalPlacement::of_capture(&signal, &mut reader)?;
    let Signal {
        waveform,
        offset,
        freq,
        ..
    } = &config.signal;
    let is_chosen = waveform.is_some() || offset.is_some() || freq.and(stored.frequency).is_some();
    if let Some(asked) = &asked {
        channels = Some(channels::plan(asked, &placement, reader.retunes())?);
    } else if !is_chosen
        && graph.finite
        && channels::has_room(&placement)
        && config.receive.adc != Some(AdcMethod::Bandlimited)
    {
        // The channel that is known already needs no finding, however faint it is.
        let first = placement.frequency.unwrap_or(0.0) + placement.offset;
        channels = Some(ChannelPlan {
            listed: vec![first],
            is_open: true,
        });
        if freq.is_some() && placement.offset != 0.0 {
            tracing::warn!(
                "--freq is taken as that of the signal at the offset {}; if it is the capture's centre, add --channel all",
                si(placement.offset, "Hz")
            );
        }
    }
    let description = Some(reader.description().clone());
    let is_watched = graph.finite && config.output.monitor.is_some();
    graph.pace = match config.output.replay.unwrap_or(f64::from(is_watched)) {
        0.0 => None,
        speed => Some(within("'replay'", speed, SPEEDS)? * placement.nominal_rate()),
    };
    let source = match graph.pace {
        Some(pace) => CaptureSource::replaying(reader, pace, &graph.control),
        None => CaptureSource::new(reader, &graph.control),
    };
    let block = graph.flowgraph.add(source).id();
    Ok(Source {
        block,
        placement,
        channels,
        live: !graph.finite,
        description,
    })
}

/// If nothing names the waveform, or the width of DVB-T at a known rate, completes the user's `signal` from
/// a look at the file.
fn complete_signal(
    signal: &mut Signal,
    config: &Config,
    path: &Path,
    reader: &Reader,
) -> Result<()> {
    let tuning = &reader.description().tuning;
    let named = config.signal.waveform.as_ref().or(tuning.waveform.as_ref());
    let has_width = signal.own_rate()?.or(tuning.waveform_rate).is_some();
    let lacks_width = !has_width
        && signal.rate.or(tuning.rate).is_some()
        && named.is_some_and(|name| Waveform::load(name).is_ok_and(|it| it.is_dvb_t()));
    if named.is_none() && config.output.needs_wifi() {
        signal.waveform = Some("wifi".into());
    }
    if named.is_some() && !lacks_width || !reader.can_reopen() {
        return Ok(());
    }
    let placement = SignalPlacement::resolve(Some(Waveform::default()), signal, tuning)?;
    let (asked, name) = (Setup::from(&placement), path.display());
    let again = Reader::open_quietly(path, &signal.read_options(config.format))?;
    let identity = inspect::recognise(again, &asked);
    let Some(identity) = identity.filter(|it| !lacks_width || it.setup.waveform.is_dvb_t()) else {
        let default = signal
            .waveform
            .as_ref()
            .or(named)
            .map_or(asked.waveform.name(), String::as_str);
        tracing::info!("{name}: no known waveform stands out; trying --waveform {default}");
        return Ok(());
    };
    let found = identity.signal(placement.rate, &asked);
    signal.waveform = found.waveform;
    signal.swap_iq |= found.swap_iq;
    // A rate is never made up, since every time and frequency in the records would be too. But DVB-T has
    // one anyway.
    let scale = match placement.rate.zip(found.rate) {
        Some((told, right)) if told != right => {
            tracing::warn!(
                "{name}: its symbols fit a rate of {}; give 'rate' for true times and frequencies",
                si(right, "S/s")
            );
            Some(told / right)
        }
        _ => (found.rate == placement.rate || found.bandwidth.is_some()).then_some(1.0),
    };
    if let Some(scale) = scale {
        signal.rate = signal
            .rate
            .or(found.rate.filter(|_| placement.rate.is_none()));
        signal.waveform_rate = signal
            .waveform_rate
            .or(found.waveform_rate.map(|rate| rate * scale));
        signal.bandwidth = found.bandwidth.filter(|_| !has_width);
        let is_channel = identity.setup.waveform.is_wifi()
            && found.waveform_rate == Some(Waveform::WIFI_RATES[0]);
        let place = |offset| {
            if is_channel && scale == 1.0 {
                snapped(offset, tuning.frequency)
            } else {
                offset * scale
            }
        };
        if signal.freq.and(tuning.frequency).is_none() {
            signal.offset = signal.offset.or(found.offset.map(place));
        }
    }
    tracing::info!("{name}: going by its content, {}", inspect::flags(signal));
    Ok(())
}
