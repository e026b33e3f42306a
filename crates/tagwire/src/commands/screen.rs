//! What is redrawn in place on a terminal, with the log passing above it.

use std::io::{self, Write};
use std::sync::{Mutex, PoisonError};

use console::{Term, truncate_str};
use indicatif::{ProgressBar, ProgressStyle};

/// The lines at the bottom of standard output.
static LIVE: Mutex<Vec<String>> = Mutex::new(Vec::new());

/// Replaces the live lines, cut to the size of the terminal.
pub fn show(text: &str) -> io::Result<()> {
    let (height, width) = Term::stdout().size();
    let (room, count) = (usize::from(height).saturating_sub(2).max(1), text.lines().count());
    let mut new: Vec<String> =
        text.lines().take(room).map(|line| truncate_str(line, width.into(), "…").into()).collect();
    new.extend((count > room).then(|| format!("and {} more", count - room)));
    let (mut lines, term) =
        (LIVE.lock().unwrap_or_else(PoisonError::into_inner), Term::buffered_stdout());
    if !lines.is_empty() {
        term.clear_last_lines(lines.len())?;
    }
    *lines = new;
    lines.iter().try_for_each(|line| term.write_line(line))?;
    term.flush()
}

/// Standard error, for the log.
pub struct LogWriter;

impl Write for LogWriter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let lines = LIVE.lock().unwrap_or_else(PoisonError::into_inner);
        let term = Term::stdout();
        if !lines.is_empty() {
            term.clear_last_lines(lines.len())?;
        }
        io::stderr().write_all(bytes)?;
        lines.iter().try_for_each(|line| term.write_line(line)).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// A count on standard error, if that is a terminal.
pub fn counter(what: &'static str) -> ProgressBar {
    let style = ProgressStyle::with_template("{spinner} {human_pos} {msg} in {elapsed}");
    let bar = ProgressBar::new_spinner()
        .with_style(style.unwrap_or_else(|_| ProgressStyle::default_spinner()))
        .with_message(what);
    bar.enable_steady_tick(std::time::Duration::from_millis(100));
    bar.with_finish(indicatif::ProgressFinish::AndClear)
}
