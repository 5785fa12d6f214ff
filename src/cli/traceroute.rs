//! `namefwd traceroute`

use std::ops::RangeInclusive;
use std::time::{Duration, Instant};

use serde::Serialize;

use super::router::{self, OutputFormat, Router};
use super::{Error, Outcome};
use crate::client::{ClientError, Connection, Reply, Transport};
use crate::text::printable;
use crate::wire::control::Record;
use crate::wire::control::traceroute::{Answer, Code, Request};
use crate::wire::{Data, InterestBuilder, NackReason, Name, NameBuf, Packet, Scope};

/// After a hop that is silent, this many are asked at once.
const LOOKAHEAD: u8 = 8;
/// Keeps a trace under the rate at which routers answer.
const PAUSE: Duration = Duration::from_millis(10);

/// Show each router on the way to a name, up to the cache or producer that answers or the router that refuses
///
/// Routers that are not namefwd show as unknown. The exit code is 1 if the path reaches nothing that has the name.
#[derive(clap::Args)]
pub(super) struct Args {
    /// The name of an object, a producer's prefix, or the name of a router that has a route
    name: NameBuf,
    /// Go on to the producer, even if a cache has the name
    #[arg(long)]
    past_caches: bool,
    /// Give up after this many routers
    #[arg(short, long, value_name = "N", default_value_t = 32, value_parser = clap::value_parser!(u8).range(1..))]
    max_hops: u8,
    /// How long to wait for each answer
    #[arg(long, value_name = "TIME", default_value = "1s", value_parser = router::duration)]
    timeout: Duration,
    #[command(flatten)]
    format: OutputFormat,
    #[command(flatten)]
    router: Router,
}

#[derive(Serialize)]
struct Path {
    name: NameBuf,
    hops: Vec<Hop>,
    reached: bool,
    summary: String,
}

#[derive(Clone, Default, Serialize)]
struct Hop {
    hop: u8,
    router: Option<NameBuf>,
    rtt_ms: Option<f64>,
    /// `None` from a router that is not namefwd, or that did not answer.
    result: Option<Code>,
    nack: Option<String>,
    matched: Option<NameBuf>,
    face: Option<String>,
    face_down: bool,
    stale: bool,
    skipped: Option<String>,
    skipped_down: bool,
}

pub(super) fn run(args: Args) -> Outcome {
    let target = args.name.as_name();
    if target.is_empty() || target.scope() != Scope::Global {
        return Err(Error::usage("expected a name outside /localhost and /localhop, with at least one component"));
    }
    let connection = &mut args.router.connect()?;
    let request = Request { target, past_caches: args.past_caches };
    let mut prober = Prober { connection, request, timeout: args.timeout };
    let mut hops: Vec<Hop> = Vec::new();
    while hops.len() < args.max_hops.into() && hops.last().is_none_or(Hop::leads_on) {
        let found = prober.next_hops(hops.last(), args.max_hops)?;
        for hop in found {
            if !args.format.json {
                outln!("{}", printable(&hop.line()))?;
            }
            hops.push(hop);
        }
    }
    let (reached, summary) = prober.conclude(&hops)?;
    let path = Path { name: args.name.clone(), hops, reached, summary: printable(&summary) };
    if reached || args.format.json {
        args.format.print(&path, |path| path.summary.clone())?;
    }
    if reached { Ok(()) } else { Err(Error::failed(path.summary)) }
}

/// If a command has failed for want of a route, makes its error say whether this router or a later one refused.
pub(super) fn explain(error: Error, transport: Option<Transport>) -> Error {
    let Error::NoRoute(name, _) = &error else { return error };
    let connection = transport.as_ref().map_or_else(Connection::discover, Connection::open);
    match connection.ok().and_then(|mut connection| who_refused(&mut connection, name.as_name())) {
        Some(explanation) => Error::failed(format!("no route to {name}: {explanation}")),
        None => error,
    }
}

fn who_refused(connection: &mut Connection, name: Name<'_>) -> Option<String> {
    let request = Request { target: name, past_caches: true };
    let hop = Prober { connection, request, timeout: Duration::from_secs(1) }.probe(1..=1).ok()?.pop()?;
    let later = format!("but a later router refused it; `namefwd traceroute {name}` shows which");
    match (hop.result, &hop.face) {
        (Some(Code::Forwards), Some(face)) => Some(format!("this router sent it on face {}, {later}", printable(face))),
        (None, _) if hop.is_silent() && name.scope() == Scope::Global => {
            Some(format!("this router sent it on, {later}"))
        }
        (None | Some(Code::NoRoute), _) => {
            Some("this router has none; start its producer, or add one with `namefwd route add`".into())
        }
        _ => None,
    }
}

