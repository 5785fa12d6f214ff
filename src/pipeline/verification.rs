//! The seam through which Data is verified, off the workers, before it is cached.

use super::context::PipelineCx;
use super::rx::RxPacket;
use crate::table::FaceId;
use crate::wire::{Data, Tags};

pub(crate) trait CacheVerifier: Send + Sync {
    /// The face on which Data comes back once it has passed.
    fn face(&self) -> FaceId;

    /// Whether the Data must be verified first. If so, and if it `may_cache` at all, the verifier keeps a copy.
    fn takes(&self, from: FaceId, data: &Data<'_>, tags: &Tags, may_cache: bool) -> bool;
}

impl PipelineCx<'_> {
    pub(super) fn is_from_verifier(&self, rx: &RxPacket<'_>) -> bool {
        self.tables.cache_verifier.as_ref().is_some_and(|verifier| verifier.face() == rx.face.id)
    }

    /// Whether the Data must stay out of the caches for now.
    #[inline(always)]
    pub(super) fn awaits_verification(&self, rx: &RxPacket<'_>, data: &Data<'_>, tags: &Tags) -> bool {
        let Some(verifier) = &self.tables.cache_verifier else { return false };
        let may_cache = !rx.frame.headers.no_cache && !data.name().is_management();
        verifier.face() != rx.face.id && verifier.takes(rx.face.id, data, tags, may_cache)
    }
}
