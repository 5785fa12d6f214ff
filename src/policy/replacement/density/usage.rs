//! What is known of one name's requests, and the class and age by which its future is predicted.

/// Two to a doubling of the count.
pub const COUNT_STEPS: usize = 14;
/// The first stands for a name that was asked for once. Each other is four times as long as the one before.
pub const GAP_STEPS: usize = 8;
pub const CLASSES: usize = COUNT_STEPS * GAP_STEPS;
/// Two to a doubling.
pub const AGES: usize = 32;

/// Counts have this many bits after the point.
const FRACTION_BITS: u32 = 5;
const ONE: u32 = 1 << FRACTION_BITS;
const GAP_BITS: u32 = GAP_STEPS.ilog2();
const MAX_COUNT: u32 = (u16::MAX >> GAP_BITS) as u32;
/// In Interests for each packet of the capacity.
const COUNT_HALF_LIFE: f32 = 200.0;
/// The first age ends after this share of the capacity.
const FIRST_AGE_DIVISOR: f32 = 32.0;

#[derive(Clone, Copy, Default)]
#[repr(C, packed(2))]
pub struct Usage {
    /// The clock at the last request.
    last: u32,
    /// The decayed count of requests as of then, above the step of the gap before the last one.
    count_and_gap: u16,
}

/// The number of half doublings from 1 to `value`, in which the half is at 1.5. Below 1 it is negative.
#[inline]
fn half_doublings(value: f32) -> i32 {
    (value.to_bits() >> 22) as i32 - (1.0_f32.to_bits() >> 22) as i32
}

impl Usage {
    /// Of a name's first request.
    #[inline]
    pub fn new(now: u32) -> Self {
        Self { last: now, count_and_gap: (ONE << GAP_BITS) as u16 }
    }

    #[inline]
    fn count(self) -> f32 {
        f32::from(self.count_and_gap >> GAP_BITS) / ONE as f32
    }

    #[inline]
    pub fn class(self) -> usize {
        let count_step = half_doublings(self.count()).clamp(0, COUNT_STEPS as i32 - 1) as usize;
        count_step * GAP_STEPS + usize::from(self.count_and_gap) % GAP_STEPS
    }

    #[inline]
    pub fn elapsed(self, now: u32) -> u32 {
        now.wrapping_sub(self.last)
    }
}

/// Time, which is the number of Interests that the cache has seen, measured against its capacity.
#[derive(Clone, Copy)]
pub struct Clock {
    /// It wraps. A name that is left alone for so long is worth nothing well before that.
    pub now: u32,
    first_ages_per_interest: f32,
    half_lives_per_interest: f32,
}

impl Clock {
    pub fn new(now: u32, capacity: usize) -> Self {
        let capacity = capacity as f32;
        Self {
            now,
            first_ages_per_interest: (FIRST_AGE_DIVISOR / capacity).min(1.0),
            half_lives_per_interest: 1.0 / (COUNT_HALF_LIFE * capacity),
        }
    }

    #[inline]
    pub fn age(&self, usage: Usage) -> usize {
        let first_ages = usage.elapsed(self.now) as f32 * self.first_ages_per_interest;
        (half_doublings(first_ages) + 1).clamp(0, AGES as i32 - 1) as usize
    }

    /// The count of requests, decayed until now.
    #[inline]
    pub fn count(&self, usage: Usage) -> f32 {
        // The start of the series for 2^x is exact enough while much of the count is left, and far quicker.
        let x = usage.elapsed(self.now) as f32 * self.half_lives_per_interest * std::f32::consts::LN_2;
        usage.count() / (1.0 + x + x * x / 2.0)
    }

    /// `usage` after one more request.
    #[inline]
    pub fn after_request(&self, usage: Usage) -> Usage {
        let count = MAX_COUNT.min(((self.count(usage) + 1.0) * ONE as f32 + 0.5) as u32);
        let gap_step = (1 + (self.age(usage) + 1) / 4).min(GAP_STEPS - 1);
        Usage { last: self.now, count_and_gap: (count << GAP_BITS) as u16 | gap_step as u16 }
    }
}

/// How long an age lasts, in units of the first.
pub fn duration_of(age: usize) -> f32 {
    if age == 0 { 1.0 } else { (1_u32 << ((age - 1) / 2)) as f32 / 2.0 }
}
