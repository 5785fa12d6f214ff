use super::*;
use crate::daemon::auth::{Authorization, Trust};
use crate::face::{InterfaceRule, Listener};
use crate::pipeline::Unsolicited;

const OPEN: &str = "
authorizations { authorize { certfile any privileges {\nfaces\nfib\ncs\nstrategy-choice\n} } }
rib { localhost_security { trust-anchor { type any } } prefix_announcement_validation { trust-anchor { type any } } }";

fn config(text: &str) -> Result<Config, String> {
    read("f", text, Path::new("/nonexistent")).map_err(|error| error.to_string())
}

fn listeners(face_system: &str) -> Vec<Listener> {
    let config = config(&format!("face_system {{ {face_system} }}")).unwrap();
    config.listeners.into_iter().map(|listen| listen.listener).collect()
}

#[test]
fn tables_and_general_settings_carry_over() {
    let config = config(&format!(
        "general {{ user ndn }} log {{ default_level WARN }} forwarder {{ default_hop_limit 7 }}
         tables {{
           cs_max_packets 12\n cs_unsolicited_policy admit-all
           strategy_choice {{ /Chat /localhost/nfd/strategy/multicast/v=5/retx-suppression-max~300 }}
           network_region {{\n/a\n/b\n}}
         }} {OPEN}"
    ))
    .unwrap();
    assert_eq!((config.account.user.as_deref(), config.log.level), (Some("ndn"), Some(LogLevel::Warn)));
    assert_eq!((config.cache.capacity, config.rules.unsolicited), (Capacity::Packets(12), Unsolicited::AdmitAll));
    assert_eq!((config.rules.default_hop_limit, config.rules.regions.len()), (Some(7), 2));
    let choice = ("/Chat".parse().unwrap(), "multicast(retx-suppression-max=300)".parse().unwrap());
    assert_eq!(config.static_config.strategies, [choice]);
    assert_eq!(config.management.authorization, Authorization::default());
    assert_eq!(config.warnings, []);
}

#[test]
fn only_the_transports_that_are_named_listen() {
    assert_eq!(listeners(""), []);
    assert_eq!(listeners("tcp { listen no } websocket { listen no }"), []);
    let all = listeners("general { enable_congestion_marking no } udp { listen no port 7 enable_v6 no mcast no }");
    let [Listener::Udp(udp)] = &*all else { panic!("{all:?}") };
    assert_eq!((udp.address.to_string(), udp.accept, udp.congestion_marking), ("0.0.0.0:7".into(), false, false));
}

#[test]
fn white_and_black_lists_choose_interfaces_and_local_addresses() {
    let all = listeners(
        "tcp { enable_v6 no local { whitelist { subnet 10.0.0.0/8 } blacklist { subnet 10.1.0.0/16 } } }
         ether { idle_timeout 9 mcast_group 01:00:5E:00:00:01 whitelist { ifname en* } blacklist {\n*\n} }",
    );
    let [Listener::Tcp(tcp), Listener::Ethernet(ethernet)] = &*all else { panic!("{all:?}") };
    let is_local = |address: &str| tcp.local.permits(address.parse().unwrap());
    assert_eq!(["10.2.0.1", "10.1.0.1", "127.0.0.1"].map(is_local), [true, false, false]);
    assert_eq!((ethernet.group, ethernet.idle_timeout.as_secs()), ("01:00:5e:00:00:01".parse().ok(), 9));
    assert_eq!(ethernet.group_interfaces.allow, [InterfaceRule::Name("en*".into())]);
    assert_eq!(ethernet.group_interfaces.deny, [InterfaceRule::Any]);
}

#[test]
fn what_is_granted_to_nobody_stays_closed() {
    let config = config("authorizations { authorize { certfile any privileges { cs } } }").unwrap();
    let granted = config.management.authorization;
    assert_eq!((granted.cs, granted.localhop), (Trust::Anyone, None));
    for trust in [granted.faces, granted.fib, granted.strategy_choice, granted.rib, granted.announcements] {
        assert_eq!(trust, Trust::NOBODY);
    }
}

