//! The compiler driver, and the program behind the links.

use std::process::ExitCode;

use odin_driver::link::Heap;

#[global_allocator]
static HEAP: Heap = Heap::new();

fn main() -> ExitCode {
    HEAP.prefault();
    odin_driver::link::main(std::env::args_os())
}
