//! The receiver as one block, between FutureSDR's own.
//!
//!     cargo run --example own_flowgraph [CAPTURE.cf32]

use futuresdr::blocks::{FileSource, MessageSink, VectorSource};
use futuresdr::prelude::*;
use unclip::dsp::C32;
use unclip::{Receiver, Transmitter, blocks};

fn main() -> Result<()> {
    let receiver = blocks::Receiver::new(Receiver::builder().build()?);
    let sink = MessageSink::new();
    let mut flowgraph = Flowgraph::new();
    // The port `data` has a blob for each good packet. `out` has every packet, with its record.
    connect!(flowgraph, receiver.data | sink);
    if let Some(capture) = std::env::args_os().nth(1) {
        let source = FileSource::<C32>::new(capture, false);
        connect!(flowgraph, source > receiver);
    } else {
        let source = VectorSource::<C32>::new(overdriven()?);
        connect!(flowgraph, source > receiver);
    }

    // FutureSDR would otherwise open a control port to any page in the user's browser.
    futuresdr::runtime::config::set("ctrlport_enable", false);
    let flowgraph = Runtime::new().run(flowgraph)?;
    println!("{} good packets", flowgraph.block(&sink)?.received());
    Ok(())
}

/// Ten frames through an overdriven amplifier, none of which decodes without compensation.
fn overdriven() -> Result<Vec<C32>> {
    let link = Transmitter::builder()
        .modulation("qam64".parse()?)
        .code("none".parse()?);
    let mut transmitter = link.distortion("rapp".parse()?, 1.3).build()?;
    let mut samples = Vec::new();
    transmitter.send(&[42; 15_000], &mut samples)?;
    transmitter.finish(&mut samples);
    Ok(samples)
}
