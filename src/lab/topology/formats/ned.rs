//! OMNeT++'s NED, as far as ccnSim's networks use it: integer parameters, channel types, and connections in `for` loops.
//!
//! ccnSim's routers are the array `node`, of size `n`, and are named by their index. Other modules keep their names.

use hashbrown::HashMap;

use super::builder::MAX_LINKS;
use super::{Builder, Format, content_lines};
use crate::lab::topology::LinkChange;
use crate::lab::units::{parse_duration, parse_rate, split_unit};
use crate::text::{FileError, parse_decimal};

pub(super) const FORMAT: Format = Format { name: "NED", recognises, read };

/// For loops and for brackets in an expression, both of which are read by recursion.
const MAX_DEPTH: usize = 32;
/// Loops repeat their tokens, so a short file could otherwise take any time.
const MAX_STEPS: usize = 50 * MAX_LINKS;
const SYMBOLS: [&str; 5] = ["<-->", "-->", "<--", "..", "++"];

fn recognises(text: &str) -> bool {
    let has_line = |is_wanted: fn(&str) -> bool| content_lines(text).any(|(_, line)| is_wanted(line));
    has_line(|line| line.split_whitespace().next() == Some("network"))
        && has_line(|line| line.contains(':') && (line.starts_with("connections") || line.starts_with("parameters")))
}

/// Words, numbers with their units, strings and symbols, each with its line.
fn tokens(text: &str) -> Vec<(usize, &str)> {
    let mut tokens = Vec::new();
    for (number, line) in (1..).zip(text.lines()) {
        let mut rest = line.trim_start();
        while !rest.is_empty() && !rest.starts_with("//") {
            let (token, after) = rest.split_at(token_length(rest));
            tokens.push((number, token));
            rest = after.trim_start();
        }
    }
    tokens
}

fn token_length(text: &str) -> usize {
    if let Some(symbol) = SYMBOLS.iter().find(|symbol| text.starts_with(**symbol)) {
        return symbol.len();
    }
    if let Some(string) = text.strip_prefix('"') {
        return string.find('"').map_or(text.len(), |end| end + 2);
    }
    let is_number = text.starts_with(|c: char| c.is_ascii_digit());
    let continues = |at: usize, c: char| {
        c.is_alphanumeric() || c == '_' || (is_number && c == '.' && !text[at..].starts_with(".."))
    };
    match text.char_indices().find(|&(at, c)| !continues(at, c)) {
        Some((0, symbol)) => symbol.len_utf8(),
        Some((end, _)) => end,
        None => text.len(),
    }
}

struct Parser<'a, 'b, 'f> {
    tokens: Vec<(usize, &'a str)>,
    position: usize,
    steps: usize,
    /// Parameters and loop variables.
    integers: HashMap<&'a str, i64>,
    channels: HashMap<&'a str, LinkChange>,
    builder: &'b mut Builder<'f>,
}

fn read(text: &str, builder: &mut Builder<'_>) -> Result<(), FileError> {
    let mut parser = Parser {
        tokens: tokens(text),
        position: 0,
        steps: 0,
        integers: HashMap::new(),
        channels: HashMap::new(),
        builder,
    };
    parser.file().map_err(|cause| {
        let (line, _) = parser.tokens[parser.position.min(parser.tokens.len()).saturating_sub(1)];
        parser.builder.error(line, cause)
    })
}

