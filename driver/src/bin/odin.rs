//! The build engine's command line.

fn main() -> std::process::ExitCode {
    odin_driver::cli::main()
}
