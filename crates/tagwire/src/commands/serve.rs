//! `tagwire serve`.

use std::io::{self, ErrorKind, Write};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tagwire_engine::Engine;
use tagwire_fronts::dcom::{self, DA_CLSID, DA_PROG_ID};
use tokio::net::TcpListener;
use tracing::{debug, info, warn};

use crate::config::{Config, DCOM_PORT, Dcom};
use crate::signals::Signals;
use crate::state::StateFolder;

/// What runs with no `--config`, besides the admin user.
const DEMONSTRATION: &str = "version = 1\n[dcom]\n[[source]]\nname = 'Sim'\ndriver = 'simulator'";
/// For the demonstration, where DCOM's own port cannot be had.
const SPARE_PORT: u16 = 1135;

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
    let runtime = tokio::runtime::Runtime::new()?;
    let result = runtime.block_on(serve(config, admin_file));
    // A name look-up that hangs must not hold up the exit.
    runtime.shutdown_background();
    result
}

async fn serve(config: Config, admin_file: Option<PathBuf>) -> Result<()> {
    let Config { users, dcom, space, job_timeout } = config;
    let mut signals = Signals::catch()?;
    let stop = async {
        signals.stop().await;
        info!("stopping");
    };
    let engine = Engine::start(space, job_timeout);
    let Some(Dcom { listen, settings }) = dcom else {
        let _ = writeln!(io::stdout(), "ready");
        stop.await;
        return Ok(());
    };
    let listener = match bind(listen).await {
        Err(error) if admin_file.is_some() => {
            warn!("{error}. Taking port {SPARE_PORT}, which Windows clients cannot use");
            bind(SocketAddr::new(listen.ip(), SPARE_PORT)).await?
        }
        result => result?,
    };
    let address = listener.local_addr()?;
    if let (Some(file), [admin]) = (admin_file, &users[..]) {
        let _ = io::stderr().write_all(next_steps(address, &admin.name, &file).as_bytes());
    }
    let address = match address.ip().is_unspecified() {
        true => format!("{}:{}", gethostname::gethostname().display(), address.port()),
        false => address.to_string(),
    };
    // Nobody may be reading, and that is no reason to stop.
    let _ = writeln!(io::stdout(), "ready opcda://{address}/{DA_PROG_ID}");
    dcom::serve(listener, engine, &users, settings, stop).await;
    Ok(())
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
    format!(
        "\
The simulator is running, for clients on this host only. Connect an OPC DA client to:

  host      {address}
  server    {DA_PROG_ID}, CLSID {{{DA_CLSID:X}}}
  user      {user}, in any domain, at packet integrity
  items     Random.Int4, Bucket Brigade.Real8 and more

To try next:

  grep password '{}'
  tagwire check FILE              validate a configuration of your own
  tagwire serve --config FILE     serve it, to other hosts too

",
        admin_file.display()
    )
}

/// The usual soft limit of 1024 is below `max_connections`.
fn allow_more_descriptors() {
    let Rlimit { maximum, .. } = getrlimit(Resource::Nofile);
    if let Err(error) = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum }) {
        debug!("the limit on open files stays as it is: {error}");
    }
}
