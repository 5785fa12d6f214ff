//! AF_PACKET with TPACKET_V2 rings. Version 3 hands over only whole blocks, which would delay a lone frame.
//!
//! Each slot starts with a status word that says whether the kernel or we own it.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::slice;
use std::sync::atomic::Ordering::{Acquire, Release};

use libc::{SOL_PACKET, c_int, sockaddr_ll, tpacket2_hdr};
use socket2::{Domain, Socket, Type};

use super::mapping::Mapping;
use super::{Burst, ETHERTYPE, Frame, MAX_BURST};
use crate::sys::socket::{bind, enlarge_buffers, get_option, set_option};
use crate::sys::{Plain, memory, steer};

const RX_BYTES: usize = 8 << 20;
const TX_BYTES: usize = 2 << 20;
const BLOCK: usize = 64 << 10;
/// Where the address of a received frame, or the bytes of one to send, start in a slot.
const AFTER_HEADER: usize = size_of::<tpacket2_hdr>().next_multiple_of(16);
/// What a slot needs besides the payload.
const SLOT_OVERHEAD: usize = 128;

/// It receives nothing until it is bound to an ethertype.
pub(super) fn socket() -> io::Result<Socket> {
    Socket::new(Domain::PACKET, Type::RAW.nonblocking(), None)
}

/// The interface accepts the group's frames for as long as the returned socket is open.
pub(super) fn join(interface: u32, group: [u8; 6]) -> io::Result<Socket> {
    let socket = socket()?;
    let mut request = libc::packet_mreq::zeroed();
    request.mr_ifindex = interface as _;
    request.mr_type = libc::PACKET_MR_MULTICAST as _;
    request.mr_alen = 6;
    request.mr_address[..6].copy_from_slice(&group);
    set_option(&socket, SOL_PACKET, libc::PACKET_ADD_MEMBERSHIP, &request).map(|()| socket)
}

struct Ring {
    socket: Socket,
    memory: Mapping,
    /// Both are powers of two.
    slot_size: usize,
    size: usize,
    /// The offset of the next slot to use.
    head: usize,
}

impl Ring {
    fn open(interface: u32, ethertype: u16, kind: c_int, size: usize, mtu: usize) -> io::Result<Self> {
        let socket = socket()?;
        let slot_size = (mtu + SLOT_OVERHEAD).next_power_of_two();
        set_option(&socket, SOL_PACKET, libc::PACKET_VERSION, &(libc::tpacket_versions::TPACKET_V2 as c_int))?;
        // A frame that the kernel finds too long, after the MTU was lowered, must not stop those behind it.
        set_option(&socket, SOL_PACKET, libc::PACKET_LOSS, &1)?;
        enlarge_buffers(&socket, size)?;
        let request = libc::tpacket_req {
            tp_block_size: BLOCK as _,
            tp_block_nr: (size / BLOCK) as _,
            tp_frame_size: slot_size as _,
            tp_frame_nr: (size / slot_size) as _,
        };
        set_option(&socket, SOL_PACKET, kind, &request)?;
        let memory = Mapping::of(socket.as_fd(), 0, size)?;
        let mut address = sockaddr_ll::zeroed();
        address.sll_family = libc::AF_PACKET as _;
        address.sll_protocol = ethertype.to_be();
        address.sll_ifindex = interface as _;
        bind(&socket, &address)?;
        Ok(Self { socket, memory, slot_size, size, head: 0 })
    }

    /// The offset of the slot this many after the head.
    #[inline]
    fn slot(&self, steps: isize) -> usize {
        self.head.wrapping_add_signed(steps * self.slot_size as isize) & (self.size - 1)
    }
}

pub(super) struct Rx {
    ring: Ring,
    interface: u32,
}

/// Opens rings that divide the interface's frames among themselves.
pub(super) fn open_receivers(interface: u32, mtu: usize, count: usize, spread: bool) -> io::Result<Vec<Rx>> {
    let mut receivers: Vec<Rx> = Vec::new();
    for _ in 0..count {
        let ring = Ring::open(interface, ETHERTYPE, libc::PACKET_RX_RING, RX_BYTES, mtu)?;
        if let Some(first) = receivers.first() {
            let group: c_int = get_option(first, SOL_PACKET, libc::PACKET_FANOUT)?;
            let request = group as u32 & 0xFFFF | libc::PACKET_FANOUT_CBPF << 16;
            set_option(&ring.socket, SOL_PACKET, libc::PACKET_FANOUT, &request)?;
        } else if count > 1 {
            let request = (libc::PACKET_FANOUT_CBPF | libc::PACKET_FANOUT_FLAG_UNIQUEID) << 16;
            set_option(&ring.socket, SOL_PACKET, libc::PACKET_FANOUT, &request)?;
            steer::divide_frames(&ring.socket, count, spread)?;
        }
        receivers.push(Rx { ring, interface });
    }
    Ok(receivers)
}

