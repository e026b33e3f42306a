//! The tagwire command: configuration, wiring and subcommands.

mod commands;
mod config;
mod signals;
mod state;
mod text_file;

use std::io::{self, IsTerminal, Write};
use std::process::ExitCode;

use clap::{Parser, Subcommand};
use tracing::Level;

/// An OPC DA server that speaks DCOM from Linux.
#[derive(Parser)]
#[command(version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    /// How much to log on standard error: error, warn, info or debug
    #[arg(long, global = true, env = "TAGWIRE_LOG", default_value = "info", value_name = "LEVEL")]
    log_level: Level,
}

#[derive(Subcommand)]
enum Command {
    /// Run the server
    Serve(commands::serve::Arguments),
    /// Validate a configuration and list its tags
    Check(commands::check::Arguments),
}

fn main() -> ExitCode {
    let Arguments { command, log_level } = Arguments::parse();
    tracing_subscriber::fmt()
        .with_writer(io::stderr)
        .with_ansi(io::stderr().is_terminal())
        .with_max_level(log_level)
        .with_target(false)
        // Reporting that standard error is closed would be a panic.
        .log_internal_errors(false)
        .init();
    let result = match command {
        Command::Serve(arguments) => commands::serve::run(arguments),
        Command::Check(arguments) => commands::check::run(arguments),
    };
    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if is_closed_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            let _ = writeln!(io::stderr(), "error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

/// A reader such as `head` has seen enough.
fn is_closed_pipe(error: &anyhow::Error) -> bool {
    error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
}
