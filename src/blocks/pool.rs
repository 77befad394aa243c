//! Reusable buffers. Their fixed number is the flowgraph's back-pressure.

use std::ops::{Deref, DerefMut};
use std::sync::{Arc, Mutex};

use futuresdr::runtime::dev::BlockNotifier;

use super::Output;
use crate::lock::lock;

/// A bounded supply of buffers for one block's output.
///
/// A buffer is made when first needed, and comes back when its [`Pooled`] handle is dropped
/// anywhere downstream. It still holds what it held then.
pub struct Pool<T> {
    shelf: Arc<Mutex<Shelf<T>>>,
    make: Box<dyn Fn() -> T + Send>,
    /// How many buffers there may be, and how many there are.
    size: usize,
    made: usize,
}

struct Shelf<T> {
    /// A stack: the buffer returned last is the likeliest to be in cache.
    free: Vec<Box<T>>,
    waiting: Option<BlockNotifier>,
}

impl<T> Pool<T> {
    /// A pool of at most `size` buffers (at least one), each built by `make`.
    pub fn new(size: usize, make: impl Fn() -> T + Send + 'static) -> Self {
        let shelf = Shelf {
            free: Vec::new(),
            waiting: None,
        };
        Self {
            shelf: Arc::new(Mutex::new(shelf)),
            make: Box::new(make),
            size: size.max(1),
            made: 0,
        }
    }

    /// Changes the most buffers that there may be. Any too many are freed as they come back.
    pub(super) fn resize(&mut self, size: usize) {
        self.size = size.max(1);
    }

    /// A free buffer. If all are downstream, the block that owns `output` is woken when one
    /// comes back.
    pub fn take(&mut self, output: &Output<T>) -> Option<Pooled<T>> {
        let mut shelf = lock(&self.shelf);
        while self.made > self.size && shelf.free.pop().is_some() {
            self.made -= 1;
        }
        let item = match shelf.free.pop() {
            Some(item) => item,
            None if self.made < self.size => {
                self.made += 1;
                Box::new((self.make)())
            }
            None => {
                shelf.waiting = Some(output.notifier());
                return None;
            }
        };
        Some(Pooled {
            item: Some(item),
            home: Arc::clone(&self.shelf),
        })
    }
}

/// A buffer on loan from a [`Pool`]. Dropping it gives it back.
pub struct Pooled<T> {
    /// `None` only while being dropped.
    item: Option<Box<T>>,
    home: Arc<Mutex<Shelf<T>>>,
}

impl<T> Deref for Pooled<T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.item.as_ref().expect("present until dropped")
    }
}

impl<T> DerefMut for Pooled<T> {
    fn deref_mut(&mut self) -> &mut T {
        self.item.as_mut().expect("present until dropped")
    }
}

impl<T> Drop for Pooled<T> {
    fn drop(&mut self) {
        let mut shelf = lock(&self.home);
        shelf.free.extend(self.item.take());
        if let Some(owner) = shelf.waiting.take() {
            owner.notify();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_smaller_pool_frees_its_surplus_and_can_grow_again() {
        let (token, output) = (Arc::new(()), Output::default());
        let template = Arc::clone(&token);
        let mut pool = Pool::new(4, move || Arc::clone(&template));
        for size in [4, 2, 3] {
            pool.resize(size);
            let taken: Vec<_> = (0..size).map_while(|_| pool.take(&output)).collect();
            assert_eq!((taken.len(), Arc::strong_count(&token) - 2), (size, size));
        }
    }
}
