//! AF_XDP: one socket for each of the device's queues, with its own frame memory and four rings.
//!
//! The first part of the memory goes round the fill and receive rings, and the rest round the transmit and completion
//! rings, so the two directions share nothing that changes.

use std::io;
use std::marker::PhantomData;
use std::os::fd::{AsFd, BorrowedFd};
use std::slice;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::time::Duration;

use libc::{SOL_XDP, xdp_desc, xdp_ring_offset};
use rustix::io::Errno;
use rustix::net::sockopt;
use rustix::net::xdp::{SocketAddrXdp, SocketAddrXdpFlags, XdpOptionsFlags};
use socket2::{Socket, Type};

use super::mapping::Mapping;
use super::{Burst, Frame, HEADER, MAX_BURST};
use crate::sys::interface::Interface;
use crate::sys::socket::{enlarge_buffers, get_option, set_option};
use crate::sys::{Plain, memory};

/// The kernel keeps this much at the start of each received chunk for itself.
const HEADROOM: usize = 256;
/// Chunks for receiving, divided among the queues down to the least that a driver's own ring needs.
const RX_CHUNKS: usize = 8192;
const MIN_RX_CHUNKS: usize = 2048;
const TX_CHUNKS: usize = 1024;
/// In copy mode one call sends this many frames, or on newer kernels twice as many.
const COPY_BATCH: usize = 16;

/// A single-producer, single-consumer ring. Its indexes run freely and wrap at 2^32.
struct Ring<T> {
    memory: Mapping,
    layout: xdp_ring_offset,
    mask: u32,
    /// Our own index: the producer's or the consumer's.
    next: u32,
    entry: PhantomData<T>,
}

impl<T: Copy> Ring<T> {
    fn map(socket: &Socket, page: u64, layout: xdp_ring_offset, entries: usize) -> io::Result<Self> {
        let memory = Mapping::of(socket.as_fd(), page, layout.desc as usize + entries * size_of::<T>())?;
        Ok(Self { memory, layout, mask: entries as u32 - 1, next: 0, entry: PhantomData })
    }

    #[inline]
    fn entry(&self, index: u32) -> *mut T {
        self.memory.at(self.layout.desc as usize + (index & self.mask) as usize * size_of::<T>(), 1)
    }

    /// Writes an entry for the next `submit`. A ring has a place for each chunk that can be in it, so it is never full.
    #[inline]
    fn put(&mut self, value: T) {
        // SAFETY: the kernel does not read beyond the index that was last submitted.
        unsafe { self.entry(self.next).write(value) };
        self.next = self.next.wrapping_add(1);
    }

    #[inline]
    fn submit(&self) {
        self.memory.word(self.layout.producer as usize).store(self.next, Release);
    }

    /// How many submitted entries the kernel has yet to take, at limit.
    #[inline]
    fn untaken(&self) -> u32 {
        self.next.wrapping_sub(self.memory.word(self.layout.consumer as usize).load(Acquire))
    }

    /// The entries that the kernel has produced, up to `limit`. They stay until they are released.
    #[inline]
    fn peek(&self, limit: usize) -> impl ExactSizeIterator<Item = T> + Clone {
        let count = self.memory.word(self.layout.producer as usize).load(Acquire).wrapping_sub(self.next);
        // SAFETY: the kernel wrote these entries before it moved its index, and leaves them alone until we move ours.
        (0..count.min(limit as u32)).map(|step| unsafe { self.entry(self.next.wrapping_add(step)).read() })
    }

    #[inline]
    fn release(&mut self, count: usize) {
        self.next = self.next.wrapping_add(count as u32);
        self.memory.word(self.layout.consumer as usize).store(self.next, Release);
    }

    #[inline]
    fn needs_wakeup(&self) -> bool {
        self.memory.word(self.layout.flags as usize).load(Relaxed) & libc::XDP_RING_NEED_WAKEUP != 0
    }
}

struct Shared {
    socket: Socket,
    chunks: Mapping,
    chunk_size: usize,
}

pub(super) struct Rx {
    shared: Arc<Shared>,
    received: Ring<xdp_desc>,
    fill: Ring<u64>,
}

pub(super) struct Tx {
    shared: Arc<Shared>,
    sending: Ring<xdp_desc>,
    completed: Ring<u64>,
    free: Vec<u64>,
    /// Whether a frame was pushed since the last flush.
    has_new: bool,
    pub is_zero_copy: bool,
}

