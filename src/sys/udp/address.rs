//! Socket addresses in the kernel's form, small enough to keep one per datagram.

use std::net::{IpAddr, SocketAddr, SocketAddrV6};

use crate::sys::Plain;

#[derive(Clone, Copy)]
#[repr(C)]
pub(super) union RawAddress {
    v4: libc::sockaddr_in,
    v6: libc::sockaddr_in6,
}

// SAFETY: both forms hold only integers.
unsafe impl Plain for RawAddress {}

impl RawAddress {
    pub const LENGTH: libc::socklen_t = size_of::<Self>() as _;

    #[inline]
    pub fn new(address: SocketAddr) -> Self {
        let mut raw = Self::zeroed();
        match address {
            SocketAddr::V4(address) => {
                raw.v4 = libc::sockaddr_in {
                    sin_family: libc::AF_INET as _,
                    sin_port: address.port().to_be(),
                    sin_addr: libc::in_addr { s_addr: u32::from_ne_bytes(address.ip().octets()) },
                    sin_zero: [0; 8],
                };
            }
            SocketAddr::V6(address) => {
                raw.v6 = libc::sockaddr_in6 {
                    sin6_family: libc::AF_INET6 as _,
                    sin6_port: address.port().to_be(),
                    sin6_flowinfo: 0,
                    sin6_addr: libc::in6_addr { s6_addr: address.ip().octets() },
                    sin6_scope_id: address.scope_id(),
                };
            }
        }
        raw
    }

    #[inline]
    pub fn get(&self) -> SocketAddr {
        // SAFETY: every value starts out zeroed, so both forms are initialised.
        let (v4, v6) = unsafe { (&self.v4, &self.v6) };
        if v4.sin_family == libc::AF_INET as libc::sa_family_t {
            return SocketAddr::new(ipv4(v4.sin_addr), u16::from_be(v4.sin_port));
        }
        SocketAddrV6::new(v6.sin6_addr.s6_addr.into(), u16::from_be(v6.sin6_port), 0, v6.sin6_scope_id).into()
    }
}

#[inline]
pub(in crate::sys) fn ipv4(address: libc::in_addr) -> IpAddr {
    address.s_addr.to_ne_bytes().into()
}
