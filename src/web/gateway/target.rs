//! From a URL's path to a name.

use percent_encoding::percent_decode_str;

use crate::wire::{Component, Name, NameBuf};

#[derive(Debug, PartialEq, Eq)]
pub struct Target {
    /// The prefix, and a generic component for each element of the path.
    pub name: NameBuf,
    pub ends_in_slash: bool,
}

impl Target {
    /// `None` if an element is empty, `.` or `..`, which clients resolve before they ask.
    pub fn parse(prefix: Name<'_>, path: &str) -> Option<Self> {
        let mut name = prefix.to_buf();
        for element in path.strip_prefix('/')?.split_terminator('/') {
            let element: Vec<u8> = percent_decode_str(element).collect();
            if matches!(&element[..], b"" | b"." | b"..") {
                return None;
            }
            name.push(Component::generic(&element));
        }
        Some(Self { name, ends_in_slash: path.ends_with('/') })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_element_is_one_generic_component() {
        let prefix: NameBuf = "/p".parse().unwrap();
        let parse = |path| Target::parse(prefix.as_name(), path).map(|it| (it.name.to_string(), it.ends_in_slash));
        assert_eq!(parse("/"), Some(("/p".into(), true)));
        assert_eq!(parse("/v=1/a%2Fb%ff+/"), Some(("/p/v%3D1/a%2Fb%FF%2B".into(), true)));
        assert_eq!(parse("/.../%zz"), Some(("/p/....../%25zz".into(), false)));
        for path in ["", "*", "//", "/a//b", "/..", "/%2e%2E/a", "/./a"] {
            assert_eq!(parse(path), None, "{path}");
        }
    }
}
