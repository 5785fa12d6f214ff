use super::streams::stall;
use super::*;

fn only(subnet: &str) -> AddressFilter {
    AddressFilter { allow: vec![subnet.parse().unwrap()], deny: Vec::new() }
}

fn tcp_from(host: u8, router: SocketAddr) -> Client {
    let (socket, _) = listener::accept::bind_tcp(([127, 0, 0, host], 0).into()).unwrap();
    socket.connect(&router.into()).unwrap();
    Client::new(socket)
}

#[test]
fn an_allow_list_keeps_strangers_out_and_can_change() {
    let rig = Rig::new(2);
    let udp = |allow| rig.listen(Listener::Udp(UdpListener { allow, ..UdpListener::new(loopback()) }));
    let router = udp(only("127.0.0.2"));
    let (friend, stranger) = (Client::udp_from("127.0.0.2", router), Client::udp_from("127.0.0.3", router));
    stranger.send(&interest("/a"));
    friend.check_in();
    rig.wait_for_count(Counter::NotAllowed, 1);
    assert!(rig.find(&FaceUri::Udp(stranger.address())).is_none());
    assert_eq!(udp(only("127.0.0.3")), router);
    stranger.check_in();
    assert!(rig.find(&FaceUri::Udp(friend.address())).is_none());

    let router = rig.listen(Listener::Tcp(TcpListener { allow: only("127.0.0.2"), ..TcpListener::new(loopback()) }));
    tcp_from(2, router).check_in();
    assert_eq!((tcp_from(3, router).try_receive(), rig.count(Counter::NotAllowed)), (None, 2));
}

#[test]
fn a_host_with_many_ports_displaces_only_its_own_faces() {
    let rig = Rig::with_limits(2, Limits { on_demand_faces: 64, ..Limits::default() });
    let router = rig.listen_udp();
    let early = Client::udp_from("127.0.0.2", router);
    early.check_in();
    let face = rig.find(&FaceUri::Udp(early.address())).unwrap().id;
    let flood: Vec<_> = (0..200).map(|_| Client::udp(router)).collect();
    wait_for("refusals and evictions", || {
        flood.iter().for_each(|client| client.send(&[100, 0]));
        (rig.count(Counter::FacesRefused) > 0 && rig.count(Counter::FacesEvicted) >= 8).then_some(())
    });
    Client::udp_from("127.0.0.3", router).check_in();
    assert!(rig.faces.get(face).is_some());
    assert!(rig.faces.list().len() <= 3 + 64);
}

#[test]
fn at_the_limit_on_connections_the_host_with_most_gives_way() {
    let rig = Rig::with_limits(1, Limits { connections: 4, ..Limits::default() });
    let router = rig.listen(Listener::Tcp(TcpListener::new(loopback())));
    let held = [2, 3, 3, 3].map(|host| tcp_from(host, router));
    held.iter().for_each(Client::check_in);
    assert_eq!((tcp_from(3, router).try_receive(), rig.count(Counter::ConnectionsRefused)), (None, 1));
    tcp_from(4, router).check_in();
    assert_eq!((held[1].try_receive(), rig.count(Counter::ConnectionsEvicted)), (None, 1));
    [0, 2, 3].iter().for_each(|index| held[*index].check_in());
}

#[test]
fn when_all_queues_are_too_long_the_longest_is_emptied() {
    let rig = Rig::with_limits(1, Limits { total_send_queue_bytes: 2_000_000, ..Limits::default() });
    let (producer, (hog, hog_face), modest) = (rig.producer("/p"), rig.app(), rig.app().0);
    stall(&hog, &producer, "hog", 240);
    assert_eq!(rig.count(Counter::SendQueueDrops), 0);
    stall(&modest, &producer, "modest", 100);
    assert!(rig.faces.get(hog_face).unwrap().queued_bytes <= 32 << 10);
    (0..100).for_each(|number| assert_eq!(summary(&modest.receive()), format!("Data /p/modest/{number}")));
    (rig.count(Counter::SendQueueDrops)..240).for_each(|_| assert!(summary(&hog.receive()).starts_with("Data /p/hog")));
    hog.check_in();
}

#[test]
fn the_rate_cap_binds_on_demand_faces_only() {
    let rig = Rig::new(1);
    let peer =
        Client::udp(rig.listen(Listener::Udp(UdpListener { rate_cap: Some(10), ..UdpListener::new(loopback()) })));
    let producer = rig.producer("/p");
    peer.fetch(&producer, "/p/big", 8000);
    (0..50).for_each(|_| peer.send(&interest("/p/big")));
    rig.wait_for_count(Counter::RateCapped, 50);
    let face = rig.find(&FaceUri::Udp(peer.address())).unwrap();
    assert!(face.out_bytes < 8200);
    rig.faces.update(face.id, &persistency(Persistency::Persistent)).unwrap();
    peer.check_in();
}

#[test]
fn a_new_peer_waits_for_a_long_change_of_the_tables_and_loses_nothing_while_the_worker_goes_on() {
    let rig = Rig::new(1);
    let router = rig.listen_udp();
    let (known, new) = (Client::udp(router), Client::udp(router));
    known.check_in();
    let names: Vec<_> = (0..20).map(|number| format!("/nowhere/{number}")).collect();
    rig.control.update(|_| {
        for name in &names {
            new.send(&interest(name));
            known.check_in();
        }
    });
    for name in names {
        assert_eq!(summary(&new.receive()), format!("Nack {name}"));
    }
    assert_eq!(rig.count(Counter::FacesRefused), 0);
}

#[test]
fn what_waits_for_a_face_is_bounded_and_one_host_cannot_take_it_all() {
    let rig = Rig::new(1);
    let router = rig.listen_udp();
    let (known, flooder, modest) = (Client::udp(router), Client::udp(router), Client::udp_from("127.0.0.2", router));
    known.check_in();
    rig.control.update(|_| {
        for _ in 0..600 {
            flooder.send(&[0; 8000]);
            known.check_in();
        }
        modest.send(&interest("/nowhere/modest"));
        known.check_in();
    });
    assert_eq!(summary(&modest.receive()), "Nack /nowhere/modest");
    assert!((300..400).contains(&rig.count(Counter::FacesRefused)));
}
