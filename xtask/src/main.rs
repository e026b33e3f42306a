//! The project's automation: `cargo xtask test`, `peers` and `bench`.

mod peers;
mod shell;

use std::process::ExitCode;

use anyhow::{Result, bail};

use self::peers::Peers;
use self::shell::{cargo, run};

const USAGE: &str = "\
usage: cargo xtask test               install the peers, then lint and test everything
       cargo xtask peers [ARGUMENTS]  only the tests with other people's software; pytest gets the arguments
       cargo xtask bench [NAMES]      run the benchmarks, or only those named";

fn main() -> ExitCode {
    choose().map_or_else(
        |error| {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}

fn choose() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let arguments: Vec<&str> = arguments.iter().map(String::as_str).collect();
    match arguments[..] {
        ["test"] => test(),
        ["peers", ref rest @ ..] => Peers::install()?.test(rest),
        ["bench", ref names @ ..] => Peers::install()?.bench(names),
        _ => bail!("{USAGE}"),
    }
}

fn test() -> Result<()> {
    let peers = Peers::install()?;
    run(&mut cargo("fmt --all --check"))?;
    run(&mut cargo("clippy --locked --workspace --all-targets -- --deny warnings"))?;
    run(&mut cargo("clippy --locked --package tagwire --no-default-features -- --deny warnings"))?;
    peers.lint()?;
    run(&mut cargo("test --locked --workspace -- --include-ignored"))?;
    peers.test(&["--verbose"])
}
