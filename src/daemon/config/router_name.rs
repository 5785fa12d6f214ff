//! The top-level key `name`: what a router calls itself in `status`, in `traceroute` and to other routers.

use std::str::FromStr;

use super::static_config::Prefix;
use crate::wire::{Component, NameBuf, Scope};

/// It goes into every answer to `traceroute`, which should stay one small packet.
const MAX_BYTES: usize = 512;

pub struct RouterName(pub NameBuf);

impl FromStr for RouterName {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let Prefix(name) = text.parse()?;
        if name.as_name().is_empty() || name.as_name().scope() != Scope::Global {
            return Err("expected a name such as \"/lab/r1\", outside /localhost and /localhop".into());
        }
        if name.as_name().as_bytes().len() > MAX_BYTES {
            return Err(format!("a router's name has at most {MAX_BYTES} bytes"));
        }
        Ok(Self(name))
    }
}

/// The name of a router whose config gives none.
pub fn of_this_host() -> NameBuf {
    from_host_name(rustix::system::uname().nodename().to_bytes())
}

fn from_host_name(host: &[u8]) -> NameBuf {
    let name = NameBuf::new().with(Component::generic(host));
    if host.is_empty() || name.as_name().scope() != Scope::Global {
        return NameBuf::new().with(Component::generic("router"));
    }
    name
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_router_is_never_named_by_the_root_or_a_scoped_name() {
        for (host, name) in [("r1.example", "/r1.example"), ("localhost", "/router"), ("", "/router")] {
            assert_eq!(from_host_name(host.as_bytes()).to_string(), name);
        }
        for text in ["/", "/localhost/r1", "/localhop", &format!("/{}", "x".repeat(MAX_BYTES))] {
            assert!(text.parse::<RouterName>().is_err(), "{text}");
        }
        assert_eq!("/lab/r1".parse::<RouterName>().unwrap().0.to_string(), "/lab/r1");
    }
}
