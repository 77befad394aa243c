use std::io::Cursor;
use std::path::Path;
use std::sync::mpsc;

use futuresdr::blocks::{VectorSink, VectorSource};
use futuresdr::runtime::{BlockId, Flowgraph};

use super::*;
use crate::compensate::{self, Compensation, CompensationOptions, Context};
use crate::dsp::{C32, Modulation};
use crate::fec::Code;
use crate::receive::{Estimate, Frame, FrontEndOptions, Outcome};
use crate::transmit::{self, OutputOptions};
use crate::waveform::Waveform;
use crate::{Error, Result};

const FRAMES: usize = 40;
const FRAME_BYTES: usize = 200;

fn data() -> Vec<u8> {
    (0..FRAMES * FRAME_BYTES).map(|n| (n % 251) as u8).collect()
}

/// Adds a transmitter of [`data`], and returns its last block.
fn transmitter(flowgraph: &mut Flowgraph, control: &Control) -> Result<BlockId> {
    let waveform = Waveform::default();
    let source = DataSource::new(
        Cursor::new(data()),
        Path::new("data"),
        FRAME_BYTES,
        1,
        control,
    )?;
    let output = transmit::Output::new(&waveform, &OutputOptions::default(), 1.0, 0.0)?;
    let blocks = [
        flowgraph.add(source).id(),
        flowgraph
            .add(Framer::new(
                &waveform,
                Modulation::Qam16,
                Code::Half,
                control,
            )?)
            .id(),
        flowgraph
            .add(Modulator::new(transmit::Modulator::new(&waveform)))
            .id(),
        flowgraph.add(Amplifier::new(output)).id(),
    ];
    chain(flowgraph, &blocks)?;
    Ok(blocks[3])
}

/// What a receiver gave: the data, and the frames shed whole and in part.
#[derive(Debug, PartialEq)]
struct Heard(Vec<u8>, u64, u64);

/// Receives from `source`, with `own` as the compensator of every frame.
fn receive(
    mut flowgraph: Flowgraph,
    source: BlockId,
    control: &Control,
    own: fn(&Frame),
) -> Result<Heard> {
    let (waveform, workers) = (Waveform::default(), 3);
    let options = CompensationOptions {
        always: true,
        ..CompensationOptions::off()
    };
    let make = || Ok(Compensation::new(&waveform, &options)?.with_compensator(Box::new(Own(own))));
    let (deliver, delivered) = mpsc::channel();
    let keep = move |frame: &Frame| {
        deliver.send(frame.data().unwrap().to_vec()).unwrap();
        Ok(())
    };
    let synchronizer = flowgraph.add(Synchronizer::new(&waveform, workers).shedding(control));
    let compensator = flowgraph.add(Compensator::shedding(workers, make, control)?);
    let blocks = [
        source,
        flowgraph
            .add(FrontEnd::new(&waveform, &FrontEndOptions::default())?)
            .id(),
        synchronizer.id(),
        flowgraph.add(Fft::new(&waveform)).id(),
        flowgraph.add(Equalizer::new(&waveform)).id(),
        compensator.id(),
        flowgraph.add(Demapper::new(&waveform)).id(),
        flowgraph.add(Sink::new(keep, control)).id(),
    ];
    chain(&mut flowgraph, &blocks)?;
    let flowgraph = run(flowgraph)?;
    let shed = (
        flowgraph.block(&synchronizer)?.shed(),
        flowgraph.block(&compensator)?.shed(),
    );
    Ok(Heard(
        delivered.try_iter().flatten().collect(),
        shed.0,
        shed.1,
    ))
}

struct Own(fn(&Frame));

impl compensate::Compensator for Own {
    fn compensate(&mut self, frame: &Frame, _: &mut Estimate, _: &mut Context) -> Outcome {
        self.0(frame);
        Outcome::default()
    }
}

fn link(control: &Control, own: fn(&Frame)) -> Result<Heard> {
    let mut flowgraph = Flowgraph::new();
    let source = transmitter(&mut flowgraph, control)?;
    receive(flowgraph, source, control, own)
}

#[test]
fn frames_leave_uneven_workers_in_order() {
    let dawdle = |frame: &Frame| {
        let pause = u64::from(frame.payload()[0] % 3);
        std::thread::sleep(std::time::Duration::from_millis(pause));
    };
    assert_eq!(link(&Control::new(), dawdle).unwrap(), Heard(data(), 0, 0));
}

#[test]
fn overload_sheds_passes_and_then_frames() {
    let all = FRAMES as u64;
    let control = Control::new();
    for (backlog, heard) in [
        (0.2, Heard(data(), 0, 0)),
        (0.3, Heard(data(), 0, all)),
        (0.9, Heard(vec![], all, 0)),
    ] {
        control.set_backlog(backlog);
        assert_eq!(link(&control, |_| ()).unwrap(), heard);
    }
    control.set_backlog(0.6);
    let heard = link(&control, |_| unreachable!("compensation is off"));
    assert_eq!(heard.unwrap(), Heard(data(), 0, all));
}

#[test]
fn a_panic_on_any_worker_fails_the_run_instead_of_hanging_it() {
    assert!(link(&Control::new(), |_| panic!("a faulty compensator")).is_err());
}

