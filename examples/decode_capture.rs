//! Decodes a capture in a few lines, with no runtime.
//!
//! ```sh
//! cargo run --release -- tx README.md --out readme.cs16 --waveform wifi
//! cargo run --release --example decode_capture readme.cs16 wifi
//! ```

use std::error::Error;

use unclip::capture::{Piece, ReadOptions, Reader};
use unclip::compensate::Receiver;
use unclip::dsp::C32;
use unclip::receive::Frame;
use unclip::waveform::Waveform;

fn main() -> Result<(), Box<dyn Error>> {
    let mut arguments = std::env::args().skip(1);
    let path = arguments
        .next()
        .ok_or("usage: decode_capture CAPTURE [WAVEFORM]")?;
    let waveform = Waveform::load(arguments.next().as_deref().unwrap_or("native256"))?;

    let mut reader = Reader::open(path, &ReadOptions::default())?;
    let mut receiver = Receiver::new(&waveform)?;
    let mut samples = vec![C32::ZERO; 8192];
    loop {
        match reader.read(&mut samples)? {
            Piece::Samples(count) => receiver.process(&samples[..count], show),
            Piece::Gap(lost) => receiver.gap(lost, show),
            Piece::End => break,
        }
    }
    receiver.finish(show);
    Ok(())
}

fn show(frame: &Frame) {
    let (start, bytes, snr) = (frame.span().start, frame.payload().len(), frame.snr_db());
    let verdict = if frame.ok() { "good" } else { "bad" };
    println!("sample {start}: {verdict}, {bytes} bytes, SNR {snr:.1} dB");
}
