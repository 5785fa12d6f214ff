//! NDN regular expressions, which match names component by component.
//!
//! Strangers choose the names, so nothing backtracks. For each part of the pattern and each position in the name, the
//! set of positions where that part can end is worked out once, as a bit mask. Captures are then read off from the
//! left, each part taking as much as it can, which is what ndn-cxx's search arrives at.

use std::cell::OnceCell;
use std::fmt;
use std::str::FromStr;

use regex_lite::{Regex, RegexBuilder};

use crate::wire::{Component, Name, NameBuf};

/// Longer names match nothing, so a caller to whom that matters must refuse them first.
pub const MAX_COMPONENTS: usize = Positions::BITS as usize - 1;
const MAX_PARTS: usize = 128;
const MAX_REGEX_BYTES: usize = 64 << 10;

/// Bit `n` is the position before component `n`.
type Positions = u128;

/// A pattern such as `^(<>*)<KEY><>{1,3}$`.
#[derive(Clone)]
pub struct Pattern {
    text: String,
    parts: Vec<Part>,
    /// The parts at the top level, as indexes into `parts`.
    top: Vec<usize>,
    is_anchored_at_start: bool,
    is_anchored_at_end: bool,
    groups: usize,
}

#[derive(Clone)]
struct Part {
    atom: Atom,
    min: usize,
    max: usize,
}

#[derive(Clone)]
enum Atom {
    Any,
    Set { members: Vec<Member>, is_negated: bool },
    Group { number: usize, parts: Vec<usize> },
}

/// What stands between `<` and `>`.
#[derive(Clone)]
struct Member {
    regex: Regex,
    /// The number of the first group inside it.
    first_group: usize,
}

/// A name made of captures and literals, such as `\1<KEY>\2`.
#[derive(Clone, Debug, PartialEq)]
pub struct Expansion(Vec<Piece>);

#[derive(Clone, Debug, PartialEq)]
enum Piece {
    Capture(usize),
    Literal(NameBuf),
}

impl Pattern {
    pub fn matches(&self, name: Name<'_>) -> bool {
        Matcher::new(self, name).and_then(|mut matcher| matcher.find()).is_some()
    }

    /// `None` if the name does not match.
    pub fn expand(&self, name: Name<'_>, expansion: &Expansion) -> Option<NameBuf> {
        let mut matcher = Matcher::new(self, name)?;
        let (start, ends) = matcher.find()?;
        let mut captures = vec![NameBuf::new(); self.groups + 1];
        captures[0] = name.to_buf();
        matcher.capture_sequence(&self.top, start, ends, &mut captures);
        expansion.0.iter().try_fold(NameBuf::new(), |expanded, piece| match piece {
            Piece::Capture(number) => Some(expanded.with_suffix(captures.get(*number)?.as_name())),
            Piece::Literal(literal) => Some(expanded.with_suffix(literal.as_name())),
        })
    }

    /// Reads an expansion for this pattern's groups.
    pub fn expansion(&self, mut text: &str) -> Result<Expansion, String> {
        let mut pieces = Vec::new();
        while !text.is_empty() {
            if let Some(rest) = text.strip_prefix('\\') {
                let (digits, rest) = rest.split_at(rest.find(|c: char| !c.is_ascii_digit()).unwrap_or(rest.len()));
                let number = digits.parse().ok().filter(|number| *number <= self.groups);
                pieces.push(Piece::Capture(number.ok_or(format!("`{}` has no group `\\{digits}`", self.text))?));
                text = rest;
            } else if let Some((literal, rest)) = text.strip_prefix('<').and_then(|rest| rest.split_once('>')) {
                pieces.push(Piece::Literal(NameBuf::new().with(Component::generic(literal))));
                text = rest;
            } else {
                return Err(format!("expected `\\\\1` or `<component>` at `{text}`"));
            }
        }
        Ok(Expansion(pieces))
    }
}

impl PartialEq for Pattern {
    fn eq(&self, other: &Self) -> bool {
        self.text == other.text
    }
}

impl fmt::Debug for Pattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

impl FromStr for Pattern {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let body = text.strip_prefix('^').unwrap_or(text);
        let mut parser = Parser { rest: body.strip_suffix('$').unwrap_or(body), parts: Vec::new(), groups: 0 };
        let top = parser.sequence()?;
        if !parser.rest.is_empty() {
            return Err("`)` closes no group".into());
        }
        Ok(Self {
            text: text.into(),
            parts: parser.parts,
            top,
            is_anchored_at_start: text.starts_with('^'),
            is_anchored_at_end: text.ends_with('$'),
            groups: parser.groups,
        })
    }
}

