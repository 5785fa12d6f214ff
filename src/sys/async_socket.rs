//! Sockets of any kind on tokio.

use std::io;

use socket2::Socket;
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

/// A non-blocking socket that tokio watches. Make one inside the runtime.
pub(crate) struct AsyncSocket(AsyncFd<Socket>);

impl AsyncSocket {
    /// It is watched for input only.
    #[cfg(feature = "daemon")]
    pub fn new(socket: Socket) -> io::Result<Self> {
        Self::register(socket, Interest::READABLE)
    }

    /// It is watched for input, and for room to write.
    pub fn duplex(socket: Socket) -> io::Result<Self> {
        Self::register(socket, Interest::READABLE | Interest::WRITABLE)
    }

    fn register(socket: Socket, interest: Interest) -> io::Result<Self> {
        // SAFETY: the socket owns its descriptor, and this type gives nobody the means to replace it.
        Ok(Self(unsafe { AsyncFd::register_with_interest(socket, interest) }?))
    }

    #[cfg(feature = "daemon")]
    pub fn socket(&self) -> &Socket {
        self.0.get_ref()
    }

    /// Calls `read` whenever there may be input, until it no longer says that it would block.
    pub async fn read_with<T>(&self, read: impl FnMut(&Socket) -> io::Result<T>) -> io::Result<T> {
        self.0.async_io(Interest::READABLE, read).await
    }

    /// As [`read_with`](Self::read_with), whenever there may be room.
    pub async fn write_with<T>(&self, write: impl FnMut(&Socket) -> io::Result<T>) -> io::Result<T> {
        self.0.async_io(Interest::WRITABLE, write).await
    }
}
