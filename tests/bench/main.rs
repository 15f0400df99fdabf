//! The benchmark: Odin beside ccache, ninja and the bare compilers.
//!
//! `cargo bench` runs every row and prints a Markdown table. `cargo bench -- hit lua-cold` runs
//! those rows, `--list` names them all, and `--quick` checks that they work, at a fraction of
//! the rounds and sizes.

mod projects;
mod race;
mod rows;
mod samples;
mod table;
mod watch;

use clap::Parser;
use clap::builder::PossibleValuesParser;

use rows::ROWS;

#[derive(Parser)]
pub struct Options {
    /// The rows to run; by default, all
    #[arg(value_parser = PossibleValuesParser::new(ROWS.iter().map(|(name, _)| name)))]
    rows: Vec<String>,
    /// Name the rows, and run none
    #[arg(long)]
    list: bool,
    /// Time every side this often, instead of as often as its row sees fit
    #[arg(long, value_parser = clap::value_parser!(u32).range(1..))]
    rounds: Option<u32>,
    /// One round, and a hundredth of the steps: the figures mean nothing
    #[arg(long)]
    quick: bool,
    /// Given by `cargo bench`, and not by `cargo test --all-targets`
    #[arg(long, hide = true)]
    bench: bool,
}

impl Options {
    fn rounds(&self, usual: u32) -> u32 {
        self.rounds.unwrap_or(if self.quick { 1 } else { usual })
    }

    fn scaled(&self, steps: u32) -> u32 {
        if self.quick {
            steps.div_ceil(100)
        } else {
            steps
        }
    }
}

fn main() {
    let options = Options::parse();
    if options.list || !(options.bench || options.quick) {
        return ROWS.iter().for_each(|(name, _)| println!("{name}"));
    }
    table::print_head();
    for (name, measure) in ROWS {
        if options.rows.is_empty() || options.rows.iter().any(|wanted| wanted == name) {
            measure(&options).iter().for_each(|line| line.print(name));
        }
    }
    table::print_foot();
}