impl Rx {
    #[inline]
    pub fn receive(&mut self, take: impl FnOnce(&[Frame<'_>])) -> usize {
        let ring = &self.ring;
        let is_ours = |step: &isize| ring.memory.word(ring.slot(*step)).load(Acquire) & libc::TP_STATUS_USER != 0;
        // Another processor wrote the slots, so ask for their lines before waiting for any.
        let fetch = |step: &isize| {
            let slot = ring.memory.at::<[u8; 64]>(ring.slot(*step), 3);
            (0..3).for_each(|line| memory::prefetch(slot.wrapping_add(line)));
        };
        let count = (0..MAX_BURST as isize).take_while(is_ours).inspect(fetch).count();
        if count == 0 {
            return 0;
        }
        take(&(0..count as isize).filter_map(|step| self.frame(ring.slot(step))).collect::<Burst<'_>>());
        (0..count as isize).for_each(|step| ring.memory.word(ring.slot(step)).store(libc::TP_STATUS_KERNEL, Release));
        self.ring.head = ring.slot(count as isize);
        count
    }

    /// The frame in a slot that we own, unless it was cut short or is not meant for this interface.
    #[inline]
    fn frame(&self, slot: usize) -> Option<Frame<'_>> {
        let memory = &self.ring.memory;
        // SAFETY: the kernel leaves the slot alone until `receive` gives it back, after the borrow has ended.
        let (header, address, bytes) = unsafe {
            let header = memory.at::<tpacket2_hdr>(slot, 1).read();
            let length = header.tp_snaplen as usize;
            let bytes = slice::from_raw_parts(memory.at(slot + usize::from(header.tp_mac), length), length);
            (header, memory.at::<sockaddr_ll>(slot + AFTER_HEADER, 1).read(), bytes)
        };
        // A VLAN's frames reach us too: as another host's, or as those of the VLAN's own interface.
        let is_foreign = address.sll_pkttype == libc::PACKET_OTHERHOST || address.sll_ifindex as u32 != self.interface;
        Frame::parse(bytes).filter(|_| !is_foreign && header.tp_snaplen == header.tp_len)
    }
}

pub(super) struct Tx {
    ring: Ring,
    /// Pushed since the last flush.
    unsent: usize,
}

impl Tx {
    pub fn open(interface: u32, mtu: usize) -> io::Result<Self> {
        Ok(Self { ring: Ring::open(interface, 0, libc::PACKET_TX_RING, TX_BYTES, mtu)?, unsent: 0 })
    }

    #[inline]
    pub fn push(&mut self, length: usize, fill: impl FnOnce(&mut [u8])) -> bool {
        let Ring { memory, head, slot_size, .. } = &self.ring;
        let in_use = libc::TP_STATUS_SEND_REQUEST | libc::TP_STATUS_SENDING;
        if memory.word(*head).load(Acquire) & in_use != 0 || AFTER_HEADER + length > *slot_size {
            return false;
        }
        // SAFETY: the slot is ours until its status is set below.
        fill(unsafe { slice::from_raw_parts_mut(memory.at(head + AFTER_HEADER, length), length) });
        memory.word(head + std::mem::offset_of!(tpacket2_hdr, tp_len)).store(length as u32, Release);
        memory.word(*head).store(libc::TP_STATUS_SEND_REQUEST, Release);
        self.ring.head = self.ring.slot(1);
        self.unsent += 1;
        true
    }

    /// The kernel stops at the first frame that the interface refuses. We take back that one and those after it, or
    /// they would leave with some later burst, however stale by then.
    #[inline]
    pub fn flush(&mut self) -> usize {
        let ring = &mut self.ring;
        let pushed = std::mem::take(&mut self.unsent);
        if pushed > 0 {
            ring.socket.send(&[]).ok();
        }
        let mut refused = 0;
        while refused < pushed && ring.memory.word(ring.slot(-1)).load(Acquire) == libc::TP_STATUS_SEND_REQUEST {
            ring.head = ring.slot(-1);
            ring.memory.word(ring.head).store(libc::TP_STATUS_AVAILABLE, Release);
            refused += 1;
        }
        refused
    }
}

impl AsFd for Rx {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.ring.socket.as_fd()
    }
}

impl AsFd for Tx {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.ring.socket.as_fd()
    }
}
