//! A reader for Boost's INFO syntax, of `nfd.conf` and validator rules: `key [value] [{ children }]`.

use std::fmt::Display;
use std::path::Path;
use std::rc::Rc;
use std::str::FromStr;

use super::FileError;

const MAX_DEPTH: usize = 32;
const MAX_INCLUDES: usize = 64;
const MAX_ENTRIES: usize = 100_000;

/// One key with its value and children. Keys may repeat, and keep their order.
#[derive(Debug)]
pub struct Entry {
    pub key: String,
    pub value: String,
    pub children: Vec<Entry>,
    file: Rc<str>,
    line: usize,
    /// The dotted path of the enclosing section.
    section: Rc<str>,
}

impl Entry {
    /// Keys of the format are matched in any letter case; names that stand as keys are not.
    pub fn word(&self) -> String {
        self.key.to_ascii_lowercase()
    }

    /// A message that points at this entry.
    pub fn fault(&self, cause: impl Display) -> FileError {
        FileError::new(&self.file, cause).at_line(self.line).at_key(self.path())
    }

    /// The children of an entry that has to be a section.
    pub fn block(&self) -> Result<&[Entry], FileError> {
        match self.value.as_str() {
            "" => Ok(&self.children),
            value => Err(self.fault(format!("expected a section in braces, not `{value}`"))),
        }
    }

    pub fn read<T, E: Display>(&self, parse: impl Fn(&str) -> Result<T, E>) -> Result<T, FileError> {
        if self.value.is_empty() || !self.children.is_empty() {
            return Err(self.fault("expected one value, on the same line"));
        }
        parse(&self.value).map_err(|cause| self.fault(cause))
    }

    pub fn parsed<T: FromStr<Err: Display>>(&self) -> Result<T, FileError> {
        self.read(str::parse)
    }

    fn path(&self) -> String {
        if self.section.is_empty() { self.key.clone() } else { format!("{}.{}", self.section, self.key) }
    }
}

/// Parses `text`. `read` fetches the files of `#include` lines, and may refuse to.
pub fn parse(
    file: &str,
    text: &str,
    read: &dyn Fn(&Path) -> Result<String, FileError>,
) -> Result<Vec<Entry>, FileError> {
    Reader { read, includes: 0, entries: 0 }.file(file.into(), text, &"".into(), 0)
}

#[derive(Debug, PartialEq)]
enum Token {
    Open,
    Close,
    Text(String),
    Include(String),
}

struct Reader<'a> {
    read: &'a dyn Fn(&Path) -> Result<String, FileError>,
    includes: usize,
    entries: usize,
}

impl Reader<'_> {
    fn file(&mut self, file: Rc<str>, text: &str, section: &Rc<str>, depth: usize) -> Result<Vec<Entry>, FileError> {
        let mut tokens = Tokens { file, rest: text, line: 1 };
        self.block(&mut tokens, section, depth, None)
    }

    /// Reads entries up to the brace that closes the one on line `opened`, or to the end of the file.
    fn block(
        &mut self,
        tokens: &mut Tokens<'_>,
        section: &Rc<str>,
        depth: usize,
        opened: Option<usize>,
    ) -> Result<Vec<Entry>, FileError> {
        if depth > MAX_DEPTH {
            return Err(tokens.fault(format!("sections and includes are nested more than {MAX_DEPTH} deep")));
        }
        let mut entries: Vec<Entry> = Vec::new();
        let mut awaits_value = false;
        while let Some(token) = tokens.next()? {
            let on_its_line = entries.last().is_some_and(|entry| entry.line == tokens.line);
            match (token, entries.last_mut(), std::mem::take(&mut awaits_value)) {
                (Token::Text(value), Some(entry), true) if on_its_line => entry.value = tokens.continued(value)?,
                (Token::Text(key), ..) => {
                    self.entries += 1;
                    if self.entries > MAX_ENTRIES {
                        return Err(tokens.fault(format!("more than {MAX_ENTRIES} entries")));
                    }
                    let (file, line, section) = (tokens.file.clone(), tokens.line, section.clone());
                    entries.push(Entry { key, value: String::new(), children: Vec::new(), file, line, section });
                    awaits_value = true;
                }
                (Token::Open, Some(entry), _) => {
                    let children = self.block(tokens, &entry.path().into(), depth + 1, Some(tokens.line))?;
                    entry.children.extend(children);
                }
                (Token::Open, None, _) => return Err(tokens.fault("`{` follows no key")),
                (Token::Close, ..) if opened.is_some() => return Ok(entries),
                (Token::Close, ..) => return Err(tokens.fault("`}` closes no section")),
                (Token::Include(path), ..) => entries.extend(self.include(tokens, &path, section, depth)?),
            }
        }
        match opened {
            Some(line) => Err(FileError::new(&tokens.file, "`{` is never closed").at_line(line).at_key(&**section)),
            None => Ok(entries),
        }
    }

    /// As in NFD, a relative path starts from the working directory.
    fn include(
        &mut self,
        from: &Tokens<'_>,
        path: &str,
        section: &Rc<str>,
        depth: usize,
    ) -> Result<Vec<Entry>, FileError> {
        self.includes += 1;
        if self.includes > MAX_INCLUDES {
            return Err(from.fault(format!("more than {MAX_INCLUDES} includes")));
        }
        let text = (self.read)(Path::new(path)).map_err(|error| from.fault(error))?;
        self.file(path.into(), &text, section, depth + 1)
    }
}