#[test]
fn a_setting_that_cannot_be_honoured_is_named() {
    let text = "log { Forwarder DEBUG }\nface_system { netdev_bound { rule { } }\ntcp { local { } } }";
    let warnings = config(&format!("{text}{OPEN}")).unwrap().warnings;
    let places = ["f:1: log.Forwarder: ", "f:3: face_system.tcp.local: ", "f:2: face_system.netdev_bound.rule: "];
    assert_eq!(warnings.len(), places.len(), "{warnings:?}");
    assert!(warnings.iter().zip(places).all(|(warning, place)| warning.to_string().starts_with(place)), "{warnings:?}");
}

#[test]
fn a_restriction_that_cannot_be_honoured_is_an_error() {
    for (text, place) in [
        ("rib { localhop_security {\nrule { id x } } }", "f:2: rib.localhop_security.rule: "),
        ("rib { localhost_security { trust-anchor { type dir dir /\nrefresh 1d } } }", "f:2: rib.localhost_security."),
        (
            "authorizations { authorize {\ncertfile gone.cert privileges { } } }",
            "f:2: authorizations.authorize.certfile: ",
        ),
        ("general {\nusr ndn }", "f:2: general.usr: unknown key, expected one of `user`, `group`"),
        ("face_system { udp { }\nudp { listen no } }", "f:2: face_system.udp: this section is given twice"),
        ("face_system { udp { listen\nno } }", "f:2: face_system.udp.no: unknown key"),
        ("face_system { tcp { listen off } }", "f:1: face_system.tcp.listen: expected `yes` or `no`"),
    ] {
        let fault = config(text).err().unwrap_or_else(|| panic!("accepted: {text}"));
        assert!(fault.starts_with(place), "{fault}");
    }
}

#[test]
fn a_section_given_twice_means_what_it_does_to_nfd() {
    let config = config(&format!(
        "general {{ user a }} general {{ group b }} log {{ default_level WARN }} log {{ }}
         tables {{
           cs_max_packets 12\n cs_policy priority_fifo\n network_region {{ /first }} network_region {{ /second }}
           strategy_choice {{ /a /localhost/nfd/strategy/random\n/b /localhost/nfd/strategy/random }}
         }}
         tables {{ strategy_choice {{ /b /localhost/nfd/strategy/access }} }}
         {OPEN}
         authorizations {{ authorize {{ certfile any privileges {{ cs }} privileges {{ fib }} }} }}
         rib {{ readvertise_nlsr yes }}"
    ))
    .unwrap();
    assert_eq!((config.account.user.as_deref(), config.account.group.as_deref()), (Some("a"), Some("b")));
    assert_eq!((config.log.level, config.cache.capacity), (None, Capacity::Packets(65536)));
    assert_eq!(config.cache.replacement, "priority-fifo".parse().unwrap());
    assert_eq!(config.rules.regions, ["/first".parse().unwrap()]);
    let choices = [("/a", "random"), ("/b", "access")].map(|(at, name)| (at.parse().unwrap(), name.parse().unwrap()));
    assert_eq!(config.static_config.strategies, choices);
    let granted = &config.management.authorization;
    assert!(granted.cs == Trust::Anyone && granted.rib == Trust::Anyone && config.management.readvertise_nlsr);
    assert!(granted.faces != Trust::Anyone && granted.fib != Trust::Anyone);
    let warnings: Vec<_> = config.warnings.iter().map(ToString::to_string).collect();
    let lost = ["network_region", "privileges", "default_level", "cs_max_packets", "authorize"];
    assert_eq!(warnings.len(), lost.len(), "{warnings:?}");
    assert!(
        warnings.iter().zip(lost).all(|(text, key)| text.contains(&format!("{key}: has no effect"))),
        "{warnings:?}"
    );
}

#[test]
fn a_second_face_system_adds_listeners_but_decides_on_multicast_and_local_addresses() {
    let all = listeners(
        "udp { enable_v6 no } tcp { enable_v6 no } }
         face_system { tcp { enable_v6 no port 7 local { whitelist { * } whitelist { subnet 10.0.0.0/8 } } }",
    );
    let [Listener::Tcp(first), Listener::Udp(_), Listener::Tcp(second)] = &*all else { panic!("{all:?}") };
    assert_eq!((first.address.port(), second.address.port(), &first.local), (6363, 7, &second.local));
    assert_eq!(["10.0.0.1", "127.0.0.1"].map(|address| first.local.permits(address.parse().unwrap())), [true, false]);
}
