//! The load generator: threads that keep a window of Interests in flight, and play their producers.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use hdrhistogram::Histogram;

use super::link::{Buffers, Frames, Link};
use super::traffic::{Consumer, Producer, WrongData};
use super::{BenchError, Plan};
use crate::sys::thread;

/// An Interest is given up after this long.
const INTEREST_TIMEOUT: Duration = Duration::from_secs(1);
/// No answer at all for this long ends the run.
const SILENCE_TIMEOUT: Duration = Duration::from_secs(10);
/// The producers are served again after this many consumers, so that they do not wait for a thousand.
const CONSUMERS_PER_BATCH: usize = 16;

/// What happened in one stretch of load.
#[derive(Clone)]
pub struct Counts {
    pub elapsed: Duration,
    /// Interests that reached a producer.
    pub served: u64,
    /// Right answers that reached a consumer.
    pub answered: u64,
    /// The size of those packets.
    pub bytes: u64,
    /// Interests that were refused or given up.
    pub lost: u64,
    /// From sending an Interest to its Data, in nanoseconds.
    pub latency: Histogram<u64>,
}

impl Counts {
    fn new() -> Self {
        let latency = Histogram::new_with_bounds(1, 60_000_000_000, 2).expect("these bounds are valid");
        Self { elapsed: Duration::ZERO, served: 0, answered: 0, bytes: 0, lost: 0, latency }
    }

    /// Adds the counts of a thread that ran at the same time.
    fn add(&mut self, other: &Self) {
        self.elapsed = self.elapsed.max(other.elapsed);
        self.served += other.served;
        self.answered += other.answered;
        self.bytes += other.bytes;
        self.lost += other.lost;
        self.latency += &other.latency;
    }
}

/// How long to keep asking: until both of these are reached.
#[derive(Clone, Copy)]
pub struct Goal {
    pub time: Duration,
    pub answers: u64,
    /// Whether Interests repeat recent names, if the traffic has such.
    pub repeats: bool,
    /// Data with a wrong PIT token counts as lost, and does not end the run.
    pub tolerates_wrong_tokens: bool,
}

pub struct Load {
    generators: Vec<Generator>,
}

/// One thread's consumers and producers.
struct Generator {
    cpu: usize,
    consumers: Vec<ConsumerFace>,
    producers: Vec<(Producer, Link)>,
    /// A consumer sends its Interests in multiples of this.
    run_length: usize,
    frames: Frames,
    buffers: Buffers,
}

struct ConsumerFace {
    consumer: Consumer,
    link: Link,
    /// Its part of the Interests in flight.
    window: usize,
}

impl Load {
    /// Deals the links out to a thread on each of `cpus`.
    pub fn new(plan: &Plan, cpus: &[usize], consumers: Vec<Link>, producers: Vec<Link>) -> Self {
        let new_generator = |&cpu| Generator {
            cpu,
            consumers: Vec::new(),
            producers: Vec::new(),
            run_length: plan.run_length,
            frames: Frames::default(),
            buffers: Buffers::new(),
        };
        let mut generators: Vec<_> = cpus.iter().map(new_generator).collect();
        let count = consumers.len();
        // A random seed keeps a long-running forwarder from having the names already.
        for (index, (consumer, link)) in plan.traffic.consumers(rand::random()).into_iter().zip(consumers).enumerate() {
            let window = plan.window / count + usize::from(index < plan.window % count);
            generators[index % cpus.len()].consumers.push(ConsumerFace { consumer, link, window });
        }
        for (index, link) in producers.into_iter().enumerate() {
            generators[index % cpus.len()].producers.push((plan.traffic.producer(), link));
        }
        Self { generators }
    }

    /// Keeps the window full until the goal is reached, and then waits for the last answers.
    pub fn run(&mut self, goal: Goal) -> Result<Counts, BenchError> {
        let goal = Goal { answers: goal.answers / self.generators.len() as u64, ..goal };
        let unfinished = &AtomicUsize::new(self.generators.len());
        let results: Vec<_> = std::thread::scope(|scope| {
            let generators = self.generators.iter_mut();
            let threads: Vec<_> = generators.map(|it| scope.spawn(move || it.run(goal, unfinished))).collect();
            threads.into_iter().map(|thread| thread.join().expect("a generator does not panic")).collect()
        });
        let mut total = Counts::new();
        for counts in results {
            total.add(&counts?);
        }
        Ok(total)
    }
}

impl Generator {
    /// `unfinished` counts the threads whose consumers still need this one's producers.
    fn run(&mut self, goal: Goal, unfinished: &AtomicUsize) -> Result<Counts, BenchError> {
        let mut counts = Counts::new();
        let result = self.run_consumers(goal, &mut counts);
        unfinished.fetch_sub(1, Relaxed);
        result?;
        while unfinished.load(Relaxed) != 0 {
            if !self.serve_producers(&mut counts)? {
                std::thread::yield_now();
            }
        }
        Ok(counts)
    }

