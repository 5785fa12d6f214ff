//! One neighbour sends as fast as it can, while a well-behaved client uses the same UDP port.
//!
//! Each flood lasts until it has run into its limit and the client has asked 300 times. The limits are lowered,
//! so that a debug build gets there soon. `FLOOD_SECONDS=25` floods for that long, against the default limits.

use std::net::UdpSocket;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use namefwd::wire::control::{ControlParameters, LOCALHOP_NFD};
use namefwd::wire::{Component, InterestBuilder};
use serde_json::Value;

use crate::producer;
use crate::support::{App, PATIENCE, Router, data, interest, name};

const REQUESTS: u64 = 300;
/// No other test uses these addresses.
const FLOODER: &str = "127.0.0.99:0";
const CLIENT: &str = "127.0.0.98:0";
const SMALL_LIMITS: &str = "[limits]\npit_entries = 10_000\npit_bytes = \"16 MiB\"\non_demand_faces = 512\n";
const MEMORY_LIMIT: u64 = 512 << 20;

/// One at a time, since each takes two processors.
static TURN: std::sync::Mutex<()> = std::sync::Mutex::new(());

fn element(kind: &[u8], value: &[u8]) -> Vec<u8> {
    let length = u16::try_from(value.len()).unwrap();
    let length = if length < 253 { vec![length as u8] } else { [&[253][..], &length.to_be_bytes()].concat() };
    [kind, &length, value].concat()
}

fn fragment(sequence: u64, index: u8, count: u8, payload: &[u8]) -> Vec<u8> {
    let sequence = element(&[81], &(sequence + u64::from(index)).to_be_bytes());
    element(&[100], &[sequence, element(&[82], &[index]), element(&[83], &[count]), element(&[80], payload)].concat())
}

struct Client {
    consumer: App,
    producer: App,
    asked: u64,
}

impl Client {
    /// Sends one Interest, once, in two fragments, and says whether its Data came.
    fn is_answered(&mut self) -> bool {
        const WAIT: Duration = Duration::from_secs(10);
        self.asked += 1;
        let uri = format!("/served/{}", self.asked);
        let request = interest(&uri);
        for (index, half) in (0..).zip([&request[..10], &request[10..]]) {
            self.consumer.send(&fragment(2 * self.asked, index, 2, half));
        }
        let mut requests = std::iter::from_fn(|| self.producer.try_receive(WAIT));
        if !requests.any(|request| request.interest().name() == name(&uri).as_name()) {
            return false;
        }
        self.producer.send(&data(&uri, b"content"));
        std::iter::from_fn(|| self.consumer.try_receive(WAIT)).any(|it| it.0.ends_with(&data(&uri, b"content")))
    }
}

fn peak_memory(router: &Router) -> u64 {
    let status = std::fs::read_to_string(format!("/proc/{}/status", router.process.id())).unwrap();
    status.split("VmHWM:").nth(1).unwrap().split_whitespace().next().unwrap().parse::<u64>().unwrap() << 10
}

