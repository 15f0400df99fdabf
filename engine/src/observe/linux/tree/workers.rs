//! Threads for the calls that take long to answer. There are as many as there are such calls.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender};

use super::Tree;
use super::salvage::Duty;

type Work = Box<dyn FnOnce() + Send>;

pub(super) struct Workers {
    queue: (Sender<Work>, Receiver<Work>),
    threads: AtomicUsize,
    /// The pieces of work that are queued or under way.
    unfinished: AtomicUsize,
}

impl Default for Workers {
    fn default() -> Self {
        Self {
            queue: crossbeam_channel::unbounded(),
            threads: AtomicUsize::new(0),
            unfinished: AtomicUsize::new(0),
        }
    }
}

impl Workers {
    pub fn give(tree: &Arc<Tree>, work: impl FnOnce() + Send + 'static) {
        let workers = &tree.workers;
        if workers.unfinished.fetch_add(1, SeqCst) >= workers.threads.load(SeqCst) {
            if tree.spawn(Duty::Working).is_err() {
                work();
                workers.unfinished.fetch_sub(1, SeqCst);
                return;
            }
            workers.threads.fetch_add(1, SeqCst);
        }
        let _ = workers.queue.0.send(Box::new(work));
    }

    pub fn serve(&self) {
        for work in &self.queue.1 {
            work();
            self.finish_one();
        }
    }

    pub fn finish_one(&self) {
        self.unfinished.fetch_sub(1, SeqCst);
    }

    pub fn await_idle(&self) {
        while self.unfinished.load(SeqCst) > 0 {
            thread::sleep(Duration::from_micros(200));
        }
    }
}
