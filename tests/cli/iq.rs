//! Signals from `unclip tx`, and the things that happen to them on the way to a file.

use std::f64::consts::{PI, TAU};

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use unclip::dsp::C32;

use crate::scratch::{Run, Scratch};

/// Frames at unit power, with no silence at either end, and the data in each.
#[derive(Clone)]
pub struct Iq {
    pub samples: Vec<C32>,
    pub sent: Vec<Vec<u8>>,
}

impl Iq {
    pub fn transmit(flags: &str, frames: usize, bytes: usize) -> Self {
        let scratch = Scratch::new();
        let data = scratch.write_random("data", frames * bytes);
        let run = scratch.ok(&format!(
            "tx data --out - --backoff 20 --frame-bytes {bytes} {flags}"
        ));
        let mut samples: Vec<_> = from_cf32(&run.stdout).iter().map(|x| x * 10.0).collect();
        let audible = |x: &C32| *x != C32::ZERO;
        samples.truncate(samples.iter().rposition(audible).unwrap() + 1);
        samples.drain(..samples.iter().position(audible).unwrap());
        Self {
            samples,
            sent: data.chunks(bytes).map(Vec::from).collect(),
        }
    }

    pub fn silence(len: usize) -> Self {
        Self {
            samples: vec![C32::ZERO; len],
            sent: Vec::new(),
        }
    }

    pub fn then(&self, next: &Self) -> Self {
        Self {
            samples: [&self.samples[..], &next.samples].concat(),
            sent: [&self.sent[..], &next.sent].concat(),
        }
    }

    pub fn padded(&self) -> Self {
        Self::silence(500).then(self).then(&Self::silence(500))
    }

    pub fn map(&self, change: impl FnMut(C32) -> C32) -> Self {
        Self {
            samples: self.samples.iter().copied().map(change).collect(),
            sent: self.sent.clone(),
        }
    }

    /// Adds noise 30 dB below unit power.
    pub fn noisy(&self) -> Self {
        let mut rng = StdRng::seed_from_u64(1);
        self.map(|x| {
            x + C32::new(rng.sample(StandardNormal), rng.sample(StandardNormal)) * 5e-4f32.sqrt()
        })
    }

    pub fn shifted(&self, cycles_per_sample: f64) -> Self {
        let mut turns = 0.0;
        self.map(|x| {
            turns = (turns + cycles_per_sample) % 1.0;
            x * C32::cis((TAU * turns) as f32)
        })
    }

    pub fn mirrored(&self) -> Self {
        self.map(|x| C32::new(x.im, x.re))
    }

    /// At `ratio` times the rate, by a windowed sinc that owes nothing to the product.
    pub fn resampled(&self, ratio: f64) -> Self {
        const REACH: usize = 16;
        const STEPS: f64 = 4096.0;
        let shape =
            |t: f64| (PI * t).sin() / (PI * t) * (PI * t / (2 * REACH) as f64).cos().powi(2);
        let kernel: Vec<f32> = (0..=REACH * STEPS as usize)
            .map(|n| shape((n as f64 + 0.5) / STEPS) as f32)
            .collect();
        let at = |time: f64| {
            let near = (time as usize + 1).saturating_sub(REACH)
                ..self.samples.len().min(time as usize + REACH + 1);
            near.map(|n| self.samples[n] * kernel[((n as f64 - time).abs() * STEPS) as usize])
                .sum()
        };
        let len = (self.samples.len() as f64 * ratio) as usize;
        Self {
            samples: (0..len).map(|n| at(n as f64 / ratio)).collect(),
            sent: self.sent.clone(),
        }
    }

    /// Through a converter of `bits` that saturates at `ratio` times a rail's rms. Gives codes.
    pub fn converted(&self, bits: u32, ratio: f32) -> Self {
        let full = (1 << (bits - 1)) as f32;
        let code = |x: f32| {
            (x * full / (ratio * 0.5f32.sqrt()))
                .round()
                .clamp(-full, full - 1.0)
        };
        self.map(|x| C32::new(code(x.re), code(x.im)))
    }

    /// I, Q, I, Q, each as `store` makes it.
    pub fn bytes<const N: usize>(&self, store: impl Fn(f32) -> [u8; N]) -> Vec<u8> {
        self.samples
            .iter()
            .flat_map(|x| [x.re, x.im])
            .flat_map(store)
            .collect()
    }

    pub fn cf32(&self) -> Vec<u8> {
        self.bytes(f32::to_le_bytes)
    }

    /// Insists that `rx --frames -` gave every frame that was sent, and no other good one.
    #[track_caller]
    pub fn arrived_in(&self, run: Run, case: &str) -> Run {
        let run = run.exits(0);
        let payloads = run.payloads();
        assert_eq!(payloads.len(), self.sent.len(), "{case}: {}", run.stderr);
        for (payload, data) in payloads.iter().zip(&self.sent) {
            assert!(
                payload.windows(data.len()).any(|part| part == data),
                "{case}"
            );
        }
        run
    }
}

pub fn from_cf32(bytes: &[u8]) -> Vec<C32> {
    let values: Vec<f32> = bytes
        .as_chunks()
        .0
        .iter()
        .map(|&word| f32::from_le_bytes(word))
        .collect();
    values
        .as_chunks()
        .0
        .iter()
        .map(|&[i, q]| C32::new(i, q))
        .collect()
}
