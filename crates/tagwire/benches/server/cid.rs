//! A driver application on the SDK, in a process of its own, read through the server.

use std::io::{BufRead, BufReader, Read};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant, UNIX_EPOCH};

use anyhow::{Context, Result, ensure};
use tagwire_cid::{Application, Fault, Handler, Reading, Tag, TagId, Type, Value};
use tagwire_client::{Client, SubscribeOptions};
use tokio::time::{sleep, timeout};

use crate::running::{self, Running};
use crate::{cpu_seconds, median};

/// The argument that makes this program the application.
pub const APPLICATION: &str = "serve-registers";
const REGISTERS: usize = 100_000;
const PERIOD: Duration = Duration::from_millis(250);
const CYCLES: u32 = 80;
const IDLE: Duration = Duration::from_secs(10);

/// Each register counts its reads, so that a gap at the client shows a lost cycle.
struct Counters(Vec<u32>);

impl Handler for Counters {
    fn read(&mut self, tag: TagId) -> Result<Reading, Fault> {
        self.0[tag.index()] += 1;
        Ok(Reading::good(self.0[tag.index()]))
    }

    fn write(&mut self, _: TagId, _: Value) -> Result<(), Fault> {
        Err(Fault::new(1))
    }
}

fn application(name: &str) -> Application {
    let mut application = Application::new(name);
    let mut device = application.device("D");
    (0..REGISTERS).for_each(|n| _ = device.add(Tag::new(&format!("T{n}"), Type::DWord)));
    application
}

/// Serves until its input is closed.
pub fn serve(name: &str) -> Result<()> {
    let (mut session, mut counters) = (application(name).open()?, Counters(vec![0; REGISTERS]));
    println!("ready");
    let input = std::thread::spawn(|| std::io::stdin().read(&mut [0]));
    while !input.is_finished() {
        session.serve_for(&mut counters, Duration::from_secs(1))?;
    }
    Ok(())
}

/// What `work` gives, and the share of a core that each process takes meanwhile.
async fn shares<T>(processes: [u32; 2], work: impl Future<Output = T>) -> Result<(T, [f64; 2])> {
    let used = || anyhow::Ok([cpu_seconds(processes[0])?, cpu_seconds(processes[1])?]);
    let (before, began) = (used()?, Instant::now());
    let (result, after) = (work.await, used()?);
    Ok((
        result,
        [0, 1].map(|side| 100.0 * (after[side] - before[side]) / began.elapsed().as_secs_f64()),
    ))
}

async fn measure(server: &Running, application: u32) -> Result<()> {
    let (client, processes) = (
        Client::connect(&server.url(), &running::login().callback_port(0)).await?,
        [server.process.id(), application],
    );
    let ids = || (0..REGISTERS).map(|n| format!("App.D.T{n}"));
    let mut subscription = client.subscribe(ids(), &SubscribeOptions::new().rate(PERIOD));
    let _ = timeout(Duration::from_secs(5), async { while subscription.next().await.is_some() {} })
        .await;

    // By register: the first and the last count with their times, and how many came.
    let mut seen = vec![((0.0, UNIX_EPOCH), (0.0, UNIX_EPOCH), 0); REGISTERS];
    let watch = async {
        while let Some(changes) = subscription.next().await {
            for change in changes {
                let reading = change.reading?;
                ensure!(reading.quality.is_good(), "{} is {}", change.item.id(), reading.quality);
                let ((first, last, count), value) = (
                    &mut seen[change.item.id()["App.D.T".len()..].parse::<usize>()?],
                    reading.value.as_f64().zip(reading.time).context("no number or no time")?,
                );
                (*first, *last, *count) =
                    (if *count == 0 { value } else { *first }, value, *count + 1);
            }
        }
        anyhow::Ok(())
    };
    let (watched, busy) = shares(processes, timeout(PERIOD * CYCLES, watch)).await?;
    watched.unwrap_or(Ok(()))?;
    drop(subscription);
    // Counted between each register's own first and last read, so that the window's edges do not matter.
    let (mut due, mut read, mut delivered) = (0.0, 0.0, 0.0);
    for ((first, began), (last, ended), count) in seen {
        ensure!(count > CYCLES / 2, "a register came only {count} times");
        due += ended.duration_since(began)?.div_duration_f64(PERIOD).round();
        (read, delivered) = (read + last - first, delivered + f64::from(count - 1));
    }

    sleep(Duration::from_secs(2)).await;
    let ((), idle) = shares(processes, sleep(IDLE)).await?;
    let (mut one, mut times) =
        (client.reader(ids().take(1), Duration::from_secs(3600)), Vec::new());
    for _ in 0..101 {
        let start = Instant::now();
        one.read_device().await?;
        times.push(start.elapsed().as_secs_f64() * 1e3);
    }
    println!(
        "{REGISTERS} registers of an application on the SDK, every {PERIOD:?}, for {CYCLES} cycles"
    );
    println!("  reads that were due       {due:8}");
    println!("  reads that were made      {read:8}");
    println!("  ratio                       {:6.4} (target: 1)", read / due);
    println!("  delivered to the client   {delivered:8}");
    println!("  busy: server, application   {:6.1} % {:4.1} % of a core", busy[0], busy[1]);
    println!("  idle: server, application   {:6.1} % {:4.1} % (target: 2)", idle[0], idle[1]);
    println!("  a device read of one        {:6.1} ms", median(times));
    Ok(())
}

pub fn run() -> Result<()> {
    let (name, folder) = (format!("tagwire-bench-{}", std::process::id()), tempfile::tempdir()?);
    std::fs::write(folder.path().join("app.xml"), application(&name).xml()?)?;
    let mut child = Command::new(std::env::current_exe()?)
        .args([APPLICATION, &name])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()?;
    BufReader::new(child.stdout.take().context("no output")?).read_line(&mut String::new())?;
    let server = Running::with_folder(
        folder,
        "[dcom]\nlisten = '127.0.0.1:0'\n[[source]]\nname = 'App'\ndriver = 'cid'\nfile = 'app.xml'",
    );
    let result = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?
        .block_on(measure(&server, child.id()));
    child.wait()?;
    result
}
