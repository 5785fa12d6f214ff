//! Opening, changing and closing the disk tier as the config says.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::Error;
use super::config::Config;
use crate::disk::{Disk, Erased, Settings};
use crate::face::Faces;
use crate::pipeline::{Control, DiskTier};
use crate::wire::Name;

/// Policies size their tables by the packets that fit, supposing this size, and by no more than this many.
const USUAL_PACKET_SIZE: u64 = 8 << 10;
const MAX_POLICY_SLOTS: u64 = 1 << 22;
const TIME_TO_ERASE_MEMORY: Duration = Duration::from_secs(1);
const ERASED_AT_ONCE: u64 = 256;

/// What a config asks of the tier. Dropping it leaves the present tier as it is.
pub enum Change {
    Close,
    Reconfigure(Arc<Disk>, Settings),
    Replace(Arc<Disk>),
}

impl Change {
    /// Does all that can fail. A disk that is full or broken is no reason to refuse a config.
    pub async fn prepare(config: &Config, control: &Control, faces: &Faces) -> Result<Self, Error> {
        let Some(settings) = config.disk.clone() else { return Ok(Self::Close) };
        let (present, deliver) = (control.disk::<Disk>(), Box::new(faces.disk_answer_sink()));
        let (account, path) = (config.account.clone(), settings.path.clone());
        let open = move || {
            let present = present.filter(|disk| !disk.is_removed());
            // After dropping root, the router may no longer be able to follow the path.
            if let Some(disk) =
                present.filter(|disk| disk.settings().path == settings.path || disk.is_at(&settings.path))
            {
                return Ok(Self::Reconfigure(disk, settings));
            }
            match Disk::open(settings, account.look_up()?.as_owner(), deliver) {
                Ok(disk) => Ok(Self::Replace(Arc::new(disk))),
                Err(error) if error.is_fault_of_disk() => {
                    tracing::error!(?path, "there is no disk cache until a reload can open it: {error}");
                    Ok(Self::Close)
                }
                Err(error) => Err(Error(format!("cannot use {path:?} as cache.disk.path: {error}"))),
            }
        };
        tokio::task::spawn_blocking(open).await.map_err(|error| Error(error.to_string()))?
    }

    pub async fn apply(self, control: &Control) {
        let old = control.disk::<Disk>();
        match self {
            Self::Close if old.is_none() => {}
            Self::Close => control.detach_disk(),
            Self::Replace(disk) => attach(control, disk),
            Self::Reconfigure(disk, settings) => {
                // The admission policy starts afresh, so an unchanged one is left alone.
                if disk.settings() != settings {
                    disk.reconfigure(settings);
                    attach(control, disk);
                }
                return;
            }
        }
        if let Some(old) = old {
            tokio::task::spawn_blocking(move || old.close()).await.ok();
        }
    }
}

fn attach(control: &Control, disk: Arc<Disk>) {
    let Settings { capacity, admission, .. } = disk.settings();
    let slots = (capacity / USUAL_PACKET_SIZE).min(MAX_POLICY_SLOTS) as usize;
    control.attach_disk(&(disk as Arc<dyn DiskTier>), &admission, slots);
}

/// Blocks until the tier has written what it has admitted, and freed its folder.
pub fn close(control: &Control) {
    if let Some(disk) = control.disk::<Disk>() {
        control.detach_disk();
        disk.close();
    }
}

/// Erases up to `limit` packets in each tier. Most packets in memory are on disk too, so the count is the higher one.
pub fn erase_in_both_tiers(control: &Control, disk: &Disk, prefix: Name<'_>, limit: u64) -> io::Result<Erased> {
    // The disk goes first, or a hit there could bring a packet back into memory.
    let on_disk = disk.erase(prefix, limit);
    let (began, mut in_memory) = (Instant::now(), Erased { packets: 0, has_more: true });
    while in_memory.has_more && in_memory.packets < limit && began.elapsed() < TIME_TO_ERASE_MEMORY {
        let (packets, has_more) =
            control.erase_cached(prefix, (limit - in_memory.packets).min(ERASED_AT_ONCE) as usize);
        in_memory = Erased { packets: in_memory.packets + packets as u64, has_more };
    }
    let on_disk = on_disk?;
    Ok(Erased { packets: on_disk.packets.max(in_memory.packets), has_more: on_disk.has_more || in_memory.has_more })
}
