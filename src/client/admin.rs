//! NFD's management protocol, from the client's side.

use std::time::Duration;

use super::fetch::{self, Start};
use super::{ClientError, Connection, Reply};
use crate::daemon::wall_clock;
use crate::wire::control::{
    ControlParameters, ControlResponse, FaceFilter, FaceStatus, GeneralStatus, LOCALHOST_NFD, Record, SignedCommand,
    command_name, status,
};
use crate::wire::{Component, Data, InterestBuilder, Name, NameBuf, WireError};

const PATIENCE: Duration = Duration::from_millis(SignedCommand::LIFETIME_MS);

impl Connection {
    /// Runs a command such as `rib/register`, and gives the body of its reply. Any status but 200 is an error.
    pub fn command(&mut self, verb: &str, parameters: &ControlParameters) -> Result<ControlParameters, ClientError> {
        let name = command_name(self.management_prefix(verb), verb, parameters);
        self.last_command_ms = wall_clock::unix_ms().max(self.last_command_ms + 1);
        let interest = SignedCommand::encode(name.as_name(), &[], &*self.signer, self.last_command_ms, rand::random());
        let data = self.ask(verb, &interest)?;
        let response = Data::parse(&data).and_then(|data| ControlResponse::parse(data.content()));
        match response.map_err(|_| malformed(verb))? {
            ControlResponse { code: status::OK, body, .. } => Ok(body.unwrap_or_default()),
            refusal => Err(ClientError::Refused(refusal.into())),
        }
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

    fn fetch_dataset(&mut self, dataset: &str, argument: Option<&[u8]>) -> Result<Vec<u8>, ClientError> {
        let components = dataset.split('/').map(str::as_bytes).chain(argument).map(Component::generic);
        let name = components.fold(self.management_prefix(dataset).to_buf(), NameBuf::with);
        let interest = InterestBuilder::new(name.as_name()).can_be_prefix(true).must_be_fresh(true);
        let interest = interest.nonce(rand::random()).lifetime_ms(SignedCommand::LIFETIME_MS).to_vec();
        let first = self.ask(dataset, &interest)?;
        let start = Start::from_data(&Data::parse(&first).map_err(|_| malformed(dataset))?)?;
        let mut content = Vec::new();
        fetch::segments(
            self,
            start,
            &fetch::Options { patience: PATIENCE, ..Default::default() },
            &mut content,
            |_| (),
        )?;
        Ok(content)
    }

    fn management_prefix(&self, verb: &str) -> Name<'static> {
        if verb.starts_with("rib/") { self.rib_prefix() } else { LOCALHOST_NFD }
    }

    fn ask(&mut self, what: &str, interest: &[u8]) -> Result<Vec<u8>, ClientError> {
        match self.express(interest)? {
            Reply::Data(data) => Ok(data),
            Reply::Nack(_) | Reply::Silence => Err(ClientError::Unanswered(what.into())),
        }
    }
}

fn malformed(what: &str) -> ClientError {
    ClientError::BadData(
        what.split('/').map(Component::generic).fold(LOCALHOST_NFD.to_buf(), NameBuf::with),
        "is malformed",
    )
}
