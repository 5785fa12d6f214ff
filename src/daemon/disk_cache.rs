//! Opening, changing and closing the disk tier as the config says.

use std::sync::Arc;

use super::Error;
use super::config::Config;
use crate::disk::{Disk, Settings};
use crate::face::Faces;
use crate::pipeline::{Control, DiskTier};

/// Policies size their tables by the packets that fit, supposing this size, and by no more than this many.
const USUAL_PACKET_SIZE: u64 = 8 << 10;
const MAX_POLICY_SLOTS: u64 = 1 << 22;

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
