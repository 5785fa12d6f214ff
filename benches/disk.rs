//! The disk cache of a real router, with a producer and a consumer on its Unix socket that do next to nothing.
//!
//! It prints the rate of cold disk hits against that of `dd` on the same files, the rate of memory hits with the tier
//! against without, the size of the index, and what is served after SIGTERM and after `kill -9`. It checks every
//! packet's name, size and first and last bytes.
//!
//! Usage: `cargo bench --bench disk`. It needs only the standard library, so `rustc -O --edition 2024` builds it too.
//!
//! | Variable | Default | Means |
//! |---|---|---|
//! | `NAMEFWD` | `target/release/namefwd` | The router |
//! | `GB` | 2 | How much to put on disk |
//! | `TMPDIR` | `/tmp` | Where; it must be on a disk |

use std::fs::{self, File};
use std::io::{BufReader, BufWriter, Read, Write};
use std::ops::Range;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

const CONTENT_SIZE: usize = 8000;
const WINDOW: u64 = 256;
const ROUNDS: usize = 3;
/// Segments that fit in the memory cache, and how often each round asks for them.
const HOT_SEGMENTS: u64 = 4000;
const HOT_PASSES: usize = 25;
const OBJECT: &[u8] = b"\x08\x05bench\x36\x01\x01";

fn element(kind: u8, value: &[u8]) -> Vec<u8> {
    match value.len() {
        length @ ..253 => [&[kind, length as u8], value].concat(),
        length => [&[kind, 253][..], &(length as u16).to_be_bytes(), value].concat(),
    }
}

/// The whole Name element.
fn name(segment: u64) -> Vec<u8> {
    let size = [1, 2, 4].into_iter().find(|size| segment >> (8 * size) == 0).unwrap_or(8);
    element(7, &[OBJECT, &element(50, &segment.to_be_bytes()[8 - size..])].concat())
}

/// A type or a length.
fn read_number(stream: &mut impl Read) -> Option<usize> {
    let mut bytes = [0; 2];
    stream.read_exact(&mut bytes[1..]).ok()?;
    if bytes[1] == 253 {
        stream.read_exact(&mut bytes).ok()?;
    }
    Some(u16::from_be_bytes(bytes).into())
}

/// Reads one element into `value`, and returns its type.
fn read_element(stream: &mut impl Read, value: &mut Vec<u8>) -> Option<usize> {
    let (kind, length) = (read_number(stream)?, read_number(stream)?);
    value.resize(length, 0);
    stream.read_exact(value).ok().map(|()| kind)
}

/// As [`read_element`], for the packet of a frame. Link headers, such as a congestion mark, are skipped.
fn read_frame(stream: &mut impl Read, value: &mut Vec<u8>) -> Option<usize> {
    const LP_PACKET: usize = 100;
    const FRAGMENT: usize = 80;
    let kind = read_element(stream, value)?;
    if kind != LP_PACKET {
        return Some(kind);
    }
    let (fields, mut fragment) = (value.clone(), Vec::new());
    let mut rest = &fields[..];
    while read_element(&mut rest, &mut fragment)? != FRAGMENT {}
    read_element(&mut &fragment[..], value)
}

/// Null signature.
const TRAILER: &[u8] = b"\x16\x03\x1b\x01\xc8\x17\x00";

/// Answers every Interest until the router closes the connection. The content starts and ends with the name.
fn produce(stream: UnixStream) -> Option<()> {
    let mut reader = BufReader::with_capacity(1 << 16, stream.try_clone().ok()?);
    let mut writer = BufWriter::with_capacity(1 << 18, stream);
    let mut content: Vec<u8> =
        (0..CONTENT_SIZE as u32).map(|at| (at.wrapping_mul(2_654_435_761) >> 24) as u8).collect();
    let mut interest = Vec::new();
    loop {
        if read_frame(&mut reader, &mut interest)? == 5 {
            let name = &interest[..2 + usize::from(interest[1])];
            content[..name.len()].copy_from_slice(name);
            content[CONTENT_SIZE - name.len()..].copy_from_slice(name);
            writer.write_all(&element(6, &[name, &element(21, &content), TRAILER].concat())).ok()?;
        }
        if reader.buffer().is_empty() {
            writer.flush().ok()?;
        }
    }
}

