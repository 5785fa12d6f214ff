//! The options that describe one case, and the plan that they make.

use std::ffi::OsStr;

use clap::{Args, Command, FromArgMatches, ValueEnum, value_parser};

use crate::lab::bench::traffic::{Names, SHORTEST_NAME, Traffic};
use crate::lab::bench::{Medium, Plan};
use crate::policy::ReplacementSpec;
use crate::strategy::StrategySpec;

const TRAFFIC: &str = "Traffic";
const LINKS: &str = "Links";
const FORWARDER: &str = "Forwarder";

// No option has a default that clap knows of, so that a case or a mix can tell which ones were given.
#[derive(Clone, Args)]
pub(super) struct Options {
    /// The traffic that the other options start from [default: plain]
    #[arg(long, ignore_case = true, help_heading = TRAFFIC)]
    mix: Option<Mix>,
    /// The form of the names [default: sequential; scattered with --can-be-prefix or --discovery]
    #[arg(long, ignore_case = true, help_heading = TRAFFIC)]
    names: Option<Names>,
    /// Encoded bytes in each sequential or scattered name [default: 40]
    #[arg(long, value_name = "BYTES", value_parser = value_parser!(u16).range(SHORTEST_NAME as i64..8700), help_heading = TRAFFIC)]
    name_length: Option<u16>,
    /// Bytes of content in each Data [default: 100]
    #[arg(long, value_name = "BYTES", value_parser = value_parser!(u16).range(..8800), help_heading = TRAFFIC)]
    payload: Option<u16>,
    /// Mix the sizes of content evenly, from --payload up to this
    #[arg(long, value_name = "BYTES", value_parser = value_parser!(u16).range(..8800), help_heading = TRAFFIC)]
    max_payload: Option<u16>,
    /// Prefixes that the names are spread over at random, at least one for each of --faces [default: 1]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..=4_000_000), help_heading = TRAFFIC)]
    routes: Option<u32>,
    /// The share of Interests that repeat a recent name [default: 0]
    #[arg(long, value_name = "SHARE", value_parser = share, help_heading = TRAFFIC)]
    hit_ratio: Option<f64>,
    /// How many recent names those repeats are spread over [default: 8192]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..), help_heading = TRAFFIC)]
    hit_names: Option<u32>,
    /// Draw the names from this many by Zipf's law, with exponent 0.8; 0 makes every name new [default: 0]
    #[arg(long, value_name = "N", help_heading = TRAFFIC)]
    catalog: Option<u32>,
    /// The share of Interests with a HopLimit [default: 0]
    #[arg(long, value_name = "SHARE", value_parser = share, help_heading = TRAFFIC)]
    hop_limit: Option<f64>,
    /// The share of Interests with MustBeFresh [default: 0]
    #[arg(long, value_name = "SHARE", value_parser = share, help_heading = TRAFFIC)]
    must_be_fresh: Option<f64>,
    /// The share of Interests with a PIT token [default: 0]
    #[arg(long, value_name = "SHARE", value_parser = share, help_heading = TRAFFIC)]
    pit_token: Option<f64>,
    /// The share of names that are asked for by a prefix, with CanBePrefix [default: 0]
    #[arg(long, value_name = "SHARE", value_parser = share, help_heading = TRAFFIC)]
    can_be_prefix: Option<f64>,
    /// The share of Interests that ask for the latest version of an object, and each get a new one [default: 0]
    #[arg(long, value_name = "SHARE", value_parser = share, help_heading = TRAFFIC)]
    discovery: Option<f64>,
    /// Let discovery poll this many objects in turn, so that their stale versions fill the cache
    #[arg(long, value_name = "N", help_heading = TRAFFIC)]
    feeds: Option<u32>,
    /// How long such a version stays fresh [default: 0]
    #[arg(long, value_name = "MS", help_heading = TRAFFIC)]
    version_freshness: Option<u16>,
    /// Interests in flight [default: 128; with --offload or on Unix sockets, up to 1024]
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(1..), help_heading = TRAFFIC)]
    window: Option<u16>,
    /// Each consumer sends its Interests in runs of this many, and has at least as many in flight [default: 1]
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(1..=1024), help_heading = TRAFFIC)]
    run_length: Option<u16>,

    /// How the generator reaches the forwarder [default: udp]
    #[arg(long, ignore_case = true, help_heading = LINKS)]
    transport: Option<Medium>,
    /// Use UDP segmentation offload (GSO and GRO) at both ends; without this, at neither
    #[arg(long, num_args = 0, default_missing_value = "true", help_heading = LINKS)]
    offload: Option<bool>,
    /// Pairs of a consumer and a producer [default: 1]
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(1..=256), help_heading = LINKS)]
    faces: Option<u16>,
    /// Consumers, if not one for each producer; each then asks them all
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(1..=3000), help_heading = LINKS)]
    consumers: Option<u16>,
    /// Next hops of equal cost for each route, each a producer of its own [default: 1]
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(1..=16), help_heading = LINKS)]
    next_hops: Option<u16>,
    /// Fragment frames above this size, at both ends
    #[arg(long, value_name = "BYTES", value_parser = value_parser!(u16).range(128..=8800), help_heading = LINKS)]
    mtu: Option<u16>,
    /// Acknowledge every frame, at both ends
    #[arg(long, num_args = 0, default_missing_value = "true", help_heading = LINKS)]
    reliability: Option<bool>,
    /// Choose ports so that each Interest and its Data reach different workers of namefwd
    #[arg(long, num_args = 0, default_missing_value = "true", help_heading = LINKS)]
    cross_workers: Option<bool>,
    /// Threads that play the consumers and producers, each on a processor of its own [default: 1]
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(1..=256), help_heading = LINKS)]
    generators: Option<u16>,

    /// namefwd's workers, and the processors that each subject gets [default: 1]
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(1..=256), help_heading = FORWARDER)]
    workers: Option<u16>,
    /// Packets in the cache, which is filled before measuring [default: 65536]
    #[arg(long, value_name = "PACKETS", value_parser = value_parser!(u64).range(..=1 << 31), help_heading = FORWARDER)]
    cache: Option<u64>,
    /// namefwd's replacement policy [default: lru]
    #[arg(long, value_name = "POLICY", help_heading = FORWARDER)]
    replacement: Option<ReplacementSpec>,
    /// The strategy for the traffic's names [default: the forwarder's own]
    #[arg(long, help_heading = FORWARDER)]
    strategy: Option<StrategySpec>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Mix {
    /// The best case: one prefix, exact names that never repeat, and no optional field
    Plain,
    /// 10,000 routes, mixed names, 30% hits, optional fields, 2% discovery and 16 consumers
    Everyday,
}

