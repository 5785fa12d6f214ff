//! NFD's management protocol, from the client's side.

use std::time::{Duration, Instant};

use super::fetch::{self, Discovered};
use super::{ClientError, Connection, Reply};
use crate::sys::wall_clock;
use crate::wire::control::{
    ControlParameters, ControlResponse, FaceFilter, FaceStatus, GeneralStatus, LOCALHOST_NFD, Record, SignedCommand,
    Signer, command_name, status,
};
use crate::wire::{Component, Data, InterestBuilder, MAX_FRAME, Name, NameBuf, Packet, WireError};

const COMMAND_TIMEOUT: Duration = Duration::from_millis(SignedCommand::LIFETIME_MS);
/// The most commands that are under way at once.
const COMMAND_WINDOW: usize = 512;
/// How far ahead of the clock a command may be dated.
const MAX_LEAD_MS: u64 = 30_000;

impl Connection {
    /// Runs a command such as `rib/register`, and gives the body of its reply. Any status but 200 is an error.
    pub fn command(&mut self, verb: &str, parameters: &ControlParameters) -> Result<ControlParameters, ClientError> {
        let interest = self.encode_command(self.management_prefix(verb), verb, parameters);
        let data = self.ask(verb, &interest)?;
        reply_body(verb, &Data::parse(&data).map_err(|_| malformed(verb))?)
    }

    /// Runs a command once for each of the parameters, many at a time, and stops at the first that fails.
    pub fn commands(
        &mut self,
        verb: &str,
        mut parameters: impl Iterator<Item = ControlParameters>,
    ) -> Result<(), ClientError> {
        let prefix = self.management_prefix(verb);
        let mut pending = 0;
        loop {
            for parameters in parameters.by_ref().take(COMMAND_WINDOW - pending) {
                let interest = self.encode_command(prefix, verb, &parameters);
                self.send(&interest)?;
                pending += 1;
            }
            if pending == 0 {
                return Ok(());
            }
            match self.receive(Instant::now() + COMMAND_TIMEOUT)?.map(|frame| frame.packet) {
                Some(Packet::Data(data)) => {
                    reply_body(verb, &data)?;
                    pending -= 1;
                }
                Some(Packet::Idle) => {}
                _ => return Err(ClientError::Unanswered(verb.into())),
            }
        }
    }

    /// Asks a router on this host to erase one cached packet of this name, and does not wait for the reply.
    pub(super) fn request_erase(&mut self, name: Name<'_>) -> Result<(), ClientError> {
        let parameters = ControlParameters { count: Some(1), ..ControlParameters::named(name) };
        let interest = self.encode_command(LOCALHOST_NFD, "cs/erase", &parameters);
        if self.is_local() && interest.len() <= MAX_FRAME { self.send(&interest) } else { Ok(()) }
    }

    fn encode_command(&mut self, prefix: Name<'_>, verb: &str, parameters: &ControlParameters) -> Vec<u8> {
        let mut last_ms = self.last_command_ms;
        let command = signed_command(prefix, verb, parameters, self.signer(), &mut last_ms);
        self.last_command_ms = last_ms;
        command
    }

    /// Asks the router for the Interests under `prefix`, for as long as this connection lasts.
    pub fn register(&mut self, prefix: Name<'_>) -> Result<(), ClientError> {
        self.command("rib/register", &ControlParameters::named(prefix)).map(drop)
    }

    /// The bytes of a dataset such as `faces/list`.
    pub fn dataset_bytes(&mut self, dataset: &str) -> Result<Vec<u8>, ClientError> {
        self.fetch_dataset(dataset, None)
    }

    /// The records of a dataset such as `faces/list`.
    pub fn dataset<R: Record>(&mut self, dataset: &str) -> Result<Vec<R>, ClientError> {
        R::parse_all(&self.dataset_bytes(dataset)?).map_err(|_| malformed(dataset))
    }

    /// The dataset `status/general`.
    pub fn general_status(&mut self) -> Result<GeneralStatus, ClientError> {
        GeneralStatus::parse_fields(&self.dataset_bytes("status/general")?).map_err(|_| malformed("status/general"))
    }

    /// The faces that match `filter`.
    pub fn query_faces(&mut self, filter: &FaceFilter) -> Result<Vec<FaceStatus>, ClientError> {
        let dataset = self.fetch_dataset("faces/query", Some(&filter.to_vec()))?;
        FaceStatus::parse_all(&dataset).map_err(|_: WireError| malformed("faces/query"))
    }

    pub(crate) fn fetch_dataset(&mut self, dataset: &str, argument: Option<&[u8]>) -> Result<Vec<u8>, ClientError> {
        let components = dataset.split('/').map(str::as_bytes).chain(argument).map(Component::generic);
        let name = components.fold(self.management_prefix(dataset).to_buf(), NameBuf::with);
        let interest = InterestBuilder::new(name.as_name()).can_be_prefix(true).must_be_fresh(true);
        let interest = interest.nonce(rand::random()).lifetime_ms(SignedCommand::LIFETIME_MS).to_vec();
        let first = self.ask(dataset, &interest)?;
        let found = Discovered::from_answer(&Data::parse(&first).map_err(|_| malformed(dataset))?)?;
        let options = fetch::Options { timeout: COMMAND_TIMEOUT, ..Default::default() };
        fetch::read_whole(self, found, &options)
    }

    fn management_prefix(&self, verb: &str) -> Name<'static> {
        if verb.starts_with("rib/") { self.rib_prefix() } else { LOCALHOST_NFD }
    }

    fn ask(&mut self, what: &str, interest: &[u8]) -> Result<Vec<u8>, ClientError> {
        match self.express(interest)? {
            Reply::Data(data) => Ok(data),
            Reply::Nack(_) | Reply::Timeout => Err(ClientError::Unanswered(what.into())),
        }
    }
}

/// A command's Interest. `last_ms` is the date of the key's previous command, and becomes this one's.
pub(super) fn signed_command(
    prefix: Name<'_>,
    verb: &str,
    parameters: &ControlParameters,
    signer: &dyn Signer,
    last_ms: &mut u64,
) -> Vec<u8> {
    // NFD wants rising dates, but none far ahead. A forwarder that is fast enough to reach the limit wants neither.
    let now = wall_clock::unix_ms();
    *last_ms = (*last_ms + 1).clamp(now, now + MAX_LEAD_MS);
    let name = command_name(prefix, verb, parameters);
    SignedCommand::encode(name.as_name(), &[], signer, *last_ms, rand::random())
}

pub(super) fn reply_body(verb: &str, reply: &Data<'_>) -> Result<ControlParameters, ClientError> {
    match ControlResponse::parse(reply.content()).map_err(|_| malformed(verb))? {
        ControlResponse { code: status::OK, body, .. } => Ok(body.unwrap_or_default()),
        refusal => Err(ClientError::Refused(refusal.into())),
    }
}

fn malformed(what: &str) -> ClientError {
    ClientError::BadData(
        what.split('/').map(Component::generic).fold(LOCALHOST_NFD.to_buf(), NameBuf::with),
        "is malformed",
    )
}
