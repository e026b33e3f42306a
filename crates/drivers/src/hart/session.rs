//! A HART-IP session over TCP or UDP. One on which anything went wrong is given up, and the next request
//! begins another.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::{Arc, Weak};
use std::time::Duration;

use futures_util::FutureExt;
use tagwire_remote::HostPort;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpStream, UdpSocket, lookup_host};
use tokio::time::{Instant, sleep_until, timeout};

use super::frame::{Message, Topic, request};
use crate::device::{Failure, Link, Turns, connect};

const PRIMARY_HOST: u8 = 1;
/// The statuses with which a session has begun: as asked, with another timer, or with another version.
const BEGUN: [u8; 3] = [0, 8, 14];
const NO_SESSION_FREE: u8 = 15;
const SHORTEST_INACTIVITY: Duration = Duration::from_millis(300);

/// Where a HART-IP server is.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Endpoint {
    /// With its port.
    pub address: HostPort,
    /// In place of TCP.
    pub udp: bool,
    /// After how long a silence the server may end the session.
    pub inactivity: Duration,
}

enum Socket {
    /// With what has come of the next message.
    Tcp(TcpStream, Vec<u8>),
    /// With the server's address. It may move a session to another port.
    Udp(UdpSocket, SocketAddr),
}

impl Socket {
    async fn open(endpoint: &Endpoint, limit: Duration) -> Result<Self, Failure> {
        let address = &endpoint.address;
        if !endpoint.udp {
            return Ok(Self::Tcp(connect(address, limit).await?, Vec::new()));
        }
        let open = async {
            let peer = timeout(limit, lookup_host(address.to_string()))
                .await??
                .min_by_key(SocketAddr::is_ipv6)
                .ok_or(io::ErrorKind::NotFound)?;
            let own = match peer.ip() {
                ip if ip.is_loopback() && ip.is_ipv4() => Ipv4Addr::LOCALHOST.into(),
                IpAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
                IpAddr::V6(_) => IpAddr::from(Ipv6Addr::UNSPECIFIED),
            };
            io::Result::Ok(Self::Udp(UdpSocket::bind((own, 0)).await?, peer))
        };
        open.await.map_err(|error| Failure::Unsent(format!("cannot reach {address}: {error}")))
    }

    async fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        match self {
            Self::Tcp(stream, _) => stream.write_all(bytes).await,
            Self::Udp(socket, peer) => socket.send_to(bytes, *peer).await.map(drop),
        }
    }

    /// The next message, and for UDP its port. Cancel-safe.
    async fn receive(&mut self, link: &Link) -> io::Result<(Message, u16)> {
        loop {
            match self {
                Self::Tcp(stream, buffer) => {
                    if let Some((message, length)) =
                        Message::parse(buffer).map_err(io::Error::other)?
                    {
                        link.trace("received", buffer.drain(..length).as_slice());
                        return Ok((message, 0));
                    }
                    buffer.reserve(512);
                    if stream.read_buf(buffer).await? == 0 {
                        return Err(io::Error::other("the server closed the connection"));
                    }
                }
                Self::Udp(socket, peer) => {
                    let mut datagram = [0; 1500];
                    let (length, from) = socket.recv_from(&mut datagram).await?;
                    if let (true, Ok(Some((message, _)))) =
                        (from.ip() == peer.ip(), Message::parse(&datagram[..length]))
                    {
                        link.trace("received", &datagram[..length]);
                        return Ok((message, from.port()));
                    }
                }
            }
        }
    }
}

struct Session {
    socket: Socket,
    sequence: u16,
    last_sent: Instant,
    keep_alive: Duration,
    /// It stands for this session, to the task that keeps it alive.
    token: Arc<()>,
}

impl Session {
    async fn call(&mut self, topic: Topic, body: &[u8], link: &Link) -> Result<Message, Failure> {
        (self.sequence, self.last_sent) = (self.sequence.wrapping_add(1), Instant::now());
        let (bytes, limit) = (request(topic, self.sequence, body), link.policy().timeout);
        link.trace("sent", &bytes);
        let call = async {
            self.socket.send(&bytes).await?;
            loop {
                let (message, port) = self.socket.receive(link).await?;
                if message.answers(topic, self.sequence) {
                    if let (Socket::Udp(_, peer), Topic::Initiate) = (&mut self.socket, topic) {
                        peer.set_port(port);
                    }
                    return io::Result::Ok(message);
                }
            }
        };
        timeout(limit, call)
            .await
            .map_err(|_| Failure::timeout(limit))?
            .map_err(|error| Failure::Unanswered(error.to_string()))
    }

