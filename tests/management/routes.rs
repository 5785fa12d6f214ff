//! The `rib`, `fib` and `strategy-choice` modules.

use namefwd::wire::NackReason;
use namefwd::wire::control::{
    Announcement, ControlParameters, DigestSigner, LOCALHOST_NFD, Record, RibEntry, SignedCommand, StrategyChoice,
};

use crate::support::{App, Router, data, interest, name, wait_until};
use crate::{named, next_hops};

#[test]
fn a_registration_gets_its_defaults_and_works_once_it_is_answered() {
    let router = Router::start("");
    let (mut producer, mut consumer) = (router.app(), router.app());
    let body = producer.must("rib/register", &named("/a"));
    let face_id = body.face_id.filter(|id| *id >= 256);
    assert_eq!(body, ControlParameters { face_id, origin: Some(0), cost: Some(0), flags: Some(1), ..named("/a") });
    consumer.send(&interest("/a/1"));
    assert_eq!(producer.receive().interest().name(), name("/a/1").as_name());

    for _ in 0..2 {
        let body = producer.must("rib/unregister", &named("/a"));
        assert_eq!(body, ControlParameters { face_id, origin: Some(0), ..named("/a") });
    }
    assert_eq!(consumer.express(&interest("/a/2")).nack(), Some(NackReason::NoRoute));
}

#[test]
fn an_application_may_register_ten_prefixes_within_one_millisecond() {
    let router = Router::start("");
    let mut app = router.app();
    let now = std::time::UNIX_EPOCH.elapsed().unwrap().as_millis() as u64;
    let command = |index| {
        let command = namefwd::wire::control::command_name(LOCALHOST_NFD, "rib/register", &named(&format!("/{index}")));
        SignedCommand::encode(command.as_name(), &[], &DigestSigner, now, index)
    };
    app.send(&(0..10).flat_map(command).collect::<Vec<_>>());
    assert!((0..10).all(|_| app.receive().response().code == 200));
    assert_eq!(app.dataset::<RibEntry>("rib/list").len(), 10);
}

#[test]
fn routes_of_several_origins_share_a_next_hop_at_the_lowest_cost() {
    let router = Router::start("");
    let mut app = router.app();
    let route = |origin, cost| ControlParameters { origin: Some(origin), cost: Some(cost), ..named("/a") };
    let face = app.must("rib/register", &route(128, 20)).face_id.unwrap();
    app.must("rib/register", &route(999, 5));
    assert_eq!(next_hops(&mut app, "/a"), [(face, 5)]);
    app.must("rib/unregister", &ControlParameters { origin: Some(999), ..named("/a") });
    assert_eq!(next_hops(&mut app, "/a"), [(face, 20)]);
}

#[test]
fn inherited_next_hops_come_and_go_with_their_face() {
    let router = Router::start("");
    let (mut parent, mut child) = (router.app(), router.app());
    let child_face = child.register("/a/b");
    child.must("rib/register", &ControlParameters { flags: Some(2), ..named("/a/captured") });
    let parent_face = parent.must("rib/register", &ControlParameters { cost: Some(9), ..named("/a") }).face_id.unwrap();
    assert_eq!(next_hops(&mut child, "/a/b"), [(child_face, 0), (parent_face, 9)]);
    assert_eq!(next_hops(&mut child, "/a/captured"), [(child_face, 0)]);
    drop(parent);
    wait_until("the parent's route is gone", || next_hops(&mut child, "/a").is_empty());
    assert_eq!(next_hops(&mut child, "/a/b"), [(child_face, 0)]);
}

#[test]
fn a_route_expires_with_no_help_and_the_largest_period_means_never() {
    let router = Router::start("");
    let mut app = router.app();
    for (prefix, ms) in
        [("/never", i64::MAX as u64), ("/hour", 3_600_000), ("/soon", 50), ("/zero", 9999), ("/zero", 0)]
    {
        let body = app.must("rib/register", &ControlParameters { expiration_ms: Some(ms), ..named(prefix) });
        assert_eq!(body.expiration_ms, Some(ms));
    }
    assert_eq!(next_hops(&mut app, "/zero"), []);
    wait_until("the route has expired", || next_hops(&mut app, "/soon").is_empty());
    let left: Vec<_> = app.dataset::<RibEntry>("rib/list").iter().map(|entry| entry.routes[0].expiration_ms).collect();
    assert!(matches!(left[..], [Some(3_500_000..=3_600_000), None]), "{left:?}");
}

