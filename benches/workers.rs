//! How the forwarder scales with its workers, without sockets: `cargo bench --bench workers`.
//!
//! Traffic is recorded once and then replayed, with each Interest and its Data arriving on different workers.
//! The first table times two threads. The second counts what decides scaling on larger machines, with all workers
//! taking turns on one thread; it has instructions if valgrind is on the PATH.

use std::process::Command;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use namefwd::lab::bench::traffic::{Names, Traffic};
use namefwd::pipeline::{Control, FaceId, FaceInfo, Forwarder, Load, NextHop, Outbox, Settings, Time};
use namefwd::wire::Name;
use rand::SeedableRng;
use rand::rngs::StdRng;
use rand::seq::SliceRandom;

const BURST: usize = 128;
const CACHE: u64 = 65_536;
const FIRST_CONSUMER: u32 = 256;
const FIRST_PRODUCER: u32 = 512;
/// A round is one burst of Interests, and the Data for the burst this many rounds before it.
const ROUND_TRIP: usize = 128;
/// No thread gets further ahead of another than this many rounds, so that Data never comes before its Interest.
const MAX_LEAD: usize = 32;
const ROUND_NANOS: u64 = 50_000;
/// Between two replays, for dead nonces and unanswered Interests to expire.
const PAUSE_NANOS: u64 = 10_000_000_000;

type Frames<'a> = Vec<(FaceId, &'a [u8])>;

/// Frames that arrive together.
#[derive(Default)]
struct Burst {
    bytes: Vec<u8>,
    ends: Vec<(FaceId, usize)>,
}

impl Burst {
    fn end_frame(&mut self, face: FaceId) {
        self.ends.push((face, self.bytes.len()));
    }

    fn frames(&self) -> Frames<'_> {
        let mut start = 0;
        self.ends.iter().map(|&(face, end)| (face, &self.bytes[std::mem::replace(&mut start, end)..end])).collect()
    }
}

struct Recording {
    traffic: Traffic,
    interests: Vec<Burst>,
    /// For the first replay, which fills the cache, and for all later ones.
    data: [Vec<Burst>; 2],
    /// The packets that one worker sends in a replay.
    sent: usize,
}

fn router(traffic: &Traffic, workers: usize) -> Control {
    let mut settings = Settings::default();
    settings.workers = workers;
    settings.seed = 0x5EED;
    let control = Forwarder::new(settings).control();
    control.update(|tables| {
        for face in (FIRST_CONSUMER..).take(traffic.consumers).chain((FIRST_PRODUCER..).take(traffic.faces)) {
            tables.set_face(FaceId(face), FaceInfo::default());
        }
        for route in 0..traffic.routes {
            let hop = NextHop { face: FaceId(FIRST_PRODUCER + route % traffic.faces as u32), cost: 0 };
            tables.set_route(Name::parse(traffic.route_prefix(route).as_name().as_bytes()).unwrap(), &[hop]);
        }
    });
    control
}

fn time_of(replay: u64, round: usize) -> Time {
    Time::from_nanos(replay * PAUSE_NANOS + round as u64 * ROUND_NANOS)
}

impl Recording {
    fn new(traffic: Traffic, rounds: usize) -> Self {
        let mut consumers = traffic.consumers(1);
        let mut interests: Vec<_> = (0..rounds + ROUND_TRIP).map(|_| Burst::default()).collect();
        for (number, turn) in (0..rounds * BURST).map(|number| (number, number / 32 % traffic.consumers)) {
            let burst = &mut interests[number / BURST];
            if consumers[turn].ask(Duration::ZERO, &mut burst.bytes) {
                burst.end_frame(FaceId(FIRST_CONSUMER + turn as u32));
            }
            consumers[turn].expire(Duration::MAX);
        }

        let (mut forwarder, mut outbox) = (router(&traffic, 1).forwarder(), Outbox::default());
        let mut recording = Self { interests, data: Default::default(), sent: 0, traffic };
        for replay in 0..2 {
            let mut producer = recording.traffic.producer();
            let data = &mut recording.data[replay as usize];
            *data = (0..rounds + ROUND_TRIP).map(|_| Burst::default()).collect();
            recording.sent = 0;
            for round in 0..rounds + ROUND_TRIP {
                for burst in [&recording.interests[round], &data[round]] {
                    forwarder.handle_burst(time_of(replay, round), &burst.frames(), &mut outbox);
                }
                for (face, frame) in outbox.iter().filter(|(face, _)| face.0 >= FIRST_PRODUCER) {
                    let burst = &mut data[round + ROUND_TRIP];
                    producer.answer(frame, &mut burst.bytes).expect("the producer knows every name");
                    burst.end_frame(face);
                }
                recording.sent += outbox.len();
                outbox.clear();
            }
        }
        recording
    }
}

