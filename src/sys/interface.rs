//! The host's network interfaces, and a socket that says when they change.

use std::ffi::CStr;
use std::io;
use std::net::IpAddr;
use std::os::fd::AsRawFd;

use rustix::net::netdevice;
use rustix::net::netlink::SocketAddrNetlink;
use socket2::{Domain, Socket, Type};

use super::{Plain, check, udp};

/// One network interface, as it was when listed.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Interface {
    pub name: String,
    pub index: u32,
    /// Absent unless the link carries Ethernet frames.
    pub mac: Option<[u8; 6]>,
    pub addresses: Vec<IpAddr>,
    /// Each address with the length of its subnet's prefix.
    pub subnets: Vec<(IpAddr, u32)>,
    pub mtu: usize,
    /// Switched on, whether or not a cable is in.
    pub is_up: bool,
    /// Switched on, with a carrier.
    pub is_running: bool,
    pub is_loopback: bool,
    pub can_multicast: bool,
}

impl Interface {
    /// Whether `peer` is in the subnet of one of its addresses.
    pub fn is_on_link(&self, peer: IpAddr) -> bool {
        let mut of_family = self.subnets.iter().filter(|(own, _)| own.is_ipv4() == peer.is_ipv4());
        of_family.any(|(own, length)| (bits(*own) ^ bits(peer)).leading_zeros() >= *length)
    }
}

/// From the highest bit down.
fn bits(address: IpAddr) -> u128 {
    match address {
        IpAddr::V4(address) => u128::from(address.to_bits()) << 96,
        IpAddr::V6(address) => address.to_bits(),
    }
}

/// Every interface in this network namespace.
pub(crate) fn list() -> io::Result<Vec<Interface>> {
    let probe = probe_socket()?;
    let mut head = std::ptr::null_mut();
    // SAFETY: the call writes one pointer.
    check(unsafe { libc::getifaddrs(&raw mut head) })?;
    let mut interfaces: Vec<Interface> = Vec::new();
    let mut next = head;
    // SAFETY: the list stays valid until it is freed below.
    while let Some(entry) = unsafe { next.as_ref() } {
        next = entry.ifa_next;
        // SAFETY: every entry has a terminated name.
        let label = unsafe { CStr::from_ptr(entry.ifa_name) }.to_string_lossy();
        // An IPv4 address may be listed under an alias, such as `eth0:1`.
        let name = label.split(':').next().unwrap_or_default();
        let at = interfaces.iter().position(|known| known.name == name).unwrap_or_else(|| {
            interfaces.push(describe(name, entry.ifa_flags, &probe));
            interfaces.len() - 1
        });
        // SAFETY: the address is null, or as long as its family says.
        unsafe { add_address(&mut interfaces[at], entry.ifa_addr) };
        let mut mask = Interface::default();
        // SAFETY: so is the netmask.
        unsafe { add_address(&mut mask, entry.ifa_netmask) };
        if let (Some(&address), Some(mask)) = (interfaces[at].addresses.last(), mask.addresses.first()) {
            interfaces[at].subnets.push((address, bits(*mask).leading_ones()));
        }
    }
    // SAFETY: `head` came from `getifaddrs`, and nothing borrows from it now.
    unsafe { libc::freeifaddrs(head) };
    Ok(interfaces)
}

fn describe(name: &str, flags: libc::c_uint, probe: &Socket) -> Interface {
    let has = |flag: libc::c_int| flags & flag as libc::c_uint != 0;
    let mut request = named_request(name);
    // SAFETY: SIOCGIFMTU fills the union's MTU, which otherwise stays 0.
    let mtu = unsafe {
        libc::ioctl(probe.as_raw_fd(), libc::SIOCGIFMTU as _, &raw mut request);
        request.ifr_ifru.ifru_mtu
    };
    Interface {
        name: name.to_owned(),
        mtu: mtu.max(0) as usize,
        is_up: has(libc::IFF_UP),
        is_running: has(libc::IFF_UP) && has(libc::IFF_RUNNING),
        is_loopback: has(libc::IFF_LOOPBACK),
        can_multicast: has(libc::IFF_MULTICAST),
        ..Interface::default()
    }
}

fn named_request(name: &str) -> libc::ifreq {
    let mut request = libc::ifreq::zeroed();
    for (slot, byte) in request.ifr_name[..libc::IFNAMSIZ - 1].iter_mut().zip(name.bytes()) {
        *slot = byte as libc::c_char;
    }
    request
}

/// # Safety
/// `address` is null, or points to a whole address of its family.
unsafe fn add_address(interface: &mut Interface, address: *const libc::sockaddr) {
    // SAFETY: each read is of the type that the family names.
    unsafe {
        match address.as_ref().map(|address| libc::c_int::from(address.sa_family)) {
            Some(libc::AF_INET) => {
                interface.addresses.push(udp::ipv4(address.cast::<libc::sockaddr_in>().read_unaligned().sin_addr));
            }
            Some(libc::AF_INET6) => {
                let address = address.cast::<libc::sockaddr_in6>().read_unaligned();
                interface.addresses.push(address.sin6_addr.s6_addr.into());
            }
            Some(libc::AF_PACKET) => {
                let link = address.cast::<libc::sockaddr_ll>().read_unaligned();
                interface.index = link.sll_ifindex as u32;
                interface.mac = link.sll_addr.first_chunk().copied().filter(|_| link.sll_hatype == libc::ARPHRD_ETHER);
            }
            _ => {}
        }
    }
}

/// How many queues the device has in use: to receive, and to send.
pub(super) fn queues(name: &str) -> (u32, u32) {
    const ETHTOOL_GCHANNELS: u32 = 0x3C;
    // `struct ethtool_channels`: the command, four maxima, and the counts of rx, tx, other and combined channels.
    let mut channels = [ETHTOOL_GCHANNELS, 0, 0, 0, 0, 0, 0, 0, 0];
    let mut request = named_request(name);
    request.ifr_ifru.ifru_data = channels.as_mut_ptr().cast();
    if let Ok(probe) = probe_socket() {
        // SAFETY: the request points to a structure of the size that this command writes.
        unsafe { libc::ioctl(probe.as_raw_fd(), libc::SIOCETHTOOL as _, &raw mut request) };
    }
    let [.., receiving, sending, _, combined] = channels;
    ((receiving + combined).max(1), (sending + combined).max(1))
}

/// The index of the interface with this name.
pub(crate) fn index_of(name: &str) -> Option<u32> {
    netdevice::name_to_index(probe_socket().ok()?, name).ok()
}

/// The name of the interface with this index.
pub(crate) fn name_of(index: u32) -> Option<String> {
    netdevice::index_to_name(probe_socket().ok()?, index).ok()
}

/// Requests about interfaces need a socket, of any kind, to name the network namespace.
fn probe_socket() -> io::Result<Socket> {
    Socket::new(Domain::UNIX, Type::DGRAM, None)
}

/// A non-blocking socket that gets a message whenever an interface or one of its addresses changes.
pub(crate) fn watch() -> io::Result<Socket> {
    let watch = Socket::new(libc::AF_NETLINK.into(), Type::RAW.nonblocking(), Some(libc::NETLINK_ROUTE.into()))?;
    let groups = libc::RTMGRP_LINK | libc::RTMGRP_IPV4_IFADDR | libc::RTMGRP_IPV6_IFADDR;
    rustix::net::bind(&watch, &SocketAddrNetlink::new(0, groups as u32))?;
    Ok(watch)
}
