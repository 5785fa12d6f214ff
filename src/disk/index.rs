//! The only thing in memory that grows with the disk: which regions have a key.
//!
//! A slot takes six bytes, for 32 bits of the key and a region's id; eight more bits choose one of the tables. A table
//! is kept in order of those bits, with gaps, so a search is short even when it is nearly full. Nothing is removed one
//! by one: the slots of regions that are gone are left out whenever a table is rebuilt.
//!
//! Only the writer's thread changes it. A wrong answer costs a look in a region's directory, which decides.

use parking_lot::RwLock;
use smallvec::SmallVec;

/// Never 0, which marks a gap.
pub type RegionId = u16;

pub const TABLES: usize = 256;
/// A table is rebuilt when it is this full, in percent, to be this full. So a key takes less than 8 bytes.
const MAX_LOAD: usize = 89;
const MIN_LOAD: usize = 77;
/// A short prefix may be in every region. It is kept for the oldest and the newest of them.
const MAX_REGIONS_PER_KEY: usize = 32;

#[derive(Clone, Copy, Default)]
#[repr(C, packed(2))]
struct Slot {
    hash: u32,
    region: RegionId,
}

#[derive(Default)]
struct Table {
    slots: Vec<Slot>,
    /// How many of the slots a search may start at. The rest take what spills over the end.
    homes: usize,
    used: usize,
}

impl Table {
    fn home(&self, hash: u32) -> usize {
        ((u64::from(hash) * self.homes as u64) >> 32) as usize
    }

    /// Where the slots with this hash are, or would be.
    fn range_of(&self, hash: u32) -> std::ops::Range<usize> {
        let is_before = |slot: &&Slot| slot.region != 0 && { slot.hash } < hash;
        let is_equal = |slot: &&Slot| slot.region != 0 && { slot.hash } == hash;
        let home = self.home(hash);
        let start = home + self.slots[home..].iter().take_while(is_before).count();
        start..start + self.slots[start..].iter().take_while(is_equal).count()
    }

    fn insert_at(&mut self, position: usize, slot: Slot) {
        let gap = position + self.slots[position..].iter().take_while(|slot| slot.region != 0).count();
        if gap == self.slots.len() {
            self.slots.reserve_exact(1);
            self.slots.push(Slot::default());
        }
        self.slots.copy_within(position..gap, position + 1);
        self.slots[position] = slot;
        self.used += 1;
    }

    fn rebuilt(&self, is_live: impl Fn(RegionId) -> bool) -> Self {
        let live = || self.slots.iter().filter(|slot| slot.region != 0 && is_live(slot.region));
        let used = live().count();
        let homes = used * 100 / MIN_LOAD + 2;
        let mut table = Self { slots: Vec::with_capacity(homes), homes, used };
        for slot in live() {
            let position = table.home(slot.hash).max(table.slots.len());
            if position == table.slots.capacity() {
                table.slots.reserve_exact(1);
            }
            table.slots.resize(position, Slot::default());
            table.slots.push(*slot);
        }
        table.slots.resize(homes.max(table.slots.len()), Slot::default());
        table
    }
}

pub struct Index(Box<[RwLock<Table>]>);

impl Default for Index {
    fn default() -> Self {
        Self((0..TABLES).map(|_| RwLock::default()).collect())
    }
}

impl Index {
    fn locate(key: u64) -> (usize, u32) {
        ((key >> 32) as usize % TABLES, key as u32)
    }

    pub fn regions(&self, key: u64) -> SmallVec<[RegionId; 8]> {
        let (number, hash) = Self::locate(key);
        let table = self.0[number].read();
        table.slots[table.range_of(hash)].iter().map(|slot| slot.region).collect()
    }

    /// `age` orders the regions, and is `None` for one that is gone.
    pub fn insert(&self, key: u64, region: RegionId, age: impl Fn(RegionId) -> Option<u64>) {
        let (number, hash) = Self::locate(key);
        let mut table = self.0[number].write();
        if table.used * 100 >= table.homes * MAX_LOAD {
            drop(table);
            self.sweep(number, |region| age(region).is_some());
            table = self.0[number].write();
        }
        let range = table.range_of(hash);
        let same = &mut table.slots[range.clone()];
        if same.len() < MAX_REGIONS_PER_KEY {
            return table.insert_at(range.end, Slot { hash, region });
        }
        same.sort_unstable_by_key(|slot| age(slot.region));
        let replaced = if age(same[0].region).is_none() { 0 } else { MAX_REGIONS_PER_KEY / 2 };
        same[replaced].region = region;
    }

    /// Rebuilds one table without the regions that are gone. Searches go on meanwhile.
    pub fn sweep(&self, table: usize, is_live: impl Fn(RegionId) -> bool) {
        let table = &self.0[table % TABLES];
        let rebuilt = table.read().rebuilt(is_live);
        let old = std::mem::replace(&mut *table.write(), rebuilt);
        drop(old);
    }

    pub fn memory(&self) -> usize {
        self.0.iter().map(|table| size_of_val(table) + table.read().slots.capacity() * size_of::<Slot>()).sum()
    }
}