struct Prober<'a> {
    connection: &'a mut Connection,
    request: Request<'a>,
    timeout: Duration,
}

impl Prober<'_> {
    /// The hops after `last`: any that are silent, and then one that answers, if there is one.
    fn next_hops(&mut self, last: Option<&Hop>, max_hops: u8) -> Result<Vec<Hop>, ClientError> {
        let first = last.map_or(1, |last| last.hop + 1);
        std::thread::sleep(PAUSE);
        let mut hops = self.probe(first..=first)?;
        if hops.iter().all(Hop::is_silent) && !last.is_some_and(|last| last.face_down) {
            // The probe was lost, or the router is not namefwd, or the path ends here.
            hops = self.probe(first..=first.saturating_add(LOOKAHEAD - 1).min(max_hops))?;
            hops.truncate(hops.iter().position(|hop| !hop.is_silent()).unwrap_or(0) + 1);
        }
        Ok(hops)
    }

    /// Sends a probe with each of these hop limits, and waits until the first is answered or the time is up.
    fn probe(&mut self, hop_limits: RangeInclusive<u8>) -> Result<Vec<Hop>, ClientError> {
        let mut probes = Vec::new();
        let sent_at = Instant::now();
        for hop in hop_limits {
            let (name, wire) = self.request.encode(hop, self.timeout.as_millis() as u64, rand::random());
            self.connection.send(&wire)?;
            probes.push((name, Hop { hop, ..Hop::default() }));
        }
        let deadline = sent_at + self.timeout;
        while probes.first().is_some_and(|(_, hop)| hop.is_silent())
            && let Some(frame) = self.connection.receive(deadline)?
        {
            let (name, answer) = match frame.packet {
                Packet::Data(data) => (data.name(), Ok(Answer::parse_fields(data.content()).ok())),
                Packet::Nack(reason, interest) => (interest.name(), Err(reason)),
                _ => continue,
            };
            if let Some((_, hop)) = probes.iter_mut().find(|(sent, _)| sent.as_name() == name) {
                hop.fill(answer, sent_at.elapsed());
            }
            if Instant::now() > deadline {
                break;
            }
        }
        Ok(probes.into_iter().map(|(_, hop)| hop).collect())
    }

    /// Whether the path reaches the target, and a sentence on how it ends.
    fn conclude(&mut self, hops: &[Hop]) -> Result<(bool, String), ClientError> {
        let target = self.request.target;
        let Some((last, earlier)) = hops.split_last() else { return Ok((false, String::new())) };
        let at = last.title();
        Ok(match last.result {
            Some(Code::Router) => (true, format!("{at} is reached")),
            Some(Code::Producer) => (true, format!("{target} reaches its producer at {at}")),
            Some(Code::Cache) => (true, format!("{target} is in the cache of {at}; --past-caches goes on from there")),
            Some(Code::NoRoute) => (false, format!("the path ends at {at}, which has no route to {target}")),
            Some(Code::Discards) => (false, format!("the path ends at {at}, whose route discards {target}")),
            Some(Code::Loop) => (false, format!("the routes for {target} form a loop through {at}")),
            Some(Code::Forwards) => (false, format!("the path goes on past {at}; raise --max-hops")),
            Some(Code::Declines) => {
                let why = "does not answer traceroute from its neighbour (see forwarding.traceroute)";
                self.ask_for_target(format!("{at} {why}"), earlier)?
            }
            None => match (&last.nack, earlier.last()) {
                (Some(reason), _) => (false, format!("the path ends at {at}, which refuses {target}: Nack {reason}")),
                (None, Some(known @ Hop { face: Some(face), .. })) if known.face_down => {
                    (false, format!("the path ends at {}, whose face {face} is down", known.title()))
                }
                (None, Some(known @ Hop { face: Some(face), .. })) => {
                    self.ask_for_target(format!("no router answers beyond face {face} of {}", known.title()), earlier)?
                }
                (None, _) => self.ask_for_target("no router on the way answers traceroute".into(), earlier)?,
            },
        })
    }

    /// The first of these routers that has the target, which `--past-caches` went past but an Interest does not.
    fn passed_cache(&mut self, hops: &[Hop]) -> Result<Option<String>, ClientError> {
        let Some(last) = hops.last().filter(|_| self.request.past_caches) else { return Ok(None) };
        let request = Request { past_caches: false, ..self.request };
        let found =
            Prober { connection: self.connection, request, timeout: self.timeout }.probe(last.hop..=last.hop)?;
        Ok(found.iter().find(|hop| hop.result == Some(Code::Cache)).map(Hop::title))
    }

    /// Where probes can tell no more, an ordinary Interest shows whether anything has the target.
    fn ask_for_target(&mut self, known: String, earlier: &[Hop]) -> Result<(bool, String), ClientError> {
        let target = self.request.target;
        let passed_cache = self.passed_cache(earlier)?;
        let interest = InterestBuilder::new(target).can_be_prefix(true).must_be_fresh(true).nonce(rand::random());
        let sent_at = Instant::now();
        Ok(match self.connection.express(&interest.lifetime_ms(self.timeout.as_millis() as u64).to_vec())? {
            Reply::Data(wire) => {
                let name = Data::parse(&wire).map_or(target, |data| data.name());
                let ms = sent_at.elapsed().as_secs_f64() * 1e3;
                match passed_cache {
                    Some(at) => (false, format!("{known}, and the cache of {at} hides whether anything answers there")),
                    None => (true, format!("{known}, but Data came in {ms:.3} ms, perhaps from a cache: {name}")),
                }
            }
            Reply::Nack(reason) => (false, format!("{known}, and an Interest for {target} got a Nack {reason:?}")),
            Reply::Timeout => (false, format!("{known}, and an Interest for {target} got no answer")),
        })
    }
}

