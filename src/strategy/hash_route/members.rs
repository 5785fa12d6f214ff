//! Who owns an object: weighted rendezvous hashing. Routers of different releases must agree, so this cannot change.

use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use crate::wire::{Name, NameBuf};

pub const MAX_MEMBERS: usize = 128;

pub struct Member {
    pub name: NameBuf,
    /// The path tag of an Interest on its way to this member.
    pub tag: u32,
    hash: u64,
    weight: f64,
}

pub struct Members(Vec<Member>);

/// A path tag for these bytes. 0 stands for no tag.
pub fn tag_of(bytes: &[u8]) -> u32 {
    (xxh3_64(bytes) as u32).max(1)
}

impl Member {
    /// Reads `NAME` or `NAME:WEIGHT`.
    fn parse(text: &str) -> Option<Self> {
        let (name, weight) = text.split_once(':').unwrap_or((text, "1"));
        let name = parse_name(name)?;
        let weight = weight.parse().ok().filter(|weight| (1e-9..=1e18).contains(weight))?;
        let bytes = name.as_name().as_bytes();
        Some(Self { tag: tag_of(bytes), hash: xxh3_64(bytes), weight, name })
    }

    /// The member with the least owns the object. Each is drawn from an exponential distribution whose rate is the
    /// weight, so shares are in proportion to weights.
    fn distance(&self, object: u64) -> f64 {
        let bits = xxh3_64_with_seed(&object.to_le_bytes(), self.hash) >> 12;
        let uniform = (bits as f64 + 0.5) / (1u64 << 52) as f64;
        -uniform.ln() / self.weight
    }
}

pub fn parse_name(text: &str) -> Option<NameBuf> {
    text.parse().ok().filter(|name: &NameBuf| text.starts_with('/') && !name.as_name().is_empty())
}

impl Members {
    /// Reads `none`, or members with spaces between them.
    pub fn parse(text: &str) -> Option<Self> {
        if text == "none" {
            return Some(Self(Vec::new()));
        }
        let members: Vec<_> = text.split_whitespace().map(Member::parse).collect::<Option<_>>()?;
        let is_repeat = |index: usize| members[..index].iter().any(|earlier| earlier.tag == members[index].tag);
        let is_valid = (1..=MAX_MEMBERS).contains(&members.len()) && !(0..members.len()).any(is_repeat);
        is_valid.then_some(Self(members))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn get(&self, index: usize) -> Option<&Member> {
        self.0.get(index)
    }

    pub fn with_tag(&self, tag: u32) -> Option<usize> {
        self.0.iter().position(|member| member.tag == tag)
    }

    /// The owner of an object or, `after` a member, the one that would own it without that and all before it.
    pub fn owner(&self, object: Name<'_>, after: Option<usize>) -> Option<usize> {
        let object = xxh3_64(object.as_bytes());
        let floor = after.and_then(|index| self.get(index)).map_or(f64::NEG_INFINITY, |it| it.distance(object));
        let distances = self.0.iter().map(|member| member.distance(object)).enumerate();
        let nearest = distances.filter(|(_, distance)| *distance > floor).min_by(|a, b| a.1.total_cmp(&b.1));
        nearest.map(|(index, _)| index)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn owners(members: &str) -> Vec<String> {
        let members = Members::parse(members).unwrap();
        let owner = |object: usize| members.owner(parse_name(&format!("/o/{object}")).unwrap().as_name(), None);
        (0..8000).map(|object| members.0[owner(object).unwrap()].name.to_string()).collect()
    }

    #[test]
    fn shares_follow_weights_and_not_the_order_of_the_list() {
        let found = owners("/a /b:2 /c:5");
        for (member, share) in [("/a", 1000), ("/b", 2000), ("/c", 5000)] {
            let count = found.iter().filter(|owner| *owner == member).count();
            assert!(count.abs_diff(share) < 150, "{member} owns {count}");
        }
        assert_eq!(found, owners("/c:2.5 /a:0.5 /b"));
    }

    #[test]
    fn without_a_member_only_its_share_moves_and_to_the_next_in_line() {
        let members = Members::parse("/a /b /c /d").unwrap();
        for (object, (before, after)) in owners("/a /b /c /d").iter().zip(owners("/a /c /d")).enumerate() {
            let next = members.owner(parse_name(&format!("/o/{object}")).unwrap().as_name(), Some(1));
            let expected = if before == "/b" { members.0[next.unwrap()].name.to_string() } else { before.clone() };
            assert_eq!(after, expected);
        }
    }

    #[test]
    fn a_bad_list_is_refused() {
        for text in ["", "a", "/", "/a /a:2", "/a:0", "/a:-1", "/a:nan", "/a:inf", "/a:", "none /a"] {
            assert!(Members::parse(text).is_none(), "{text:?}");
        }
    }
}
