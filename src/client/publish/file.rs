//! Publishing one file, or what a pipe gives.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::Path;

use super::object::{Content, Object};
use super::{Options, TooLarge};
use crate::client::{ClientError, Connection};
use crate::wire::control::{ControlParameters, Signer, flag};
use crate::wire::{Component, Interest, Name, NameBuf};

/// A file up to this size is copied, and may then change or go while it is served.
const MAX_COPIED: u64 = 64 << 20;

/// The bytes to publish.
pub struct Source {
    content: Content,
    /// `None` unless they are those of a regular file.
    status: Option<fs::Metadata>,
}

impl Source {
    pub fn open(path: &Path) -> io::Result<Self> {
        let file = File::open(path)?;
        let status = file.metadata()?;
        if !status.is_file() {
            return Self::read(file);
        }
        let content =
            if status.len() > MAX_COPIED { Content::File(file, status.clone()) } else { Self::read(file)?.content };
        Ok(Self { content, status: Some(status) })
    }

    pub fn read(mut reader: impl Read) -> io::Result<Self> {
        let mut bytes = Vec::new();
        reader.read_to_end(&mut bytes)?;
        Ok(Self { content: Content::Memory(bytes), status: None })
    }
}

/// One version of a file, ready to be served.
pub struct Publication(Object);

impl Publication {
    /// The version is the one that `name` ends in, or else follows from the file's time of modification. The
    /// connection's key will sign the segments.
    pub fn new(connection: &Connection, name: Name<'_>, source: Source, options: &Options) -> Result<Self, TooLarge> {
        let version = name.last().and_then(|last| last.number(Component::VERSION));
        let prefix = if version.is_some() { name.parent().unwrap_or_default() } else { name };
        let mut object = Object::new(prefix, source.content, source.status, options, &*connection.signer)?;
        object.version = version.unwrap_or(object.version);
        Ok(Self(object))
    }

    /// The name with its version.
    pub fn name(&self) -> NameBuf {
        self.0.name()
    }

    pub fn size(&self) -> u64 {
        self.0.size()
    }

    pub fn segments(&self) -> u64 {
        self.0.segments()
    }

    pub fn register(&self, connection: &mut Connection) -> Result<(), ClientError> {
        // A route for this very version keeps its Interests from another `put` that serves the same prefix. It is
        // optional, so a refusal is no error.
        let mut version = ControlParameters::named(self.name().as_name());
        version.flags = Some(flag::CHILD_INHERIT | flag::CAPTURE);
        match connection.command("rib/register", &version) {
            Ok(_) | Err(ClientError::Refused(_)) => connection.register(self.0.prefix.as_name()),
            Err(error) => Err(error),
        }
    }

    pub fn answer(&self, interest: &Interest<'_>, signer: &dyn Signer) -> Result<Option<Vec<u8>>, ClientError> {
        self.0.answer(interest, signer).map_err(ClientError::Input)
    }
}
