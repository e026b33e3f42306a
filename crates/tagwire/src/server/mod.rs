//! A configuration at work, and the change from one to the next.

mod files;
mod fronts;
mod sockets;

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use tagwire_engine::alarm::Alarms;
use tagwire_engine::{AddressSpace, DEFAULT_JOB_TIMEOUT, Engine, Users};
use tagwire_fronts::da;
use tokio::sync::oneshot;
use tokio::task::{JoinSet, spawn_blocking};

pub use self::files::{Files, LoadRequest};
use self::fronts::Front;
use self::sockets::Sockets;
use crate::config::Config;

/// For the writes that are under way, and again for leaving each source.
const STOP_LIMIT: Duration = Duration::from_secs(3);

struct Running {
    front: Front,
    /// Dropping it stops the front.
    _stop: oneshot::Sender<()>,
    ended: oneshot::Receiver<()>,
}

pub struct Server {
    engine: Arc<Engine>,
    users: Users,
    context: da::Context,
    sockets: Sockets,
    running: Vec<Running>,
    tasks: JoinSet<()>,
}

impl Server {
    /// With no sources, users or fronts.
    pub fn new(files: Option<Arc<Files>>) -> Self {
        Self {
            engine: Engine::start(AddressSpace::default(), DEFAULT_JOB_TIMEOUT),
            users: Users::default(),
            context: da::Context { files: files.map(|files| files as _), ..da::Context::default() },
            sockets: Sockets::default(),
            running: Vec::new(),
            tasks: JoinSet::new(),
        }
    }

    pub fn alarms(&self) -> &Arc<Alarms> {
        self.engine.alarms()
    }

    /// Runs this configuration in place of the last, or after an error changes nothing. A front whose table is
    /// the same keeps its clients. Gives the URLs that it listens on.
    pub async fn apply(&mut self, config: Config) -> Result<Vec<String>> {
        let Config { users, dcom, adapter, public_groups, space, job_timeout } = config;
        let fronts: Vec<Front> =
            [dcom.map(|table| Front::Dcom(table.into())), adapter.map(Front::Adapter)]
                .into_iter()
                .flatten()
                .collect();
        let sockets = self
            .sockets
            .successor(&fronts.iter().flat_map(Front::addresses).collect::<Vec<_>>())?;
        let (mut listeners, mut urls, mut new) =
            (sockets.listeners()?.into_iter(), Vec::new(), Vec::new());
        for front in &fronts {
            let own: Vec<_> = listeners.by_ref().take(front.addresses().len()).collect();
            for listener in &own {
                urls.push(front.url(listener.local_addr()?));
            }
            if !self.running.iter().any(|running| running.front == *front) {
                new.push((front.clone(), own));
            }
        }

        // Nothing can fail from here on.
        self.users.replace(users);
        let engine = self.engine.clone();
        spawn_blocking(move || engine.reconfigure(space, job_timeout)).await?;
        self.context.public.configure(public_groups);
        let (mut started, mut servings) = (Vec::new(), Vec::new());
        for (front, listeners) in new {
            let ((_stop, stopped), (ending, ended)) = (oneshot::channel(), oneshot::channel());
            servings.push((
                front.clone().serve(
                    listeners,
                    self.engine.clone(),
                    &self.users,
                    &self.context,
                    stopped,
                ),
                ending,
            ));
            started.push(Running { front, _stop, ended });
        }
        self.stop_fronts(|front| !fronts.contains(front)).await;
        for (serving, ending) in servings {
            self.tasks.spawn(async move {
                serving.await;
                drop(ending);
            });
        }
        self.running.extend(started);
        self.sockets = sockets;
        Ok(urls)
    }

    async fn stop_fronts(&mut self, is_due: impl Fn(&Front) -> bool) {
        let endings: Vec<_> = self
            .running
            .extract_if(.., |running| is_due(&running.front))
            .map(|running| running.ended)
            .collect();
        for ended in endings {
            let _ = ended.await;
        }
    }

    /// Ends only if a front fails. A server without it would look alive and serve nobody.
    pub async fn failure(&mut self) -> anyhow::Error {
        while let Some(ended) = self.tasks.join_next().await {
            if let Err(error) = ended {
                return anyhow::Error::new(error).context("a front has failed");
            }
        }
        std::future::pending().await
    }

    pub async fn stop(mut self) {
        self.stop_fronts(|_| true).await;
        drop(self.sockets);
        self.engine.stop(STOP_LIMIT).await;
    }
}
