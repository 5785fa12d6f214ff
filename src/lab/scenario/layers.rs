//! Where a key's value comes from. Later layers win: the file, a `[[case]]`, `[quick]`, the case's
//! own `quick`, and `--set`.

use hashbrown::HashMap;
use toml::{Table, Value};

use super::keys::{Entry, Keys};
use super::swept::expand_policies;
use super::{Options, schema};
use crate::text::{FileError, TomlFile, plain};

pub(super) struct Layers<'a> {
    file: &'a TomlFile,
    pub title: Option<String>,
    base: Layer,
    quick: Layer,
    cases: Vec<Case>,
    set: Layer,
}

struct Case {
    name: String,
    layer: Layer,
    quick: Layer,
    /// `quick = false`: too long for a quick run.
    is_slow: bool,
}

#[derive(Default)]
struct Layer {
    entries: Vec<(String, Entry)>,
    /// Repeated tables that this layer gives anew, in place of the earlier layers'.
    replaces: Vec<String>,
}

/// Turns tables into layers.
struct Flattener<'a> {
    file: &'a TomlFile,
    order: HashMap<&'a str, usize>,
}

impl<'a> Layers<'a> {
    pub fn read(file: &'a TomlFile, options: &Options) -> Result<Self, FileError> {
        let flattener = Flattener { file, order: file.keys().into_iter().zip(0..).collect() };
        let mut root: Table = file.parse()?;
        let title = match root.remove("title") {
            None => None,
            Some(Value::String(title)) => Some(title),
            Some(_) => return Err(file.error("title", "expected text in quotes")),
        };
        let cases = match root.remove("case") {
            None => Vec::new(),
            Some(Value::Array(cases)) => (1..).zip(cases).map(|(at, case)| flattener.case(at, case)).collect(),
            Some(_) => return Err(file.error("case", "write each case as [[case]]")),
        };
        let layers = Self {
            file,
            title,
            quick: flattener.layer("quick.", root.remove("quick"))?,
            base: flattener.layer("", Some(Value::Table(root)))?,
            cases: cases.into_iter().collect::<Result<_, _>>()?,
            set: settings(&options.set)?,
        };
        layers.check_shape_keys()?;
        Ok(layers)
    }

    /// The keys of each case that is to run; of the file alone if it has no cases.
    pub fn cases(&self, options: &Options) -> Result<Vec<(Option<String>, Keys<'a>)>, FileError> {
        let names: Vec<&str> = self.cases.iter().map(|case| case.name.as_str()).collect();
        let is_named = |wanted: &String, name: &str| wanted.eq_ignore_ascii_case(name);
        if let Some(unknown) = options.cases.iter().find(|wanted| !names.iter().any(|name| is_named(wanted, name))) {
            let known = if names.is_empty() { "none".into() } else { names.join(", ") };
            return Err(FileError::new(self.file.name(), format!("has no case `{unknown}`; it has {known}")));
        }
        if self.cases.is_empty() {
            return Ok(vec![(None, self.stack(None, options.quick))]);
        }
        let runs = |case: &&Case| match options.cases.as_slice() {
            [] => !(options.quick && case.is_slow),
            wanted => wanted.iter().any(|wanted| is_named(wanted, &case.name)),
        };
        let keys = |case: &Case| (Some(case.name.clone()), self.stack(Some(case), options.quick));
        Ok(self.cases.iter().filter(runs).map(keys).collect())
    }

    fn stack(&self, case: Option<&Case>, quick: bool) -> Keys<'a> {
        let mut layers = vec![&self.base];
        layers.extend(case.map(|case| &case.layer));
        if quick {
            layers.push(&self.quick);
            layers.extend(case.map(|case| &case.quick));
        }
        layers.push(&self.set);
        let mut keys = Keys::new(self.file);
        for layer in layers {
            for table in &layer.replaces {
                keys.remove_table(table);
            }
            for (key, entry) in &layer.entries {
                keys.insert(key, entry);
            }
        }
        keys
    }

    /// A key such as `rows` must shape one of the kinds of topology in use, or it would do nothing.
    fn check_shape_keys(&self) -> Result<(), FileError> {
        let cases = self.cases.iter().flat_map(|case| [&case.layer, &case.quick]);
        let entries = [&self.base, &self.quick, &self.set].into_iter().chain(cases).flat_map(|layer| &layer.entries);
        let given = entries.clone().filter(|(key, _)| key == "topology.kind").flat_map(|(_, entry)| entry.choices());
        let kinds: Vec<String> = given.filter_map(Value::as_str).map(plain).collect();
        if kinds.is_empty() || kinds.iter().any(|kind| schema::KINDS.iter().all(|(known, _)| plain(known) != *kind)) {
            return Ok(());
        }
        for (key, entry) in entries {
            let Some(shape_key) = key.strip_prefix("topology.") else { continue };
            let shaped = schema::KINDS.iter().filter(|(_, keys)| keys.contains(&shape_key));
            let shaped: Vec<&str> = shaped.map(|(kind, _)| *kind).collect();
            if !shaped.is_empty() && !shaped.iter().any(|kind| kinds.contains(&plain(kind))) {
                return Err(entry.error(self.file, key, format!("applies only to a {}", shaped.join(" or "))));
            }
        }
        Ok(())
    }
}

