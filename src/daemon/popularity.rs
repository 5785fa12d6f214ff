//! Finds the most requested prefixes in the core's samples of names.
//!
//! No one depth suits both `/video/a` and `/ndn/edu/site/app/a`, so it looks for hierarchical heavy hitters: the
//! longest prefixes that still draw a fair share of the Interests.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use super::snapshot::Popular;
use crate::wire::{Name, NameBuf};

const HALF_LIFE: Duration = Duration::from_secs(5);
/// The core keeps only the first samples after each collection, so after a pause they tell of the past.
const MAX_PAUSE: Duration = Duration::from_secs(10);
const MAX_NAMES: usize = 4096;
const MAX_SHOWN: usize = 8;
const MIN_SHARE: f64 = 0.04;
/// A name that was asked for once is forgotten after a few half-lives.
const MIN_WEIGHT: f64 = 0.05;

#[derive(Default)]
pub struct Popularity {
    weights: HashMap<NameBuf, f64>,
    updated: Option<Instant>,
}

impl Popularity {
    /// Takes in names, each with the number of Interests that it stands for.
    pub fn add(&mut self, now: Instant, samples: Vec<(NameBuf, u64)>) {
        let pause = self.updated.replace(now).map_or(Duration::MAX, |before| now - before);
        if pause > MAX_PAUSE {
            self.weights.clear();
            return;
        }
        let fading = 0.5_f64.powf(pause.div_duration_f64(HALF_LIFE));
        self.weights.retain(|_, weight| {
            *weight *= fading;
            *weight >= MIN_WEIGHT
        });
        for (name, interests) in samples {
            *self.weights.entry(name.as_name().split_segment().0.to_buf()).or_default() += interests as f64;
        }
        while self.weights.len() > MAX_NAMES {
            self.fold_lighter_half();
        }
    }

    /// Makes room without losing any weight, by handing it to parents.
    fn fold_lighter_half(&mut self) {
        let mut names: Vec<_> = self.weights.drain().collect();
        names.sort_unstable_by(|a, b| b.1.total_cmp(&a.1));
        for (rank, (name, weight)) in names.into_iter().enumerate() {
            let parent = name.as_name().parent().filter(|_| rank >= MAX_NAMES / 2).map(Name::to_buf);
            *self.weights.entry(parent.unwrap_or(name)).or_default() += weight;
        }
    }

    pub fn top(&self) -> Vec<Popular> {
        // For each prefix: all the weight under it, and the part that no longer prefix on the list accounts for.
        let mut under: HashMap<Name<'_>, (f64, f64)> = HashMap::new();
        for (name, weight) in &self.weights {
            for prefix in name.as_name().prefixes() {
                let (all, rest) = under.entry(prefix).or_default();
                *all += weight;
                *rest += weight;
            }
        }
        let total: f64 = self.weights.values().sum();
        let mut candidates: Vec<_> =
            under.iter().filter(|(_, (all, _))| *all >= MIN_SHARE * total).map(|it| *it.0).collect();
        candidates.sort_unstable_by_key(|prefix| std::cmp::Reverse(prefix.len()));
        let mut top = Vec::new();
        for prefix in candidates.into_iter().filter(|prefix| !prefix.is_empty()) {
            let (all, rest) = under[&prefix];
            if rest >= MIN_SHARE * total {
                top.push(Popular { prefix: prefix.to_buf(), share: all / total });
                for shorter in prefix.prefixes() {
                    under.entry(shorter).or_default().1 -= rest;
                }
            }
        }
        top.sort_by(|a, b| b.share.total_cmp(&a.share));
        top.truncate(MAX_SHOWN);
        top
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sampled(names: impl IntoIterator<Item = (String, u64)>) -> (Popularity, Instant) {
        let (mut popularity, now) = (Popularity::default(), Instant::now());
        popularity.add(now, Vec::new());
        popularity.add(now, names.into_iter().map(|(name, count)| (name.parse().unwrap(), count)).collect());
        (popularity, now)
    }

    fn percents(popularity: &Popularity) -> Vec<String> {
        popularity.top().iter().map(|row| format!("{} {:.0}", row.prefix, 100.0 * row.share)).collect()
    }

    #[test]
    fn each_prefix_is_shown_at_the_depth_where_it_is_heavy() {
        let one_film = (0..10).map(|segment| (format!("/video/film/seg={segment}"), 5));
        let many_films = (0..20).map(|film| (format!("/video/{film}"), 1));
        let many_pages = (0..30).map(|page| (format!("/ndn/site/web/{page}"), 1));
        let (popularity, _) = sampled(one_film.chain(many_films).chain(many_pages));
        assert_eq!(percents(&popularity), ["/video 70", "/video/film 50", "/ndn/site/web 30"]);
    }

    #[test]
    fn endless_new_names_keep_their_weight_in_bounded_room() {
        let (popularity, _) = sampled((0..30_000).map(|n| (format!("/flood/{n}"), 1)).chain([("/a".into(), 10_000)]));
        assert!(popularity.weights.len() <= MAX_NAMES);
        assert_eq!(percents(&popularity), ["/flood 75", "/a 25"]);
    }

    #[test]
    fn old_interests_fade() {
        let (mut popularity, start) = sampled([("/old".into(), 100)]);
        popularity.add(start + HALF_LIFE, vec![("/new".parse().unwrap(), 150)]);
        assert_eq!(percents(&popularity), ["/new 75", "/old 25"]);
        popularity.add(start + 10 * MAX_PAUSE, vec![("/stale".parse().unwrap(), 1)]);
        assert!(popularity.top().is_empty());
    }
}