struct Tokens<'a> {
    file: Rc<str>,
    rest: &'a str,
    line: usize,
}

impl Tokens<'_> {
    fn fault(&self, cause: impl Display) -> FileError {
        FileError::new(&self.file, cause).at_line(self.line)
    }

    fn next(&mut self) -> Result<Option<Token>, FileError> {
        self.skip_blanks_and_comments();
        let Some(first) = self.rest.chars().next() else { return Ok(None) };
        Ok(Some(match first {
            '{' | '}' => {
                self.rest = &self.rest[1..];
                if first == '{' { Token::Open } else { Token::Close }
            }
            '"' => Token::Text(self.quoted()?),
            '“' | '”' => return Err(self.fault("use straight quotes, not curly ones")),
            '#' => {
                self.rest = included(self.rest).unwrap_or_default();
                Token::Include(self.quoted()?)
            }
            _ => Token::Text(self.word()?),
        }))
    }

    fn skip_spaces(&mut self) {
        self.rest = self.rest.trim_start_matches(|c: char| c.is_whitespace() && c != '\n');
    }

    fn skip_blanks_and_comments(&mut self) {
        loop {
            self.skip_spaces();
            // NFD refuses a comment that starts with `#`, but people write them, and they can mean nothing else.
            if !self.rest.starts_with([';', '#', '\n']) || included(self.rest).is_some() {
                return;
            }
            self.rest = self.rest.split_once('\n').map_or("", |(_, rest)| rest);
            self.line += usize::from(!self.rest.is_empty());
        }
    }

    fn word(&mut self) -> Result<String, FileError> {
        let end = self.rest.find(|c: char| c.is_whitespace() || c == ';').unwrap_or(self.rest.len());
        let (word, rest) = self.rest.split_at(end);
        self.rest = rest;
        self.unescape(word)
    }

    fn quoted(&mut self) -> Result<String, FileError> {
        let inner = self.rest.strip_prefix('"').ok_or_else(|| self.fault("expected text in double quotes"))?;
        let mut escaped = false;
        let end = inner.find(|c| {
            let ends = c == '\n' || (c == '"' && !escaped);
            escaped = c == '\\' && !escaped;
            ends
        });
        let end = end.filter(|&end| inner[end..].starts_with('"'));
        let end = end.ok_or_else(|| self.fault("the quote is not closed on its line"))?;
        self.rest = &inner[end + 1..];
        self.unescape(&inner[..end])
    }

    /// A quoted value goes on after a backslash, with more quoted text on the next line.
    fn continued(&mut self, mut value: String) -> Result<String, FileError> {
        loop {
            self.skip_spaces();
            let Some(rest) = self.rest.strip_prefix('\\') else { return Ok(value) };
            self.rest = rest;
            self.skip_blanks_and_comments();
            value += &self.quoted()?;
        }
    }

    fn unescape(&self, text: &str) -> Result<String, FileError> {
        let mut chars = text.chars();
        let mut plain = String::with_capacity(text.len());
        while let Some(c) = chars.next() {
            plain.push(match (c, if c == '\\' { chars.next() } else { None }) {
                ('\\', Some(literal @ ('"' | '\'' | '\\'))) => literal,
                ('\\', Some('0')) => '\0',
                ('\\', Some('a')) => '\x07',
                ('\\', Some('b')) => '\x08',
                ('\\', Some('f')) => '\x0c',
                ('\\', Some('n')) => '\n',
                ('\\', Some('r')) => '\r',
                ('\\', Some('t')) => '\t',
                ('\\', Some('v')) => '\x0b',
                ('\\', _) => return Err(self.fault(format!("unknown escape in `{text}`; write a backslash twice"))),
                _ => c,
            });
        }
        Ok(plain)
    }
}

