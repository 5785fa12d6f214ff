//! Classic BPF programs that choose which socket of a group gets a packet.
//!
//! A sender's packets go to one worker, unless they are spread: then each goes to a random one, so that one heavy peer
//! keeps them all busy. Frames that start with a Sequence header (fragments, and those of a reliable link) always
//! follow their sender, since each worker reassembles on its own.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::os::fd::AsFd;

use libc::{BPF_A, BPF_ABS, BPF_ALU, BPF_B, BPF_H, BPF_JMP, BPF_K, BPF_LD, BPF_RET, BPF_W, BPF_X, sock_filter};

use super::socket::set_option;

const LP_PACKET: u32 = 100;
const SEQUENCE: u32 = 81;
const SENDER_HASH_FACTOR: u32 = 0x9E37_79B1;

fn instruction(code: u32, k: u32) -> sock_filter {
    sock_filter { code: code as u16, jt: 0, jf: 0, k }
}

fn load(width: u32, offset: i32) -> sock_filter {
    instruction(BPF_LD | width | BPF_ABS, offset as u32)
}

fn if_equal(k: u32, skip_if_so: u8, skip_if_not: u8) -> sock_filter {
    sock_filter { code: (BPF_JMP | libc::BPF_JEQ | BPF_K) as u16, jt: skip_if_so, jf: skip_if_not, k }
}

/// Returns `first` plus a worker's number. `sender` computes a number that is the same for all of a sender's packets.
fn choose(sender: &[sock_filter], first: usize, workers: usize, is_spread: bool) -> Vec<sock_filter> {
    if workers == 1 {
        return vec![instruction(BPF_RET | BPF_K, first as u32)];
    }
    let mut program = Vec::new();
    if is_spread {
        program.extend([
            load(BPF_B, 0),
            if_equal(LP_PACKET, 0, 6),
            load(BPF_B, 1),
            if_equal(0xFD, 0, 2),
            load(BPF_B, 4),
            if_equal(SEQUENCE, 4, 2),
            load(BPF_B, 2),
            if_equal(SEQUENCE, 2, 0),
            load(BPF_W, libc::SKF_AD_OFF + libc::SKF_AD_RANDOM),
            instruction(BPF_JMP | libc::BPF_JA, sender.len() as u32),
        ]);
    }
    program.extend(sender);
    let then = |operation, k| instruction(BPF_ALU | operation | BPF_K, k);
    program.extend([
        then(libc::BPF_MUL, SENDER_HASH_FACTOR),
        then(libc::BPF_RSH, 16),
        then(libc::BPF_MOD, workers as u32),
    ]);
    program.extend([then(libc::BPF_ADD, first as u32), instruction(BPF_RET | BPF_A, 0)]);
    program
}

/// The worker that [`divide_datagrams`] gives this peer's datagrams to, unless they are spread.
pub(crate) fn worker_for(peer: std::net::SocketAddrV4, workers: usize) -> usize {
    let sender = peer.ip().to_bits() ^ u32::from(peer.port());
    (sender.wrapping_mul(SENDER_HASH_FACTOR) >> 16) as usize % workers
}

fn attach(socket: impl AsFd, level: libc::c_int, name: libc::c_int, program: &mut [sock_filter]) -> io::Result<()> {
    set_option(socket, level, name, &libc::sock_fprog { len: program.len() as u16, filter: program.as_mut_ptr() })
}

/// Steers the datagrams of a port that has two sockets for each worker, in the order in which they were bound.
///
/// The first half of the sockets gets everything but what the `heavy_hitters` send. Port 0 stands for any port.
pub(crate) fn divide_datagrams(
    socket: &super::udp::Socket,
    workers: usize,
    is_spread: bool,
    heavy_hitters: impl Iterator<Item = SocketAddr>,
) -> io::Result<()> {
    // IP options would move the port. Their sender is then told apart less well, and nothing worse.
    let (address, last_word, port) = if socket.address().is_ipv4() { (12, 12, 20) } else { (8, 20, 40) };
    let header = |width, offset| load(width, libc::SKF_NET_OFF + offset);
    let (keep, mix) = (instruction(libc::BPF_MISC | libc::BPF_TAX, 0), instruction(BPF_ALU | libc::BPF_XOR | BPF_X, 0));
    let sender = [header(BPF_W, last_word), keep, header(BPF_H, port), mix];
    let mut program = Vec::new();
    for peer in heavy_hitters {
        let octets = match peer.ip() {
            IpAddr::V4(ip) => ip.octets().to_vec(),
            IpAddr::V6(ip) => ip.octets().to_vec(),
        };
        let words = (address..).step_by(4).zip(octets.as_chunks().0.iter().map(|word| u32::from_be_bytes(*word)));
        let tests = words.map(|(offset, word)| (header(BPF_W, offset), word));
        // Built from the end, so that each test knows how much to skip when it fails.
        let mut steps = choose(&sender, workers, workers, is_spread);
        for (load, value) in tests.chain((peer.port() != 0).then(|| (header(BPF_H, port), peer.port().into()))) {
            steps.splice(..0, [load, if_equal(value, 0, steps.len() as u8)]);
        }
        program.extend(steps);
    }
    program.extend(choose(&sender, 0, workers, is_spread));
    attach(socket, libc::SOL_SOCKET, libc::SO_ATTACH_REUSEPORT_CBPF, &mut program)
}

/// Divides Ethernet frames among the sockets of this one's fanout group, one for each worker.
///
/// The kernel's own flow hash knows nothing of NDN, and would give every frame to one socket.
pub(super) fn divide_frames(socket: impl AsFd, workers: usize, is_spread: bool) -> io::Result<()> {
    let end_of_source = load(BPF_W, libc::SKF_LL_OFF + 8);
    attach(socket, libc::SOL_PACKET, libc::PACKET_FANOUT_DATA, &mut choose(&[end_of_source], 0, workers, is_spread))
}
