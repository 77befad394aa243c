//! Each stage of the receiver and the transmitter, on 1500-byte frames of 64-QAM at 34 dB.
//!
//! Throughput is in samples of the capture, so the times of the stages add up.

use std::time::{Duration, Instant};

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use unclip::Transmitter;
use unclip::compensate::{Compensation, CompensationOptions};
use unclip::dsp::{C32, Modulation};
use unclip::fec::Code;
use unclip::impair::{Channel, ChannelOptions};
use unclip::receive::{
    Chunk, Demapper, Equalizer, Frame, FrontEnd, FrontEndOptions, Synchronizer, Transform,
};
use unclip::transmit::{Burst, Framer, Modulator, Output, OutputOptions};
use unclip::waveform::{Place, Waveform};

const FRAMES: u64 = 20;
const PIECE: usize = 8192;

const RECEIVE: [&str; 5] = ["front end", "sync", "fft", "equalizer", "decode"];
const TRANSMIT: [&str; 3] = ["framer", "modulator", "output"];

/// Adds up the time of each stage while all of them run, so each finds the cache as it would live.
#[derive(Default)]
struct Clock([Duration; RECEIVE.len()]);

impl Clock {
    fn time<T>(&mut self, stage: usize, work: impl FnOnce() -> T) -> T {
        let started = Instant::now();
        let result = work();
        self.0[stage] += started.elapsed();
        result
    }
}

fn transmitter(
    waveform: &Waveform,
    overdriven: bool,
) -> (f64, impl FnMut(&mut Clock, &mut Vec<C32>) + use<>) {
    let code = if waveform.is_wifi() {
        Code::ThreeQuarters
    } else {
        Code::None
    };
    let mut options = OutputOptions::default();
    (options.gap, options.distortion) = (Some(0), overdriven.then(|| "rapp".into()));
    let mut framer = Framer::new(waveform, Modulation::Qam64, code).unwrap();
    let (mut modulator, mut burst) = (Modulator::new(waveform), Burst::new(waveform));
    let mut output = Output::new(waveform, &options, 1.0, 0.0).unwrap();
    let (mut rng, mut data) = (StdRng::seed_from_u64(1), [0; 1500]);
    (output.power(), move |clock, samples| {
        samples.clear();
        for index in 0..FRAMES {
            rng.fill_bytes(&mut data);
            clock.time(0, || {
                framer
                    .frame(&data, Place::new(1, index, false), &mut burst)
                    .unwrap()
            });
            clock.time(1, || modulator.modulate(&mut burst));
            clock.time(2, || output.process(&burst, samples));
        }
        output.finish(samples);
    })
}

fn receiver(waveform: &Waveform, compensates: bool) -> impl FnMut(&mut Clock, &[C32]) + use<> {
    let mut front_end = FrontEnd::new(waveform, &FrontEndOptions::default()).unwrap();
    let (mut sync, mut transform) = (Synchronizer::new(waveform), Transform::new(waveform));
    let (mut equalizer, mut demapper) = (Equalizer::new(waveform), Demapper::new(waveform));
    let mut compensation = Compensation::new(waveform, &CompensationOptions::default()).unwrap();
    let (mut chunk, mut frame) = (Chunk::default(), Frame::new(waveform));
    move |clock, samples| {
        for piece in samples.chunks(PIECE) {
            clock.time(0, || front_end.process(piece, &mut chunk));
            clock.time(1, || sync.push(&chunk));
            while clock.time(1, || sync.pull(&mut frame)) {
                clock.time(2, || transform.run(&mut frame));
                clock.time(3, || equalizer.process(&mut frame).unwrap());
                clock.time(4, || match compensates {
                    true => compensation.process(&mut frame).unwrap(),
                    false => demapper.process(&mut frame).unwrap(),
                });
                assert!(frame.ok());
            }
        }
    }
}

fn stages(criterion: &mut Criterion) {
    for (name, overdriven) in [
        ("native256", false),
        ("native256", true),
        ("wifi", false),
        ("wifi", true),
    ] {
        let waveform = Waveform::load(name).unwrap();
        let (power, mut transmit) = transmitter(&waveform, overdriven);
        let (mut sent, mut received) = (Vec::new(), Vec::new());
        transmit(&mut Clock::default(), &mut sent);
        let mut air = ChannelOptions::default();
        air.taps = vec![
            C32::ONE,
            C32::new(-0.1, 0.23),
            C32::ZERO,
            C32::new(0.15, 0.0),
        ];
        (air.cfo, air.snr) = (0.001, Some(34.0));
        Channel::new(&air, power, 1.0)
            .unwrap()
            .process(&sent, &mut received);

        let drive = if overdriven { "overdriven" } else { "clean" };
        let mut group = criterion.benchmark_group(format!("{name} {drive}"));
        group.throughput(Throughput::Elements(sent.len() as u64));
        let mut measure = |stages: &[&str], run: &mut dyn FnMut(&mut Clock)| {
            for (stage, name) in stages.iter().enumerate() {
                group.bench_function(*name, |bencher| {
                    bencher.iter_custom(|rounds| {
                        let mut clock = Clock::default();
                        (0..rounds).for_each(|_| run(&mut clock));
                        clock.0[stage]
                    });
                });
            }
        };
        let mut receive = receiver(&waveform, overdriven);
        measure(&RECEIVE, &mut |clock| receive(clock, &received));
        measure(&TRANSMIT, &mut |clock| transmit(clock, &mut sent));
    }
}

/// The whole transmitter with LDPC and a limit on its leakage, which must keep up with 20 MS/s.
fn masked(criterion: &mut Criterion) {
    let builder = Transmitter::builder()
        .modulation(Modulation::Qam64)
        .code(Code::LdpcThreeQuarters);
    let mut transmitter = builder.max_leakage(-45.0).build().unwrap();
    let (mut data, mut samples) = (vec![0; 1500 * FRAMES as usize], Vec::new());
    StdRng::seed_from_u64(1).fill_bytes(&mut data);
    transmitter.send(&data, &mut samples).unwrap();

    let mut group = criterion.benchmark_group("native256 masked");
    group.throughput(Throughput::Elements(samples.len() as u64));
    group.bench_function("transmitter", |bencher| {
        bencher.iter(|| {
            samples.clear();
            transmitter.send(&data, &mut samples).unwrap();
        });
    });
}

criterion_group! {
    name = benches;
    config = Criterion::default()
        .warm_up_time(Duration::from_millis(200))
        .measurement_time(Duration::from_millis(600))
        .sample_size(20);
    targets = stages, masked
}
criterion_main!(benches);
