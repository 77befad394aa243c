//! The receiver's blocks, compensator included, in a FutureSDR flowgraph of your own.
//!
//! FutureSDR's blocks feed it, and a closure takes the frames. It needs no dependency but
//! `unclip`, which re-exports the FutureSDR that it is built on.

use std::io::Cursor;
use std::path::Path;
use std::sync::mpsc;

use unclip::blocks::{self, Control};
use unclip::compensate::{Compensation, CompensationOptions};
use unclip::dsp::{C32, Modulation};
use unclip::fec::Code;
use unclip::futuresdr::blocks::Apply;
use unclip::futuresdr::runtime::{BlockId, Flowgraph};
use unclip::receive::{Frame, FrontEndOptions};
use unclip::transmit::{Modulator, Output, OutputOptions};
use unclip::waveform::Waveform;

const FRAME_BYTES: usize = 1500;
const WORKERS: usize = 2;

fn main() -> unclip::Result<()> {
    let (waveform, control) = (Waveform::default(), Control::new());
    let message = "It came through an overdriven amplifier. ".repeat(500);
    let mut flowgraph = Flowgraph::new();

    // Any FutureSDR block that puts out complex samples will do as the source.
    let transmitter = add_transmitter(&mut flowgraph, &waveform, &message, &control)?;
    let path_loss: Apply<_, C32, C32> =
        Apply::new(|sample: &C32| sample * C32::from_polar(0.01, 1.0));

    let (deliver, delivered) = mpsc::channel();
    let keep = move |frame: &Frame| {
        if let (Some(before), Some(after)) = (frame.evm_before_db(), frame.evm_after_db()) {
            println!("EVM {before:.1} dB before compensation, {after:.1} dB after");
        }
        deliver.send(frame.data().unwrap_or_default().to_vec()).ok();
        Ok(())
    };
    let front_end = blocks::FrontEnd::new(&waveform, &FrontEndOptions::default())?;
    let synchronizer = blocks::Synchronizer::new(&waveform, WORKERS);
    let compensator = blocks::Compensator::new(WORKERS, || {
        Compensation::new(&waveform, &CompensationOptions::default())
    })?;
    let chain = [
        transmitter,
        flowgraph.add(path_loss).id(),
        flowgraph.add(<blocks::FromStream>::default()).id(),
        flowgraph.add(front_end).id(),
        flowgraph.add(synchronizer).id(),
        flowgraph.add(blocks::Fft::new(&waveform)).id(),
        flowgraph.add(blocks::Equalizer::new(&waveform)).id(),
        flowgraph.add(compensator).id(),
        flowgraph.add(blocks::Demapper::new(&waveform)).id(),
        flowgraph.add(blocks::Sink::new(keep, &control)).id(),
    ];
    blocks::chain(&mut flowgraph, &chain)?;
    blocks::run(flowgraph)?;
    control.result()?;

    let heard: Vec<u8> = delivered.try_iter().flatten().collect();
    assert!(heard == message.as_bytes());
    Ok(())
}

/// Stands in for a radio: sends `message` through a Rapp amplifier, as an ordinary stream.
fn add_transmitter(
    flowgraph: &mut Flowgraph,
    waveform: &Waveform,
    message: &str,
    control: &Control,
) -> unclip::Result<BlockId> {
    let mut options = OutputOptions::default();
    options.distortion = Some("rapp".into());
    options.clip_ratio = Some(1.4);
    let (data, name) = (Cursor::new(message.to_owned()), Path::new("message"));
    let source = blocks::DataSource::new(data, name, FRAME_BYTES, 1, control)?;
    let framer = blocks::Framer::new(waveform, Modulation::Qam64, Code::None, control)?;
    let modulator = blocks::Modulator::new(Modulator::new(waveform));
    let amplifier = blocks::Amplifier::new(Output::new(waveform, &options, 1.0, 0.0)?);
    let chain = [
        flowgraph.add(source).id(),
        flowgraph.add(framer).id(),
        flowgraph.add(modulator).id(),
        flowgraph.add(amplifier).id(),
        flowgraph.add(<blocks::ToStream>::default()).id(),
    ];
    blocks::chain(flowgraph, &chain)?;
    Ok(chain[chain.len() - 1])
}
