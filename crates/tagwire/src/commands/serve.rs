//! `tagwire serve`.

use std::io::{self, ErrorKind, Write};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Result, anyhow};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tagwire_engine::Engine;
use tagwire_fronts::adapter;
use tagwire_fronts::dcom::{self, DA_CLSID, DA_PROG_ID};
use tokio::net::TcpListener;
use tracing::{debug, info, warn};

use crate::config::{Adapter, Config, DCOM_PORT, Dcom};
use crate::signals::Signals;
use crate::state::StateFolder;

/// What runs with no `--config`, besides the admin user.
const DEMONSTRATION: &str = "version = 1\n[dcom]\n[[source]]\nname = 'Sim'\ndriver = 'simulator'";
/// For the demonstration, where DCOM's own port cannot be had.
const SPARE_PORT: u16 = 1135;
/// For the writes that are under way, and again for leaving each source.
const STOP_LIMIT: Duration = Duration::from_secs(3);

#[derive(clap::Args)]
pub struct Arguments {
    /// The configuration, in TOML. Without it, the simulator runs on loopback
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Where the server keeps its own files [default: ~/.local/state/tagwire]
    #[arg(long, value_name = "DIR", env = "TAGWIRE_STATE_DIR")]
    state_dir: Option<PathBuf>,
}

pub fn run(Arguments { config, state_dir }: Arguments) -> Result<()> {
    let (config, admin_file) = match config {
        Some(path) => (Config::load(&path)?, None),
        None => {
            let state = StateFolder::new(state_dir)?;
            let config = Config::parse(Path::new("built-in configuration"), DEMONSTRATION)?;
            (Config { users: vec![state.admin()?], ..config }, Some(state.admin_file()))
        }
    };
    config.warn_of_gaps();
    allow_more_descriptors();
    crate::block_on(serve(config, admin_file))
}

async fn serve(config: Config, admin_file: Option<PathBuf>) -> Result<()> {
    let Config { users, dcom, adapter, space, job_timeout } = config;
    let mut signals = Signals::catch()?;
    let mut ready = String::from("ready");
    let mut dcom_front = None;
    if let Some(Dcom { listen, settings }) = dcom {
        let listener = match bind(listen).await {
            Err(error) if admin_file.is_some() => {
                warn!("{error}. Taking port {SPARE_PORT}, which Windows clients cannot use");
                bind(SocketAddr::new(listen.ip(), SPARE_PORT)).await?
            }
            result => result?,
        };
        ready += &format!(" opcda://{}/{DA_PROG_ID}", reachable(&listener)?);
        if let (Some(file), [admin]) = (&admin_file, &users[..]) {
            let _ = io::stderr()
                .write_all(next_steps(listener.local_addr()?, &admin.name, file).as_bytes());
        }
        dcom_front = Some((listener, settings));
    }
    let mut adapter_front = None;
    if let Some(Adapter { read, write, settings }) = adapter {
        let (read, write) = (
            bind(read).await?,
            if let Some(write) = write { Some(bind(write).await?) } else { None },
        );
        for listener in [Some(&read), write.as_ref()].into_iter().flatten() {
            ready += &format!(" adapter://{}", reachable(listener)?);
        }
        adapter_front = Some((read, write, settings));
    }

    let engine = Engine::start(space, job_timeout);
    // Nobody may be reading, and that is no reason to stop.
    let _ = writeln!(io::stdout(), "{ready}");
    let stop = async {
        signals.stop().await;
        info!("stopping");
    };
    let until_stopped = async {
        match dcom_front {
            Some((listener, settings)) => {
                dcom::serve(listener, engine.clone(), &users, settings, stop).await
            }
            None => stop.await,
        }
    };
    match adapter_front {
        Some((read, write, settings)) => tokio::select! {
            () = adapter::serve(read, write, engine.clone(), settings) => {}
            () = until_stopped => {}
        },
        None => until_stopped.await,
    }
    engine.stop(STOP_LIMIT).await;
    Ok(())
}

/// A listener's address as a client would give it.
fn reachable(listener: &TcpListener) -> Result<String> {
    let address = listener.local_addr()?;
    Ok(match address.ip().is_unspecified() {
        true => format!("{}:{}", gethostname::gethostname().display(), address.port()),
        false => address.to_string(),
    })
}

async fn bind(address: SocketAddr) -> Result<TcpListener> {
    TcpListener::bind(address).await.map_err(|error| {
        let (port, program) = (address.port(), std::env::current_exe().unwrap_or_else(|_| "tagwire".into()));
        let advice = match error.kind() {
            ErrorKind::PermissionDenied => {
                format!("; to allow it, run `sudo setcap cap_net_bind_service=+ep {}`", program.display())
            }
            ErrorKind::AddrInUse if port == DCOM_PORT => {
                "; another program has the port, perhaps Samba or a second tagwire: see `ss -ltnp sport = :135`".into()
            }
            ErrorKind::AddrInUse => format!("; `ss -ltnp sport = :{port}` shows which program has the port"),
            ErrorKind::AddrNotAvailable => "; this host has no such address".into(),
            _ => String::new(),
        };
        anyhow!("cannot listen on {address}: {error}{advice}")
    })
}

fn next_steps(address: SocketAddr, user: &str, admin_file: &Path) -> String {
    let port =
        if address.port() == DCOM_PORT { String::new() } else { format!(":{}", address.port()) };
    let (url, file) = (format!("opcda://localhost{port}/{DA_PROG_ID}"), admin_file.display());
    format!(
        "\
The simulator is running, for clients on this host only. In another terminal, try:

  tagwire browse {url} --recursive
  tagwire watch {url} Random.Int4 'Triangle Waves.Real8'
  tagwire write {url} 'Bucket Brigade.Real8=21.5'
  tagwire doctor {url}

Other clients need packet integrity, the CLSID {{{DA_CLSID:X}}}, the user
{user}, and the password in {file}

"
    )
}

/// The usual soft limit of 1024 is below `max_connections`.
fn allow_more_descriptors() {
    let Rlimit { maximum, .. } = getrlimit(Resource::Nofile);
    if let Err(error) = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum }) {
        debug!("the limit on open files stays as it is: {error}");
    }
}
