//! Reads how popularity changes over time, and how it differs among clients: `[[group]]`.

use toml::Value;

use super::keys::{Keys, count_of};
use super::placement::{self, RouterSelection};
use super::workload::MAX_COUNT;
use crate::lab::topology::Topology;
use crate::lab::units::parse_duration;
use crate::lab::workload::{Change, Group, Period, ShotNoise, Workload};
use crate::text::FileError;

pub(super) const CHANGE_KEYS: [&str; 3] = ["workload.shuffle_every", "workload.churn", "workload.lifetime"];
pub(super) const SHOT_NOISE_KEYS: [&str; 2] = ["workload.volume", "workload.volume_shape"];
/// Each takes 24 bytes, and there are several times as many as are born in a lifetime.
const MAX_BIRTHS_PER_LIFETIME: f64 = 5e6;
/// Objects are numbered in 64 bits, also in each of 1,000 separate catalogs.
const MAX_OBJECTS_EVER: f64 = 1e15;

/// `workload` gives the number of objects and of requests, and their rate.
pub(super) fn change(keys: &Keys<'_>, workload: &Workload) -> Result<Option<Change>, FileError> {
    let [shuffle, churn, lifetime] = CHANGE_KEYS;
    if let [first, second, ..] = CHANGE_KEYS.into_iter().filter(|key| keys.get(key).is_some()).collect::<Vec<_>>()[..] {
        return Err(keys.error(second, format!("popularity can change in one way only, and {first} is also set")));
    }
    if let Some(period) = keys.read(lifetime, period)? {
        return shot_noise(keys, period.in_requests(workload.rate)).map(|model| Some(Change::ShotNoise(model)));
    }
    if let Some(key) = SHOT_NOISE_KEYS.iter().find(|key| keys.get(key).is_some()) {
        return Err(keys.error(key, "belongs to shot noise, but workload.lifetime is not set"));
    }
    let Some(period) = keys.read(churn, period)? else {
        return Ok(keys.read(shuffle, self::period)?.map(Change::Shuffle));
    };
    let turns = (workload.warmup + workload.requests) as f64 / period.in_requests(workload.rate);
    if turns * workload.objects as f64 > MAX_OBJECTS_EVER {
        return Err(keys.error(churn, "is so short that the run would have over 10^15 objects"));
    }
    Ok(Some(Change::Churn(period)))
}

fn shot_noise(keys: &Keys<'_>, lifetime: f64) -> Result<ShotNoise, FileError> {
    let [volume, shape] = SHOT_NOISE_KEYS;
    let volume = keys.number(volume, 1.0..=1e9)?.unwrap_or(20.0);
    if lifetime / volume > MAX_BIRTHS_PER_LIFETIME {
        let cause = format!("may be at most {MAX_BIRTHS_PER_LIFETIME} times workload.volume, in requests");
        return Err(keys.error("workload.lifetime", cause));
    }
    Ok(ShotNoise { lifetime, volume, shape: keys.number(shape, 1.1..=1000.0)?.unwrap_or(2.0) })
}

fn period(value: &Value) -> Result<Period, String> {
    match value.as_str().filter(|text| text.parse::<u64>().is_err()).map(parse_duration).transpose()? {
        Some(time) if time.is_zero() => Err("must be longer than 0".into()),
        Some(time) => Ok(Period::Time(time)),
        None => count_of(value, 1..=MAX_COUNT).map(Period::Requests),
    }
}

/// Adds the groups to `workload`, and gives the routers of each.
pub(super) fn groups(
    keys: &Keys<'_>,
    topology: &Topology,
    clients: &RouterSelection,
    workload: &mut Workload,
) -> Result<Vec<RouterSelection>, FileError> {
    let mut places = Vec::new();
    for item in keys.items("group") {
        let key = |name: &str| format!("{item}.{name}");
        let at = placement::pick(keys, &key("at"), topology)?.ok_or_else(|| keys.error(&key("at"), "is missing"))?;
        if !workload.has_ranks() {
            return Err(keys.error(&key("at"), "a group needs ranks, which a trace or shot noise does not have"));
        }
        match (&at, clients) {
            (RouterSelection::Listed(own), RouterSelection::Listed(all)) if !own.iter().any(|at| all.contains(at)) => {
                return Err(keys.error(&key("at"), "none of these routers has clients"));
            }
            (RouterSelection::Random(count), RouterSelection::Listed(all)) if *count > all.len() => {
                return Err(keys.error(&key("at"), format!("only {} of the routers have clients", all.len())));
            }
            _ => places.push(at),
        }
        workload.groups.push(Group {
            alpha: keys.number(&key("alpha"), 0.0..=10.0)?.unwrap_or(workload.alpha),
            plateau: keys.number(&key("plateau"), 0.0..=1e9)?.unwrap_or(workload.plateau),
            weight: keys.number(&key("weight"), 1e-6..=1e6)?.unwrap_or(1.0),
            has_own_ranks: keys.choice(&key("ranks"), &[("shared", false), ("own", true)])? == Some(true),
        });
    }
    Ok(places)
}
