//! From a frame on face 1 to its answer. A command goes through NFD's steps in NFD's order: find the verb, decode the
//! parameters, authorise, check the fields, execute. Failing either of the first two gets no answer.

use std::time::{Duration, Instant};

use super::segments::Content;
use super::verbs::{ANNOUNCE, STAGED, VERBS, Verb};
use super::waiting::Waiting;
use super::{FRESHNESS_MS, LOCALHOP_RIB, Server};
use crate::daemon::auth::Privilege;
use crate::pipeline::FaceId;
use crate::security::Verdict;
use crate::sys::wall_clock;
use crate::wire::control::{ControlParameters, ControlResponse, LOCALHOP_NFD, LOCALHOST_NFD, Record, status};
use crate::wire::{Component, DataBuilder, Frame, Interest, MAX_FRAME, Name, NameBuf, Packet};

/// The ContentType of a refusal that is not the reply to a command.
const APPLICATION_NACK: u32 = 3;

/// The name that a reply must have.
#[derive(Clone)]
pub(super) struct ReplyTo(NameBuf);

/// A command that may be carried out.
pub(super) struct Command<'a> {
    pub interest: Interest<'a>,
    pub parameters: ControlParameters,
    /// The face that it came from.
    pub requester: FaceId,
}

impl Command<'_> {
    /// The Name field.
    pub fn name(&self) -> Name<'_> {
        self.parameters.name.as_ref().map_or(Name::ROOT, NameBuf::as_name)
    }

    /// The FaceId field, in which 0 or nothing stands for the requester.
    pub fn face_id(&self) -> u64 {
        self.parameters.face_id.filter(|id| *id != 0).unwrap_or(self.requester.0.into())
    }

    /// The face meant. An id too large for a face becomes 0, which none has.
    pub fn face(&self) -> FaceId {
        FaceId(self.face_id().try_into().unwrap_or(0))
    }

    pub fn reply_to(&self) -> ReplyTo {
        ReplyTo(self.interest.name().to_buf())
    }
}

impl Server {
    pub(super) fn handle_frame(&mut self, frame: &[u8]) {
        let Ok(Frame { headers, packet }) = Frame::parse(frame) else { return };
        let requester = headers.incoming_face.and_then(|id| id.try_into().ok()).map(FaceId);
        match (packet, requester) {
            (Packet::Interest(interest), Some(requester)) => drop(self.handle_interest(interest, requester, None)),
            _ if self.authorizer.validators.handle_answer(&packet, wall_clock::unix_ms()) => {}
            _ => self.nlsr.handle_answer(&packet, Instant::now()),
        }
        self.resume_waiting();
    }

    /// `verdict` is given for a command that has waited for certificates.
    pub(super) fn handle_interest(
        &mut self,
        interest: Interest<'_>,
        requester: FaceId,
        verdict: Option<Verdict>,
    ) -> Option<()> {
        let name = interest.name();
        let is_remote = name.starts_with(LOCALHOP_RIB) && self.settings.authorization.localhop.is_some();
        let mut rest = name.strip_prefix(if is_remote { LOCALHOP_NFD } else { LOCALHOST_NFD })?.components();
        let mut word = || rest.next().filter(|part| part.kind() == Component::GENERIC).map(Component::value);
        let path = String::from_utf8([word()?, word()?].join(&b'/')).ok()?;
        let argument = word();
        if !STAGED.contains(&&*path) {
            self.rib.settle();
        }
        let Some(verb) = VERBS.iter().find(|verb| verb.name == path) else {
            return self.handle_query(&interest, &path, argument);
        };
        let parameters =
            if verb.name == ANNOUNCE { Default::default() } else { ControlParameters::parse(argument?).ok()? };
        let privilege = if is_remote { Privilege::LocalhopRib } else { verb.privilege };
        let command = Command { interest, parameters, requester };
        let reply_to = command.reply_to();
        let response = self.execute(verb, privilege, command, verdict)?;
        self.respond(&reply_to, &response);
        Some(())
    }

