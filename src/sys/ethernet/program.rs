//! The XDP program that hands NDN frames to our sockets, and passes everything else on to the kernel.
//!
//! It is attached through a BPF link, so it goes with the process, even after `kill -9`.

use std::io;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};

use super::{ETHERTYPE, HEADER};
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
const XDP_PASS: i32 = 2;
const FUNC_REDIRECT_MAP: i32 = 51;

#[repr(C)]
struct Instruction {
    code: u8,
    registers: u8,
    offset: i16,
    value: i32,
}

fn instructions(map: i32) -> [Instruction; 15] {
    let op = |code, target: u8, source: u8, offset, value| {
        let registers = if cfg!(target_endian = "little") { source << 4 | target } else { target << 4 | source };
        Instruction { code, registers, offset, value }
    };
    [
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
        op(0xB7, 3, 0, 0, XDP_PASS),          // r3 = what to do if the queue has no socket
        op(0x85, 0, 0, 0, FUNC_REDIRECT_MAP), // r0 = redirect_map(r1, r2, r3)
        op(0x95, 0, 0, 0, 0),                 // return r0
        op(0xB7, 0, 0, 0, XDP_PASS),          // pass: r0 = XDP_PASS
        op(0x95, 0, 0, 0, 0),                 // return r0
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

pub(super) struct Program {
    sockets: OwnedFd,
    _link: OwnedFd,
}

impl Program {
    pub fn attach(interface: u32, queues: u32) -> io::Result<Self> {
        // SAFETY: the fields are the map's type, the sizes of key and value, and its capacity. It returns a descriptor.
        let sockets = unsafe { adopt(bpf(MAP_CREATE, &Attributes([MAP_TYPE_XSKMAP, 4, 4, queues], []))) }?;
        let code = instructions(sockets.as_raw_fd());
        let pointers = [code.as_ptr() as u64, c"MIT OR Apache-2.0".as_ptr() as u64];
        // SAFETY: the fields are the program's type, its length, its code and its licence. It returns a descriptor.
        let program = unsafe { adopt(bpf(PROG_LOAD, &Attributes([PROG_TYPE_XDP, code.len() as u32], pointers))) }?;
        let link = |flags| {
            let attributes = Attributes([program.as_raw_fd() as u32, interface, ATTACH_TYPE_XDP, flags], []);
            // SAFETY: the fields are the program, its target, the kind of hook and its flags. It returns a descriptor.
            unsafe { adopt(bpf(LINK_CREATE, &attributes)) }
        };
        // A driver may refuse in its present state, as veth does with a large MTU at its other end.
        let _link = link(0).or_else(|error| link(XDP_FLAGS_SKB_MODE).map_err(|_| error))?;
        Ok(Self { sockets, _link })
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
