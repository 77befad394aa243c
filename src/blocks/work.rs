//! The loops that the blocks' `work` functions share.

use futuresdr::runtime::dev::WorkIo;

use super::{Control, Input, Output, Pool, Samples};
use crate::Error;

/// Changes each waiting item, and passes it on.
pub(super) fn in_place<T>(
    input: &mut Input<T>,
    output: &mut Output<T>,
    io: &mut WorkIo,
    mut change: impl FnMut(&mut T),
) {
    while let Some(mut item) = input.pop() {
        change(&mut item);
        output.push(item);
    }
    io.finished = input.is_drained();
}

/// As [`in_place`], where a change can fail and so end the run.
pub(super) fn try_in_place<T>(
    input: &mut Input<T>,
    output: &mut Output<T>,
    io: &mut WorkIo,
    mut change: impl FnMut(&mut T) -> Result<(), Error>,
) -> Result<(), Error> {
    while let Some(mut item) = input.pop() {
        change(&mut item).map_err(super::runtime::fail)?;
        output.push(item);
    }
    io.finished = input.is_drained();
    Ok(())
}

/// Fills an empty buffer from each waiting item, and a last one from `None` when the stream ends.
pub(super) fn convert<T>(
    input: &mut Input<T>,
    pool: &mut Pool<Samples>,
    output: &mut Output<Samples>,
    io: &mut WorkIo,
    mut fill: impl FnMut(Option<&T>, &mut Samples),
) {
    while !io.finished
        && let Some(mut buffer) = pool.take(output)
    {
        let item = input.pop();
        if item.is_none() && !input.is_drained() {
            break;
        }
        buffer.clear();
        fill(item.as_deref(), &mut buffer);
        output.push(buffer);
        io.finished = item.is_none();
    }
}

/// Ends a block's stream in good order, even on an error, so that the blocks after it drain.
pub(super) fn end_stream(error: Option<Error>, control: &Control, io: &mut WorkIo) {
    if let Some(error) = error {
        control.fail(error);
    }
    io.finished = true;
}
