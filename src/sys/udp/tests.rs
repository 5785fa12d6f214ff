use std::net::SocketAddr;
use std::time::Duration;

use super::*;

fn bind(address: &str, offload: bool) -> Socket {
    let options = Options { offload, report_errors: true, ..Options::default() };
    let socket = Socket::bind(address.parse().unwrap(), &options).unwrap();
    socket.raw().set_read_timeout(Some(Duration::from_secs(20))).unwrap();
    socket
}

/// Sends datagrams with a gap after every third, and returns the faults.
fn send(socket: &Socket, path: Path, datagrams: &[Vec<u8>]) -> Vec<Fault> {
    let (mut batch, mut buffer, mut faults) = (Batch::new(), Vec::new(), Vec::new());
    batch.to(path, socket.max_segment(), 7);
    for (index, datagram) in datagrams.iter().enumerate() {
        batch.push(buffer.len()..buffer.len() + datagram.len());
        buffer.extend(datagram);
        buffer.extend((index % 3 == 2).then_some(0xEE));
    }
    socket.send(&mut batch, &buffer, true, |_, fault| faults.push(fault));
    faults
}

/// Returns the datagrams, the number of messages that they came in, and the last path.
fn receive(socket: &Socket, count: usize) -> (Vec<Vec<u8>>, usize, Path) {
    let (mut received, mut datagrams, mut messages) = (Received::new(), Vec::new(), 0);
    while datagrams.len() < count {
        let burst = socket.receive(&mut received, true).unwrap();
        assert!(burst > 0, "only {} of {count} arrived", datagrams.len());
        messages += burst;
        datagrams.extend(received.iter().flat_map(|run| run.segments()).map(<[u8]>::to_vec));
    }
    (datagrams, messages, received.iter().last().unwrap().path)
}

fn numbered(sizes: impl IntoIterator<Item = usize>) -> Vec<Vec<u8>> {
    sizes.into_iter().enumerate().map(|(index, size)| vec![index as u8; size]).collect()
}

#[test]
fn datagrams_keep_their_bounds_and_order_with_offload_at_either_end() {
    let datagrams = numbered([100; 140].into_iter().chain([40, 100, 100, 300, 1]).chain([8800; 9]));
    for (sender, receiver) in [(false, false), (true, false), (false, true), (true, true)] {
        let (from, to) = (bind("127.0.0.1:0", sender), bind("127.0.0.1:0", receiver));
        assert!(send(&from, to.address().into(), &datagrams).is_empty());
        let (got, messages, path) = receive(&to, datagrams.len());
        assert_eq!((got, path.peer), (datagrams.clone(), from.address()));
        assert_eq!(messages < 10, sender && receiver, "{messages} messages");
    }
}

#[test]
fn a_wildcard_socket_replies_from_the_address_that_was_written_to() {
    let (client, server) = (bind("127.0.0.1:0", true), bind("0.0.0.0:0", true));
    let written_to = SocketAddr::from(([127, 0, 0, 9], server.address().port()));
    send(&client, written_to.into(), &numbered([10, 10]));
    send(&server, receive(&server, 2).2, &numbered([20, 20]));
    assert_eq!(receive(&client, 2).2.peer, written_to);
}

#[test]
fn a_refused_gso_message_goes_out_datagram_by_datagram() {
    let (from, to) = (bind("127.0.0.1:0", true), bind("127.0.0.1:0", true));
    // The kernel does not segment for a socket that sends no checksums.
    set_option(&from, libc::SOL_SOCKET, libc::SO_NO_CHECK, &1).unwrap();
    let datagrams = numbered([500, 500, 500, 500, 20]);
    let faults = send(&from, to.address().into(), &datagrams);
    assert!(matches!(faults[..], [Fault::Offload { max_segment: 499 }]), "{faults:?}");
    assert_eq!(receive(&to, 5).0, datagrams);
}

#[test]
fn one_dead_peer_is_reported_and_costs_the_others_nothing() {
    let (from, to) = (bind("127.0.0.1:0", false), bind("127.0.0.1:0", false));
    // A connected socket keeps the port ours, and refuses everybody else.
    let dead = bind("127.0.0.1:0", false);
    dead.raw().connect(&to.address().into()).unwrap();
    let mut batch = Batch::new();
    for peer in [&dead, &to, &dead, &to] {
        batch.to(peer.address().into(), 0, 0);
        batch.push(0..4);
    }
    from.send(&mut batch, b"ping", true, |_, fault| panic!("{fault:?}"));
    assert_eq!(receive(&to, 2).0.len(), 2);
    let mut refused = Vec::new();
    from.take_errors(|peer, cause| refused.extend((cause == Undelivered::Refused).then_some(peer)));
    assert_eq!(refused, [dead.address(); 2]);
}

#[test]
fn steering_keeps_a_peer_to_one_socket_unless_it_is_spread_or_a_heavy_hitter() {
    const PLAIN: &[u8] = &[5, 0];
    const FRAGMENT: &[u8] = &[100, 0xFD, 1, 0, 81];
    for address in ["127.0.0.1:0", "[::1]:0"] {
        let options = Options { share_port: true, ..Options::default() };
        let mut group = vec![bind(address, false)];
        group[0].raw().set_reuse_port(true).unwrap();
        let shared = group[0].address();
        group.extend((1..4).map(|_| Socket::bind(shared, &options).unwrap()));
        let (peer, other) = (bind(address, false), bind(address, false));
        let reached = |is_spread, heavy_hitters: &[&Socket], datagram: &[u8]| {
            let heavy_hitters = heavy_hitters.iter().map(|socket| socket.address());
            crate::sys::steer::divide_datagrams(&group[0], 2, is_spread, heavy_hitters).unwrap();
            send(&peer, shared.into(), &vec![datagram.to_vec(); 60]);
            let (mut received, mut counts, start) = (Received::new(), [0; 4], std::time::Instant::now());
            while counts.iter().sum::<usize>() < 60 && start.elapsed().as_secs() < 20 {
                (0..4).for_each(|index| counts[index] += group[index].receive(&mut received, false).unwrap());
            }
            (0..4).filter(|index| counts[*index] > 0).collect::<Vec<_>>()
        };
        let [home @ 0..2] = reached(false, &[&other], PLAIN)[..] else { panic!("not one of the first two") };
        assert_eq!((reached(true, &[], PLAIN), reached(true, &[], FRAGMENT)), (vec![0, 1], vec![home]));
        assert_eq!(reached(false, &[&other, &peer], PLAIN), [home + 2]);
        assert_eq!(reached(true, &[&peer], PLAIN), [2, 3]);
    }
}
