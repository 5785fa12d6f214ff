//! The `face_system` section. A transport whose section is left out does not listen.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use super::info::Entry;
use super::section::Section;
use crate::daemon::config::values::set;
use crate::daemon::config::{Config, Listen};
use crate::face::{
    AddressFilter, EthernetListener, InterfaceFilter, InterfaceRule, Listener, Mac, MulticastListener, Subnet,
    TcpListener, UdpListener, UnixListener, WebSocketListener,
};
use crate::sys::socket_path;
use crate::text::FileError;

const GROUP_V4: Ipv4Addr = Ipv4Addr::new(224, 0, 23, 170);
const GROUP_V6: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 0x1234);
const GROUP_PORT: u16 = 56363;

/// Adds to the listeners of earlier copies of the section, as NFD does, which cannot close a channel.
pub fn read(entry: &Entry, config: &mut Config) -> Result<(), FileError> {
    let earlier = std::mem::take(&mut config.listeners);
    read_one(entry, config)?;
    let later = std::mem::take(&mut config.listeners);
    let tcp_local = later.iter().find_map(|listen| match &listen.listener {
        Listener::Tcp(tcp) => Some(&tcp.local),
        _ => None,
    });
    // Multicast faces and the addresses that count as local follow the latest copy.
    for mut listen in earlier {
        match (&mut listen.listener, tcp_local) {
            (Listener::UdpMulticast(_), _) => continue,
            (Listener::Ethernet(ethernet), _) => ethernet.group = None,
            (Listener::Tcp(tcp), Some(local)) => tcp.local = local.clone(),
            _ => {}
        }
        config.listeners.push(listen);
    }
    for mut listen in later {
        let Some(same) = config.listeners.iter_mut().find(|open| open.listener.is_same_place(&listen.listener)) else {
            config.listeners.push(listen);
            continue;
        };
        match (&same.listener, &mut listen.listener) {
            (Listener::Udp(old), Listener::Udp(new)) => new.accept |= old.accept,
            (Listener::Ethernet(old), Listener::Ethernet(new)) => new.accept |= old.accept,
            _ => {}
        }
        *same = listen;
    }
    Ok(())
}

fn read_one(entry: &Entry, config: &mut Config) -> Result<(), FileError> {
    let system = Section::of(entry, "general unix tcp udp ether websocket netdev_bound")?;
    let general = system.section("general", "enable_congestion_marking")?;
    let marking = general.map_or(Ok(true), |general| general.flag("enable_congestion_marking", true))?;
    let listeners = &mut config.listeners;

    if let Some(unix) = system.section("unix", "path")? {
        let path = unix.parsed("path")?.unwrap_or_else(socket_path::default_path);
        listeners.push(Listen::required(Listener::Unix(UnixListener { path, congestion_marking: marking })));
    }
    if let Some(section) = system.section("tcp", "listen port enable_v4 enable_v6 local")? {
        listeners.extend(tcp(section, marking)?);
        for local in section.all("local").filter(|local| local.children.iter().all(|list| list.word() != "whitelist")) {
            let cause = "has no whitelist, so NFD would count every host as local; here only loopback is";
            config.warnings.push(local.fault(cause));
        }
    }
    let udp_keys = "listen port enable_v4 enable_v6 idle_timeout keep_alive_interval unicast_mtu mcast mcast_group \
        mcast_port mcast_group_v6 mcast_port_v6 mcast_ad_hoc whitelist blacklist";
    if let Some(section) = system.section("udp", udp_keys)? {
        listeners.extend(udp(section, marking)?);
        listeners.extend(multicast(section, marking)?);
    }
    if let Some(section) =
        system.section("ether", "listen idle_timeout mcast mcast_group mcast_ad_hoc whitelist blacklist")?
    {
        listeners.push(ethernet(section)?);
    }
    if let Some(section) = system.section("websocket", "listen port enable_v4 enable_v6")? {
        let websocket = |address| Listener::WebSocket(WebSocketListener::new(address));
        let wanted = on_every_address(section, 9696, websocket)?;
        listeners.extend(if section.flag("listen", true)? { wanted } else { Vec::new() });
    }
    for rule in system.section("netdev_bound", "rule")?.iter().flat_map(|section| section.all("rule")) {
        config.warnings.push(rule.fault("ignored: namefwd makes no faces that are bound to a device"));
    }
    Ok(())
}

/// A listener on each wildcard address that is enabled. The one for IPv6 may fail on a host without it.
fn on_every_address(
    section: Section<'_>,
    port: u16,
    make: impl Fn(SocketAddr) -> Listener,
) -> Result<Vec<Listen>, FileError> {
    let port = section.number("port", 0, 65535)?.map_or(port, |port| port as u16);
    let v4 = section.flag("enable_v4", true)?;
    let v6 = section.flag("enable_v6", true)?;
    let on_v4 = v4.then(|| Listen::required(make((Ipv4Addr::UNSPECIFIED, port).into())));
    let on_v6 = v6.then(|| Listen { listener: make((Ipv6Addr::UNSPECIFIED, port).into()), optional: v4 });
    Ok(on_v4.into_iter().chain(on_v6).collect())
}