pub(super) fn within(text: &str, least: f64, most: f64) -> Result<f64, String> {
    let number = text.parse::<f64>().ok().filter(|number| (least..=most).contains(number));
    number.ok_or_else(|| format!("expected a number from {least} to {most}"))
}

fn share(text: &str) -> Result<f64, String> {
    within(text, 0.0, 1.0)
}

impl Options {
    /// These options, changed by the given ones.
    pub fn with(&self, words: &[impl AsRef<OsStr>]) -> Result<Self, String> {
        let mut options = self.clone();
        let parser = Self::augment_args_for_update(Command::new("case").no_binary_name(true).disable_help_flag(true));
        let matches = parser.try_get_matches_from(words);
        if let Err(error) = matches.and_then(|matches| options.update_from_arg_matches(&matches)) {
            let message = error.to_string();
            return Err(message.lines().next().unwrap_or_default().trim_start_matches("error: ").to_owned());
        }
        Ok(options)
    }

    /// One set of options for each point of the scaling curve, which doubles the workers while the machine has a
    /// processor for each of them and for as many generators. Every point has the same faces and window.
    pub fn scaling_curve(&self, cpus: usize) -> Vec<(String, Self)> {
        let most = self.workers.unwrap_or(1 << (cpus / 2).clamp(2, 256).ilog2());
        let consumers = self.traffic().consumers as u16;
        let pairs = consumers.next_multiple_of(most).min(256);
        let window = self.window.unwrap_or((self.default_window() as u16).saturating_mul(most.div_ceil(2)));
        let doubling = (0..).map(|power| 1_u16 << power).take_while(|workers| *workers < most);
        let point = |workers: u16| {
            let spare_cpus = cpus.saturating_sub(workers.into()).clamp(1, workers.into());
            let options = Self {
                workers: Some(workers),
                generators: self.generators.or(Some(spare_cpus as u16)),
                faces: Some(pairs),
                consumers: Some(pairs),
                window: Some(window),
                cross_workers: Some(true),
                ..self.clone()
            };
            (format!("{workers} {}", if workers == 1 { "worker" } else { "workers" }), options)
        };
        doubling.chain([most]).map(point).collect()
    }

