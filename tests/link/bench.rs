//! Makes signals and receives them.

use std::path::PathBuf;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use unclip::Receiver;
use unclip::compensate::CompensationOptions;
use unclip::dsp::{C32, Modulation};
use unclip::fec::Code;
use unclip::impair::{Amplifier, Channel, ChannelOptions};
use unclip::receive::Frame;
use unclip::transmit::{Burst, Framer, Modulator};
use unclip::waveform::{Place, Waveform};

/// Frames at unit power, and the data in each.
#[derive(Clone)]
pub struct Signal {
    pub waveform: Waveform,
    pub samples: Vec<C32>,
    pub sent: Vec<Vec<u8>>,
}

impl Signal {
    pub fn new(
        waveform: &Waveform,
        modulation: Modulation,
        code: Code,
        lengths: &[usize],
        gap: usize,
    ) -> Self {
        let mut rng = StdRng::seed_from_u64(1);
        let mut framer = Framer::new(waveform, modulation, code).unwrap();
        let (mut modulator, mut burst) = (Modulator::new(waveform), Burst::new(waveform));
        let (mut samples, mut sent) = (Vec::new(), Vec::new());
        for (index, &length) in lengths.iter().enumerate() {
            let data: Vec<u8> = (0..length).map(|_| rng.random()).collect();
            framer
                .frame(&data, Place::new(7, index as u64, false), &mut burst)
                .unwrap();
            modulator.modulate(&mut burst);
            samples.extend_from_slice(burst.samples());
            samples.resize(samples.len() + gap, C32::ZERO);
            sent.push(data);
        }
        Self {
            waveform: waveform.clone(),
            samples,
            sent,
        }
    }

    pub fn map(mut self, mut change: impl FnMut(usize, C32) -> C32) -> Self {
        self.samples
            .iter_mut()
            .enumerate()
            .for_each(|(n, x)| *x = change(n, *x));
        self
    }

    pub fn with_noise(self, snr_db: f32) -> Self {
        let (mut rng, deviation) = (
            StdRng::seed_from_u64(2),
            (10f32.powf(-snr_db / 10.0) / 2.0).sqrt(),
        );
        self.map(|_, x| {
            x + C32::new(rng.sample(StandardNormal), rng.sample(StandardNormal)) * deviation
        })
    }

    /// `turns` is in cycles per sample.
    pub fn shifted(self, turns: f64) -> Self {
        self.map(|n, x| x * C32::cis((std::f64::consts::TAU * (turns * n as f64).fract()) as f32))
    }

    /// Three weaker paths after the direct one, at unit power in all.
    pub fn with_echoes(self) -> Self {
        let taps = [
            (0, C32::new(0.95, 0.0)),
            (1, C32::new(-0.1, 0.22)),
            (3, C32::new(0.14, 0.0)),
            (5, C32::new(0.0, -0.08)),
        ];
        let input = self.samples.clone();
        self.map(|n, _| {
            taps.iter()
                .filter(|tap| tap.0 <= n)
                .map(|(delay, gain)| gain * input[n - delay])
                .sum()
        })
    }

    /// Through a clipper or an amplifier, and back to unit power.
    pub fn amplified(mut self, name: &str, clip_ratio: f64) -> Self {
        let mut amplifier = Amplifier::new(&name.parse().unwrap(), clip_ratio).unwrap();
        let input = std::mem::take(&mut self.samples);
        amplifier.process(&input, &mut self.samples);
        amplifier.finish(&mut self.samples);
        let energy = |samples: &[C32]| samples.iter().map(|x| f64::from(x.norm_sqr())).sum::<f64>();
        let gain = (energy(&input) / energy(&self.samples)).sqrt() as f32;
        self.map(|_, x| x * gain)
    }

    pub fn through(mut self, options: &ChannelOptions) -> Self {
        let mut channel = Channel::new(options, 1.0, 1.0).unwrap();
        channel.process(&std::mem::take(&mut self.samples), &mut self.samples);
        channel.finish(&mut self.samples);
        self
    }

    pub fn holds(&self, frame: &Frame) -> bool {
        self.sent.iter().any(|data| Some(&data[..]) == frame.data())
    }

    /// How many frames arrive. None may arrive that was not sent.
    pub fn delivered(&self, options: &CompensationOptions) -> usize {
        let mut count = 0;
        receive(&self.waveform, &self.samples, options, |frame| {
            if frame.ok() {
                assert!(self.holds(frame), "a frame was never sent");
                count += 1;
            }
        });
        count
    }
}

pub fn receive(
    waveform: &Waveform,
    samples: &[C32],
    options: &CompensationOptions,
    mut deliver: impl FnMut(&Frame),
) {
    let mut settings = Receiver::builder()
        .waveform(waveform.clone())
        .method(options.method)
        .adc(options.adc)
        .symbols(options.always);
    if options.sparse != Default::default() {
        settings = settings.sparse(options.sparse.clone());
    }
    if let Some((distortion, clip_ratio)) = options.amplifier.clone() {
        settings = settings.distortion(distortion, clip_ratio);
    }
    let mut receiver = settings.build().unwrap();
    receiver.process_frames(samples, &mut deliver);
    receiver.finish_frames(&mut deliver);
}

pub fn waveform(name: &str) -> Waveform {
    Waveform::load(name).unwrap()
}

/// A folder of the data that is kept outside the repository.
pub fn test_data(name: &str) -> PathBuf {
    let folder = std::env::var_os("UNCLIP_TEST_DATA");
    PathBuf::from(folder.expect("UNCLIP_TEST_DATA must name the folder of test data")).join(name)
}

#[test]
#[allow(deprecated)]
fn the_first_release_s_receiver_still_compensates() {
    let native = waveform("native256");
    let signal = Signal::new(&native, Modulation::Qam64, Code::None, &[500; 3], 400);
    let signal = signal.amplified("clipper", 1.4).with_noise(35.0);
    let mut saved = 0;
    let mut count = |frame: &Frame| saved += usize::from(frame.saved() && signal.holds(frame));
    let mut receiver = unclip::compensate::Receiver::new(&native).unwrap();
    receiver.process(&signal.samples, &mut count);
    receiver.finish(&mut count);
    assert_eq!(saved, 3);
}