/// One worker, and the bursts that arrive on it in each round.
struct Worker<'r> {
    forwarder: Forwarder,
    outbox: Outbox,
    /// As [`Recording::data`], for the first replay and for later ones.
    rounds: [Vec<Frames<'r>>; 2],
    sent: usize,
    wake_ups: usize,
}

#[derive(Clone, Copy, PartialEq)]
enum Sharing {
    /// Each worker owns a shard, as in the daemon under load.
    Owners,
    /// Each locks whichever shard it needs.
    Locks,
    /// As `Owners`, but everything arrives on one worker, and the others sleep whenever they can.
    OneHeavyPeer,
}

/// The workers of one forwarder.
fn workers(recording: &Recording, count: usize, sharing: Sharing) -> (Control, Vec<Worker<'_>>) {
    let control = router(&recording.traffic, count);
    let receivers = if sharing == Sharing::OneHeavyPeer { 1 } else { count };
    let new_worker = |number: usize| {
        let mut forwarder = control.forwarder();
        if sharing != Sharing::Locks {
            forwarder.join_group();
            forwarder.set_load(Load::Overloaded);
            forwarder.wake();
        }
        // The Data for a burst arrives on the worker after the one that the burst arrived on.
        let gets_interests = |round: usize| round % receivers == number;
        let gets_data = |round: usize| round >= ROUND_TRIP && gets_interests(round - ROUND_TRIP + 1);
        let rounds = recording.data.each_ref().map(|data| {
            let frames = |round: usize| {
                let interests = Some(&recording.interests[round]).filter(|_| gets_interests(round));
                let data = Some(&data[round]).filter(|_| gets_data(round));
                interests.into_iter().chain(data).flat_map(Burst::frames).collect()
            };
            (0..data.len()).map(frames).collect()
        });
        Worker { forwarder, outbox: Outbox::default(), rounds, sent: 0, wake_ups: 0 }
    };
    (control.clone(), (0..count).map(new_worker).collect())
}

impl Worker<'_> {
    fn run_round(&mut self, replay: u64, round: usize) {
        let now = time_of(replay, round);
        for burst in self.rounds[usize::from(replay != 0)][round].chunks(BURST) {
            self.forwarder.handle_burst(now, burst, &mut self.outbox);
        }
        if self.forwarder.next_deadline().is_some_and(|deadline| deadline <= now) {
            self.forwarder.handle_timers(now, &mut self.outbox);
        }
        self.empty_outbox();
    }

    fn run_handoffs(&mut self, now: Time) -> usize {
        let frames = self.forwarder.handle_handoffs(now, &mut self.outbox);
        self.empty_outbox();
        frames
    }

    fn empty_outbox(&mut self) {
        self.wake_ups += self.forwarder.take_wake_ups().count();
        self.sent += self.outbox.len();
        self.outbox.clear();
    }
}

