//! Spreads a stage over several cores, and keeps its items in order.

use std::collections::VecDeque;
use std::panic::{self, AssertUnwindSafe};
use std::time::{Duration, Instant};
use std::{io, thread};

use crossbeam_channel::{Receiver, Sender, bounded};
use futures_lite::future::yield_now;
use futuresdr::runtime::dev::{BlockNotifier, WorkIo};

use super::{Input, Output, Pooled};

/// The most items in hand at once. The pools upstream are smaller.
const CAPACITY: usize = 1024;

/// The block's own thread leaves this many items queued for each of the others. They live on
/// those while it runs the blocks upstream.
const RESERVE: usize = 5;

/// One item is reserve enough if they take this long on average. Few such are in flight.
const SLOW: Duration = Duration::from_millis(1);

/// Items that take less time than this on average cost more to hand over than to do.
const WORTH_SHARING: Duration = Duration::from_micros(12);

/// One instance of a stage, which changes an item in place.
pub(super) type Stage<T> = Box<dyn FnMut(&mut T) -> crate::Result<()> + Send>;

type Job<T> = (u64, Pooled<T>);

/// A finished job and how long it took, unless it failed.
type Done<T> = crate::Result<(Job<T>, Duration)>;

/// Instances of one stage. The block's own thread runs the first, so that N instances keep N
/// threads busy, and with one instance nothing changes threads.
pub(super) struct Workers<T> {
    own: Stage<T>,
    unstarted: Vec<Stage<T>>,
    crew: Option<Crew<T>>,
}

struct Crew<T> {
    submit: Sender<Job<T>>,
    jobs: Receiver<Job<T>>,
    done: Receiver<thread::Result<Done<T>>>,
    /// Every item in hand, in order of arrival: `None` until it is done.
    line: VecDeque<Option<Pooled<T>>>,
    /// The number of the item at the head of the line.
    head: u64,
    /// How many other threads there are.
    others: usize,
    /// A running mean of the time that an item takes.
    usual: Duration,
}

impl<T: Send + 'static> Workers<T> {
    /// `count` instances, and at least one.
    pub fn new<E>(count: usize, mut make: impl FnMut() -> Result<Stage<T>, E>) -> Result<Self, E> {
        Ok(Self {
            own: make()?,
            unstarted: (1..count).map(|_| make()).collect::<Result<_, E>>()?,
            crew: None,
        })
    }

    /// Starts the other threads. They wake `block` with each result, and end when this is dropped.
    pub fn start(&mut self, block: &BlockNotifier) -> io::Result<()> {
        if self.unstarted.is_empty() {
            return Ok(());
        }
        let others = self.unstarted.len();
        let (submit, jobs) = bounded(CAPACITY);
        let (report, done) = bounded(CAPACITY);
        for mut stage in self.unstarted.drain(..) {
            let (jobs, report, block) = (jobs.clone(), report.clone(), block.clone());
            thread::Builder::new()
                .name("worker".into())
                .spawn(move || {
                    for job in jobs {
                        let result = panic::catch_unwind(AssertUnwindSafe(|| run(&mut stage, job)));
                        // Fails only if the block has gone, and then the jobs end too.
                        let _ = report.send(result);
                        block.notify();
                    }
                })?;
        }
        self.crew = Some(Crew {
            submit,
            jobs,
            done,
            line: VecDeque::new(),
            head: 0,
            others,
            usual: WORTH_SHARING,
        });
        Ok(())
    }

    /// A block's `work`.
    pub async fn work(
        &mut self,
        input: &mut Input<T>,
        output: &mut Output<T>,
        io: &mut WorkIo,
    ) -> crate::Result<()> {
        let Some(crew) = &mut self.crew else {
            return super::try_in_place(input, output, io, &mut self.own);
        };
        crew.take_in(input, &mut self.own)?;
        let reserve = if crew.usual < SLOW { RESERVE } else { 1 };
        if (crew.jobs.len() > reserve * crew.others || input.is_drained())
            && let Ok(job) = crew.jobs.try_recv()
        {
            crew.put_back(run(&mut self.own, job))?;
            io.call_again = true;
        }
        io.call_again |= crew.send_on(output)?;
        io.finished = crew.line.is_empty() && input.is_drained();
        if io.call_again {
            // One item a turn: the blocks upstream must refill the queue before it runs dry.
            yield_now().await;
        }
        Ok(())
    }
}

impl<T> Crew<T> {
    fn take_in(&mut self, input: &mut Input<T>, own: &mut Stage<T>) -> crate::Result<()> {
        while self.line.len() < CAPACITY
            && let Some(item) = input.pop()
        {
            let number = self.head + self.line.len() as u64;
            self.line.push_back(None);
            if self.usual < WORTH_SHARING {
                self.put_back(run(own, (number, item)))?;
            } else {
                let sent = self.submit.try_send((number, item));
                assert!(sent.is_ok(), "the queue is as long as the line");
            }
        }
        Ok(())
    }

    fn put_back(&mut self, done: Done<T>) -> crate::Result<()> {
        let ((number, item), took) = done.map_err(super::runtime::fail)?;
        self.usual = (15 * self.usual + took) / 16;
        self.line[(number - self.head) as usize] = Some(item);
        Ok(())
    }

    /// Returns whether that made room in a full line.
    fn send_on(&mut self, output: &mut Output<T>) -> crate::Result<bool> {
        let was_full = self.line.len() == CAPACITY;
        while let Ok(result) = self.done.try_recv() {
            self.put_back(result.unwrap_or_else(|cause| panic::resume_unwind(cause)))?;
        }
        while let Some(item) = self.line.front_mut().and_then(Option::take) {
            self.line.pop_front();
            self.head += 1;
            output.push(item);
        }
        Ok(was_full && self.line.len() < CAPACITY)
    }
}

fn run<T>(stage: &mut Stage<T>, (number, mut item): Job<T>) -> Done<T> {
    let started = Instant::now();
    stage(&mut item)?;
    Ok(((number, item), started.elapsed()))
}