    async fn begin(endpoint: &Endpoint, link: &Link) -> Result<Self, Failure> {
        let socket = Socket::open(endpoint, link.policy().timeout).await?;
        let mut session = Self {
            socket,
            sequence: 0,
            last_sent: Instant::now(),
            keep_alive: Duration::ZERO,
            token: Arc::default(),
        };
        let asked =
            [&[PRIMARY_HOST][..], &(endpoint.inactivity.as_millis() as u32).to_be_bytes()].concat();
        let refused = |reason: &str| {
            Failure::Unsent(format!("no session with {}: {reason}", endpoint.address))
        };
        match session.call(Topic::Initiate, &asked, link).await {
            Ok(answer) if BEGUN.contains(&answer.status) && !answer.is_refusal() => {
                let granted = answer
                    .body
                    .get(1..)
                    .and_then(<[u8]>::first_chunk)
                    .map(|ms| Duration::from_millis(u32::from_be_bytes(*ms).into()));
                session.keep_alive = granted
                    .unwrap_or(endpoint.inactivity)
                    .min(endpoint.inactivity)
                    .max(SHORTEST_INACTIVITY)
                    / 3;
                Ok(session)
            }
            Ok(Message { status: NO_SESSION_FREE, .. }) => {
                Err(refused("all its sessions are in use"))
            }
            Ok(Message { status, .. }) => Err(refused(&format!(
                "it refuses with status {status}, as it may when it demands TLS"
            ))),
            Err(Failure::Unanswered(reason)) => Err(refused(&format!(
                "{reason}; a server that demands TLS may ignore this version"
            ))),
            Err(failure) => Err(failure),
        }
    }

    /// Discards what has come unasked. False if the server has closed the connection.
    fn is_sound(&mut self, link: &Link) -> bool {
        std::iter::from_fn(|| self.socket.receive(link).now_or_never())
            .take(1000)
            .all(|message| message.is_ok())
    }
}

/// Servers have few sessions, and over UDP nothing else tells them that this one is free.
impl Drop for Session {
    fn drop(&mut self) {
        if let Socket::Udp(socket, peer) = &self.socket {
            let _ = socket
                .try_send_to(&request(Topic::Close, self.sequence.wrapping_add(1), &[]), *peer);
        }
    }
}

/// The way to one server.
#[derive(Default)]
pub(super) struct Channel(Option<Session>);

impl Channel {
    /// Makes sure of a session. `this` is what holds the channel.
    pub async fn open(
        &mut self,
        this: &Arc<Turns<Self>>,
        endpoint: &Endpoint,
        link: &Link,
    ) -> Result<(), Failure> {
        self.0.take_if(|kept| !kept.is_sound(link));
        if self.0.is_none() {
            let new = self.0.insert(Session::begin(endpoint, link).await?);
            tokio::spawn(keep_alive(
                Arc::downgrade(this),
                Arc::downgrade(&new.token),
                link.clone(),
            ));
        }
        Ok(())
    }

    /// Sends a HART frame once, and gives the one that answers it.
    pub async fn pass(&mut self, frame: &[u8], link: &Link) -> Result<Vec<u8>, Failure> {
        let mut session =
            self.0.take().ok_or_else(|| Failure::Unsent("there is no session".into()))?;
        let answer = session.call(Topic::PassThrough, frame, link).await?;
        if answer.is_refusal() || answer.body.is_empty() {
            return Err(Failure::Unanswered(format!(
                "the server did not pass the request on (status {})",
                answer.status
            )));
        }
        self.0 = Some(session);
        Ok(answer.body)
    }

    pub async fn close(&mut self, link: &Link) {
        if let Some(mut session) =
            self.0.take().filter(|session| matches!(session.socket, Socket::Tcp(..)))
        {
            let _ = session.call(Topic::Close, &[], link).await;
        }
    }
}

async fn keep_alive(channel: Weak<Turns<Channel>>, token: Weak<()>, link: Link) -> Option<()> {
    loop {
        let due = {
            let channel = channel.upgrade()?;
            let mut turn = channel.for_poll().await;
            let mut session =
                turn.0.take_if(|session| Arc::as_ptr(&session.token) == token.as_ptr())?;
            if session.last_sent.elapsed() >= session.keep_alive {
                if link.is_out_of_service() {
                    turn.0 = Some(session);
                    turn.close(&link).await;
                    return None;
                }
                session
                    .call(Topic::KeepAlive, &[], &link)
                    .await
                    .ok()
                    .filter(|answer| !answer.is_refusal())?;
            }
            let session = turn.0.insert(session);
            session.last_sent + session.keep_alive
        };
        sleep_until(due).await;
    }
}
