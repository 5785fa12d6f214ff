//! The XDP program that hands NDN frames to our sockets, and passes everything else on to the kernel.
//!
//! It is attached through a BPF link, so it goes with the process, even after `kill -9`.

use std::io;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};

use super::{ETHERTYPE, HEADER, btf};
use crate::sys::{adopt, check};

// From linux/bpf.h and linux/if_link.h.
const MAP_CREATE: libc::c_int = 0;
const MAP_UPDATE_ELEM: libc::c_int = 2;
const PROG_LOAD: libc::c_int = 5;
const LINK_CREATE: libc::c_int = 28;
const MAP_TYPE_XSKMAP: u32 = 17;
const PROG_TYPE_XDP: u32 = 6;
const ATTACH_TYPE_XDP: u32 = 37;
const XDP_FLAGS_SKB_MODE: u32 = 2;
const XDP_DEV_BOUND_ONLY: u32 = 1 << 6;
const PSEUDO_KFUNC_CALL: u8 = 2;
const XDP_PASS: i32 = 2;
const FUNC_REDIRECT_MAP: i32 = 51;

#[repr(C)]
struct Instruction {
    code: u8,
    registers: u8,
    offset: i16,
    value: i32,
}

fn op(code: u8, target: u8, source: u8, offset: i16, value: i32) -> Instruction {
    let registers = if cfg!(target_endian = "little") { source << 4 | target } else { target << 4 | source };
    Instruction { code, registers, offset, value }
}

/// Passes on a frame whose VLAN tag the device has stripped, which would otherwise look like one of our own network.
///
/// `function` is the number of the kernel's `bpf_xdp_metadata_rx_vlan_tag`.
#[rustfmt::skip]
fn pass_tagged_frames(function: u32) -> Vec<Instruction> {
    vec![
        op(0xBF, 6, 1, 0, 0),                               // r6 = context
        op(0x7A, 10, 0, -8, 0),                             // clear 8 bytes of stack
        op(0xBF, 2, 10, 0, 0),
        op(0x07, 2, 0, 0, -8),                              // r2 = where to put the tag's protocol
        op(0xBF, 3, 10, 0, 0),
        op(0x07, 3, 0, 0, -4),                              // r3 = where to put the tag
        op(0x85, 0, PSEUDO_KFUNC_CALL, 0, function as i32), // r0 = rx_vlan_tag(r1, r2, r3)
        op(0xBF, 1, 6, 0, 0),                               // r1 = context
        op(0x56, 0, 0, 2, 0),                               // if r0 is an error, there is no tag: go on
        op(0xB7, 0, 0, 0, XDP_PASS),
        op(0x95, 0, 0, 0, 0),                               // return XDP_PASS
    ]
}

/// Redirects NDN frames to the socket that `map` has for their queue.
#[rustfmt::skip]
fn redirect_ndn_frames(map: i32) -> Vec<Instruction> {
    vec![
        op(0x61, 2, 1, 0, 0),                        // r2 = context.data
        op(0x61, 3, 1, 4, 0),                        // r3 = context.data_end
        op(0xBF, 4, 2, 0, 0),                        // r4 = r2
        op(0x07, 4, 0, 0, HEADER as i32),            // r4 += 14
        op(0x2D, 4, 3, 8, 0),                        // if r4 > r3, pass
        op(0x69, 4, 2, 12, 0),                       // r4 = the ethertype
        op(0x55, 4, 0, 6, ETHERTYPE.to_be().into()), // if it is not NDN's, pass
        op(0x61, 2, 1, 16, 0),                       // r2 = context.rx_queue_index
        op(0x18, 1, 1, 0, map),                      // r1 = the map, which takes two instructions
        op(0x00, 0, 0, 0, 0),
        op(0xB7, 3, 0, 0, XDP_PASS),                 // r3 = what to do if the queue has no socket
        op(0x85, 0, 0, 0, FUNC_REDIRECT_MAP),        // r0 = redirect_map(r1, r2, r3)
        op(0x95, 0, 0, 0, 0),                        // return r0
        op(0xB7, 0, 0, 0, XDP_PASS),                 // pass: r0 = XDP_PASS
        op(0x95, 0, 0, 0, 0),                        // return r0
    ]
}