    fn run_consumers(&mut self, goal: Goal, counts: &mut Counts) -> Result<(), BenchError> {
        thread::pin(self.cpu)?;
        for face in &mut self.consumers {
            face.consumer.set_repeats(goal.repeats);
        }
        let start = Instant::now();
        let mut next_expiry = INTEREST_TIMEOUT;
        let mut last_answer = Duration::ZERO;
        let mut is_asking = true;
        while is_asking || self.consumers.iter().any(|face| face.consumer.pending() > 0) {
            let answered_before = counts.answered;
            if !self.serve_all(start, goal, is_asking, counts)? {
                std::thread::yield_now();
            }
            counts.elapsed = start.elapsed();
            is_asking = counts.elapsed < goal.time || counts.answered < goal.answers;
            if counts.answered != answered_before {
                last_answer = counts.elapsed;
            } else if counts.elapsed - last_answer > SILENCE_TIMEOUT {
                return Err(BenchError::Failed("no Data comes back; check the forwarder's faces and routes".into()));
            }
            if counts.elapsed >= next_expiry {
                next_expiry = counts.elapsed + INTEREST_TIMEOUT / 4;
                for face in &mut self.consumers {
                    counts.lost += face.consumer.expire(counts.elapsed - INTEREST_TIMEOUT) as u64;
                }
            }
        }
        Ok(())
    }

    /// Serves each link at least once, and says whether any had input.
    fn serve_all(
        &mut self,
        start: Instant,
        goal: Goal,
        is_asking: bool,
        counts: &mut Counts,
    ) -> Result<bool, BenchError> {
        let mut had_input = false;
        for index in 0..self.consumers.len() {
            if index % CONSUMERS_PER_BATCH == 0 {
                had_input |= self.serve_producers(counts)?;
            }
            let face = &mut self.consumers[index];
            had_input |= face.receive(start, goal, &mut self.buffers, counts)?;
            if is_asking {
                face.fill_window(start, self.run_length, &mut self.frames);
            }
            face.link.send(&mut self.frames, &mut self.buffers)?;
        }
        Ok(had_input)
    }

    fn serve_producers(&mut self, counts: &mut Counts) -> Result<bool, BenchError> {
        let mut had_input = false;
        for (producer, link) in &mut self.producers {
            had_input |= link.receive(&mut self.buffers, |frame| {
                if let Some(size) = producer.answer(frame, &mut self.frames.bytes) {
                    self.frames.close();
                    counts.served += 1;
                    counts.bytes += size as u64;
                }
            })?;
            link.send(&mut self.frames, &mut self.buffers)?;
        }
        Ok(had_input)
    }
}

impl ConsumerFace {
    fn fill_window(&mut self, start: Instant, run_length: usize, frames: &mut Frames) {
        let free = self.window - self.consumer.pending();
        if free < run_length {
            return;
        }
        let now = start.elapsed();
        for _ in 0..free - free % run_length {
            if !self.consumer.ask(now, &mut frames.bytes) {
                break;
            }
            frames.close();
        }
    }

    /// Checks and counts the frames that are waiting, and says whether there were any.
    fn receive(
        &mut self,
        start: Instant,
        goal: Goal,
        buffers: &mut Buffers,
        counts: &mut Counts,
    ) -> Result<bool, BenchError> {
        let mut now = None;
        let mut wrong = None;
        // Interests that left together and came back together are recorded together, which is cheaper.
        let (mut latency, mut with_that_latency) = (Duration::ZERO, 0);
        let had_input = self.link.receive(buffers, |frame| match self.consumer.receive(frame) {
            Ok(Some(answer)) => {
                counts.answered += 1;
                counts.bytes += answer.size as u64;
                let waited = *now.get_or_insert_with(|| start.elapsed()) - answer.asked_at;
                if waited != latency {
                    record(&mut counts.latency, latency, with_that_latency);
                    (latency, with_that_latency) = (waited, 0);
                }
                with_that_latency += 1;
            }
            Ok(None) => {}
            Err(WrongData::PitToken) if goal.tolerates_wrong_tokens => counts.lost += 1,
            Err(error) => wrong = Some(error),
        })?;
        record(&mut counts.latency, latency, with_that_latency);
        match wrong {
            Some(error) => Err(BenchError::Failed(error.to_string())),
            None => Ok(had_input),
        }
    }
}

fn record(histogram: &mut Histogram<u64>, latency: Duration, count: u64) {
    if count != 0 {
        histogram.saturating_record_n(latency.as_nanos() as u64, count);
    }
}