/// What follows `#include`, if the text starts with such a line.
fn included(text: &str) -> Option<&str> {
    let spaces = [' ', '\t'];
    match text.strip_prefix("#include") {
        Some(rest) => Some(rest.trim_start_matches(spaces)),
        None => {
            let rest = text.strip_prefix('#')?.trim_start_matches(spaces).strip_prefix("include")?;
            Some(rest.trim_start_matches(spaces)).filter(|rest| rest.starts_with('"'))
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn outline(entries: &[Entry]) -> String {
        let one = |entry: &Entry| match entry.children.as_slice() {
            [] => format!("{}={}", entry.key, entry.value),
            children => format!("{}={}({})", entry.key, entry.value, outline(children)),
        };
        entries.iter().map(one).collect::<Vec<_>>().join(" ")
    }

    fn read(text: &str) -> Result<String, String> {
        let included = |path: &Path| match path.to_str() {
            Some("more") => Ok("port 1".to_owned()),
            Some("itself") => Ok("#include \"itself\"".to_owned()),
            _ => Err(FileError::new(path.display(), "missing")),
        };
        parse("f", text, &included).map(|entries| outline(&entries)).map_err(|error| error.to_string())
    }

    #[test]
    fn reads_every_form_of_the_syntax() {
        for (text, expected) in [
            ("a 1 ; note\nb\nc 2;note", "a=1 b= c=2"),
            ("a\n\n{\n  *\n  b 1\n}\na { c }", "a=(*= b=1) a=(c=)"),
            ("# include more here\na 1 # note\n# include \"more\"", "a=1 port=1"),
            ("a v { b 1 c 2 }", "a=v(b=1 c=2)"),
            (r#""a b" "c; \"d\" {" e \\1"#, r#"a b=c; "d" { e=\1"#),
            ("a \"x\" \\ ; note\n  \"y\"\nb 1", "a=xy b=1"),
            ("regex ^<>{1,3}$", "regex=^<>{1,3}$"),
            ("udp {\n#include \"more\"\n}", "udp=(port=1)"),
        ] {
            assert_eq!(read(text).as_deref(), Ok(expected));
        }
    }

    #[test]
    fn faults_name_their_line() {
        for (text, expected) in [
            ("a\n{\nb {\n}", "f:2: a: `{` is never closed"),
            ("a\n}", "f:2: `}` closes no section"),
            ("\n{ }", "f:2: `{` follows no key"),
            ("a \"b\nc\"", "f:1: the quote is not closed on its line"),
            ("\n#include more", "f:2: expected text in double quotes"),
            ("#include \"gone\"", "f:1: gone: missing"),
        ] {
            assert_eq!(read(text), Err(expected.to_owned()));
        }
    }

    #[test]
    fn endless_nesting_includes_and_entries_are_refused() {
        assert!(read(&"a { ".repeat(100_000)).unwrap_err().contains("nested more than 32"));
        assert!(read("#include \"itself\"").unwrap_err().contains("nested more than 32"));
        assert!(read(&"#include \"more\"\n".repeat(65)).unwrap_err().contains("more than 64 includes"));
        assert!(read(&"a\n".repeat(100_001)).unwrap_err().contains("more than 100000 entries"));
    }

    proptest! {
        #[test]
        fn no_text_makes_it_panic(text in "([{}\"\\\\;#\n é]|a|#include){0,30}") {
            let _ = read(&text);
        }
    }
}