struct Parser<'a> {
    rest: &'a str,
    parts: Vec<Part>,
    groups: usize,
}

impl Parser<'_> {
    fn eat(&mut self, token: &str) -> bool {
        let rest = self.rest.strip_prefix(token);
        self.rest = rest.unwrap_or(self.rest);
        rest.is_some()
    }

    fn sequence(&mut self) -> Result<Vec<usize>, String> {
        let mut sequence = Vec::new();
        while !self.rest.is_empty() && !self.rest.starts_with(')') {
            // Counting the groups that are still open also bounds the recursion.
            if self.parts.len().max(self.groups) >= MAX_PARTS {
                return Err(format!("a pattern may have {MAX_PARTS} parts"));
            }
            let atom = self.atom()?;
            let (min, max) = self.repetition()?;
            sequence.push(self.parts.len());
            self.parts.push(Part { atom, min, max });
        }
        Ok(sequence)
    }

    fn atom(&mut self) -> Result<Atom, String> {
        if self.eat("<>") {
            return Ok(Atom::Any);
        }
        if self.eat("(") {
            self.groups += 1;
            let number = self.groups;
            let parts = self.sequence()?;
            return if self.eat(")") { Ok(Atom::Group { number, parts }) } else { Err("`(` is never closed".into()) };
        }
        if !self.eat("[") {
            return Ok(Atom::Set { members: vec![self.member()?], is_negated: false });
        }
        let is_negated = self.eat("^");
        let mut members = vec![self.member()?];
        while !self.eat("]") {
            members.push(self.member()?);
        }
        Ok(Atom::Set { members, is_negated })
    }

    fn member(&mut self) -> Result<Member, String> {
        let inner = self.rest.strip_prefix('<').and_then(|rest| rest.split_once('>'));
        let (text, rest) = inner.ok_or_else(|| format!("expected a component in `<` and `>` at `{}`", self.rest))?;
        self.rest = rest;
        let text = if text.is_empty() { ".*" } else { text };
        let compile = |text: &str| RegexBuilder::new(text).size_limit(MAX_REGEX_BYTES).build();
        // On its own first, so that a stray `)` cannot close the group put around it.
        let regex = compile(text).and_then(|_| compile(&format!("^(?:{text})$")));
        let regex = regex.map_err(|cause| format!("in `<{text}>`: {cause}"))?;
        let first_group = self.groups + 1;
        self.groups += regex.captures_len() - 1;
        Ok(Member { regex, first_group })
    }

    fn repetition(&mut self) -> Result<(usize, usize), String> {
        for (sign, counts) in [("*", (0, usize::MAX)), ("+", (1, usize::MAX)), ("?", (0, 1))] {
            if self.eat(sign) {
                return Ok(counts);
            }
        }
        if !self.eat("{") {
            return Ok((1, 1));
        }
        let (counts, rest) = self.rest.split_once('}').ok_or("`{` is never closed")?;
        self.rest = rest;
        let (min, max) = counts.split_once(',').unwrap_or((counts, counts));
        let number = |text: &str, default| if text.is_empty() { Some(default) } else { text.parse().ok() };
        match (number(min, 0), number(max, usize::MAX)) {
            (Some(min), Some(max)) if min <= max && counts.contains(|c: char| c.is_ascii_digit()) => Ok((min, max)),
            _ => Err(format!("expected counts as in `{{2}}` or `{{1,3}}`, not `{{{counts}}}`")),
        }
    }
}

/// One name against one pattern.
struct Matcher<'a> {
    pattern: &'a Pattern,
    /// Each with its URI text, once a regex has asked for it.
    components: Vec<(Component<'a>, OnceCell<String>)>,
    /// For each part and start: where one round of its atom can end, and where the whole part can.
    atom_ends: Vec<Option<Positions>>,
    part_ends: Vec<Option<Positions>>,
}

impl<'a> Matcher<'a> {
    fn new(pattern: &'a Pattern, name: Name<'a>) -> Option<Self> {
        if name.len() > MAX_COMPONENTS {
            return None;
        }
        let components: Vec<_> = name.components().map(|component| (component, OnceCell::new())).collect();
        let unknown = vec![None; pattern.parts.len() * (components.len() + 1)];
        Some(Self { pattern, components, atom_ends: unknown.clone(), part_ends: unknown })
    }