/// `send` makes the flood's next packet on a socket that the router knows as a neighbouring router's.
fn withstands(config: &str, is_at_limit: impl Fn(&Value) -> bool, send: impl Fn(&UdpSocket, u64) + Sync) {
    let _turn = TURN.lock();
    let flooder = UdpSocket::bind(FLOODER).unwrap();
    let neighbour = format!("[[face]]\nname = \"flooder\"\nuri = \"udp4://{}\"\n", flooder.local_addr().unwrap());
    let least = Duration::from_secs(std::env::var("FLOOD_SECONDS").map_or(0, |text| text.parse().unwrap()));
    let limits = if least.is_zero() { SMALL_LIMITS } else { "" };
    let router = Router::start(&format!("[cache]\ncapacity = 1000\n{neighbour}{limits}{config}"));
    flooder.connect(("127.0.0.1", router.port)).unwrap();
    router.route("/void", "255");
    let socket = UdpSocket::bind(CLIENT).unwrap();
    socket.connect(("127.0.0.1", router.port)).unwrap();
    let mut client = Client { consumer: App::new(socket), producer: producer(router.app(), "/served"), asked: 0 };
    assert!(client.is_answered());
    let (start, is_over, sent) = (Instant::now(), AtomicBool::new(false), AtomicU64::new(0));
    let has_time = || start.elapsed() < least + 5 * PATIENCE;
    let (mut asked, mut answered, mut asked_at_limit) = (0, 0, 0);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            while !is_over.load(Relaxed) && has_time() {
                (0..100).for_each(|_| send(&flooder, sent.fetch_add(1, Relaxed)));
            }
        });
        while (asked_at_limit < REQUESTS || start.elapsed() < least) && has_time() {
            let is_full = asked_at_limit > 0 || is_at_limit(&router.json(&["status"]));
            // An application must be able to register during the flood, too.
            client.producer.register(&format!("/served/late/{asked}"));
            for _ in 0..50 {
                (asked, answered) = (asked + 1, answered + u64::from(client.is_answered()));
                asked_at_limit += u64::from(is_full);
                std::thread::sleep(Duration::from_millis(1));
            }
        }
        is_over.store(true, Relaxed);
    });
    let (sent, peak) = (sent.into_inner(), peak_memory(&router));
    println!("{sent} packets in {:.1?}; {answered} of {asked} answered; peak {} MiB", start.elapsed(), peak >> 20);
    assert!(asked_at_limit >= REQUESTS, "the limit was not reached in time: {:#}", router.json(&["status"]));
    assert!(answered * 100 >= asked * 99 && peak < MEMORY_LIMIT);
    assert!((0..100).all(|_| client.is_answered()));
    assert!(router.process.stderr().lines().count() < 50, "{}", router.process.stderr());
}

fn counted(status: &Value, group: &str, counter: &str) -> bool {
    status[group][counter].as_u64().unwrap_or_else(|| panic!("no {counter} in {:#}", status[group])) > 0
}

fn unanswered(padding: usize) -> impl Fn(&UdpSocket, u64) + Sync {
    let prefix = name(&format!("/void/{}", "x".repeat(padding)));
    move |socket, number| {
        let name = prefix.clone().with_number(Component::SEGMENT, number);
        socket.send(&InterestBuilder::new(name.as_name()).nonce(number as u32).lifetime_ms(600_000).to_vec()).ok();
    }
}

fn is_pit_full(status: &Value) -> bool {
    counted(status, "drops", "pit_full")
}

#[test]
fn small_interests_that_nobody_answers() {
    withstands("", is_pit_full, unanswered(1));
}

#[test]
fn large_interests_that_nobody_answers() {
    withstands("", is_pit_full, unanswered(8000));
}

#[test]
fn fragments_that_never_make_a_packet() {
    let send = |socket: &UdpSocket, number| drop(socket.send(&fragment(number << 8, 0, 200, &[6; 8000])));
    withstands("", |status| counted(status, "link_events", "reassembly_evicted"), send);
}

#[test]
fn a_new_source_port_for_each_packet() {
    let send = unanswered(1);
    withstands(
        "",
        |status| counted(status, "link_events", "faces_evicted"),
        |first, number| {
            let socket = UdpSocket::bind(FLOODER).unwrap();
            socket.connect(first.peer_addr().unwrap()).unwrap();
            send(&socket, number);
        },
    );
}

#[test]
fn probes_for_ever_new_names() {
    let send = |socket: &UdpSocket, number: u64| {
        let name = element(&[7], &[element(&[8], &number.to_be_bytes()), element(&[8], b"x")].concat());
        let question = [element(&[10], &number.to_be_bytes()), element(&[128], &[8]), name].concat();
        socket.send(&element(&[100], &element(&[0xFD, 0x03, 0xA0], &question))).ok();
    };
    withstands("", |status| counted(status, "drops", "probe_rate"), send);
}

#[test]
fn commands_from_a_neighbour_that_may_register() {
    // Each registration makes the next list stale, which is the most work that a neighbour can ask for.
    let send = |socket: &UdpSocket, number: u64| {
        let packet = if number.is_multiple_of(2) {
            let route = ControlParameters::named(name(&format!("/void/{number}")).as_name());
            App::signed_command(LOCALHOP_NFD, "rib/register", &route)
        } else {
            let list = name(&format!("/localhop/nfd/rib/list/{number}"));
            InterestBuilder::new(list.as_name()).can_be_prefix(true).nonce(number as u32).to_vec()
        };
        socket.send(&packet).ok();
    };
    let open = "[authorize]\nlocalhop = \"anyone\"\n";
    withstands(open, |status| counted(status, "link_events", "send_queue_drops"), send);
}
