//! `tagwire serve`.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Result, anyhow};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tagwire_fronts::dcom::{AE_PROG_ID, DA_CLSID, DA_PROG_ID};
use tokio::sync::mpsc;
use tokio::task::spawn_blocking;
use tracing::{debug, error, info, warn};

use crate::alarm_state::{self, Store};
use crate::config::{Config, DCOM_PORT};
use crate::server::{Files, LoadRequest, Server};
use crate::signals::{Request, Signals};
use crate::state::StateFolder;
use crate::{saving, text_file};

/// What runs with no `--config`, besides the admin user and the DCOM front.
const DEMONSTRATION: &str = "\
version = 1
source = [{ name = 'Sim', driver = 'simulator' }]
alarm = [
    { item = 'Triangle Waves.Real8', lo = 20, hi = 80, hi_hi = 95, outer_severity = 800 },
    { item = 'Bucket Brigade.Real8', hi = 100 },
]";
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
    allow_more_descriptors();
    crate::block_on(serve(config, StateFolder::new(state_dir)))
}

async fn serve(path: Option<PathBuf>, state: Result<StateFolder>) -> Result<()> {
    let (loads, mut load_requests) = mpsc::channel::<LoadRequest>(1);
    let alarm_file = state.as_ref().ok().map(|state| state.alarm_file(path.as_deref()));
    let files = path.map(|path| Arc::new(Files::new(path, loads)));
    let (mut signals, mut server) = (Signals::catch()?, Server::new(files.clone()));
    let file = files.map(|files| ConfigFile { files, state: state.as_ref().ok().cloned() });
    if let Some(path) = &alarm_file {
        server.alarms().restore(alarm_state::load(path)?);
    }
    let urls = match &file {
        Some(file) => file.apply(&mut server, file.files.path()).await?,
        None => demonstrate(&mut server, &state?).await?,
    };
    // Only now, so that a start that fails leaves the file as it was.
    let store = alarm_file.map(|path| Store::start(path, server.alarms().clone()));
    // Nobody may be reading, and that is no reason to stop.
    let _ = writeln!(io::stdout(), "{}", [vec!["ready".into()], urls].concat().join(" "));
    let result = loop {
        let request = tokio::select! {
            request = signals.next() => request,
            failure = server.failure() => break Err(failure),
            Some((path, done)) = load_requests.recv() => {
                if let Some(file) = &file {
                    drop(done.send(file.apply(&mut server, path).await.map(drop)));
                }
                continue;
            }
        };
        match (request, &file) {
            (Request::Stop, _) => break Ok(()),
            (Request::Reload, None) => {
                warn!("SIGHUP changes nothing: there is no --config to read again")
            }
            (Request::Reload, Some(file)) => match file.apply(&mut server, file.files.path()).await
            {
                Ok(urls) => {
                    info!(listening = urls.join(" "), "SIGHUP: the configuration is reloaded")
                }
                Err(error) => error!(
                    "SIGHUP: the new configuration is refused, and the old one goes on: {error:#}"
                ),
            },
        }
    };
    info!("stopping");
    server.stop().await;
    if let Some(store) = store {
        store.stop().await;
    }
    result
}

struct ConfigFile {
    files: Arc<Files>,
    state: Option<StateFolder>,
}

impl ConfigFile {
    async fn apply(&self, server: &mut Server, file: PathBuf) -> Result<Vec<String>> {
        // Of the last text that ran.
        let (path, copy) = (file.clone(), self.state.as_ref().map(|state| state.copy_of(&file)));
        let load = move || {
            text_file::read(&path).and_then(|text| Ok((Config::parse(&path, &text)?, text)))
        };
        let (config, text) = spawn_blocking(load).await?.map_err(|error| {
            match copy.as_ref().filter(|copy| copy.exists()) {
                Some(copy) => {
                    anyhow!("{error:#} (the last one that ran is kept as {})", copy.display())
                }
                None => error,
            }
        })?;
        config.warn_of_gaps();
        if self.state.is_none() && config.space.alarms().next().is_some() {
            warn!(
                "with no home folder and no --state-dir, a restart forgets what is acknowledged and disabled"
            );
        }
        let urls = server.apply(config).await?;
        self.files.note_running(file, text.clone());
        if let Some(copy) = copy {
            let save = move || {
                saving::save(&copy, text.as_bytes()).unwrap_or_else(|error| warn!("cannot keep a copy of the configuration as {}: {error}; give another --state-dir", copy.display()))
            };
            spawn_blocking(save).await?;
        }
        Ok(urls)
    }
}

async fn demonstrate(server: &mut Server, state: &StateFolder) -> Result<Vec<String>> {
    let admin = state.admin()?;
    let mut start = async |port: u16| {
        let config = Config::parse(
            Path::new("built-in configuration"),
            &format!("{DEMONSTRATION}\n[dcom]\nlisten = '127.0.0.1:{port}'"),
        )?;
        let urls = server.apply(Config { users: vec![admin.clone()], ..config }).await?;
        let _ =
            io::stderr().write_all(next_steps(port, &admin.name, &state.admin_file()).as_bytes());
        anyhow::Ok(urls)
    };
    match start(DCOM_PORT).await {
        Err(error) => warn!("{error}. Taking port {SPARE_PORT}, which Windows clients cannot use"),
        started => return started,
    }
    start(SPARE_PORT).await
}

fn next_steps(port: u16, user: &str, admin_file: &Path) -> String {
    let port = if port == DCOM_PORT { String::new() } else { format!(":{port}") };
    let (url, file) = (format!("opcda://localhost{port}/{DA_PROG_ID}"), admin_file.display());
    format!(
        "\
The simulator is running, for clients on this host only. In another terminal, try:

  tagwire browse {url} --recursive
  tagwire watch {url} Random.Int4 'Triangle Waves.Real8'
  tagwire write {url} 'Bucket Brigade.Real8=21.5'
  tagwire events opcae://localhost{port}/{AE_PROG_ID}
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
