//! Threads, and scratch memory that tasks share.

use crate::error::{Error, Result};
use rayon::prelude::*;
use std::cell::{Cell, RefCell};
use std::sync::{Arc, Mutex, PoisonError};

/// Below this many samples for each thread, waking it costs more than it saves.
const SAMPLES_PER_THREAD: usize = 12_000;

/// Takes a strip's index and its part of some fields, and gives two numbers to be summed.
pub(crate) type StripWork<'a, T, const N: usize> =
    &'a (dyn Fn(usize, [&mut [T]; N]) -> [f64; 2] + Sync);

thread_local! {
/// Whether this thread runs a solve that must start no others.
static IS_LIMITED: Cell<bool> = const { Cell::new(false) };
/// The pool for the tasks of a thread that is in none.
static OFFERED: RefCell<Option<Arc<rayon::ThreadPool>>> = const { RefCell::new(None) };
}

/// Runs `body` with at most `threads` threads (all cores for `None`) ready for [`map_tasks`].
///
/// Each solve has its own pool, so none outlives it and a forked process can solve again.
pub(crate) fn with_threads<R: Send>(
    threads: Option<usize>,
    samples: usize,
    body: impl FnOnce() -> Result<R> + Send,
) -> Result<R> {
    let mut body = Some(body);
    let mut outcome = None;
    install(threads, samples, &mut || outcome = body.take().map(|body| body()))?;
    outcome.expect("the body has run")
}

/// Not generic, so that rayon's code is compiled once and not for every caller.
fn install(threads: Option<usize>, samples: usize, body: &mut (dyn FnMut() + Send)) -> Result<()> {
    let useful = samples / SAMPLES_PER_THREAD;
    // Inside a caller's own pool, tasks run on that pool unless a count is given.
    let needs_no_pool = if rayon::current_thread_index().is_some() {
        threads.is_none()
    } else {
        useful < 2 || threads == Some(1)
    };
    if needs_no_pool {
        let outer = IS_LIMITED.replace(threads == Some(1));
        body();
        IS_LIMITED.set(outer);
        return Ok(());
    }

    let pool = rayon::ThreadPoolBuilder::new()
        .num_threads(threads.unwrap_or_else(cores).min(useful).max(1))
        .build()
        .map_err(|error| Error::Threads(error.to_string()))?;
    pool.install(body);
    Ok(())
}

/// Applies `work` to every task, in parallel inside [`with_threads`]. Results keep their order,
/// so a sum over them does not depend on the number of threads.
pub(crate) fn map_tasks<Task: Send, R: Send>(
    tasks: impl Iterator<Item = Task>,
    work: impl Fn(Task) -> R + Sync + Send,
) -> Vec<R> {
    struct Slot<Task, R> {
        task: Option<Task>,
        result: Option<R>,
    }
    let slots: Vec<_> =
        tasks.map(|task| Mutex::new(Slot { task: Some(task), result: None })).collect();

    for_each_index(slots.len(), &|index| {
        let mut slot = slots[index].lock().unwrap_or_else(PoisonError::into_inner);
        slot.result = slot.task.take().map(&work);
    });
    slots.into_iter().filter_map(|slot| slot.into_inner().ok()?.result).collect()
}

/// Not generic, so that rayon's code and each task's are compiled only once.
#[inline(never)]
fn for_each_index(count: usize, work: &(dyn Fn(usize) + Sync)) {
    let in_parallel = || (0..count).into_par_iter().for_each(work);
    if count > 1 && rayon::current_thread_index().is_some() {
        in_parallel();
    } else if count > 1
        && let Some(pool) = OFFERED.with_borrow(Clone::clone)
    {
        pool.install(in_parallel);
    } else {
        (0..count).for_each(work);
    }
}

/// Threads for an iteration that its caller runs outside [`with_threads`], and which need not be `Send`.
#[derive(Default)]
pub(crate) struct Pool(Option<Arc<rayon::ThreadPool>>);

/// While it lives, this thread's tasks go to the pool.
pub(crate) struct Offer(Option<Arc<rayon::ThreadPool>>);

impl Pool {
    /// Waking a pool from outside costs more than a task within it.
    const SAMPLES_PER_THREAD: usize = 4 * SAMPLES_PER_THREAD;

