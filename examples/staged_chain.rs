//! The receiver stage by stage, with compensation on two threads.
//!
//!     cargo run --example staged_chain

use futuresdr::blocks::{MessageSink, VectorSource};
use futuresdr::prelude::*;
use unclip::compensate::{Compensation, CompensationOptions};
use unclip::dsp::C32;
use unclip::receive::FrontEndOptions;
use unclip::waveform::Waveform;
use unclip::{Transmitter, blocks};

const WORKERS: usize = 2;

fn main() -> Result<()> {
    // Ten frames through an overdriven amplifier, none of which decodes without compensation.
    let link = Transmitter::builder()
        .modulation("qam64".parse()?)
        .code("none".parse()?);
    let (mut transmitter, mut samples) =
        (link.distortion("rapp".parse()?, 1.3).build()?, Vec::new());
    transmitter.send(&[42; 15_000], &mut samples)?;
    transmitter.finish(&mut samples);

    let (waveform, options) = (Waveform::default(), CompensationOptions::default());
    let (source, sink) = (VectorSource::<C32>::new(samples), MessageSink::new());
    let from_stream = <blocks::FromStream>::default();
    let front_end = blocks::FrontEnd::new(&waveform, &FrontEndOptions::default())?;
    let sync = blocks::Synchronizer::new(&waveform, WORKERS);
    let (fft, equalizer) = (
        blocks::Fft::new(&waveform),
        blocks::Equalizer::new(&waveform),
    );
    let compensator = blocks::Compensator::new(WORKERS, || Compensation::new(&waveform, &options))?;
    let (demapper, to_messages) = (
        blocks::Demapper::new(&waveform),
        blocks::ToMessages::default(),
    );

    let mut flowgraph = Flowgraph::new();
    connect!(flowgraph,
        source > from_stream > front_end > sync > fft > equalizer > compensator > demapper > to_messages;
        to_messages.data | sink
    );
    // FutureSDR would otherwise open a control port to any page in the user's browser.
    futuresdr::runtime::config::set("ctrlport_enable", false);
    let flowgraph = Runtime::new().run(flowgraph)?;
    let packets = flowgraph.block(&sink)?.received();
    println!("{packets} good packets");
    assert_eq!(packets, 10);
    Ok(())
}