fn tcp(section: Section<'_>, congestion_marking: bool) -> Result<Vec<Listen>, FileError> {
    let mut local = AddressFilter::loopback();
    if let Some(lists) = section.section("local", "whitelist blacklist")? {
        set(&mut local.allow, subnets(lists, "whitelist")?);
        set(&mut local.deny, subnets(lists, "blacklist")?);
    }
    let make =
        |address| Listener::Tcp(TcpListener { local: local.clone(), congestion_marking, ..TcpListener::new(address) });
    let wanted = on_every_address(section, 6363, make)?;
    Ok(if section.flag("listen", true)? { wanted } else { Vec::new() })
}

fn udp(section: Section<'_>, congestion_marking: bool) -> Result<Vec<Listen>, FileError> {
    let accept = section.flag("listen", true)?;
    let idle_timeout = idle_timeout(section)?;
    let mtu = section.number("unicast_mtu", 64, 8800)?;
    on_every_address(section, 6363, |address| {
        let mut udp = UdpListener { accept, congestion_marking, ..UdpListener::new(address) };
        set(&mut udp.idle_timeout, idle_timeout);
        set(&mut udp.mtu, mtu);
        Listener::Udp(udp)
    })
}

fn multicast(section: Section<'_>, congestion_marking: bool) -> Result<Vec<Listen>, FileError> {
    let interfaces = interfaces(section)?;
    let ad_hoc = section.flag("mcast_ad_hoc", false)?;
    let mut listeners = Vec::new();
    for (group_key, port_key, usual) in
        [("mcast_group", "mcast_port", IpAddr::V4(GROUP_V4)), ("mcast_group_v6", "mcast_port_v6", IpAddr::V6(GROUP_V6))]
    {
        let fits = |group: &IpAddr| group.is_multicast() && group.is_ipv4() == usual.is_ipv4();
        let parse =
            |text: &str| text.parse().ok().filter(fits).ok_or(format!("expected a multicast group, such as {usual}"));
        let address = section.value(group_key, parse)?.unwrap_or(usual);
        let group = (address, section.number(port_key, 1, 65535)?.map_or(GROUP_PORT, |port| port as u16)).into();
        let listener = MulticastListener { group, interfaces: interfaces.clone(), ad_hoc, congestion_marking };
        listeners.push(Listen::optional(Listener::UdpMulticast(listener)));
    }
    Ok(if section.flag("mcast", true)? { listeners } else { Vec::new() })
}

fn ethernet(section: Section<'_>) -> Result<Listen, FileError> {
    let mut ethernet = EthernetListener::new(InterfaceFilter::default());
    ethernet.accept = section.flag("listen", true)?;
    set(&mut ethernet.idle_timeout, idle_timeout(section)?);
    let expected = format!("expected a multicast address, such as {}", Mac::NDN_GROUP);
    let parse = |text: &str| text.parse().ok().filter(|mac: &Mac| mac.is_group()).ok_or(&expected);
    let group = section.value("mcast_group", parse)?.unwrap_or(Mac::NDN_GROUP);
    ethernet.group = section.flag("mcast", true)?.then_some(group);
    ethernet.group_interfaces = interfaces(section)?;
    ethernet.ad_hoc = section.flag("mcast_ad_hoc", false)?;
    Ok(Listen::optional(Listener::Ethernet(ethernet)))
}

fn idle_timeout(section: Section<'_>) -> Result<Option<Duration>, FileError> {
    Ok(section.number("idle_timeout", 0, u32::MAX.into())?.map(Duration::from_secs))
}

fn subnets(section: Section<'_>, key: &str) -> Result<Option<Vec<Subnet>>, FileError> {
    let Some(list) = section.section(key, "* subnet")? else { return Ok(None) };
    let mut subnets = list.all("subnet").map(Entry::parsed).collect::<Result<Vec<_>, _>>()?;
    subnets.extend(list.all("*").flat_map(|_| AddressFilter::any().allow));
    Ok(Some(subnets))
}

fn interfaces(section: Section<'_>) -> Result<InterfaceFilter, FileError> {
    let rule = |entry: &Entry| match entry.word().as_str() {
        "ifname" => entry.parsed().map(InterfaceRule::Name),
        "ether" => entry.parsed().map(InterfaceRule::Ether),
        "subnet" => entry.parsed().map(InterfaceRule::Subnet),
        _ => Ok(InterfaceRule::Any),
    };
    let mut filter = InterfaceFilter::default();
    for (key, rules) in [("whitelist", &mut filter.allow), ("blacklist", &mut filter.deny)] {
        if let Some(list) = section.section(key, "* ifname ether subnet")? {
            *rules = list.entries.iter().map(rule).collect::<Result<_, _>>()?;
        }
    }
    Ok(filter)
}
