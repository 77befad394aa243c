//! Runs one link on many threads, with the result of running it on one.
//!
//! A frame's data, fading and noise follow from the seed and the frame's number alone. Threads
//! take batches of frames as they come free, and the batches are counted in order, so the run
//! stops at the same frame whichever thread was faster.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::thread;

use crossbeam_channel::{Receiver, Sender};
use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;
use serde::Deserialize;

use super::link::{Link, Simulator};
use super::simulate;
use super::tally::Tally;
use crate::Result;
use crate::error::within;

/// Bits in a batch: enough to hide the cost of passing it on.
const BATCH_BITS: usize = 16_384;
const MAX_FRAMES: u64 = 1_000_000_000;

pub(super) type Progress<'a> = dyn FnMut(f64) -> ControlFlow<()> + 'a;

/// When a point has run for long enough.
#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Stop {
    /// Bit errors.
    pub errors: u64,
    pub min_frames: u64,
    pub max_frames: u64,
    /// Whether `errors` counts lost frames instead.
    #[serde(skip)]
    pub on_frames: bool,
}

impl Default for Stop {
    fn default() -> Self {
        Self {
            errors: 2000,
            min_frames: 100,
            max_frames: 5000,
            on_frames: false,
        }
    }
}

impl Stop {
    pub fn check(&self) -> Result<()> {
        within("max_frames", self.max_frames, 1..=MAX_FRAMES).map(drop)
    }

    /// How near `tally` is to the end; 1 or more once it is there.
    fn share(&self, tally: &Tally) -> f64 {
        let of = |count: u64, target: u64| match target {
            0 => 1.0,
            _ => count as f64 / target as f64,
        };
        let frames = tally.frames.trials();
        let counted = if self.on_frames {
            tally.frames
        } else {
            tally.bits
        };
        let enough = of(counted.errors(), self.errors).min(of(frames, self.min_frames));
        enough.max(of(frames, self.max_frames))
    }
}

#[derive(Clone, Copy)]
pub(super) struct Runner {
    pub seed: u64,
    pub stop: Stop,
    pub threads: usize,
}

/// The batches that are still to be taken.
struct Queue {
    next: AtomicU64,
    closed: AtomicBool,
    batch_frames: u64,
}

impl Runner {
    /// `None` if `progress` broke off the run.
    pub fn run(&self, link: &Link, progress: &mut Progress<'_>) -> Result<Option<Tally>> {
        let levels = simulate::calibrate(link)?;
        let queue = &Queue {
            next: AtomicU64::new(0),
            closed: AtomicBool::new(false),
            batch_frames: (BATCH_BITS / link.bits_per_frame()).max(1) as u64,
        };
        let batches = self.stop.max_frames.div_ceil(queue.batch_frames);
        let (sender, results) = crossbeam_channel::unbounded();
        thread::scope(|scope| {
            for _ in 0..batches.min(self.threads as u64) {
                let sender = sender.clone();
                scope.spawn(move || {
                    let simulator = simulate::simulator(link, &levels);
                    if let Err(error) = simulator.and_then(|s| self.work(s, queue, &sender)) {
                        let _ = sender.send(Err(error));
                    }
                });
            }
            drop(sender);
            let total = self.gather(&results, progress);
            queue.closed.store(true, Ordering::Relaxed);
            total
        })
    }

    fn work(
        &self,
        mut simulator: Box<dyn Simulator>,
        queue: &Queue,
        results: &Sender<Result<(u64, Tally)>>,
    ) -> Result<()> {
        while !queue.closed.load(Ordering::Relaxed) {
            let batch = queue.next.fetch_add(1, Ordering::Relaxed);
            let first = batch * queue.batch_frames;
            let frames = first..self.stop.max_frames.min(first + queue.batch_frames);
            if frames.is_empty() {
                break;
            }
            let mut tally = Tally::default();
            for frame in frames {
                simulator.run_frame(&mut self.generator(frame), &mut tally)?;
            }
            let _ = results.send(Ok((batch, tally)));
        }
        Ok(())
    }

    /// The same for every link, so that curves are compared on the same frames.
    fn generator(&self, frame: u64) -> Xoshiro256PlusPlus {
        // An odd multiplier with mixed bits keeps nearby seeds from sharing frames.
        const SEED_MULTIPLIER: u64 = 0xd1b5_4a32_d192_ed03;
        Xoshiro256PlusPlus::seed_from_u64(self.seed.wrapping_mul(SEED_MULTIPLIER) ^ frame)
    }

    fn gather(
        &self,
        results: &Receiver<Result<(u64, Tally)>>,
        progress: &mut Progress<'_>,
    ) -> Result<Option<Tally>> {
        let (mut total, mut early, mut next) = (Tally::default(), BTreeMap::new(), 0);
        for result in results {
            let (batch, tally) = result?;
            early.insert(batch, tally);
            while let Some(tally) = early.remove(&next) {
                total.merge(&tally);
                next += 1;
                if self.stop.share(&total) >= 1.0 {
                    return Ok(Some(total));
                }
            }
            if progress(self.stop.share(&total)).is_break() {
                break;
            }
        }
        Ok(None)
    }
}