impl Hop {
    /// An answer that cannot be read, as from a later version, counts as none.
    fn fill(&mut self, answer: Result<Option<Answer>, NackReason>, rtt: Duration) {
        match answer {
            Ok(None) => return,
            Ok(Some(answer)) => {
                self.router = answer.router;
                self.result = Some(answer.code);
                self.matched = answer.matched;
                self.face = answer.face;
                self.face_down = answer.flags & Answer::FACE_IS_DOWN != 0;
                self.stale = answer.flags & Answer::IS_STALE != 0;
                self.skipped = answer.skipped;
                self.skipped_down = answer.flags & Answer::SKIPPED_IS_DOWN != 0;
            }
            Err(reason) => self.nack = Some(format!("{reason:?}")),
        }
        self.rtt_ms = Some(rtt.as_secs_f64() * 1e3);
    }

    fn is_silent(&self) -> bool {
        self.rtt_ms.is_none()
    }

    fn leads_on(&self) -> bool {
        self.result == Some(Code::Forwards)
    }

    fn title(&self) -> String {
        self.router.as_ref().map_or_else(|| format!("hop {}", self.hop), ToString::to_string)
    }

    fn line(&self) -> String {
        let matched = self.matched.as_ref().map(ToString::to_string).unwrap_or_default();
        let face = self.face.as_deref().unwrap_or_default();
        let what = match (self.result, &self.nack) {
            (Some(Code::Router), _) => "this router".into(),
            (Some(Code::Producer), _) => format!("producer of {matched}, on face {face}"),
            (Some(Code::Cache), _) => format!("cache has {matched}{}", if self.stale { " (stale)" } else { "" }),
            (Some(Code::Forwards), _) => {
                format!("routes {matched} to face {face}{}", if self.face_down { " (down)" } else { "" })
            }
            (Some(Code::NoRoute), _) => "no route".into(),
            (Some(Code::Discards), _) => format!("discards {matched}"),
            (Some(Code::Loop), _) => "loop".into(),
            (Some(Code::Declines), _) => "declines to answer".into(),
            (None, Some(reason)) => format!("Nack {reason}"),
            (None, None) => "no answer".into(),
        };
        let router = self.router.as_ref().map_or("unknown".into(), ToString::to_string);
        let rtt = self.rtt_ms.map_or("*".into(), |ms| format!("{ms:.3} ms"));
        let why = if self.skipped_down { "down" } else { "brings no Data" };
        let skipped = self.skipped.as_ref().map(|face| format!(", skipping {face} ({why})")).unwrap_or_default();
        format!("{:2}  {router:20}  {rtt:>11}  {what}{skipped}", self.hop)
    }
}