    fn cache(&self) -> u64 {
        self.cache.unwrap_or(65_536)
    }

    fn traffic(&self) -> Traffic {
        let mut mix = match self.mix {
            None | Some(Mix::Plain) => Traffic::default(),
            Some(Mix::Everyday) => Traffic::everyday(self.cache()),
        };
        let can_be_prefix = self.can_be_prefix.unwrap_or(mix.can_be_prefix);
        let discovery = self.discovery.unwrap_or(mix.discovery);
        if mix.names == Names::Sequential && can_be_prefix + discovery > 0.0 {
            mix.names = Names::Scattered;
        }
        let payload = self.payload.map_or(mix.payload, usize::from);
        let faces = self.faces.map_or(mix.faces, usize::from);
        Traffic {
            names: self.names.unwrap_or(mix.names),
            name_length: self.name_length.map_or(mix.name_length, usize::from),
            payload,
            max_payload: self.max_payload.map_or(payload, usize::from),
            routes: self.routes.unwrap_or(mix.routes).max(faces as u32),
            faces,
            consumers: self.consumers.or(self.faces).map_or(mix.consumers, usize::from),
            hit_ratio: self.hit_ratio.unwrap_or(mix.hit_ratio),
            hit_names: self.hit_names.map_or(mix.hit_names, u64::from),
            catalog: self.catalog.map_or(mix.catalog, u64::from),
            hop_limit: self.hop_limit.unwrap_or(mix.hop_limit),
            must_be_fresh: self.must_be_fresh.unwrap_or(mix.must_be_fresh),
            pit_token: self.pit_token.unwrap_or(mix.pit_token),
            can_be_prefix,
            discovery,
            feeds: self.feeds.map_or(mix.feeds, u64::from),
            version_freshness_ms: self.version_freshness.unwrap_or(mix.version_freshness_ms),
        }
    }

    /// Enough to keep the forwarder busy, and at most about 1 MiB where packets move in bulk.
    fn default_window(&self) -> usize {
        let traffic = self.traffic();
        let moves_in_bulk = self.offload.is_some() || self.transport == Some(Medium::Unix);
        if moves_in_bulk { ((1 << 20) / (traffic.max_payload + traffic.name_length)).clamp(128, 1024) } else { 128 }
    }

    pub fn plan(&self, case: String, seconds: f64, rounds: usize) -> Plan {
        let traffic = self.traffic();
        let run_length = self.run_length.map_or(1, usize::from);
        Plan {
            case,
            transport: self.transport.unwrap_or(Medium::Udp),
            offload: self.offload.is_some(),
            mtu: self.mtu.map(usize::from),
            reliability: self.reliability.is_some(),
            window: self.window.map_or(self.default_window(), usize::from).max(traffic.consumers * run_length),
            traffic,
            run_length,
            next_hops: self.next_hops.map_or(1, usize::from),
            strategy: self.strategy.clone(),
            replacement: self.replacement.clone().unwrap_or_default(),
            workers: self.workers.map_or(1, usize::from),
            cross_workers: self.cross_workers.is_some(),
            generators: self.generators.map_or(1, usize::from),
            cache: self.cache(),
            seconds,
            rounds,
        }
    }
}
