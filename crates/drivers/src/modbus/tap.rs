//! A stream that tokio-modbus uses while we keep hold of it, to drain it and to see its frames.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::{fmt, io};

use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

/// More than any answer, with the noise before it.
const MOST_RECEIVED: usize = 4096;

pub(super) trait Stream: AsyncRead + AsyncWrite + Send + Unpin + 'static {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin + 'static> Stream for T {}

struct Inner {
    stream: Box<dyn Stream>,
    sent: Vec<u8>,
    received: Vec<u8>,
}

#[derive(Clone)]
pub(super) struct Tap(Arc<Mutex<Inner>>);

impl Tap {
    pub fn new(stream: impl Stream) -> Self {
        Self(Arc::new(
            Inner { stream: Box::new(stream), sent: Vec::new(), received: Vec::new() }.into(),
        ))
    }

    /// What has been sent and received since the last call.
    pub fn traffic(&self) -> (Vec<u8>, Vec<u8>) {
        let mut inner = self.0.lock();
        (std::mem::take(&mut inner.sent), std::mem::take(&mut inner.received))
    }
}

impl fmt::Debug for Tap {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Tap")
    }
}

impl AsyncRead for Tap {
    fn poll_read(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let (mut inner, before) = (self.0.lock(), buffer.filled().len());
        ready!(Pin::new(&mut inner.stream).poll_read(context, buffer))?;
        inner.received.extend(&buffer.filled()[before..]);
        Poll::Ready(match buffer.filled().len() - before {
            // tokio-modbus would report whatever error the thread last had.
            0 => Err(io::Error::new(
                io::ErrorKind::UnexpectedEof,
                "the device closed the connection",
            )),
            _ if inner.received.len() > MOST_RECEIVED => {
                Err(io::Error::new(io::ErrorKind::InvalidData, "it is too long"))
            }
            _ => Ok(()),
        })
    }
}

impl AsyncWrite for Tap {
    fn poll_write(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let mut inner = self.0.lock();
        let count = ready!(Pin::new(&mut inner.stream).poll_write(context, bytes))?;
        inner.sent.extend(&bytes[..count]);
        Poll::Ready(Ok(count))
    }

    /// Nothing is buffered here, and a serial port's flush would block the thread until all is sent.
    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0.lock().stream).poll_shutdown(context)
    }
}
