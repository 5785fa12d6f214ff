//! The Unix socket that local applications connect to.

use std::fs::{self, DirBuilder, Permissions};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{DirBuilderExt, FileTypeExt, MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use socket2::{Domain, SockAddr, Socket, Type};

use super::accept::Acceptor;
use crate::face::counters::Counter;
use crate::face::fairness::Owner;
use crate::face::options::UnixListener;
use crate::face::status::Persistency;
use crate::face::system::FaceSystem;
use crate::face::table::{FaceSettings, FaceSpec, RESERVED_DESCRIPTORS, SharedFace};
use crate::face::transport::stream::StreamTransport;
use crate::face::uri::FaceUri;
use crate::sys;

const TIME_ON_RESERVE: Duration = Duration::from_secs(10);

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

pub(super) fn listen(
    system: &Arc<FaceSystem>,
    listener: Arc<ArcSwap<UnixListener>>,
) -> io::Result<(SocketFile, Acceptor)> {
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
    let acceptor = Acceptor::start(system, socket, move |system, connection, _| {
        let mut settings = FaceSettings::new(Persistency::OnDemand);
        settings.info.local = true;
        settings.congestion_marking = listener.load().congestion_marking;
        let transport = StreamTransport::new(&system.send_queues);
        let spec = FaceSpec::connected(FaceUri::Fd(connection.as_raw_fd()), local.clone(), transport.clone(), settings);
        let owner = Owner::Process(sys::socket::peer_process(&connection));
        let Some(face) = admit(system, owner, spec) else { return Ok(()) };
        let (table, closed_face) = (system.table.clone(), face.clone());
        let connected = system.connect_stream(&face, &transport, connection, move || table.fail(&closed_face));
        connected.inspect_err(|_| system.table.fail(&face))
    })?;
    Ok((file, acceptor))
}

/// At the limit of open files a new process still gets in, for long enough to run a command.
fn admit(system: &FaceSystem, owner: Owner, spec: FaceSpec) -> Option<Arc<SharedFace>> {
    if !system.table.needs_reserve(owner) {
        return system.table.admit_connection(owner, spec);
    }
    let face = system.table.admit_on_reserve(owner, spec);
    let (table, id) = (Arc::downgrade(&system.table), face.id);
    system.runtime.spawn(async move {
        tokio::time::sleep(TIME_ON_RESERVE).await;
        if let Some(table) = table.upgrade()
            && let Some(face) = table.get(id)
            && !sys::socket::has_spare_descriptors(RESERVED_DESCRIPTORS)
        {
            table.counters.add_for(Counter::ConnectionsEvicted, 1, "too many open files; raise `ulimit -n`");
            table.fail(&face);
        }
    });
    Some(face)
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
