//! A router's trace socket: the lines of JSON that cross it, and the client's end.

use std::io::{self, BufRead, BufReader, ErrorKind, Write};
use std::os::unix::net::UnixStream;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde::{Deserialize, Serialize};

use super::{ClientError, Transport};
use crate::sys::socket_path;
use crate::wire::NameBuf;

/// The client's one line.
#[derive(Debug, Serialize, Deserialize)]
pub struct Request {
    pub prefix: NameBuf,
    /// Whether records carry whole frames.
    pub frames: bool,
}

/// The router's first line. Records follow unless it is a refusal.
#[derive(Debug, Serialize, Deserialize)]
pub struct Answer {
    pub refusal: Option<String>,
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Record {
    pub unix_micros: u64,
    /// `received`, `sent`, `dropped`, `hit`, `miss`, `aggregated`, `admitted`, `declined`, `evicted` or `unsatisfied`.
    pub step: String,
    /// `interest`, `data` or `nack`, if one was received or sent.
    pub packet: Option<String>,
    pub name: NameBuf,
    pub face: Option<u32>,
    /// What the config calls the face.
    pub face_name: Option<String>,
    pub remote: Option<String>,
    /// The reason for a decision, or the fields of a packet.
    pub detail: String,
    /// Steps just before this one that were left out because the client was too slow.
    pub lost: u64,
    /// In base64.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub frame: Option<String>,
}

impl Record {
    pub fn frame_bytes(&self) -> Option<Vec<u8>> {
        BASE64_STANDARD.decode(self.frame.as_ref()?).ok()
    }
}

/// A trace that is running. It ends when the router stops.
pub struct Trace(BufReader<UnixStream>);

impl Trace {
    /// Starts tracing at `router`, or where any NDN application would look for one.
    pub fn start(router: Option<Transport>, request: &impl Serialize) -> Result<Self, ClientError> {
        let candidates = match router {
            Some(router) => vec![router],
            None => Transport::candidates()?,
        };
        let mut failures = Vec::new();
        for router in candidates {
            let Transport::Unix(path) = &router else {
                return Err(ClientError::Trace(
                    "this command needs the router's Unix socket; give --transport unix://PATH".into(),
                ));
            };
            match UnixStream::connect(socket_path::trace_path(path)) {
                Ok(stream) => return Self::ask(stream, request),
                Err(_) if router.connect().is_ok() => {
                    return Err(ClientError::Trace(format!(
                        "the forwarder at {router} offers no trace or list; is it namefwd?"
                    )));
                }
                Err(cause) => failures.push(ClientError::Connect(router, cause)),
            }
        }
        Err(failures.into_iter().next().unwrap_or(ClientError::Closed))
    }

    fn ask(mut stream: UnixStream, request: &impl Serialize) -> Result<Self, ClientError> {
        // A router that refuses has already answered and hung up, so the write may fail. Its answer says why.
        let _ = writeln!(stream, "{}", serde_json::to_string(request).map_err(io::Error::from)?);
        let mut trace = Self(BufReader::new(stream));
        match trace.read()? {
            Some(Answer { refusal: None }) => Ok(trace),
            Some(Answer { refusal: Some(why) }) => Err(ClientError::Trace(why)),
            None => Err(ClientError::Closed),
        }
    }

    /// Waits for the next step.
    pub fn next_record(&mut self) -> Result<Option<Record>, ClientError> {
        self.read()
    }

    /// Waits for the next line. A request for a list gets only one.
    pub fn read<T: serde::de::DeserializeOwned>(&mut self) -> Result<Option<T>, ClientError> {
        let mut line = String::new();
        match self.0.read_line(&mut line) {
            Ok(_) if line.ends_with('\n') => Ok(Some(serde_json::from_str(&line).map_err(io::Error::from)?)),
            Err(error) if error.kind() != ErrorKind::ConnectionReset => Err(error.into()),
            _ => Ok(None),
        }
    }
}
