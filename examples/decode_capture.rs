//! Decodes a capture in a few lines, with no runtime.
//!
//! ```sh
//! cargo run --release -- tx README.md --out readme.cs16 --waveform wifi
//! cargo run --release --example decode_capture readme.cs16 wifi
//! ```

use std::error::Error;

use unclip::capture::{Piece, ReadOptions, Reader};
use unclip::dsp::C32;
use unclip::waveform::Waveform;
use unclip::{Packet, Receiver};

fn main() -> Result<(), Box<dyn Error>> {
    let mut arguments = std::env::args().skip(1);
    let path = arguments
        .next()
        .ok_or("usage: decode_capture CAPTURE [WAVEFORM]")?;
    let mut reader = Reader::open(path, &ReadOptions::default())?;
    let mut settings = Receiver::builder().tuning(&reader.description().tuning);
    if let Some(name) = arguments.next() {
        settings = settings.waveform(Waveform::load(&name)?);
    }

    let mut receiver = settings.build()?;
    let mut samples = vec![C32::ZERO; 8192];
    loop {
        match reader.read(&mut samples)? {
            Piece::Samples(count) => show(receiver.process(&samples[..count])),
            Piece::Gap(lost) => show(receiver.gap(lost)),
            Piece::End => break,
        }
    }
    show(receiver.finish());
    Ok(())
}

fn show(packets: Vec<Packet>) {
    packets.iter().for_each(|packet| println!("{packet}"));
}
