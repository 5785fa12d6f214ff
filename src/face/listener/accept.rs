//! The loop that takes connections from a listening socket, for Unix, TCP and WebSocket alike.

use std::io;
use std::net::{Shutdown, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use socket2::{Domain, SockAddr, Socket, Type};

use crate::face::counters::Counter;
use crate::face::system::{FaceSystem, Task};
use crate::face::table::RESERVED_DESCRIPTORS;
use crate::sys::async_socket::AsyncSocket;
use crate::sys::socket::has_spare_descriptors;

const BACKLOG: i32 = 1024;
/// The pause after running out of descriptors or memory, during which the socket stays readable.
const BACK_OFF: Duration = Duration::from_millis(100);

/// Dropping it frees the address at once. Connections that it took live on.
pub(super) struct Acceptor {
    socket: Arc<AsyncSocket>,
    _task: Task,
}

impl Acceptor {
    /// Listens on a bound socket, and gives each connection to `on_connection`.
    pub fn start(
        system: &Arc<FaceSystem>,
        socket: Socket,
        mut on_connection: impl FnMut(&Arc<FaceSystem>, Socket, SockAddr) -> io::Result<()> + Send + 'static,
    ) -> io::Result<Self> {
        socket.listen(BACKLOG)?;
        socket.set_nonblocking(true)?;
        let _runtime = system.runtime.enter();
        let socket = Arc::new(AsyncSocket::new(socket)?);
        let (listener, shared) = (socket.clone(), system.clone());
        let task = system.spawn(async move {
            loop {
                match listener.read_with(Socket::accept).await {
                    // Peers that are still in a handshake, or displace others, must not take the whole reserve.
                    Ok((_, peer)) if !peer.is_unix() && !has_spare_descriptors(RESERVED_DESCRIPTORS / 2) => {
                        shared.table.counters.add_for(Counter::ConnectionsRefused, 1, "too many open files");
                    }
                    // A connection that fails this early has no face to report on.
                    Ok((connection, peer)) => drop(on_connection(&shared, connection, peer)),
                    Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => {}
                    Err(error) => {
                        shared.table.counters.add_for(Counter::ConnectionsRefused, 1, error);
                        tokio::time::sleep(BACK_OFF).await;
                    }
                }
                // A flood of connections must leave the control plane time for management.
                tokio::task::yield_now().await;
            }
        });
        Ok(Self { socket, _task: task })
    }
}

impl Drop for Acceptor {
    fn drop(&mut self) {
        self.socket.socket().shutdown(Shutdown::Both).ok();
    }
}

/// Returns the socket and its address, with the port that the kernel chose.
pub(in crate::face) fn bind_tcp(address: SocketAddr) -> io::Result<(Socket, SocketAddr)> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    socket.set_reuse_address(true)?;
    if address.is_ipv6() {
        socket.set_only_v6(true)?;
    }
    socket.bind(&address.into())?;
    let bound = ip_address(&socket.local_addr()?)?;
    Ok((socket, bound))
}

pub(super) fn ip_address(address: &SockAddr) -> io::Result<SocketAddr> {
    address.as_socket().ok_or_else(|| io::ErrorKind::InvalidInput.into())
}