struct Router {
    process: Child,
    folder: PathBuf,
    started: Instant,
}

fn namefwd() -> Command {
    Command::new(std::env::var("NAMEFWD").unwrap_or("target/release/namefwd".into()))
}

impl Router {
    fn start(folder: &Path, disk_bytes: Option<u64>) -> Self {
        let disk = disk_bytes.map_or(String::new(), |bytes| format!("disk = {{ path = 'cache', capacity = {bytes} }}"));
        let config = format!("listen.unix = {:?}\n[cache]\ncapacity = '64 MiB'\n{disk}", folder.join("socket"));
        fs::write(folder.join("router.toml"), config).unwrap();
        let (started, mut command) = (Instant::now(), namefwd());
        command.args(["run", "--config"]).arg(folder.join("router.toml")).stdout(Stdio::null());
        let process = command.stderr(File::create(folder.join("log")).unwrap()).spawn().expect("NAMEFWD is a program");
        let router = Self { process, folder: folder.into(), started };
        router.wait_for_log("ready");
        router
    }

    fn wait_for_log(&self, text: &str) {
        let log = || fs::read_to_string(self.folder.join("log")).unwrap();
        while !log().contains(text) {
            assert!(self.started.elapsed() < Duration::from_secs(60), "{}", log());
            std::thread::sleep(Duration::from_millis(2));
        }
    }

    fn connect(&self) -> UnixStream {
        UnixStream::connect(self.folder.join("socket")).unwrap()
    }

    fn command(&self, arguments: &[&str]) -> String {
        let transport = format!("unix://{}/socket", self.folder.display());
        let output = namefwd().args(arguments).env("NDN_CLIENT_TRANSPORT", transport).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    }

    /// Call it before anything else connects, so that the producer gets the first id.
    fn add_producer(&self) {
        let stream = self.connect();
        std::thread::spawn(move || produce(stream));
        self.command(&["route", "add", "/bench", "256"]);
    }

    /// A number from the disk's part of `namefwd cache --json`.
    fn disk(&self, field: &str) -> f64 {
        let json = self.command(&["cache", "--json"]);
        let (_, disk) = json.split_once("\"disk\":").unwrap();
        let (_, rest) = disk.split_once(&format!("\"{field}\":")).unwrap();
        rest.split([',', '}']).next().unwrap().trim().parse().unwrap()
    }

    fn cpu_seconds(&self) -> f64 {
        let threads = fs::read_dir(format!("/proc/{}/task", self.process.id())).unwrap();
        let stats = threads.filter_map(|thread| fs::read_to_string(thread.ok()?.path().join("schedstat")).ok());
        stats.filter_map(|stat| stat.split(' ').next()?.parse::<f64>().ok()).sum::<f64>() / 1e9
    }

    /// Asks for these segments in order, and returns how many came. It stops early once `is_over` says so.
    fn fetch_until(&self, segments: Range<u64>, mut is_over: impl FnMut() -> bool) -> u64 {
        let mut stream = self.connect();
        stream.set_read_timeout(Some(Duration::from_secs(10))).unwrap();
        let mut reader = BufReader::with_capacity(1 << 18, stream.try_clone().unwrap());
        let (mut next, mut answered, mut served, mut frame) = (segments.start, segments.start, 0, Vec::new());
        while answered < segments.end {
            if next - answered <= WINDOW / 2 && next < segments.end {
                if is_over() {
                    break;
                }
                let end = segments.end.min(answered + WINDOW);
                stream
                    .write_all(&(next..end).flat_map(|segment| element(5, &name(segment))).collect::<Vec<_>>())
                    .unwrap();
                next = end;
            }
            // An Interest that comes back is a Nack.
            if read_frame(&mut reader, &mut frame).expect("an answer") == 6 {
                let (name, rest) = frame.split_at(2 + usize::from(frame[1]));
                let content = &rest[4..rest.len() - TRAILER.len()];
                assert!(content.len() == CONTENT_SIZE && content.starts_with(name) && content.ends_with(name));
                served += 1;
            }
            answered += 1;
        }
        served
    }

