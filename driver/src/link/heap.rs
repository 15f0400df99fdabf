//! The allocator of `acd`.
//!
//! A hit makes a few thousand small blocks and exits. Taking them one after another from a fixed
//! area spares a quarter of its instructions. A process that needs more goes on with `malloc`.

#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::UnsafeCell;
use std::ptr;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{AcqRel, Acquire};

const SIZE: usize = 512 << 10;
/// About what a hit uses.
const USUAL_USE: usize = 192 << 10;

#[repr(C, align(4096))]
pub struct Heap {
    area: UnsafeCell<[u8; SIZE]>,
    used: AtomicUsize,
}

// SAFETY: `used` gives each part of the area to one owner at a time.
unsafe impl Sync for Heap {}

impl Default for Heap {
    fn default() -> Self {
        Self::new()
    }
}

impl Heap {
    pub const fn new() -> Self {
        Self {
            area: UnsafeCell::new([0; SIZE]),
            used: AtomicUsize::new(0),
        }
    }

    /// Maps with one call the pages that would each take a fault. Linux before 5.14 declines.
    pub fn prefault(&self) {
        // SAFETY: the range is ours, and this advice leaves its contents as they are.
        unsafe { libc::madvise(self.area.get().cast(), USUAL_USE, libc::MADV_POPULATE_WRITE) };
    }

    fn offset_of(&self, block: *mut u8) -> Option<usize> {
        let offset = block.addr().wrapping_sub(self.area.get().addr());
        (offset < SIZE).then_some(offset)
    }

    /// Resizes the block at `offset`, which is possible only for the last one.
    fn resize(&self, offset: usize, old: usize, new: usize) -> bool {
        new <= SIZE - offset
            && (self
                .used
                .compare_exchange(offset + old, offset + new, AcqRel, Acquire))
            .is_ok()
    }
}

// SAFETY: blocks in the area are aligned and never overlap, and all others are the system's.
unsafe impl GlobalAlloc for Heap {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let area = self.area.get().cast::<u8>();
        let start = |used: usize| {
            ((area.addr() + used + layout.align() - 1) & !(layout.align() - 1)) - area.addr()
        };
        let end = |used| {
            start(used)
                .checked_add(layout.size())
                .filter(|&end| end <= SIZE)
        };
        match self.used.fetch_update(AcqRel, Acquire, end) {
            Ok(used) => area.wrapping_add(start(used)),
            // SAFETY: the layout is the caller's.
            Err(_) => unsafe { System.alloc(layout) },
        }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        match self.offset_of(block) {
            Some(offset) => _ = self.resize(offset, layout.size(), 0),
            // SAFETY: the system gave this block.
            None => unsafe { System.dealloc(block, layout) },
        }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        match self.offset_of(block) {
            Some(offset) if self.resize(offset, layout.size(), size) => block,
            // SAFETY: the caller vouches for the size, and the two blocks are distinct.
            Some(_) => unsafe {
                let new = self.alloc(Layout::from_size_align_unchecked(size, layout.align()));
                if !new.is_null() {
                    ptr::copy_nonoverlapping(block, new, layout.size().min(size));
                }
                new
            },
            // SAFETY: the system gave this block.
            None => unsafe { System.realloc(block, layout, size) },
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn threads_keep_their_blocks_until_past_the_end_of_the_area() {
        static HEAP: Heap = Heap::new();
        let work = |mark: u8| {
            let blocks = (1..2000).map(|size| {
                let layout = Layout::from_size_align(size, 1 << (size % 7)).unwrap();
                // SAFETY: each block is used within its size, and freed once.
                unsafe {
                    HEAP.dealloc(HEAP.alloc(layout), layout);
                    let block = HEAP.alloc(layout);
                    block.write_bytes(mark, size);
                    let block = HEAP.realloc(block, layout, size + 9);
                    assert_eq!(block.addr() % layout.align(), 0);
                    block.add(size).write_bytes(mark, 9);
                    std::slice::from_raw_parts(block, size + 9)
                }
            });
            let blocks: Vec<&[u8]> = blocks.collect();
            assert!(blocks.concat().iter().all(|&byte| byte == mark));
        };
        std::thread::scope(|scope| (1..4).for_each(|mark| drop(scope.spawn(move || work(mark)))));
    }
}
