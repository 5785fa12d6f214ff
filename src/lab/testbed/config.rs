//! Each node's router config, as a user would write it.

use super::addressing::{Addressing, Framing, NDN_PORT};
use super::plan::{Node, Plan};
use super::shaping::can_drop;

/// Where containers have their sockets and their configs.
pub(super) const SOCKETS: &str = "/run/nfd";
pub(super) const CONFIGS: &str = "/etc/namefwd";

pub(super) struct Configs<'a> {
    pub plan: &'a Plan,
    pub addressing: &'a Addressing,
    pub framing: Framing,
    /// The folder of the routers' sockets, as they see it.
    pub sockets: &'a str,
}

impl Configs<'_> {
    /// Each node with its config.
    pub fn all(&self) -> impl Iterator<Item = (&Node, String)> {
        self.plan.nodes.iter().map(|node| (node, self.of(node)))
    }

    fn of(&self, node: &Node) -> String {
        let policies = &node.policies;
        let mut tables = vec![
            self.listeners(node),
            format!(
                "[cache]\ncapacity = {}\nadmission = {}\nreplacement = {}\ncentrality = {}",
                policies.capacity,
                quoted(&policies.admission),
                quoted(&policies.replacement),
                node.centrality
            ),
            // One worker means one shard, and so the very policy that the simulator runs.
            format!("[forwarding]\nworkers = 1\nstrategy = {}", quoted(&policies.strategy)),
        ];
        if self.plan.has_routing {
            tables.insert(0, format!("name = \"/testbed/{}\"", node.id));
            tables.push("[routing]\nnetwork = \"/testbed\"\ntrust = \"none\"\nannounce = \"/\"".into());
        }
        let mut is_border = false;
        for &port in &node.ports {
            let peer = &self.plan.nodes[self.plan.peer(port)].id;
            let uri = self.addressing.uri(self.plan, port.opposite(), self.framing);
            let mut face = format!("[[face]]\nname = \"{peer}\"\nuri = \"{uri}\"");
            if self.framing == Framing::Ethernet {
                face += &format!("\ninterface = \"{}\"", self.addressing.device(port));
            }
            if let Some((price, share)) = self.plan.border(port) {
                face += &format!("\nprice = {price:?}\nshare = {share:?}");
                is_border = true;
            }
            tables.push(face);
        }
        if is_border {
            for (price, share) in self.plan.links.iter().filter_map(|link| link.border) {
                tables.push(format!("[[border]]\nprice = {price:?}\nshare = {share:?}"));
            }
        }
        tables.extend(node.routes.iter().map(|route| {
            let face = &self.plan.nodes[route.to].id;
            format!("[[route]]\nprefix = \"{}\"\nface = \"{face}\"\ncost = {}", route.prefix, route.cost)
        }));
        tables.join("\n\n") + "\n"
    }

    fn listeners(&self, node: &Node) -> String {
        let mut lines = vec![format!("[listen]\nunix = {}", quoted(&format!("{}/{}.sock", self.sockets, node.id)))];
        let mut devices: Vec<String> = node.ports.iter().map(|&port| self.addressing.device(port)).collect();
        devices.dedup();
        match (self.addressing, self.framing) {
            (Addressing::Named, _) => {
                // The workload comes from another pod, and a network policy keeps everyone else out.
                let everyone = r#"["0.0.0.0/0", "::/0"]"#;
                lines.push(format!(r#"udp = ["0.0.0.0:{NDN_PORT}"]"#));
                lines.push(format!(r#"tcp = {{ address = "0.0.0.0:{NDN_PORT}", local = {everyone} }}"#));
            }
            // netem would queue and lose a GSO batch as one packet.
            (_, Framing::Udp) if node.ports.iter().any(|port| can_drop(&self.plan.links[port.link].spec)) => {
                lines.push(format!(r#"udp = {{ address = "0.0.0.0:{NDN_PORT}", offload = false }}"#))
            }
            (_, Framing::Udp) => lines.push(format!(r#"udp = ["0.0.0.0:{NDN_PORT}"]"#)),
            (_, Framing::Ethernet) if devices.is_empty() => {}
            (_, Framing::Ethernet) => {
                lines.push(format!("ethernet = {{ interface = {devices:?}, multicast = false }}"))
            }
        }
        lines.join("\n")
    }
}

/// A string that TOML and YAML read alike. All but printable ASCII is escaped, since YAML has line ends beyond it.
pub(super) fn quoted(text: &str) -> String {
    let escaped = text.chars().map(|c| match c {
        '"' | '\\' => format!("\\{c}"),
        ' '..='~' => c.into(),
        _ => format!("\\U{:08x}", u32::from(c)),
    });
    format!("\"{}\"", escaped.collect::<String>())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::lab::testbed::plan::tests::plan;

    #[test]
    fn a_link_that_can_drop_gets_its_packets_one_by_one() {
        for (link, is_plain) in [("delay = '5 ms'", false), ("rate = '8 Mb/s'", true), ("loss = 0.02", true)] {
            let plan = plan(&format!("topology = {{ kind = 'line', routers = 2, {link} }}"));
            let configs = Configs { plan: &plan, addressing: &Addressing::PerLink, framing: Framing::Udp, sockets: "" };
            assert_eq!(configs.of(&plan.nodes[0]).contains("offload = false"), is_plain, "{link}");
        }
    }

    #[test]
    fn toml_reads_a_quoted_string_back() {
        let text = "a \"b\" \\ é\n\u{7f}\u{2028}";
        let table: toml::Table = toml::from_str(&format!("key = {}", quoted(text))).unwrap();
        assert_eq!(table["key"].as_str(), Some(text));
    }
}
