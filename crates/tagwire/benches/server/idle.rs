//! How soon the server is ready, and its memory when idle.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

use crate::median;

const STARTS: usize = 11;
const CONFIG: &str = "
version = 1
user = [{ name = 'bench', password = 'bench' }]
dcom = { listen = '127.0.0.1:0' }
source = [{ name = 'Sim', driver = 'simulator' }]
";

/// Starts tagwire, and gives the time until it has printed a line that starts with `expected`.
fn start(arguments: &[&str], expected: &str) -> Result<(Child, Duration)> {
    let (start, mut line) = (Instant::now(), String::new());
    let mut child = Command::new(env!("CARGO_BIN_EXE_tagwire"))
        .args(arguments)
        .stdout(Stdio::piped())
        .spawn()?;
    BufReader::new(child.stdout.take().context("no output")?).read_line(&mut line)?;
    ensure!(line.starts_with(expected), "tagwire printed {line:?}");
    Ok((child, start.elapsed()))
}

fn peak_megabytes(child: &Child) -> Result<f64> {
    let status = std::fs::read_to_string(format!("/proc/{}/status", child.id()))?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).context("no VmHWM")?;
    Ok(line.trim_end_matches("kB").trim().parse::<f64>()? * 1024.0 / 1e6)
}

pub fn run() -> Result<()> {
    let config = tempfile::NamedTempFile::new()?;
    std::fs::write(&config, CONFIG)?;
    let (mut ready, mut bare, mut memory) = (Vec::new(), Vec::new(), Vec::new());
    for _ in 0..STARTS {
        let (mut server, time) =
            start(&["serve", "--config", &config.path().to_string_lossy()], "ready")?;
        std::thread::sleep(Duration::from_millis(200));
        let peak = peak_megabytes(&server);
        server.kill()?;
        server.wait()?;
        let (mut version, bare_time) = start(&["--version"], "tagwire")?;
        version.wait()?;
        memory.push(peak?);
        ready.push(time.as_secs_f64() * 1e3);
        bare.push(bare_time.as_secs_f64() * 1e3);
    }
    let (ready, bare) = (median(ready), median(bare));
    println!("The idle server with the simulator, median of {STARTS} starts");
    println!("  ready after                 {ready:6.2} ms (target: 100)");
    println!("  `tagwire --version` after   {bare:6.2} ms");
    println!("  ratio                       {:6.2}", ready / bare);
    println!("  peak resident memory        {:6.2} MB (target: 15)", median(memory));
    Ok(())
}