    fn execute(
        &mut self,
        verb: &Verb,
        privilege: Privilege,
        command: Command<'_>,
        verdict: Option<Verdict>,
    ) -> Option<ControlResponse> {
        let (interest, from, now) = (&command.interest, command.requester, wall_clock::unix_ms());
        let outcome = match verdict {
            Some(verdict) => self.authorizer.conclude(privilege, interest, verdict, now),
            None => {
                self.counters.lock().commands += 1;
                let origin_of = self.authorizer.validators.origins(&self.faces);
                let waiting = || (origin_of(from), Waiting::Command(interest.wire().to_vec(), from));
                self.authorizer.check(privilege, interest, waiting, now)?
            }
        };
        if let Err(refusal) = outcome {
            self.counters.lock().unauthorized += 1;
            // An on-demand face is gone by the time that someone reads the log, so its id alone says nothing.
            let peer = self.faces.get(from).map_or("closed".into(), |face| face.remote.to_string());
            let prefix = command.parameters.name.as_ref().map_or(String::new(), |name| format!(" of {name}"));
            self.warn(format_args!("refused {}{prefix} from face {} ({peer}): {refusal}", verb.name, from.0));
            let text = format!("authorization rejected: {refusal}");
            return privilege.answers(&refusal).then(|| ControlResponse::error(status::UNAUTHORIZED, text));
        }
        tracing::debug!(face = command.requester.0, parameters = ?command.parameters, "{}", verb.name);
        self.datasets.forget_recent();
        match verb.fault(&command.parameters) {
            Some(fault) => Some(ControlResponse::error(status::MALFORMED, fault)),
            None => (verb.run)(self, command),
        }
    }

    pub(super) fn respond(&mut self, ReplyTo(name): &ReplyTo, response: &ControlResponse) {
        if ![status::OK, status::UNAUTHORIZED].contains(&response.code) {
            self.counters.lock().refused += 1;
        }
        if [status::FULL, status::PREFIX_TOO_LONG].contains(&response.code) {
            self.warn(format_args!("refused a command: {}", response.text));
        }
        let data = DataBuilder::new(name.as_name(), &response.to_vec()).freshness_ms(FRESHNESS_MS).to_vec();
        if data.len() <= MAX_FRAME {
            self.outbox.push(data);
        }
    }

    /// Datasets and events, which anyone who can reach them may read.
    fn handle_query(&mut self, interest: &Interest<'_>, path: &str, argument: Option<&[u8]>) -> Option<()> {
        let name = interest.name();
        let now = Instant::now();
        let data = if path == "faces/events" {
            self.events.answer(interest, now)?
        } else if name.components().any(|part| [Component::VERSION, Component::SEGMENT].contains(&part.kind())) {
            self.datasets.segment(interest, now)?
        } else if !interest.can_be_prefix() {
            return None;
        } else {
            // Further components are allowed: python-ndn signs its requests, which appends a digest.
            match self.content(path, argument)? {
                Ok(content) => self.datasets.publish(name, content, wall_clock::unix_ms(), Instant::now())?,
                Err(refusal) => DataBuilder::new(name, &refusal.to_vec()).content_type(APPLICATION_NACK).to_vec(),
            }
        };
        self.outbox.push(data);
        Some(())
    }

    fn content(&mut self, path: &str, argument: Option<&[u8]>) -> Option<Result<Content, ControlResponse>> {
        if let Some(content) = self.datasets.recent(path) {
            return Some(Ok(content));
        }
        let content = self.dataset(path, argument)?.map(Content::new);
        if let Ok(content) = &content
            && !["faces/query", "fib/match"].contains(&path)
        {
            self.datasets.remember(path, content, Instant::now());
        }
        Some(content)
    }

    /// Logs at most once a second, since a neighbour decides how often there is cause.
    pub(super) fn warn(&mut self, message: std::fmt::Arguments<'_>) {
        if self.log_limit.allows(Duration::from_secs(1)) {
            tracing::warn!("{message}");
        }
    }
}
