use super::*;
use crate::dsp::Mixer;
use crate::dsp::testing::noise;

/// Gaussian samples of unit deviation on each axis, and the same clamped at `level`.
fn saturated(len: usize, level: f32, dc: C32) -> (Vec<C32>, Vec<C32>) {
    let analog: Vec<_> = noise(len, 2.0, 1).iter().map(|x| x + dc).collect();
    let clamp = |x: &C32| C32::new(x.re.clamp(-level, level), x.im.clamp(-level, level));
    let clamped = analog.iter().map(clamp).collect();
    (analog, clamped)
}

fn with_noise(mut samples: Vec<C32>, power: f32) -> Vec<C32> {
    let added = noise(samples.len(), power, 2);
    samples.iter_mut().zip(added).for_each(|(x, n)| *x += n);
    samples
}

#[test]
fn moved_rails_mark_the_saturated_samples_and_few_others() {
    let cases = [
        (1.0, C32::ZERO, 0.0, 0.0, 0.0),
        (2.2, C32::ZERO, 0.0, 0.0, 0.0),
        (0.4, C32::ZERO, 0.0, 0.0, 0.02),
        (3.0, C32::new(2.1, -1.0), 0.0, 0.0, 0.0),
        (1.3, C32::ZERO, 0.0, 0.0, 0.08),
        (1.0, C32::ZERO, 0.07, 0.0, 0.0),
        (1.5, C32::ZERO, 0.3, 0.004, 0.02),
        (1.2, C32::ZERO, 0.0, -0.37, 0.0),
        (1.2, C32::new(0.2, 0.0), 0.1, 0.2, 0.0),
    ];
    on_every_level(|| {
        for (level, dc, phase, frequency, skew) in cases {
            let (analog, mut capture) = saturated(4000, level, dc);
            let truly: Vec<_> = analog.iter().zip(&capture).map(|(a, b)| a != b).collect();
            capture
                .iter_mut()
                .for_each(|x| *x = (*x - dc + C32::I * skew * x.re) * 40.0);
            Mixer::with_phase(frequency, phase).process(&mut capture);
            let capture = with_noise(capture, 0.02);

            let case = format!("{level} {dc} {phase} {frequency} {skew}");
            let found = RidgeFinder::new().find(&capture).expect(&case);
            let (mut aligned, mut marked) = (Vec::new(), vec![false; capture.len()]);
            found.axes.align(&capture, &mut aligned);
            found
                .rails
                .each_saturated(&aligned, |at| marked[at / 2] = true);
            let count = |pair| {
                (0..marked.len())
                    .filter(|&n| (truly[n], marked[n]) == pair)
                    .count()
            };
            let [hit, missed, extra] = [(true, true), (true, false), (false, true)].map(count);
            assert!(
                missed <= hit / 100 && extra < hit / 2,
                "{case}: {hit} {missed} {extra}"
            );
        }
    });
}

#[test]
fn a_carrier_that_saturates_deeply_has_rails_though_it_repeats() {
    let carrier = (0..4096).map(|n| C32::from_polar(4.0, 0.3777 * n as f32));
    let clamp = |x: C32| C32::new(x.re.clamp(-1.0, 1.0), x.im.clamp(-1.0, 1.0));
    let capture = with_noise(carrier.map(clamp).collect(), 2e-3);
    assert!(RidgeFinder::new().find(&capture).unwrap().count > 6000);
}

#[test]
fn flat_tops_and_repeats_are_no_rails() {
    let wave = |sample: &dyn Fn(usize) -> C32| (0..4096).map(sample).collect::<Vec<_>>();
    let gaussian = noise(4096, 2.0, 3);
    let level = |x: f32, most: f32| (x.floor() + 0.5).clamp(-most, most);
    let keyed = |most| {
        wave(&|n| {
            C32::new(
                level(gaussian[n / 8].re, most),
                level(gaussian[n / 8].im, most),
            )
        })
    };
    let signals = [
        ("noise", gaussian.clone()),
        ("silence", vec![C32::ZERO; 4096]),
        ("a carrier", wave(&|n| C32::cis(0.3777 * n as f32))),
        (
            "a constant envelope",
            wave(&|n| gaussian[n] / gaussian[n].norm()),
        ),
        (
            "a limiter",
            wave(&|n| gaussian[n] / gaussian[n].norm().max(1.2)),
        ),
        (
            "pulses",
            wave(&|n| C32::new(0.7, 0.7) * (n / 100 % 2) as f32),
        ),
        ("QPSK", keyed(0.5)),
        ("16-QAM", keyed(1.5)),
        ("a loop", wave(&|n| gaussian[n % 160])),
        (
            "few codes",
            wave(&|n| C32::new(gaussian[n].re.round(), gaussian[n].im.round())),
        ),
    ];
    for (name, signal) in signals {
        for power in [0.0, 1e-5, 1e-3] {
            let found = RidgeFinder::new().find(&with_noise(signal.clone(), power));
            assert_eq!(found, None, "{name} with noise of {power}");
        }
    }
}

#[test]
fn the_meter_counts_exact_and_moved_rails_alike() {
    let (analog, exact) = saturated(200_000, 1.5, C32::ZERO);
    let mut turning = exact.clone();
    Mixer::new(0.01).process(&mut turning);
    for (capture, share, moved) in [
        (&analog, 0.0, false),
        (&exact, 0.134, false),
        (&turning, 0.134, true),
    ] {
        for mut meter in [RailMeter::new(), RailMeter::thorough()] {
            let blocks = capture.chunks(RailMeter::BLOCK);
            let count = blocks.map(|block| meter.observe(block)).sum::<usize>() + meter.flush();
            assert!(
                (count as f32 / 400_000.0 - share).abs() <= 0.12 * share,
                "{count}"
            );
            assert_eq!(meter.moved().is_some(), moved);
        }
    }
}