#[test]
fn an_announcement_earns_a_route_to_its_face() {
    let router = Router::start("");
    let mut app = router.app();
    let now = std::time::UNIX_EPOCH.elapsed().unwrap().as_millis() as u64;
    let announcement = Announcement::encode(name("/p").as_name(), 1, 600_000);
    let command =
        SignedCommand::encode(name("/localhost/nfd/rib/announce").as_name(), &announcement, &DigestSigner, now, 1);
    let body = app.express(&command).response().body.unwrap();
    assert_eq!(
        (body.origin, body.cost, body.flags, body.expiration_ms),
        (Some(129), Some(2048), Some(1), Some(600_000))
    );
    assert_eq!(next_hops(&mut app, "/p"), [(body.face_id.unwrap(), 2048)]);
    app.must("rib/unregister", &ControlParameters { origin: Some(129), ..named("/p") });
    assert_eq!(next_hops(&mut app, "/p"), []);
}

#[test]
fn a_direct_next_hop_is_in_the_fib_alone() {
    let router = Router::start("");
    let mut app = router.app();
    let face = app.must("fib/add-nexthop", &named("/a")).face_id.unwrap();
    app.must("fib/add-nexthop", &ControlParameters { cost: Some(7), ..named("/a") });
    assert_eq!(next_hops(&mut app, "/a"), [(face, 7)]);
    assert_eq!(app.dataset::<RibEntry>("rib/list"), []);
    assert_eq!(app.must("fib/remove-nexthop", &named("/a")), ControlParameters { face_id: Some(face), ..named("/a") });
    assert_eq!(next_hops(&mut app, "/a"), []);
}

#[test]
fn each_fault_has_nfds_status_code_and_changes_nothing() {
    let router = Router::start("");
    let mut app = router.app();
    let (long, none) = (named(&"/x".repeat(33)), ControlParameters::default());
    let on_face = |id| ControlParameters { face_id: Some(id), ..named("/a") };
    let choice = |tail: &str| ControlParameters {
        strategy: Some(name(&format!("/localhost/nfd/strategy/{tail}"))),
        ..named("/a")
    };
    let cases = [
        ("rib/register", none.clone(), 400),
        ("rib/register", ControlParameters { mtu: Some(1), ..named("/a") }, 400),
        ("rib/register", long.clone(), 414),
        ("rib/register", on_face(9999), 200),
        ("rib/unregister", long.clone(), 200),
        ("fib/remove-nexthop", long.clone(), 200),
        ("strategy-choice/unset", long.clone(), 200),
        ("fib/add-nexthop", long.clone(), 414),
        ("fib/add-nexthop", on_face(9999), 410),
        ("fib/add-nexthop", on_face((1 << 32) + 1), 410),
        ("fib/remove-nexthop", on_face(9999), 200),
        ("strategy-choice/set", named("/a"), 400),
        ("strategy-choice/set", choice("unknown"), 404),
        ("strategy-choice/set", choice("multicast/v=6"), 404),
        ("strategy-choice/set", choice("multicast/v=4"), 409),
        ("strategy-choice/set", choice("multicast/v=5/retx-suppression-max~x"), 409),
        ("strategy-choice/set", ControlParameters { name: long.name, ..choice("multicast") }, 414),
        ("strategy-choice/unset", named("/"), 400),
        ("strategy-choice/unset", named("/a"), 200),
        ("cs/config", ControlParameters { flags: Some(0), ..none.clone() }, 400),
        ("cs/config", ControlParameters { capacity: Some(1), admission: Some("ideal-coa".into()), ..none }, 409),
        ("cs/erase", ControlParameters { count: Some(0), ..named("/a") }, 400),
    ];
    let state = |app: &mut App| {
        ["fib/list", "rib/list", "strategy-choice/list", "cs/info"].map(|it| app.fetch(&format!("/localhost/nfd/{it}")))
    };
    let before = state(&mut app);
    for (verb, parameters, code) in cases {
        assert_eq!(app.command(verb, &parameters).code, code, "{verb} {parameters:?}");
    }
    assert_eq!(state(&mut app), before);
}

#[test]
fn an_unknown_verb_and_undecodable_parameters_get_no_answer() {
    let router = Router::start("");
    let mut app = router.app();
    app.send(&App::signed_command(LOCALHOST_NFD, "rib/unknown", &named("/a")));
    for tail in ["rib/register", "rib/register/junk", "faces/list/v=1/seg=0", "faces"] {
        app.send(&interest(&format!("/localhost/nfd/{tail}")));
    }
    app.send(&App::signed_command(LOCALHOST_NFD, "rib/register", &named("/a")));
    assert_eq!(ControlParameters::parse(app.receive().data().name().get(4).unwrap().value()), Ok(named("/a")));
}