/// Lets the workers take turns at what is left in the rings. Returns the packets sent since the last call.
fn finish(workers: &mut [Worker<'_>], replay: u64, recording: &Recording) -> usize {
    let end = time_of(replay, recording.interests.len());
    while workers.iter_mut().map(|worker| worker.run_handoffs(end)).sum::<usize>() != 0 {}
    let sent = workers.iter_mut().map(|worker| std::mem::take(&mut worker.sent)).sum();
    // Shards evict a little differently from one cache, but a replay that lost its traffic would mean nothing.
    assert!(replay == 0 || sent > recording.sent * 97 / 100, "{sent} packets were sent, of {}", recording.sent);
    sent
}

/// Replays on a thread for each worker of each forwarder, and returns the packets sent per second.
fn replay_on_threads(forwarders: &mut [Vec<Worker<'_>>], replay: u64, recording: &Recording) -> f64 {
    #[derive(Default)]
    #[repr(align(128))]
    struct Progress(AtomicUsize);

    let progress: Vec<Vec<Progress>> =
        forwarders.iter().map(|workers| workers.iter().map(|_| Progress::default()).collect()).collect();
    let start = Instant::now();
    std::thread::scope(|scope| {
        for (workers, progress) in forwarders.iter_mut().zip(&progress) {
            for (worker, own) in workers.iter_mut().zip(progress) {
                scope.spawn(move || {
                    for round in 0..recording.interests.len() {
                        while round % 8 == 0 && progress.iter().any(|other| other.0.load(Relaxed) + MAX_LEAD < round) {
                            worker.run_handoffs(time_of(replay, round));
                        }
                        worker.run_round(replay, round);
                        own.0.store(round, Relaxed);
                    }
                });
            }
        }
    });
    let sent: usize = forwarders.iter_mut().map(|workers| finish(workers, replay, recording)).sum();
    sent as f64 / start.elapsed().as_secs_f64()
}

fn time_two_threads(rounds: usize, replays: u64) {
    let recording = Recording::new(Traffic::everyday(CACHE), rounds);
    let forwarder = |count, sharing| workers(&recording, count, sharing).1;
    let mut cases = [
        ("One worker", vec![forwarder(1, Sharing::Owners)]),
        ("Two forwarders that share nothing", vec![forwarder(1, Sharing::Owners), forwarder(1, Sharing::Owners)]),
        ("Two workers that own their shards", vec![forwarder(2, Sharing::Owners)]),
        ("Two workers that lock each other's", vec![forwarder(2, Sharing::Locks)]),
    ];
    let (mut order, mut random) = ([0, 1, 2, 3], StdRng::seed_from_u64(1));
    let mut rates = Vec::new();
    for replay in 0..=replays {
        // A turn pays for what the one before did to the processor's caches, so no case may always follow the same.
        order.shuffle(&mut random);
        let mut rate = [0.0; 4];
        for case in order {
            rate[case] = replay_on_threads(&mut cases[case].1, replay, &recording);
        }
        rates.push(rate);
    }
    // The first replay only fills the caches.
    let median = |of: &dyn Fn(&[f64; 4]) -> f64| {
        let mut values: Vec<_> = rates[1..].iter().map(of).collect();
        values.sort_by(f64::total_cmp);
        values[values.len() / 2]
    };
    println!("| The everyday mix | Packets a second | Of one worker | Of two forwarders |\n|---|--:|--:|--:|");
    for (case, (label, _)) in cases.iter().enumerate() {
        let [of_one, of_two] = [0, 1].map(|base| median(&|rate| rate[case] / rate[base]));
        println!("| {label} | {:.2} M | {of_one:.2} | {of_two:.2} |", median(&|rate| rate[case]) / 1e6);
    }
}

/// Replays on this thread, and returns the packets sent.
fn replay_in_turns(workers: &mut [Worker<'_>], replay: u64, recording: &Recording, sharing: Sharing) -> usize {
    for round in 0..recording.interests.len() {
        for (number, worker) in workers.iter_mut().enumerate() {
            if !worker.rounds[usize::from(replay != 0)][round].is_empty() {
                worker.run_round(replay, round);
            } else if sharing == Sharing::OneHeavyPeer && number != 0 {
                while worker.run_handoffs(time_of(replay, round)) != 0 || !worker.forwarder.try_sleep() {}
            }
        }
    }
    finish(workers, replay, recording)
}

/// Callgrind counts the instructions in this function alone.
#[inline(never)]
fn counted_replay(workers: &mut [Worker<'_>], recording: &Recording, sharing: Sharing) -> usize {
    replay_in_turns(workers, 1, recording, sharing)
}

const MIXES: [&str; 2] = ["everyday", "can-be-prefix"];

fn mix(name: &str) -> Traffic {
    match name {
        "everyday" => Traffic::everyday(CACHE),
        _ => Traffic { names: Names::Scattered, can_be_prefix: 1.0, ..Traffic::default() },
    }
}

/// The packets sent in a replay, and the hand-offs and wake-ups for each.
fn count(recording: &Recording, worker_count: usize, sharing: Sharing) -> (usize, f64, f64) {
    let (control, mut workers) = workers(recording, worker_count, sharing);
    replay_in_turns(&mut workers, 0, recording, sharing);
    let totals =
        |workers: &[Worker<'_>]| [control.counters().handoffs as usize, workers.iter().map(|it| it.wake_ups).sum()];
    let before = totals(&workers);
    let sent = counted_replay(&mut workers, recording, sharing);
    let [handoffs, wake_ups] = [0, 1].map(|which| (totals(&workers)[which] - before[which]) as f64 / sent as f64);
    (sent, handoffs, wake_ups)
}

/// Runs this program again under callgrind.
fn instructions(mix: &str, workers: usize) -> Option<f64> {
    let mut command = Command::new("valgrind");
    command.args(["--tool=callgrind", "--toggle-collect=*::counted_replay", "--callgrind-out-file=/dev/null"]);
    command.arg(std::env::current_exe().ok()?).args(["--count", mix, &workers.to_string()]);
    let report = String::from_utf8(command.output().ok()?.stderr).ok()?;
    report.lines().find_map(|line| line.split_once("Collected :")?.1.trim().parse().ok())
}

fn count_for_many_workers(rounds: usize, worker_counts: &[usize], counts_instructions: bool) {
    println!(
        "\n| Traffic | Workers | Instructions a packet | Of one worker | Hand-offs | Wake-ups | With one heavy peer |"
    );
    println!("|---|--:|--:|--:|--:|--:|--:|");
    for name in MIXES {
        let recording = Recording::new(mix(name), rounds);
        let mut of_one_worker = None;
        for &workers in worker_counts {
            let (sent, handoffs, wake_ups) = count(&recording, workers, Sharing::Owners);
            let (_, _, heavy_wake_ups) = count(&recording, workers, Sharing::OneHeavyPeer);
            let total = if counts_instructions { instructions(name, workers) } else { None };
            let cells = total.map(|total| total / sent as f64).map_or("not counted | ".to_owned(), |each| {
                format!("{each:.0} | {:.2}", each / *of_one_worker.get_or_insert(each))
            });
            println!("| {name} | {workers} | {cells} | {handoffs:.2} | {wake_ups:.3} | {heavy_wake_ups:.3} |");
        }
    }
}

fn main() {
    // Enough that a replay finds no trace of the one before, in the cache or in its filters.
    const COUNTED_ROUNDS: usize = 1250;
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let has = |word: &str| arguments.iter().any(|argument| argument == word);
    match &arguments[..] {
        [flag, name, workers] if flag == "--count" => {
            count(&Recording::new(mix(name), COUNTED_ROUNDS), workers.parse().unwrap(), Sharing::Owners);
        }
        // `cargo test --all-targets` runs this too, and should not take long.
        _ if !has("--bench") => count_for_many_workers(20, &[3], false),
        _ if has("threads") => time_two_threads(2000, 21),
        _ if has("counts") => count_for_many_workers(COUNTED_ROUNDS, &[1, 2, 8, 32], true),
        _ => {
            time_two_threads(2000, 21);
            count_for_many_workers(COUNTED_ROUNDS, &[1, 2, 8, 32], true);
        }
    }
}
