//! A page of DA 3.0 browsing, on a small branch and on a large one.

use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use tagwire_dcom::com::Pointer;
use tagwire_dcom::com::standard::IUNKNOWN;
use tagwire_drivers::simulator::Simulator;
use tagwire_engine::{Actor, AddressSpace, DEFAULT_JOB_TIMEOUT, Engine, Source};
use tagwire_fronts::da::{Front, Limits};
use tagwire_model::{Role, Text};
use tagwire_opc::da::{BrowseFilter, IOPCBrowse};

const PAGE: u32 = 100;
/// Every page of the large branch once, and the small one's again and again.
const PAGES: usize = 10_000;

/// The server object of a simulator with this many `Bulk` items, without DCOM.
pub fn simulator(items: usize) -> Result<Pointer> {
    let (driver, tags) = Simulator::new(items);
    let mut space = AddressSpace::default();
    space.add(Source {
        name: "Sim".into(),
        prefix: String::new(),
        tags,
        driver: Arc::new(driver),
    })?;
    let front = Front::new(
        Engine::start(space, DEFAULT_JOB_TIMEOUT),
        Limits::default(),
        Default::default(),
    );
    let actor = Actor {
        user: "bench".into(),
        grant: Role::Read.into(),
        front: "bench",
        peer: Ipv4Addr::LOCALHOST.into(),
    };
    Pointer::local(front.connect(actor), IUNKNOWN).ok().context("no server object")
}

/// The median and the mean, in microseconds.
async fn page_cost(items: usize) -> Result<(f64, f64)> {
    let server = simulator(items)?.query::<dyn IOPCBrowse>().await?;
    let (mut resume, mut costs, none) = (Text::from(""), Vec::new(), String::new);
    for _ in 0..PAGES {
        let began = Instant::now();
        let page = server.browse(
            "Bulk".into(),
            resume,
            PAGE,
            BrowseFilter::ALL,
            none(),
            none(),
            false,
            false,
            Vec::new(),
        );
        let (next, _, elements) = page.await?.out;
        costs.push(began.elapsed().as_secs_f64() * 1e6);
        ensure!(
            elements.0.is_some_and(|elements| elements.len() == PAGE as usize),
            "a page is short"
        );
        resume = next;
    }
    ensure!(resume.is_empty(), "the last page has a continuation point");
    let mean = costs.iter().sum::<f64>() / PAGES as f64;
    Ok((crate::median(costs), mean))
}

pub fn run() -> Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let (small, large) =
        (runtime.block_on(page_cost(1000))?, runtime.block_on(page_cost(1_000_000))?);
    println!("a browse page of {PAGE}, median (mean)");
    println!("  on a branch of 1,000      {:.1} us ({:.1})", small.0, small.1);
    println!("  on a branch of 1,000,000  {:.1} us ({:.1})", large.0, large.1);
    println!("  ratio                     {:.2}", large.0 / small.0);
    Ok(())
}
