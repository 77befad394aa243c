//! Blocks that lend each item to the program: at the end of a chain, or on the way.

use futuresdr::runtime::dev::prelude::*;

use super::{Control, Input, Output, Pooled};

/// Whatever a [`Sink`] or a [`Tap`] hands its items to. Closures that take `&T` and return
/// [`Result<()>`](crate::Result) are consumers.
pub trait Consumer<T>: Send + 'static {
    /// Takes the next item. An error stops the run, and no more items follow.
    fn consume(&mut self, item: &T) -> crate::Result<()>;

    /// No item is waiting: the moment to flush.
    fn idle(&mut self) -> crate::Result<()> {
        Ok(())
    }
}

impl<T, F: FnMut(&T) -> crate::Result<()> + Send + 'static> Consumer<T> for F {
    fn consume(&mut self, item: &T) -> crate::Result<()> {
        self(item)
    }
}

/// A consumer whose first error goes to the control. The graph then drains past it, so that its
/// other outputs lose nothing.
struct Guarded<C> {
    consumer: Option<C>,
    control: Control,
    failed: bool,
}

impl<C> Guarded<C> {
    fn new(consumer: C, control: &Control) -> Self {
        Self {
            consumer: Some(consumer),
            control: control.clone(),
            failed: false,
        }
    }

    fn drain<T>(&mut self, input: &mut Input<T>, mut then: impl FnMut(Pooled<T>))
    where
        C: Consumer<T>,
    {
        while let Some(item) = input.pop() {
            self.attempt(|consumer| consumer.consume(&item));
            then(item);
        }
        self.attempt(C::idle);
    }

    fn attempt(&mut self, step: impl FnOnce(&mut C) -> crate::Result<()>) {
        if !self.failed
            && let Some(Err(error)) = self.consumer.as_mut().map(step)
        {
            self.failed = true;
            self.control.fail(error);
        }
    }
}

/// Ends a chain: lends each item of `input` to a [`Consumer`], then returns it to its pool.
#[derive(Block)]
pub struct Sink<T: Send + 'static, C: Consumer<T>> {
    #[input]
    input: Input<T>,
    guarded: Guarded<C>,
}

impl<T: Send + 'static, C: Consumer<T>> Sink<T, C> {
    /// A sink that reports the consumer's error to `control`.
    pub fn new(consumer: C, control: &Control) -> Self {
        Self {
            input: Input::default(),
            guarded: Guarded::new(consumer, control),
        }
    }

    /// Gives the consumer back after the run, once.
    pub fn take(&mut self) -> Option<C> {
        self.guarded.consumer.take()
    }
}

impl<T: Send + 'static, C: Consumer<T>> Kernel for Sink<T, C> {
    async fn work(
        &mut self,
        io: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
    ) -> Result<()> {
        self.guarded.drain(&mut self.input, drop);
        io.finished = self.input.is_drained();
        Ok(())
    }
}

/// Lends each item of `input` to a [`Consumer`], then passes it to `output` unchanged.
#[derive(Block)]
pub struct Tap<T: Send + 'static, C: Consumer<T>> {
    #[input]
    input: Input<T>,
    #[output]
    output: Output<T>,
    guarded: Guarded<C>,
}

impl<T: Send + 'static, C: Consumer<T>> Tap<T, C> {
    /// A tap that reports the consumer's error to `control`.
    pub fn new(consumer: C, control: &Control) -> Self {
        Self {
            input: Input::default(),
            output: Output::default(),
            guarded: Guarded::new(consumer, control),
        }
    }

    /// Gives the consumer back after the run, once.
    pub fn take(&mut self) -> Option<C> {
        self.guarded.consumer.take()
    }
}

impl<T: Send + 'static, C: Consumer<T>> Kernel for Tap<T, C> {
    async fn work(
        &mut self,
        io: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
    ) -> Result<()> {
        let output = &mut self.output;
        self.guarded
            .drain(&mut self.input, |item| output.push(item));
        io.finished = self.input.is_drained();
        Ok(())
    }
}