    /// Where the match starts, and where it may end. ndn-cxx tries the front, and then from the back.
    fn find(&mut self) -> Option<(usize, Positions)> {
        let (pattern, length) = (self.pattern, self.components.len());
        let ends = if pattern.is_anchored_at_end { 1 << length } else { Positions::MAX };
        let last_start = if pattern.is_anchored_at_start { 0 } else { length };
        let mut starts = [0].into_iter().chain((1..=last_start).rev());
        starts.find(|start| self.after_sequence(&pattern.top, 1 << start) & ends != 0).map(|start| (start, ends))
    }

    fn text(&self, at: usize) -> &str {
        let (component, text) = &self.components[at];
        text.get_or_init(|| component.to_string())
    }

    fn after_sequence(&mut self, parts: &[usize], starts: Positions) -> Positions {
        parts.iter().fold(starts, |starts, part| each(starts).fold(0, |ends, at| ends | self.after_part(*part, at)))
    }

    fn after_part(&mut self, part: usize, start: usize) -> Positions {
        let slot = part * (self.components.len() + 1) + start;
        if let Some(ends) = self.part_ends[slot] {
            return ends;
        }
        let Part { min, max, .. } = self.pattern.parts[part];
        let ends = self.after_rounds(part, start, min, max);
        self.part_ends[slot] = Some(ends);
        ends
    }

    fn after_rounds(&mut self, part: usize, start: usize, min: usize, max: usize) -> Positions {
        let rounds_that_matter = self.components.len() + 1;
        let mut round = |starts| each(starts).fold(0, |ends, at| ends | self.after_atom(part, at));
        let mut ends = (0..min.min(rounds_that_matter)).fold(1 << start, |starts, _| round(starts));
        let mut new = ends;
        for _ in min..max {
            new = round(new) & !ends;
            if new == 0 {
                break;
            }
            ends |= new;
        }
        ends
    }

    fn after_atom(&mut self, part: usize, start: usize) -> Positions {
        let slot = part * (self.components.len() + 1) + start;
        if let Some(ends) = self.atom_ends[slot] {
            return ends;
        }
        let ends = match &self.pattern.parts[part].atom {
            Atom::Group { parts, .. } => self.after_sequence(parts, 1 << start),
            _ if start == self.components.len() => 0,
            Atom::Any => 2 << start,
            Atom::Set { members, is_negated } => {
                let is_member = members.iter().any(|member| member.regex.is_match(self.text(start)));
                if is_member == *is_negated { 0 } else { 2 << start }
            }
        };
        self.atom_ends[slot] = Some(ends);
        ends
    }

    /// Fills in the captures of `parts`, which are known to lead from `at` to one of `ends`.
    fn capture_sequence(&mut self, parts: &[usize], mut at: usize, ends: Positions, captures: &mut [NameBuf]) {
        // For each part, the positions from which the parts after it can finish.
        let mut goals = vec![ends; parts.len()];
        for index in (1..parts.len()).rev() {
            let starts =
                (at..=self.components.len()).filter(|at| self.after_part(parts[index], *at) & goals[index] != 0);
            goals[index - 1] = starts.fold(0, |starts, at| starts | 1 << at);
        }
        for (part, goal) in parts.iter().zip(goals) {
            let Some(end) = each(self.after_part(*part, at) & goal).next() else { return };
            self.capture_part(*part, at, end, captures);
            at = end;
        }
    }

    fn capture_part(&mut self, part: usize, start: usize, end: usize, captures: &mut [NameBuf]) {
        match &self.pattern.parts[part].atom {
            Atom::Group { number, parts } => {
                let start = self.last_round(part, start, end);
                let components = self.components[start..end].iter().map(|(component, _)| *component);
                captures[*number] = components.fold(NameBuf::new(), NameBuf::with);
                self.capture_sequence(parts, start, 1 << end, captures);
            }
            Atom::Set { members, is_negated: false } if end > start => {
                let text = self.text(end - 1);
                let found = members.iter().find_map(|member| Some((member.first_group, member.regex.captures(text)?)));
                let Some((first_group, groups)) = found else { return };
                for (capture, group) in captures[first_group..].iter_mut().zip(groups.iter().skip(1)) {
                    *capture = NameBuf::new().with(Component::generic(group.map_or("", |group| group.as_str())));
                }
            }
            _ => {}
        }
    }