impl Flattener<'_> {
    fn case(&self, number: usize, case: Value) -> Result<Case, FileError> {
        let prefix = format!("case.{number}.");
        let Value::Table(mut case) = case else { return Err(self.file.error("case", "write each case as [[case]]")) };
        let Some(Value::String(name)) = case.remove("name") else {
            return Err(self.file.error(&format!("{prefix}name"), "each case needs a name, in quotes"));
        };
        let quick = case.remove("quick");
        Ok(Case {
            name,
            is_slow: quick == Some(Value::Boolean(false)),
            quick: self.layer(&format!("{prefix}quick."), quick.filter(|quick| !quick.is_bool()))?,
            layer: self.layer(&prefix, Some(Value::Table(case)))?,
        })
    }

    fn layer(&self, prefix: &str, table: Option<Value>) -> Result<Layer, FileError> {
        let mut layer = Layer::default();
        match table {
            None => {}
            Some(Value::Table(table)) => {
                for (key, value) in table {
                    self.add(&mut layer, prefix, key, value)?;
                }
            }
            Some(_) => return Err(self.file.error(prefix.trim_end_matches('.'), "expected a table")),
        }
        Ok(layer)
    }

    fn add(&self, layer: &mut Layer, prefix: &str, key: String, value: Value) -> Result<(), FileError> {
        match value {
            Value::Table(table) if table.is_empty() && schema::is_repeated(key.split('.').next().unwrap_or("")) => {
                // An item with nothing but defaults still counts.
                self.add(layer, prefix, format!("{key}.at"), Value::Array(Vec::new()))
            }
            Value::Table(table) => table
                .into_iter()
                .try_for_each(|(inner, value)| self.add(layer, prefix, format!("{key}.{inner}"), value)),
            Value::Array(items) if schema::is_repeated(&key) => {
                layer.replaces.push(key.clone());
                (1..).zip(items).try_for_each(|(at, item)| self.add(layer, prefix, format!("{key}.{at}"), item))
            }
            value => {
                let path = format!("{prefix}{key}");
                let key = schema::full_key(&key).map_err(|cause| self.file.error(&path, cause))?;
                let value = expand_policies(&key, value).map_err(|cause| self.file.error(&path, cause))?;
                let order = self.order.get(path.as_str()).copied().unwrap_or(0);
                let entry = Entry { value, path: Some(path), order };
                entry.check_sweep(self.file, &key)?;
                layer.entries.push((key, entry));
                Ok(())
            }
        }
    }
}

fn settings(set: &[String]) -> Result<Layer, FileError> {
    let entries = set.iter().enumerate().map(|(index, setting)| {
        let error = |cause: &str| FileError::new("--set", cause).at_key(setting.split('=').next().unwrap_or(""));
        let (key, value) =
            setting.split_once('=').ok_or_else(|| error("expected KEY=VALUE, as in workload.alpha=0.8"))?;
        let key = schema::full_key(&key.trim().to_lowercase()).map_err(|cause| error(&cause))?;
        let value = expand_policies(&key, loose_value(value)).map_err(|cause| error(&cause))?;
        if value.as_array().is_some_and(Vec::is_empty) {
            return Err(error("a sweep needs at least one value"));
        }
        Ok((key, Entry { value, path: None, order: usize::MAX - set.len() + index }))
    });
    Ok(Layer { entries: entries.collect::<Result<_, _>>()?, replaces: Vec::new() })
}

/// A TOML value, where text needs no quotes, since a shell takes them away.
fn loose_value(text: &str) -> Value {
    let text = text.trim();
    let plain_value = |text: &str| text.trim().parse().unwrap_or_else(|_| Value::String(text.trim().to_owned()));
    let Some(items) = text.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) else { return plain_value(text) };
    text.parse().unwrap_or_else(|_| {
        let mut depth = 0;
        let separates = |c: char| {
            depth += i32::from(c == '(') - i32::from(c == ')');
            c == ',' && depth == 0
        };
        Value::Array(items.split(separates).map(plain_value).collect())
    })
}