#[test]
fn a_chosen_strategy_takes_effect_and_is_reported_with_its_version() {
    let router = Router::start("");
    let [mut first, mut second, mut consumer] = [(); 3].map(|()| router.app());
    first.register("/a");
    second.register("/a");
    let multicast = ControlParameters { strategy: Some(name("/localhost/nfd/strategy/multicast")), ..named("/a") };
    let strategy = consumer.must("strategy-choice/set", &multicast).strategy.unwrap();
    assert_eq!(strategy, name("/localhost/nfd/strategy/multicast/v=5"));
    let choice = StrategyChoice { prefix: name("/a"), strategy };
    assert!(consumer.dataset("strategy-choice/list").contains(&choice));
    consumer.send(&interest("/a/1"));
    assert_eq!(first.receive(), second.receive());
    second.send(&data("/a/1", b""));
    consumer.receive().data();
    consumer.must("strategy-choice/unset", &named("/a"));
    assert!(!consumer.dataset("strategy-choice/list").contains(&choice));
}

#[test]
fn an_application_that_fills_the_rib_does_not_lock_another_out() {
    let router = Router::start("[limits]\nroutes = 20");
    let (mut greedy, mut quiet) = (router.app(), router.app());
    let codes: Vec<_> =
        (0..22).map(|index| greedy.command("rib/register", &named(&format!("/greedy/{index}"))).code).collect();
    assert_eq!(codes[19..], [200, 503, 503]);
    let face = quiet.register("/quiet");
    assert_eq!(next_hops(&mut quiet, "/quiet"), [(face, 0)]);
    assert_eq!(quiet.dataset::<RibEntry>("rib/list").len(), 20);
}

#[test]
fn routes_of_clients_are_readvertised_to_nlsr_also_when_it_starts_later() {
    let router = Router::start("[management]\nreadvertise_nlsr = true");
    let (mut client, mut nlsr) = (router.app(), router.app());
    let as_client = |prefix| ControlParameters { origin: Some(65), ..named(prefix) };
    client.register("/local-application");
    client.must("rib/register", &as_client("/early"));
    nlsr.register("/localhost/nlsr");
    let mut answer_next = || {
        let received = nlsr.receive();
        let command = received.interest().name();
        nlsr.send(&data(&command.to_string(), &namefwd::wire::control::ControlResponse::ok(named("/")).to_vec()));
        let parameters = ControlParameters::parse(command.get(4).unwrap().value()).unwrap();
        format!("{} {}", command.get(3).unwrap(), parameters.name.unwrap())
    };
    // A command that is under way just as NLSR registers is sent again.
    let mut last = String::new();
    let mut told = || {
        last = std::iter::repeat_with(&mut answer_next).find(|next| *next != last).unwrap();
        last.clone()
    };
    assert_eq!(told(), "register /early");
    client.must("rib/unregister", &as_client("/early"));
    assert_eq!(told(), "unregister /early");
    client.must("rib/register", &as_client("/late"));
    assert_eq!(told(), "register /late");
    drop(client);
    assert_eq!(told(), "unregister /late");
}

#[test]
fn self_learning_finds_a_producer_two_routers_away_and_forgets_it_when_it_leaves() {
    let routers = [(); 3].map(|()| Router::start("[forwarding]\nstrategy = \"self-learning\""));
    let faces = [0, 1].map(|at| routers[at].json(&["face", "create", &routers[at + 1].udp()])["id"].as_u64().unwrap());
    let [mut consumer, mut middle, mut producer] = routers.each_ref().map(Router::app);
    producer.register("/p");
    consumer.send(&interest("/p/1"));
    producer.receive();
    producer.send(&data("/p/1", b""));
    consumer.receive().data();
    for (app, face) in [&mut consumer, &mut middle].into_iter().zip(faces) {
        wait_until("the route is learned", || next_hops(app, "/p") == [(face, 2048)]);
        let route = app.dataset::<RibEntry>("rib/list").remove(0).routes.remove(0);
        assert!(route.origin == 129 && route.expiration_ms <= Some(600_000), "{route:?}");
    }

    producer.must("rib/unregister", &named("/p"));
    assert_eq!(consumer.express(&interest("/p/2")).nack(), Some(NackReason::NoRoute));
    wait_until("the routes are forgotten", || {
        next_hops(&mut consumer, "/p").is_empty() && next_hops(&mut middle, "/p").is_empty()
    });
}