    fn fetch(&self, segments: Range<u64>) -> u64 {
        self.fetch_until(segments, || false)
    }

    fn terminate(mut self) {
        assert!(Command::new("kill").arg(self.process.id().to_string()).status().unwrap().success());
        self.process.wait().unwrap();
    }
}

impl Drop for Router {
    fn drop(&mut self) {
        self.process.kill().ok();
        self.process.wait().ok();
    }
}

fn dd(file: &Path, arguments: &[&str]) {
    let input = format!("if={}", file.display());
    assert!(
        Command::new("dd").args([&input, "of=/dev/null", "status=none"]).args(arguments).status().unwrap().success()
    );
}

/// Takes the cache's files, and only those, out of the page cache.
fn make_cold(folder: &Path) -> Vec<PathBuf> {
    let mut files: Vec<_> = fs::read_dir(folder.join("cache")).unwrap().map(|file| file.unwrap().path()).collect();
    files.sort();
    for file in &files {
        File::open(file).unwrap().sync_all().unwrap();
        dd(file, &["iflag=nocache", "count=0"]);
    }
    files
}

/// Bytes per second.
fn dd_rate(folder: &Path, arguments: &[&str]) -> f64 {
    let mut files = make_cold(folder);
    files.retain(|file| file.extension().is_some_and(|extension| extension == "data"));
    let began = Instant::now();
    for file in &files {
        dd(file, arguments);
    }
    files.iter().map(|file| file.metadata().unwrap().len()).sum::<u64>() as f64 / began.elapsed().as_secs_f64()
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

fn fill(folder: &Path, capacity: u64, segments: u64) {
    let router = Router::start(folder, Some(capacity));
    router.add_producer();
    // A disk that is slower than the producer drops writes. Each further pass brings what is missing.
    for pass in 1..=20 {
        let (began, dropped_before) = (Instant::now(), router.disk("writes_dropped"));
        assert_eq!(router.fetch(0..segments), segments);
        let dropped = router.disk("writes_dropped") - dropped_before;
        let rate = (segments as usize * CONTENT_SIZE) as f64 / began.elapsed().as_secs_f64() / 1e6;
        println!("filling, pass {pass}: {rate:.0} MB/s, {dropped} of {segments} writes dropped");
        if dropped == 0.0 {
            break;
        }
    }
    router.terminate();
}

fn cold_hits(folder: &Path, capacity: u64, segments: u64, rounds: usize) {
    let mut ratios = [Vec::new(), Vec::new()];
    for _ in 0..rounds {
        let (buffered, direct) = (dd_rate(folder, &["bs=1M"]), dd_rate(folder, &["bs=1M", "iflag=direct"]));
        make_cold(folder);
        let router = Router::start(folder, Some(capacity));
        let ready = router.started.elapsed();
        router.wait_for_log("loaded");
        let (loaded, began) = (router.started.elapsed(), Instant::now());
        let served = router.fetch(0..segments);
        let rate = (served as usize * CONTENT_SIZE) as f64 / began.elapsed().as_secs_f64();
        let (index, cpu) = (router.disk("index_bytes"), router.cpu_seconds() / served as f64 * 1e6);
        println!(
            "after SIGTERM: ready in {ready:.0?}, loaded in {loaded:.0?}, served {served} of {segments}; index of {:.2} \
             bytes a packet\n  cold hits {:.0} MB/s, {cpu:.1} us of CPU each; dd {:.0} MB/s, or {:.0} direct",
            index / router.disk("entries"),
            rate / 1e6,
            buffered / 1e6,
            direct / 1e6,
        );
        let [late, refused, damaged] = ["reads_late", "reads_refused", "damaged"].map(|kind| router.disk(kind));
        println!("  {late} reads late, {refused} refused, {damaged} damaged");
        ratios[0].push(rate / buffered);
        ratios[1].push(rate / direct);
        router.terminate();
    }
    let [buffered, direct] = ratios.map(median);
    println!("RATIO cold disk hits to dd: {buffered:.2}; to dd iflag=direct: {direct:.2}");
}

fn kill_while_filling(folder: &Path, capacity: u64, held: u64) {
    let router = Router::start(folder, Some(capacity));
    router.add_producer();
    let (began, lifetime) = (Instant::now(), Duration::from_millis(1000 + u64::from(std::process::id()) * 7919 % 1000));
    // At about 100 MB/s, which any disk keeps up with.
    let fetched = router.fetch_until(held..u64::MAX, || {
        std::thread::sleep(Duration::from_millis(10));
        began.elapsed() > lifetime
    });
    drop(router);
    make_cold(folder);
    let router = Router::start(folder, Some(capacity));
    router.wait_for_log("loaded");
    let (loaded, lost) = (router.started.elapsed(), held + fetched - router.fetch(0..held + fetched));
    let seconds = lifetime.as_secs_f64() * lost as f64 / fetched as f64;
    println!("after kill -9: loaded in {loaded:.0?}; {lost} of {} lost, the last {seconds:.2} s", held + fetched);
}

fn memory_hits(folder: &Path) {
    let routers = [None, Some(1 << 30)].map(|disk| {
        let folder = folder.join(if disk.is_some() { "with" } else { "without" });
        fs::create_dir(&folder).unwrap();
        let router = Router::start(&folder, disk);
        router.add_producer();
        router.fetch(0..HOT_SEGMENTS);
        router
    });
    std::thread::sleep(Duration::from_secs(1));
    let (mut by_time, mut by_cpu) = (Vec::new(), Vec::new());
    for _ in 0..5 * ROUNDS {
        let [without, with] = routers.each_ref().map(|router| {
            let (began, cpu_before) = (Instant::now(), router.cpu_seconds());
            for _ in 0..HOT_PASSES {
                assert_eq!(router.fetch(0..HOT_SEGMENTS), HOT_SEGMENTS);
            }
            (began.elapsed().as_secs_f64(), router.cpu_seconds() - cpu_before)
        });
        by_time.push(without.0 / with.0);
        by_cpu.push(without.1 / with.1);
    }
    assert_eq!(routers[1].disk("hits"), 0.0);
    println!("RATIO memory hits with the tier to without: {:.3}; by CPU time: {:.3}", median(by_time), median(by_cpu));
}

/// Removed even after a panic.
struct Folder(PathBuf);

impl Drop for Folder {
    fn drop(&mut self) {
        fs::remove_dir_all(&self.0).ok();
    }
}

fn main() {
    let gigabytes: f64 = std::env::var("GB").map_or(2.0, |text| text.parse().expect("GB is a number"));
    let segments = (gigabytes * 1e9) as u64 / CONTENT_SIZE as u64;
    let capacity = (gigabytes * 1.1e9) as u64 + 500_000_000;
    let folder = Folder(std::env::temp_dir().join(format!("namefwd-disk-bench-{}", std::process::id())));
    fs::create_dir(&folder.0).unwrap();
    fill(&folder.0, capacity, segments);
    cold_hits(&folder.0, capacity, segments, if gigabytes > 4.0 { 1 } else { ROUNDS });
    kill_while_filling(&folder.0, capacity, segments);
    memory_hits(&folder.0);
}
