//! The compiler driver, and the program behind the links.

use std::process::ExitCode;

fn main() -> ExitCode {
    odin_driver::link::main(std::env::args_os())
}
