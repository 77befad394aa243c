//! Sync, the frame headers and the whole receiver, on frames that are cut, spliced and damaged.
//!
//! Random samples would never get past the preamble, so the input is a script that builds them.

#![no_main]

use libfuzzer_sys::arbitrary::{self, Arbitrary};
use unclip::dsp::{C32, Modulation};
use unclip::fec::Code;
use unclip::transmit::{Burst, Framer, Modulator};
use unclip::waveform::{Place, Waveform};
use unclip::{Packet, Receiver};

const MOST_STEPS: usize = 12;

#[derive(Arbitrary, Debug)]
enum Step {
    /// The first `keep` samples of a frame, so that its header may lie.
    Frame {
        modulation: u8,
        code: u8,
        bytes: u16,
        offset: u32,
        keep: u16,
    },
    /// Adds to the samples from `at` on. Over a header, this changes its bits.
    Add {
        at: u16,
        values: Vec<(i8, i8)>,
    },
    Set {
        at: u16,
        value: f32,
    },
    Scale(f32),
    Saturate(u8),
    Gap(u64),
}

fn frame(waveform: &Waveform, step: &Step) -> Option<Vec<C32>> {
    let &Step::Frame {
        modulation,
        code,
        bytes,
        offset,
        keep,
    } = step
    else {
        return None;
    };
    let modulation = Modulation::all().nth(modulation as usize % 7)?;
    let code = Code::all().nth(code as usize % 4)?;
    let (mut burst, data) = (Burst::new(waveform), vec![0x5a; bytes as usize % 4096]);
    let place = Place::new(1, offset.into(), false);
    Framer::new(waveform, modulation, code)
        .ok()?
        .frame(&data, place, &mut burst)
        .ok()?;
    Modulator::new(waveform).modulate(&mut burst);
    Some(
        burst
            .samples()
            .iter()
            .take(keep as usize % 4096)
            .copied()
            .collect(),
    )
}

libfuzzer_sys::fuzz_target!(|input: (bool, Vec<Step>)| {
    let waveform = Waveform::load(if input.0 { "wifi" } else { "native64" }).unwrap();
    let mut receiver = Receiver::builder()
        .waveform(waveform.clone())
        .build()
        .unwrap();
    let mut samples: Vec<C32> = Vec::new();
    let check = |packets: Vec<Packet>| {
        let mut data = packets.iter().filter_map(Packet::data).flatten();
        assert!(data.all(|&byte| byte == 0x5a));
    };
    for step in input.1.iter().take(MOST_STEPS) {
        let from = |at: u16| at as usize % samples.len().max(1);
        match *step {
            Step::Frame { .. } => samples.extend(frame(&waveform, step).unwrap_or_default()),
            Step::Add { at, ref values } => {
                let at = from(at);
                for (sample, &(i, q)) in samples[at..].iter_mut().zip(values) {
                    *sample += C32::new(i.into(), q.into()) / 16.0;
                }
            }
            Step::Set { at, value } => {
                let at = from(at);
                samples
                    .iter_mut()
                    .skip(at)
                    .take(1)
                    .for_each(|x| x.re = value);
            }
            Step::Scale(gain) => samples.iter_mut().for_each(|x| *x *= gain),
            Step::Saturate(level) => {
                let clamp = |x: f32| x.clamp(-f32::from(level) / 64.0, f32::from(level) / 64.0);
                samples
                    .iter_mut()
                    .for_each(|x| *x = C32::new(clamp(x.re), clamp(x.im)));
            }
            Step::Gap(lost) => {
                check(receiver.process(&std::mem::take(&mut samples)));
                check(receiver.gap(lost));
            }
        }
    }
    check(receiver.process(&samples));
    check(receiver.finish());
});