    pub(crate) fn offer(&mut self, threads: Option<usize>, samples: usize) -> Option<Offer> {
        let useful = samples / Self::SAMPLES_PER_THREAD;
        if useful < 2
            || threads == Some(1)
            || IS_LIMITED.get()
            || rayon::current_thread_index().is_some()
        {
            return None;
        }
        if self.0.is_none() {
            let threads = threads.unwrap_or_else(cores).min(useful);
            self.0 =
                rayon::ThreadPoolBuilder::new().num_threads(threads).build().ok().map(Arc::new);
        }
        Some(Offer(OFFERED.replace(self.0.clone())))
    }
}

impl Drop for Offer {
    fn drop(&mut self) {
        OFFERED.set(self.0.take());
    }
}

fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// Buffers that tasks borrow and give back, so that only the first iteration allocates.
pub(crate) struct Scratch<T>(Vec<Mutex<Vec<T>>>);

impl<T: Copy + Default> Scratch<T> {
    /// Has one buffer for each thread of the current pool, which keeps it in that core's cache.
    pub(crate) fn new() -> Self {
        let threads = rayon::current_thread_index().map_or(1, |_| rayon::current_num_threads());
        Self((0..threads).map(|_| Mutex::default()).collect())
    }

    /// Lends `length` values of arbitrary content. `body` must start no tasks of its own.
    #[inline(always)]
    pub(crate) fn with<R>(&self, length: usize, body: impl FnOnce(&mut [T]) -> R) -> R {
        let slot = rayon::current_thread_index().unwrap_or(0) % self.0.len();
        let mut buffer = self.0[slot].lock().unwrap_or_else(PoisonError::into_inner);
        // A start on a cache line keeps vector loads from straddling two.
        const LINE: usize = 64;
        if buffer.len() < length + LINE {
            buffer.resize(length + LINE, T::default());
        }
        let start = buffer.as_ptr().align_offset(LINE).min(LINE);
        body(&mut buffer[start..start + length])
    }
}

/// Buffers for code that may nest or run on several threads at once.
#[derive(Default)]
pub(crate) struct Spares<T>(Mutex<Vec<Vec<T>>>);

impl<T: Copy + Default> Spares<T> {
    /// Lends `length` values of arbitrary content.
    pub(crate) fn with<R>(&self, length: usize, body: impl FnOnce(&mut [T]) -> R) -> R {
        body(&mut self.lend(length))
    }

    /// As [`Self::with`], until the loan is dropped.
    pub(crate) fn lend(&self, length: usize) -> Loan<'_, T> {
        let mut stack = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let fitting = (0..stack.len()).rev().filter(|&index| stack[index].len() >= length);
        let buffer = match fitting.min_by_key(|&index| stack[index].len()) {
            Some(index) => stack.remove(index),
            None => super::memory::filled(length, T::default()),
        };
        Loan { owner: self, buffer, length }
    }
}

pub(crate) struct Loan<'a, T> {
    owner: &'a Spares<T>,
    buffer: Vec<T>,
    length: usize,
}

impl<T> std::ops::Deref for Loan<'_, T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.buffer[..self.length]
    }
}

impl<T> std::ops::DerefMut for Loan<'_, T> {
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.buffer[..self.length]
    }
}

impl<T> Drop for Loan<'_, T> {
    fn drop(&mut self) {
        self.owner
            .0
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .push(std::mem::take(&mut self.buffer));
    }
}

/// Runs a method's blocks, on threads of its own once they prove slow enough to be worth it.
#[derive(Default)]
pub(crate) struct LazyPool(Option<rayon::ThreadPool>);

impl LazyPool {
    pub(crate) fn map<Task: Send, R: Send>(
        &mut self,
        tasks: impl Iterator<Item = Task> + Send,
        work: impl Fn(Task) -> Result<R> + Sync + Send,
    ) -> Result<Vec<R>> {
        if let Some(pool) = &self.0 {
            return pool.install(|| map_tasks(tasks, work)).into_iter().collect();
        }
        let start = std::time::Instant::now();
        let results: Vec<R> = map_tasks(tasks, work).into_iter().collect::<Result<_>>()?;
        // Inside a pool, or a solve that is limited to one thread, the choice is already made.
        let is_free = rayon::current_thread_index().is_none()
            && !IS_LIMITED.get()
            && OFFERED.with_borrow(Option::is_none);
        if is_free && results.len() > 1 && start.elapsed().as_micros() > 200 {
            self.0 = rayon::ThreadPoolBuilder::new()
                .num_threads(cores().min(results.len()))
                .build()
                .ok();
        }
        Ok(results)
    }
}