impl<'a> Parser<'a, '_, '_> {
    /// The empty string at the end of the file.
    fn peek(&self, ahead: usize) -> &'a str {
        self.tokens.get(self.position + ahead).map_or("", |(_, token)| token)
    }

    fn next(&mut self) -> Result<&'a str, String> {
        self.steps += 1;
        if self.steps > MAX_STEPS {
            return Err(format!("its loops make more than the limit of {MAX_LINKS} links"));
        }
        let token = self.peek(0);
        self.position += 1;
        if token.is_empty() { Err("the file ends too soon".into()) } else { Ok(token) }
    }

    fn accept(&mut self, token: &str) -> bool {
        let is_next = self.peek(0) == token;
        self.position += usize::from(is_next);
        is_next
    }

    fn expect(&mut self, token: &str) -> Result<(), String> {
        match self.next()? {
            found if found == token => Ok(()),
            found => Err(format!("expected `{token}`, found `{found}`")),
        }
    }

    /// The text up to `end`, which is passed over too.
    fn until(&mut self, end: &str) -> Result<String, String> {
        let mut text = String::new();
        while !self.accept(end) {
            text.push_str(self.next()?);
        }
        Ok(text)
    }

    /// Reads up to the end of the first network's connections.
    fn file(&mut self) -> Result<(), String> {
        let mut is_in_network = false;
        while !self.peek(0).is_empty() {
            match self.next()? {
                "network" => is_in_network = true,
                "channel" => self.channel_type()?,
                "connections" if is_in_network => {
                    self.until(":")?;
                    self.add_declared_routers()?;
                    self.connections(0)?;
                    if self.tokens[self.position..].iter().any(|(_, token)| *token == "network") {
                        self.builder.skip("the networks after the first");
                    }
                    return Ok(());
                }
                name if is_in_network && self.accept("=") => self.parameter(name)?,
                _ => {}
            }
        }
        self.add_declared_routers()
    }

    fn parameter(&mut self, name: &'a str) -> Result<(), String> {
        let start = self.position;
        self.accept("default");
        match self.sum(0) {
            Ok(value) => _ = self.integers.insert(name, value),
            // It is a string or a quantity, which no connection can use.
            Err(_) => self.position = start,
        }
        if name != "n" {
            self.builder.skip(name);
        }
        self.until(";").map(drop)
    }

    fn add_declared_routers(&mut self) -> Result<(), String> {
        if self.tokens.iter().any(|(_, token)| ["node", "base_network"].contains(token)) {
            for index in 0..self.integers.get("n").copied().unwrap_or(0) {
                self.builder.router(&index.to_string())?;
            }
        }
        Ok(())
    }

    /// `channel C extends ned.DelayChannel { delay = 1ms; }`.
    fn channel_type(&mut self) -> Result<(), String> {
        let name = self.next()?;
        let base = self.until("{")?;
        let inherited = base.strip_prefix("extends").and_then(|base| self.channels.get(base));
        let properties = self.channel_body(inherited.copied().unwrap_or_default())?;
        self.channels.insert(name, properties);
        Ok(())
    }

    /// Applies the settings up to the closing brace.
    fn channel_body(&mut self, mut link: LinkChange) -> Result<LinkChange, String> {
        while !self.accept("}") {
            let name = self.next()?;
            if !self.accept("=") {
                continue;
            }
            let value = self.until(";")?;
            let value = value.strip_prefix("default(").and_then(|value| value.strip_suffix(')')).unwrap_or(&value);
            match name {
                "delay" => link.delay = Some(parse_duration(value)?),
                // To OMNeT++, a rate of 0 is no limit.
                "datarate" if parse_decimal(split_unit(value).0) == Ok(0.0) => link.rate = Some(f64::INFINITY),
                "datarate" => link.rate = Some(parse_rate(value)?),
                "per" => link.loss = Some(parse_decimal(value)?.clamp(0.0, 1.0)),
                _ => self.builder.skip(&format!("channel {name}")),
            }
        }
        Ok(link)
    }

    /// Reads connections and loops up to the closing brace.
    fn connections(&mut self, depth: usize) -> Result<(), String> {
        while !self.accept("}") {
            if self.accept("for") {
                self.for_loop(depth + 1)?;
            } else if !self.accept(";") {
                self.connection()?;
            }
        }
        Ok(())
    }

    /// `i = 0..n-2 { ... }`, in which `, for j = ...` may take the place of the block.
    fn for_loop(&mut self, depth: usize) -> Result<(), String> {
        check_depth(depth)?;
        let variable = self.next()?;
        self.expect("=")?;
        let first = self.sum(0)?;
        self.expect("..")?;
        let last = self.sum(0)?;
        if first > last {
            return self.skip_block();
        }
        let body = self.position;
        for value in first..=last {
            self.position = body;
            self.integers.insert(variable, value);
            if self.accept(",") {
                self.expect("for")?;
                self.for_loop(depth + 1)?;
            } else {
                self.expect("{")?;
                self.connections(depth)?;
            }
        }
        Ok(())
    }

    fn skip_block(&mut self) -> Result<(), String> {
        self.until("{")?;
        let mut depth = 1;
        while depth > 0 {
            match self.next()? {
                "{" => depth += 1,
                "}" => depth -= 1,
                _ => {}
            }
        }
        Ok(())
    }

    /// `node[0].face++ <--> { delay = 1ms; } <--> node[1].face++;`, in which the channel may be named or left out.
    fn connection(&mut self) -> Result<(), String> {
        let from = self.gate()?;
        let arrow = self.next()?;
        if !SYMBOLS[..3].contains(&arrow) {
            return Err(format!("expected `<-->`, found `{arrow}`"));
        }
        // A connection without a channel takes no time.
        let mut link = LinkChange { delay: Some(std::time::Duration::ZERO), ..LinkChange::default() };
        if self.peek(0) == "ned" && self.peek(1) == "." {
            self.position += 2;
        }
        if self.peek(0) == "{" || self.peek(1) == "{" || self.peek(1) == arrow {
            link = self.channel()?;
            self.expect(arrow)?;
        }
        let to = self.gate()?;
        self.expect(";")?;
        self.builder.lists_directions = arrow != "<-->";
        if arrow == "<--" { self.builder.link(&to, &from, link) } else { self.builder.link(&from, &to, link) }
    }

    fn channel(&mut self) -> Result<LinkChange, String> {
        let mut link = LinkChange::default();
        if self.peek(0) != "{" {
            let name = self.next()?;
            match self.channels.get(name) {
                Some(declared) => link = *declared,
                None if ["DelayChannel", "DatarateChannel", "IdealChannel"].contains(&name) => {}
                None => self.builder.skip(&format!("channel {name} (it is declared in another file)")),
            }
        }
        if self.accept("{") { self.channel_body(link) } else { Ok(link) }
    }

    /// Reads a gate such as `node[i+1].face++`, and returns the name of its router.
    fn gate(&mut self) -> Result<String, String> {
        let module = self.next()?;
        let mut name = module.to_owned();
        if self.accept("[") {
            let index = self.sum(0)?;
            self.expect("]")?;
            name = if module == "node" { index.to_string() } else { format!("{module}[{index}]") };
        }
        self.expect(".")?;
        self.next()?;
        if self.accept("[") {
            self.until("]")?;
        }
        self.accept("++");
        Ok(name)
    }

    fn sum(&mut self, depth: usize) -> Result<i64, String> {
        let mut value = self.product(depth)?;
        while let operator @ ("+" | "-") = self.peek(0) {
            self.next()?;
            value = apply(operator, value, self.product(depth)?)?;
        }
        Ok(value)
    }

    fn product(&mut self, depth: usize) -> Result<i64, String> {
        let mut value = self.factor(depth)?;
        while let operator @ ("*" | "/" | "%") = self.peek(0) {
            self.next()?;
            value = apply(operator, value, self.factor(depth)?)?;
        }
        Ok(value)
    }

    fn factor(&mut self, depth: usize) -> Result<i64, String> {
        check_depth(depth)?;
        let token = self.next()?;
        if token == "(" {
            let value = self.sum(depth + 1)?;
            self.expect(")")?;
            return Ok(value);
        }
        let value = token.parse().ok().or_else(|| self.integers.get(token).copied());
        value.ok_or_else(|| format!("`{token}` is not a whole number that this file gives"))
    }
}

fn check_depth(depth: usize) -> Result<(), String> {
    if depth > MAX_DEPTH { Err(format!("nested deeper than the limit of {MAX_DEPTH}")) } else { Ok(()) }
}

fn apply(operator: &str, left: i64, right: i64) -> Result<i64, String> {
    let value = match operator {
        "+" => left.checked_add(right),
        "-" => left.checked_sub(right),
        "*" => left.checked_mul(right),
        "/" => left.checked_div(right),
        _ => left.checked_rem(right),
    };
    value.ok_or_else(|| format!("{left} {operator} {right} has no value"))
}
