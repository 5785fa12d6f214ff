//! Noticing a cache that cannot fit in memory.

use bytesize::ByteSize;

use crate::pipeline::Capacity;
use crate::sys::host_memory::memory_limit;

/// A warning if a full cache would need more memory than the router can have.
pub fn memory_warning(capacity: Capacity) -> Option<String> {
    let limit = memory_limit()?;
    let exceeds = match capacity {
        Capacity::Bytes(bytes) => bytes > limit,
        Capacity::Packets(packets) => packets > Capacity::Bytes(limit).packets(),
    };
    let supposing = if matches!(capacity, Capacity::Packets(_)) { ", at 1 KiB each," } else { "" };
    exceeds.then(|| {
        format!(
            "the cache's capacity of {capacity}{supposing} is more than the {} of memory here; \
             the router will be killed as the cache fills, so lower it",
            ByteSize(limit)
        )
    })
}