pub(super) fn open(interface: &Interface, queue: u32, queues: u32) -> io::Result<(Rx, Tx)> {
    let chunk_size = [2048, 4096].into_iter().find(|size| HEADROOM + HEADER + interface.mtu <= *size);
    let chunk_size = chunk_size.ok_or_else(|| io::Error::other("AF_XDP takes an MTU of at limit 3826"))?;
    let rx_chunks = (RX_CHUNKS / queues.next_power_of_two() as usize).max(MIN_RX_CHUNKS);
    let socket = Socket::new(libc::AF_XDP.into(), Type::RAW.nonblocking(), None)?;
    enlarge_buffers(&socket, TX_CHUNKS * chunk_size)?;
    let size = (rx_chunks + TX_CHUNKS) * chunk_size;
    let chunks = Mapping::anonymous(size)?;
    let mut area = libc::xdp_umem_reg::zeroed();
    area.addr = chunks.at::<u8>(0, size) as u64;
    area.len = size as u64;
    area.chunk_size = chunk_size as u32;
    set_option(&socket, SOL_XDP, libc::XDP_UMEM_REG, &area)?;
    sockopt::set_xdp_umem_fill_ring_size(&socket, rx_chunks as u32)?;
    sockopt::set_xdp_rx_ring_size(&socket, rx_chunks as u32)?;
    sockopt::set_xdp_tx_ring_size(&socket, TX_CHUNKS as u32)?;
    sockopt::set_xdp_umem_completion_ring_size(&socket, TX_CHUNKS as u32)?;
    let layout: libc::xdp_mmap_offsets = get_option(&socket, SOL_XDP, libc::XDP_MMAP_OFFSETS)?;
    let mut fill = Ring::map(&socket, libc::XDP_UMEM_PGOFF_FILL_RING, layout.fr, rx_chunks)?;
    let received = Ring::map(&socket, libc::XDP_PGOFF_RX_RING as u64, layout.rx, rx_chunks)?;
    let sending = Ring::map(&socket, libc::XDP_PGOFF_TX_RING as u64, layout.tx, TX_CHUNKS)?;
    let completed = Ring::map(&socket, libc::XDP_UMEM_PGOFF_COMPLETION_RING, layout.cr, TX_CHUNKS)?;
    let mut addresses = (0..size as u64).step_by(chunk_size);
    for address in addresses.by_ref().take(rx_chunks) {
        fill.put(address);
    }
    fill.submit();
    bind_queue(&socket, interface.index, queue)?;
    let is_zero_copy = sockopt::xdp_options(&socket)?.contains(XdpOptionsFlags::XDP_OPTIONS_ZEROCOPY);
    let shared = Arc::new(Shared { socket, chunks, chunk_size });
    Ok((
        Rx { shared: shared.clone(), received, fill },
        Tx { shared, sending, completed, free: addresses.collect(), has_new: false, is_zero_copy },
    ))
}

/// With neither mode demanded, the kernel tries zero-copy and falls back to copying.
fn bind_queue(socket: &Socket, interface: u32, queue: u32) -> io::Result<()> {
    let address = SocketAddrXdp::new(SocketAddrXdpFlags::XDP_USE_NEED_WAKEUP, interface, queue);
    // The kernel frees a queue some time after its last socket was closed, as by a router that has just ended.
    for _ in 0..100 {
        match rustix::net::bind(socket, &address) {
            Err(Errno::BUSY) => std::thread::sleep(Duration::from_millis(50)),
            result => return Ok(result?),
        }
    }
    Ok(rustix::net::bind(socket, &address)?)
}

impl Rx {
    #[inline]
    pub fn receive(&mut self, take: impl FnOnce(&[Frame<'_>])) -> usize {
        let chunks = &self.shared.chunks;
        let descriptors = self.received.peek(MAX_BURST);
        let count = descriptors.len();
        if count > 0 {
            let starts = descriptors.clone().map(|descriptor| chunks.at::<[u8; 64]>(descriptor.addr as usize, 2));
            for start in starts {
                (0..2).for_each(|line| memory::prefetch(start.wrapping_add(line)));
            }
            let frames = descriptors.clone().filter_map(|descriptor| {
                let length = descriptor.len as usize;
                // SAFETY: the chunk is ours until it goes into the fill ring, after the borrow has ended.
                Frame::parse(unsafe { slice::from_raw_parts(chunks.at(descriptor.addr as usize, length), length) })
            });
            take(&frames.collect::<Burst<'_>>());
        }
        for descriptor in descriptors {
            self.fill.put(descriptor.addr & !(self.shared.chunk_size as u64 - 1));
        }
        self.received.release(count);
        self.fill.submit();
        if self.fill.needs_wakeup() {
            self.shared.socket.recv_with_flags(&mut [], libc::MSG_DONTWAIT).ok();
        }
        count
    }
}

impl AsFd for Rx {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.shared.socket.as_fd()
    }
}

impl Tx {
    #[inline]
    pub fn push(&mut self, length: usize, fill: impl FnOnce(&mut [u8])) -> bool {
        if self.free.is_empty() {
            self.reclaim();
        }
        let Some(addr) = self.free.pop_if(|_| length <= self.shared.chunk_size) else { return false };
        // SAFETY: a free chunk is in no ring, and the frame fits it.
        fill(unsafe { slice::from_raw_parts_mut(self.shared.chunks.at(addr as usize, length), length) });
        self.sending.put(xdp_desc { addr, len: length as u32, options: 0 });
        self.has_new = true;
        true
    }

    fn reclaim(&mut self) {
        let before = self.free.len();
        self.free.extend(self.completed.peek(TX_CHUNKS));
        self.completed.release(self.free.len() - before);
    }

    #[inline]
    pub fn flush(&mut self) -> usize {
        self.sending.submit();
        let untaken = self.sending.untaken() as usize;
        let mut refused = 0;
        // Older kernels move the ring's index only once it is empty, so only a call's result tells of progress.
        // With nothing new to send, the device was busy, and is asked just once.
        let may_retry = std::mem::take(&mut self.has_new) && !self.is_zero_copy;
        let mut batches = if may_retry { untaken.div_ceil(COPY_BATCH) } else { 1 };
        while batches > 0 && refused < untaken && self.sending.needs_wakeup() {
            match self.shared.socket.send_with_flags(&[], libc::MSG_DONTWAIT).map_err(|error| error.raw_os_error()) {
                // The interface dropped one frame.
                Err(Some(libc::EBUSY)) if !self.is_zero_copy => refused += 1,
                // The batch is over, or the device is busy.
                Err(Some(libc::EAGAIN)) => batches -= 1,
                _ => break,
            }
        }
        self.reclaim();
        refused
    }
}
