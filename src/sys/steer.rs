//! Classic BPF programs that choose which worker's socket gets a packet.
//!
//! Spreading sends each packet to a random socket, so that one heavy peer keeps every worker busy. Frames that start
//! with a Sequence header (fragments, and those of a reliable link) still follow their sender, since each worker
//! reassembles on its own.

use std::io;
use std::os::fd::AsFd;

use libc::{BPF_A, BPF_ABS, BPF_ALU, BPF_B, BPF_JEQ, BPF_JMP, BPF_K, BPF_LD, BPF_MOD, BPF_RET, BPF_W, sock_filter};

use super::socket::set_option;

const LP_PACKET: u32 = 100;
const SEQUENCE: u32 = 81;

fn step(code: u32, k: u32) -> sock_filter {
    sock_filter { code: code as u16, jt: 0, jf: 0, k }
}

fn if_equal(k: u32, skip_if_so: u8, skip_if_not: u8) -> sock_filter {
    sock_filter { code: (BPF_JMP | BPF_JEQ | BPF_K) as u16, jt: skip_if_so, jf: skip_if_not, k }
}

/// Returns a random socket number, or goes on to the steps that follow if the frame has a Sequence.
fn spread(sockets: u32) -> Vec<sock_filter> {
    let byte = |offset| step(BPF_LD | BPF_B | BPF_ABS, offset);
    vec![
        byte(0),
        if_equal(LP_PACKET, 0, 6),
        byte(1),
        if_equal(0xFD, 0, 2),
        byte(4),
        if_equal(SEQUENCE, 5, 2),
        byte(2),
        if_equal(SEQUENCE, 3, 0),
        step(BPF_LD | BPF_W | BPF_ABS, (libc::SKF_AD_OFF + libc::SKF_AD_RANDOM) as u32),
        step(BPF_ALU | BPF_MOD | BPF_K, sockets),
        step(BPF_RET | BPF_A, 0),
    ]
}

fn attach(socket: impl AsFd, level: libc::c_int, name: libc::c_int, program: &mut [sock_filter]) -> io::Result<()> {
    set_option(socket, level, name, &libc::sock_fprog { len: program.len() as u16, filter: program.as_mut_ptr() })
}

/// Spreads datagrams over the `sockets` that share this one's port.
pub(crate) fn spread_datagrams(socket: impl AsFd, sockets: usize) -> io::Result<()> {
    let mut program = spread(sockets as u32);
    // A number out of range makes the kernel use its hash of the addresses.
    program.push(step(BPF_RET | BPF_K, u32::MAX));
    attach(socket, libc::SOL_SOCKET, libc::SO_ATTACH_REUSEPORT_CBPF, &mut program)
}

/// Divides Ethernet frames among the `sockets` of this one's fanout group, by sender unless they are to be spread.
///
/// The kernel's own flow hash knows nothing of NDN, and would give every frame to one socket.
pub(super) fn divide_frames(socket: impl AsFd, sockets: usize, is_spread: bool) -> io::Result<()> {
    let mut program = if is_spread { spread(sockets as u32) } else { Vec::new() };
    // The last four bytes of the source address. The kernel takes the remainder.
    program.extend([step(BPF_LD | BPF_W | BPF_ABS, (libc::SKF_LL_OFF + 8) as u32), step(BPF_RET | BPF_A, 0)]);
    attach(socket, libc::SOL_PACKET, libc::PACKET_FANOUT_DATA, &mut program)
}
