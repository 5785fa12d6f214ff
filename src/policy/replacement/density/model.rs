//! Learns, for each class of names and each age, how many hits a cached packet can expect for each unit of time.

use super::usage::{AGES, CLASSES, COUNT_STEPS, GAP_STEPS, duration_of};

/// An estimate counts for as much as this many names of a class's own.
const PRIOR_WEIGHT: f32 = 8.0;
/// Before anything is known, every age has this hazard. The ages grow longer, so the cache then behaves as LRU.
const FIRST_HAZARD: f32 = 0.05;
/// The share of its records that the model keeps at each learning.
const RETENTION: f32 = 0.9;
/// Chances stay above this, since arithmetic on far smaller floats is slow.
const MIN_CHANCE: f32 = 1e-20;

type ByAge = [f32; AGES];

/// How the waits of some names for their next request have ended, by the age at which they did.
#[derive(Clone, Copy)]
struct Outcomes {
    /// With a request.
    returns: ByAge,
    /// Without one, because the name was forgotten.
    exits: ByAge,
}

impl Outcomes {
    const NONE: Self = Self { returns: [0.0; AGES], exits: [0.0; AGES] };

    fn add(&mut self, other: &Self) {
        for age in 0..AGES {
            self.returns[age] += other.returns[age];
            self.exits[age] += other.exits[age];
        }
    }

    /// By age, the chance that a name which reaches it returns within it. Where few names have, it is near `prior`.
    fn hazards(&self, prior: &ByAge) -> ByAge {
        let mut hazards = [0.0; AGES];
        let mut reached = 0.0;
        for age in (0..AGES).rev() {
            reached += self.returns[age] + self.exits[age];
            // On average, a name that exits was watched for half of its last age.
            let at_risk = reached - self.exits[age] / 2.0;
            hazards[age] = (self.returns[age] + PRIOR_WEIGHT * prior[age]) / (at_risk + PRIOR_WEIGHT);
        }
        hazards
    }
}

/// What has been seen of one class.
struct Records {
    outcomes: Outcomes,
    /// The names that were found still waiting since the last learning.
    waiting: ByAge,
}

impl Records {
    /// A name that is still waiting has shown as much as one that was forgotten at the same age.
    fn with_waiting(&self) -> Outcomes {
        let mut outcomes = self.outcomes;
        outcomes.add(&Outcomes { exits: self.waiting, ..Outcomes::NONE });
        outcomes
    }

    fn decay(&mut self) {
        for count in self.outcomes.returns.iter_mut().chain(&mut self.outcomes.exits) {
            *count *= RETENTION;
        }
        self.waiting = [0.0; AGES];
    }
}

pub struct Model {
    /// By class. Many classes never occur, so each is made when it first does.
    records: [Option<Box<Records>>; CLASSES],
    classes_seen: usize,
    densities: Box<[ByAge; CLASSES]>,
}

impl Model {
    pub fn new() -> Self {
        Self {
            records: [const { None }; CLASSES],
            classes_seen: 0,
            densities: Box::new([densities(&[FIRST_HAZARD; AGES]); CLASSES]),
        }
    }

    pub fn memory(&self) -> usize {
        size_of::<Self>() + size_of_val(&*self.densities) + self.classes_seen * size_of::<Records>()
    }

    #[inline]
    pub fn density(&self, class: usize, age: usize) -> f32 {
        self.densities[class][age]
    }

    #[inline]
    fn records_of(&mut self, class: usize) -> &mut Records {
        self.records[class].get_or_insert_with(|| {
            self.classes_seen += 1;
            Box::new(Records { outcomes: Outcomes::NONE, waiting: [0.0; AGES] })
        })
    }

    #[inline]
    pub fn record_return(&mut self, class: usize, age: usize) {
        self.records_of(class).outcomes.returns[age] += 1.0;
    }

    #[inline]
    pub fn record_exit(&mut self, class: usize, age: usize) {
        self.records_of(class).outcomes.exits[age] += 1.0;
    }

    #[inline]
    pub fn record_waiting(&mut self, class: usize, age: usize) {
        self.records_of(class).waiting[age] += 1.0;
    }

    /// Computes the densities anew, and lets the records fade.
    ///
    /// A class with few records borrows from wider groups, in three steps: all names, those with its gap, and those with
    /// its count. The count tells most under steady popularity. The gap serves a file that is read again and again,
    /// since each pass moves its names to a count that has no records yet.
    pub fn learn(&mut self) {
        let mut all = Outcomes::NONE;
        let mut by_count = [Outcomes::NONE; COUNT_STEPS];
        let mut by_gap = [Outcomes::NONE; GAP_STEPS];
        for (class, records) in self.records.iter().enumerate() {
            if let Some(records) = records {
                let outcomes = records.with_waiting();
                all.add(&outcomes);
                by_count[class / GAP_STEPS].add(&outcomes);
                by_gap[class % GAP_STEPS].add(&outcomes);
            }
        }
        let overall = all.hazards(&[FIRST_HAZARD; AGES]);
        let of_gap = by_gap.map(|outcomes| outcomes.hazards(&overall));
        for (class, records) in self.records.iter_mut().enumerate() {
            let mut hazards = by_count[class / GAP_STEPS].hazards(&of_gap[class % GAP_STEPS]);
            if let Some(records) = records {
                hazards = records.with_waiting().hazards(&hazards);
                records.decay();
            }
            self.densities[class] = densities(&hazards);
        }
    }
}

/// By age, the best ratio of the chance of a return to the time held until then, over all times at which to give up.
/// Every request lets the cache decide anew, so nothing beyond the next one matters.
fn densities(hazards: &ByAge) -> ByAge {
    // All starting ages advance together, which lets the processor work on several at once.
    let mut waiting = [1.0; AGES];
    let mut hits = [0.0; AGES];
    let mut time = [0.0; AGES];
    let mut best = [0.0_f32; AGES];
    for (age, hazard) in hazards.iter().enumerate() {
        // On average, a name that returns is held for half of its last age.
        let held = (1.0 - hazard / 2.0) * duration_of(age);
        for start in 0..=age {
            hits[start] += waiting[start] * hazard;
            time[start] += waiting[start] * held;
            waiting[start] = (waiting[start] * (1.0 - hazard)).max(MIN_CHANCE);
            best[start] = best[start].max(hits[start] / time[start]);
        }
    }
    best
}