    /// Where the last round of a repeated group starts, if each round takes as much as it can.
    fn last_round(&mut self, part: usize, mut start: usize, end: usize) -> usize {
        let Part { mut min, mut max, .. } = self.pattern.parts[part];
        loop {
            min = min.saturating_sub(1);
            max = max.saturating_sub(1);
            let mut candidates = each(self.after_atom(part, start)).filter(|next| (start + 1..=end).contains(next));
            match candidates.find(|next| self.after_rounds(part, *next, min, max) >> end & 1 == 1) {
                Some(next) if next < end => start = next,
                _ => return start,
            }
        }
    }
}

/// The positions in a set, last first.
fn each(mut positions: Positions) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let last = positions.checked_ilog2()?;
        positions ^= 1 << last;
        Some(last as usize)
    })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::security::tests::name;

    fn expand(pattern: &str, uri: &str, expansion: &str) -> Option<String> {
        let pattern: Pattern = pattern.parse().unwrap();
        pattern.expand(name(uri).as_name(), &pattern.expansion(expansion).unwrap()).map(|name| name.to_string())
    }

    #[test]
    fn each_part_takes_as_much_as_it_can() {
        for (pattern, uri, expansion, expected) in [
            ("^(<>*)<KEY><>{1,3}$", "/a/KEY/b/KEY/1", r"\1", Some("/a/KEY/b")),
            ("^(<>*)<KEY><>{1,3}$", "/a/KEY", r"\1", None),
            ("^<a>(<>{2})<b>(<>)", "/a/c/d/b/e/f", r"\2<x>\1", Some("/e/x/c/d")),
            ("^([<a><b>]+)$", "/b/a", r"\1", Some("/b/a")),
            ("^([<a><b>])+$", "/b/a", r"\1", Some("/a")),
            ("^(<>{1,2}){2}$", "/a/b/c", r"\1", Some("/c")),
            ("^(<a>)?(<>*)$", "/b", r"\1\2", Some("/b")),
            ("<a>(<>)", "/a/1/a/2", r"\1", Some("/1")),
            ("<a>(<>)", "/x/a/1/a/2", r"\1", Some("/2")),
            ("^<(.*)-(.*)>(<seg=[0-9]+>)$", "/a-b/seg=7", r"\2\1\3", Some("/b/a/seg=7")),
            ("^[^<a><b>]<>{,1}$", "/c", r"\0", Some("/c")),
            ("^[^<a><b>]", "/b", r"\0", None),
            ("^<a|b>$", "/ab", r"\0", None),
        ] {
            assert_eq!(expand(pattern, uri, expansion).as_deref(), expected, "{pattern} on {uri}");
        }
    }

    #[test]
    fn a_malformed_pattern_is_an_error() {
        let deep = "(".repeat(100_000);
        for pattern in
            ["<a", "a", "(<a>", "<a>)", "[]", "[<a>", "<a>{2,1}", "<a>{,}", "<a>**", "<a)|(b>", "<a>|<b>", &deep]
        {
            assert!(pattern.parse::<Pattern>().is_err(), "{pattern}");
        }
        assert!("(<a>)".parse::<Pattern>().unwrap().expansion(r"\2").is_err());
    }

    /// Backtracking would take longer than the universe has lasted.
    #[test]
    fn nested_repetition_ends_on_the_longest_name() {
        let longest = "/a".repeat(MAX_COMPONENTS);
        assert_eq!(expand("^((<a>*)*)*(<a>?){4000000000}<b>$", &longest, r"\1"), None);
        assert_eq!(expand("^((<a>*)*)*(<a>)$", &longest, r"\3").as_deref(), Some("/a"));
        assert_eq!(expand("^<>*$", &format!("{longest}/a"), r"\0"), None);
    }

    proptest! {
        /// With one letter to a component, a name is a string and a pattern is an ordinary regex.
        #[test]
        fn it_matches_what_an_ordinary_regex_does(
            pattern in r"\^?((<[ab]?>|\[\^?<a><c>\]|\((<[ab]?>[*?+]?){1,3}\))([*?+]|\{2\}|\{1,2\})?){1,4}\$?",
            letters in "[abc]{0,7}",
        ) {
            let ordinary = Regex::new(&pattern.replace("<>", ".").replace(['<', '>'], "")).unwrap();
            let uri: String = letters.chars().flat_map(|letter| ['/', letter]).collect();
            prop_assert_eq!(expand(&pattern, &uri, r"\0").is_some(), ordinary.is_match(&letters));
        }
    }
}
