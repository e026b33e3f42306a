//! The benchmarks that `cargo xtask bench` runs. Each figure stands beside a baseline from the same run.

mod changes;
mod idle;

fn main() -> anyhow::Result<()> {
    changes::run()?;
    idle::run()
}

fn median<T: PartialOrd + Copy>(mut figures: Vec<T>) -> T {
    figures.sort_by(|a, b| a.partial_cmp(b).expect("no figure is NaN"));
    figures[figures.len() / 2]
}