#[test]
fn a_failing_consumer_stops_the_source_and_keeps_its_error() {
    let (mut flowgraph, control) = (Flowgraph::new(), Control::new());
    let endless = DataSource::new(Cursor::new(data()), Path::new("data"), 10, 0, &control).unwrap();
    let refuse = |_: &Payload| Err(Error::setting("no more"));
    let blocks = [
        flowgraph.add(endless).id(),
        flowgraph.add(Sink::new(refuse, &control)).id(),
    ];
    chain(&mut flowgraph, &blocks).unwrap();
    run(flowgraph).unwrap();
    assert_eq!(control.result().unwrap_err().to_string(), "no more");
}

#[test]
fn ordinary_streams_lose_nothing_either_way() -> Result<()> {
    let (mut flowgraph, control) = (Flowgraph::new(), Control::new());
    let source = transmitter(&mut flowgraph, &control)?;
    let stream = flowgraph.add(<ToStream>::default()).id();
    let sink = flowgraph.add(VectorSink::<C32>::new(0));
    chain(&mut flowgraph, &[source, stream, sink.id()])?;
    let samples = run(flowgraph)?.block(&sink)?.items().clone();
    assert!(
        samples.len() > 2 * DOUBLE * BATCH,
        "the stream's buffer must fill"
    );

    let mut flowgraph = Flowgraph::new();
    let blocks = [
        flowgraph.add(VectorSource::<C32>::new(samples)).id(),
        flowgraph.add(<FromStream>::default()).id(),
    ];
    chain(&mut flowgraph, &blocks)?;
    assert_eq!(
        receive(flowgraph, blocks[1], &control, |_| ())?,
        Heard(data(), 0, 0)
    );
    Ok(())
}

#[test]
fn a_stage_left_out_is_named_unless_it_is_the_demapper() -> Result<()> {
    for (missing, name) in [
        (0, Some("Fft")),
        (1, Some("Equalizer")),
        (2, None),
        (3, None),
    ] {
        let (mut flowgraph, control, waveform) =
            (Flowgraph::new(), Control::new(), Waveform::default());
        let (deliver, delivered) = mpsc::channel();
        let keep = move |frame: &Frame| {
            deliver
                .send((frame.payload().to_vec(), frame.packets().count()))
                .unwrap();
            Ok(())
        };
        let mut blocks = vec![
            transmitter(&mut flowgraph, &control)?,
            flowgraph
                .add(FrontEnd::new(&waveform, &FrontEndOptions::default())?)
                .id(),
            flowgraph.add(Synchronizer::new(&waveform, 2)).id(),
        ];
        let make = || Compensation::new(&waveform, &CompensationOptions::default());
        for stage in (0..4).filter(|&stage| stage != missing) {
            blocks.push(match stage {
                0 => flowgraph.add(Fft::new(&waveform)).id(),
                1 => flowgraph.add(Equalizer::new(&waveform)).id(),
                2 => flowgraph.add(Compensator::new(2, make)?).id(),
                _ => flowgraph.add(Demapper::new(&waveform)).id(),
            });
        }
        blocks.push(flowgraph.add(Sink::new(keep, &control)).id());
        chain(&mut flowgraph, &blocks)?;
        match (run(flowgraph), name) {
            (Err(error), Some(name)) => assert!(error.to_string().contains(name), "{error}"),
            (Ok(_), None) => {
                let (payloads, packets): (Vec<_>, Vec<_>) = delivered.try_iter().unzip();
                assert_eq!(payloads.concat(), data());
                assert_eq!(packets, [usize::from(missing != 3); FRAMES]);
            }
            (result, _) => panic!("without stage {missing}: {:?}", result.err()),
        }
    }
    Ok(())
}

#[test]
fn a_port_left_open_is_an_error() {
    let mut flowgraph = Flowgraph::new();
    transmitter(&mut flowgraph, &Control::new()).unwrap();
    assert!(run(flowgraph).is_err());
}

#[test]
fn the_prefix_synchronizer_feeds_an_equalizer_directly() -> Result<()> {
    assert!(PrefixSynchronizer::new(&Waveform::default(), 1).is_err());
    let (waveform, control) = (Waveform::load("dvb-t")?, Control::new());
    let (mut sent, mut samples) = (data()[..40 * 188].to_vec(), Vec::new());
    crate::waveform::dvb_t::make_packets(&mut sent);
    let mut transmitter = crate::Transmitter::builder()
        .waveform(waveform.clone())
        .build()?;
    transmitter.send(&sent, &mut samples)?;
    transmitter.finish(&mut samples);

    let (mut flowgraph, (deliver, delivered)) = (Flowgraph::new(), mpsc::channel());
    let keep = move |frame: &Frame| {
        deliver
            .send(frame.transport_stream().unwrap().to_vec())
            .unwrap();
        Ok(())
    };
    let blocks = [
        flowgraph.add(VectorSource::<C32>::new(samples)).id(),
        flowgraph.add(<FromStream>::default()).id(),
        flowgraph
            .add(FrontEnd::new(&waveform, &FrontEndOptions::default())?)
            .id(),
        flowgraph.add(PrefixSynchronizer::new(&waveform, 1)?).id(),
        flowgraph.add(Equalizer::new(&waveform)).id(),
        flowgraph.add(Demapper::new(&waveform)).id(),
        flowgraph.add(Sink::new(keep, &control)).id(),
    ];
    chain(&mut flowgraph, &blocks)?;
    run(flowgraph)?;
    let got: Vec<u8> = delivered.try_iter().flatten().collect();
    assert!(got.starts_with(&sent));
    Ok(())
}