/// The leading fields of `union bpf_attr` for one command. The kernel takes the rest to be 0.
#[repr(C)]
struct Attributes<const WORDS: usize, const POINTERS: usize>([u32; WORDS], [u64; POINTERS]);

/// # Safety
/// The attributes are those of the command, and any pointers among them lead to what it will read.
unsafe fn bpf<const W: usize, const P: usize>(command: libc::c_int, attributes: &Attributes<W, P>) -> libc::c_int {
    // SAFETY: the pointer and the length describe the attributes, and the caller vouches for their content.
    unsafe { libc::syscall(libc::SYS_bpf, command, std::ptr::from_ref(attributes), size_of_val(attributes)) as _ }
}

/// Loads a program. One that asks a driver for a frame's metadata must be bound to its `device`.
fn load(code: &[Instruction], device: Option<u32>) -> io::Result<OwnedFd> {
    let pair = |first: u32, second: u32| {
        let (low, high) = if cfg!(target_endian = "little") { (first, second) } else { (second, first) };
        u64::from(high) << 32 | u64::from(low)
    };
    // Only a program under a licence that the GPL accepts may call kernel functions, and MIT is one.
    let licence = c"Dual MIT/GPL";
    let flags = if device.is_some() { XDP_DEV_BOUND_ONLY } else { 0 };
    let rest =
        [code.as_ptr() as u64, licence.as_ptr() as u64, 0, 0, pair(0, flags), 0, 0, pair(device.unwrap_or(0), 0)];
    // SAFETY: the fields are the program's type, length, code and licence, no log, its flags, no name, and its device.
    // It returns a descriptor.
    unsafe { adopt(bpf(PROG_LOAD, &Attributes([PROG_TYPE_XDP, code.len() as u32], rest))) }
}

fn link(program: &OwnedFd, interface: u32, flags: u32) -> io::Result<OwnedFd> {
    let attributes = Attributes([program.as_raw_fd() as u32, interface, ATTACH_TYPE_XDP, flags], []);
    // SAFETY: the fields are the program, its target, the kind of hook and its flags. It returns a descriptor.
    unsafe { adopt(bpf(LINK_CREATE, &attributes)) }
}

pub(super) struct Program {
    sockets: OwnedFd,
    _link: OwnedFd,
    /// Whether it can ask the driver for stripped VLAN tags.
    pub checks_vlan_tags: bool,
}

impl Program {
    pub fn attach(interface: u32, queues: u32) -> io::Result<Self> {
        // SAFETY: the fields are the map's type, the sizes of key and value, and its capacity. It returns a descriptor.
        let sockets = unsafe { adopt(bpf(MAP_CREATE, &Attributes([MAP_TYPE_XSKMAP, 4, 4, queues], []))) }?;
        // This takes Linux 6.8 with BTF, and a driver that runs XDP itself.
        if let Some(function) = btf::function_id("bpf_xdp_metadata_rx_vlan_tag") {
            let mut code = pass_tagged_frames(function);
            code.extend(redirect_ndn_frames(sockets.as_raw_fd()));
            if let Ok(_link) = load(&code, Some(interface)).and_then(|program| link(&program, interface, 0)) {
                return Ok(Self { sockets, _link, checks_vlan_tags: true });
            }
        }
        let program = load(&redirect_ndn_frames(sockets.as_raw_fd()), None)?;
        // A driver may refuse in its present state, as veth does with a large MTU at its other end.
        let generic = |error| link(&program, interface, XDP_FLAGS_SKB_MODE).map_err(|_| error);
        let _link = link(&program, interface, 0).or_else(generic)?;
        Ok(Self { sockets, _link, checks_vlan_tags: false })
    }

    /// Sends the NDN frames of one queue to this socket.
    pub fn redirect(&self, queue: u32, socket: impl AsFd) -> io::Result<()> {
        let fd = socket.as_fd().as_raw_fd();
        let attributes =
            Attributes([self.sockets.as_raw_fd() as u32, 0], [&raw const queue as u64, &raw const fd as u64]);
        // SAFETY: the fields are the map, padding, and pointers to a key and a value of four bytes each.
        check(unsafe { bpf(MAP_UPDATE_ELEM, &attributes) }).map(drop)
    }
}
