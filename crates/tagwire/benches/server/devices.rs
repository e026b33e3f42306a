//! Many Modbus devices, polled for a subscriber while another client writes; and loading their tags.

use std::fmt::Write as _;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use tagwire_client::{Client, SubscribeOptions};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::sleep;

use crate::running::{self, Running, peak_kilobytes};
use crate::{cpu_seconds, median};

const DEVICES: usize = 256;
const TAGS: usize = 100_000;
const SECONDS: u64 = 20;
const DCOM: &str = "[dcom]\nlisten = '127.0.0.1:0'\n";

/// Answers functions 3 and 6. Every register is the number of seconds since `epoch`.
async fn device(mut stream: TcpStream, epoch: Instant) -> std::io::Result<()> {
    stream.set_nodelay(true)?;
    let mut request = [0; 12];
    loop {
        stream.read_exact(&mut request).await?;
        let mut answer = request.to_vec();
        if let [.., 3, _, _, _, count] = request {
            answer.splice(8.., [2 * count]);
            answer.extend((epoch.elapsed().as_secs() as u16).to_be_bytes().repeat(count.into()));
            answer[5] = 3 + 2 * count;
        }
        stream.write_all(&answer).await?;
    }
}

fn tag_file(tags: usize) -> String {
    let mut text = String::from(
        "Tag Name,Address,Data Type,Respect Data Type,Client Access,Scan Rate,Scaling,Description\n",
    );
    for n in 0..tags {
        let _ = writeln!(
            text,
            "\"Area{}.Tag{n}\",\"{}\",Word,1,R/W,100,,\"Register {n}\"",
            n / 100,
            400_001 + n % 65_536
        );
    }
    text
}

fn share(device: usize) -> usize {
    TAGS / DEVICES + usize::from(device < TAGS % DEVICES)
}

fn percentile_99(mut figures: Vec<f64>) -> f64 {
    figures.sort_by(f64::total_cmp);
    figures[figures.len() * 99 / 100]
}

async fn plant() -> Result<()> {
    let (listener, folder, epoch) =
        (TcpListener::bind("127.0.0.1:0").await?, tempfile::tempdir()?, Instant::now());
    let (address, mut tables) = (listener.local_addr()?, String::from(DCOM));
    tokio::spawn(async move {
        while let Ok((stream, _)) = listener.accept().await {
            tokio::spawn(device(stream, epoch));
        }
    });
    for n in 0..DEVICES {
        std::fs::write(folder.path().join(format!("{n}.csv")), tag_file(share(n)))?;
        writeln!(
            tables,
            "[[source]]\nname = 'Plc{n}'\ndriver = 'modbus'\naddress = '{address}'\ntags_csv = '{n}.csv'"
        )?;
    }
    let server = Running::with_folder(folder, &tables);
    let (url, process, changes) =
        (server.url(), server.process.id(), Arc::new(AtomicUsize::new(0)));

    // On a thread of its own, so that taking a callback holds up neither the devices nor the writer.
    let (subscriber_url, counted, (stop, stopped)) =
        (url.clone(), changes.clone(), tokio::sync::oneshot::channel::<()>());
    let subscriber = std::thread::spawn(move || {
        tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
            let client =
                Client::connect(&subscriber_url, &running::login().callback_port(0)).await?;
            let ids = (0..DEVICES).flat_map(|device| {
                (0..share(device)).map(move |n| format!("Plc{device}.Area{}.Tag{n}", n / 100))
            });
            let mut subscription =
                client.subscribe(ids, &SubscribeOptions::new().rate(Duration::from_secs(1)));
            let count = async {
                while let Some(batch) = subscription.next().await {
                    let good = batch.iter().filter(|change| {
                        change.reading.as_ref().is_ok_and(|reading| reading.quality.is_good())
                    });
                    counted.fetch_add(good.count(), Ordering::Relaxed);
                }
            };
            tokio::select! { () = count => {} _ = stopped => {} }
            anyhow::Ok(())
        })
    });

    let (writer, mut bare) =
        (Client::connect(&url, &running::login()).await?, TcpStream::connect(address).await?);
    sleep(Duration::from_secs(5)).await;
    let (began, cpu, seen) =
        (Instant::now(), cpu_seconds(process)?, changes.load(Ordering::Relaxed));
    let (mut ours, mut direct) = (Vec::new(), Vec::new());
    while began.elapsed().as_secs() < SECONDS {
        sleep(Duration::from_millis(5)).await;
        let start = Instant::now();
        writer.write_one(format!("Plc{}.Area0.Tag0", ours.len() % DEVICES), 7u16).await?;
        ours.push(start.elapsed().as_secs_f64() * 1e3);
        sleep(Duration::from_millis(5)).await;
        let start = Instant::now();
        bare.write_all(&[0, 0, 0, 0, 0, 6, 1, 6, 0, 0, 0, 7]).await?;
        bare.read_exact(&mut [0; 12]).await?;
        direct.push(start.elapsed().as_secs_f64() * 1e3);
    }
    let (seconds, count) = (began.elapsed().as_secs_f64(), ours.len());
    println!(
        "{DEVICES} Modbus devices with {TAGS} changing tags at 1 s, all subscribed, for {SECONDS} s"
    );
    println!(
        "  delivered                   {:6.0} changes/s",
        (changes.load(Ordering::Relaxed) - seen) as f64 / seconds
    );
    println!(
        "  the server's share of a core {:5.2} (target: 0.25)",
        (cpu_seconds(process)? - cpu) / seconds
    );
    println!(
        "  peak resident memory        {:6.1} MB (target: 100)",
        peak_kilobytes(process) as f64 * 1024.0 / 1e6
    );
    println!("  median of {count} writes       {:6.2} ms", median(ours.clone()));
    let (ours, direct) = (percentile_99(ours), percentile_99(direct));
    println!("  their 99th percentile       {ours:6.2} ms (target: 20)");
    println!("  that of bare Modbus writes  {direct:6.2} ms");
    println!("  ratio                       {:6.1}", ours / direct);
    drop(stop);
    ensure!(subscriber.join().is_ok_and(|result| result.is_ok()));
    Ok(())
}

fn loading(rows: usize) -> Result<f64> {
    let (text, mut seconds) = (tag_file(rows), Vec::new());
    for _ in 0..3 {
        let folder = tempfile::tempdir()?;
        std::fs::write(folder.path().join("tags.csv"), &text)?;
        let start = Instant::now();
        let _server = Running::with_folder(
            folder,
            &format!(
                "{DCOM}[[source]]\nname = 'Plc'\ndriver = 'modbus'\naddress = '127.0.0.1'\ntags_csv = 'tags.csv'"
            ),
        );
        seconds.push(start.elapsed().as_secs_f64());
    }
    Ok(median(seconds))
}

pub fn run() -> Result<()> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(plant())?;
    let (one, ten) = (loading(TAGS)?, loading(10 * TAGS)?);
    println!("From the start to `ready` with a tag CSV, median of 3");
    println!("  {TAGS} rows                 {one:6.2} s (target: 1)");
    println!("  ten times as many           {ten:6.2} s");
    println!("  ratio                       {:6.1}", ten / one);
    Ok(())
}
