//! The Unix socket that local applications connect to.

use std::fs::{self, DirBuilder, Permissions};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{DirBuilderExt, FileTypeExt, MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arc_swap::ArcSwap;
use socket2::{Domain, SockAddr, Socket, Type};

use super::accept::Acceptor;
use super::fairness::Owner;
use super::hub::Hub;
use super::state::{Draft, Settings, Transport};
use super::stream::Stream;
use super::{FaceUri, Persistency, UnixListener};
use crate::sys;

/// Removes the socket's file when dropped, unless another has taken its place.
pub(super) struct SocketFile {
    path: PathBuf,
    inode: u64,
}

impl Drop for SocketFile {
    fn drop(&mut self) {
        if fs::symlink_metadata(&self.path).is_ok_and(|file| file.ino() == self.inode) {
            fs::remove_file(&self.path).ok();
        }
    }
}

pub(super) fn listen(hub: &Arc<Hub>, listener: Arc<ArcSwap<UnixListener>>) -> io::Result<(SocketFile, Acceptor)> {
    let path = listener.load().path.clone();
    let address = SockAddr::unix(&path)?;
    if let Some(folder) = path.parent() {
        DirBuilder::new().recursive(true).mode(0o755).create(folder)?;
    }
    remove_if_stale(&path, &address)?;
    let socket = Socket::new(Domain::UNIX, Type::STREAM, None)?;
    socket.bind(&address)?;
    let file = SocketFile { inode: fs::symlink_metadata(&path)?.ino(), path: path.clone() };
    fs::set_permissions(&path, Permissions::from_mode(0o666))?;
    let local = FaceUri::Unix(std::path::absolute(path)?);
    let acceptor = Acceptor::start(hub, socket, move |hub, connection, _| {
        let draft = Draft {
            remote: FaceUri::Fd(connection.as_raw_fd()),
            local: local.clone(),
            transport: Transport::Stream(Stream::new()),
            settings: Settings::new(Persistency::OnDemand, true, listener.load().congestion_marking),
        };
        let owner = Owner::Process(sys::socket::peer_process(&connection));
        let Some(face) = hub.admit_connection(owner, draft) else { return Ok(()) };
        Stream::connect(hub, &face, connection).inspect_err(|_| hub.fail(&face))
    })?;
    Ok((file, acceptor))
}

/// Removes a socket that nobody listens on, as a killed router leaves behind. Any other file is an error.
fn remove_if_stale(path: &Path, address: &SockAddr) -> io::Result<()> {
    let Ok(file) = fs::symlink_metadata(path) else { return Ok(()) };
    if !file.file_type().is_socket() {
        return Err(io::Error::other("a file that is not a socket is there; move it, or choose another path"));
    }
    match Socket::new(Domain::UNIX, Type::STREAM.nonblocking(), None)?.connect(address) {
        Err(error) if error.kind() == io::ErrorKind::ConnectionRefused => fs::remove_file(path),
        Err(error) if error.kind() == io::ErrorKind::PermissionDenied => Err(error),
        _ => Err(io::Error::from_raw_os_error(libc::EADDRINUSE)),
    }
}
