//! The Compose file. Routers share an internal network, and applications reach them through a volume of sockets.

use super::{Export, Files, SCENARIO_FOLDER, VIEW_PORT, list};
use crate::lab::testbed::addressing::{Addressing, Framing, Subnet, mac};
use crate::lab::testbed::config::{CONFIGS, Configs, SOCKETS, quoted};

pub(super) fn files(export: &Export<'_>, inputs: &Files) -> Files {
    let subnet = export.subnet.or_else(|| Subnet::candidates(export.name).next()).expect("there are candidates");
    let configs = Configs {
        plan: export.plan,
        addressing: &Addressing::Shared(subnet),
        framing: export.framing,
        sockets: SOCKETS,
    };
    let mut files = vec![("compose.yaml".into(), compose(export, subnet, inputs).into())];
    files.extend(configs.all().map(|(node, config)| (format!("routers/{}.toml", node.id), config.into())));
    files.extend(inputs.iter().cloned());
    files
}

fn compose(export: &Export<'_>, subnet: Subnet, inputs: &Files) -> String {
    let plan = export.plan;
    let routers: String = (0..plan.nodes.len()).map(|node| router(export, subnet, node)).collect();
    let producers: String = (0..plan.producers.len()).map(|index| producer(export, index)).collect();
    let mounts: String =
        inputs.iter().map(|(name, _)| format!("\n      - ./{name}:{SCENARIO_FOLDER}/{name}:ro")).collect();
    let workload = list(&export.workload_command(&format!("unix://{SOCKETS}/{{}}.sock")));
    let image = quoted(&format!("${{NAMEFWD_IMAGE:-{}}}", export.image));
    format!(
        r#"# Written by `namefwd testbed export`. Build the image with `namefwd testbed image`, then `docker compose up`.
# The service `workload` prints the results, and serves the live view at http://127.0.0.1:{VIEW_PORT}.

x-namefwd: &namefwd
  image: {image}
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
{routers}{producers}  workload:
    <<: *namefwd
    command: {workload}
    healthcheck: {{ disable: true }}
    network_mode: bridge
    ports: ["127.0.0.1:${{NAMEFWD_VIEW_PORT-{VIEW_PORT}}}:{VIEW_PORT}"]
    volumes:
      - sockets:{SOCKETS}{mounts}

networks:
  links:
    internal: true
    driver_opts: {{ com.docker.network.bridge.inhibit_ipv4: "true" }}
    ipam: {{ config: [{{ subnet: {subnet} }}] }}

volumes:
  sockets:
"#
    )
}

fn router(export: &Export<'_>, subnet: Subnet, node: usize) -> String {
    let (id, ip) = (&export.plan.nodes[node].id, subnet.host(node));
    let ethernet = match export.framing {
        Framing::Udp => String::new(),
        // Docker gives capabilities to root alone, and the folder of sockets is not root's.
        Framing::Ethernet => {
            format!("    mac_address: \"{}\"\n    user: \"0\"\n    cap_add: [NET_RAW, DAC_OVERRIDE]\n", mac(ip))
        }
    };
    format!(
        r#"  "{id}":
    <<: *namefwd
    command: [run, --config, {CONFIGS}/{id}.toml]
    environment: ["NDN_CLIENT_TRANSPORT=unix://{SOCKETS}/{id}.sock"]
    networks: {{ links: {{ ipv4_address: {ip} }} }}
    volumes: ["sockets:{SOCKETS}", "./routers/{id}.toml:{CONFIGS}/{id}.toml:ro"]
{ethernet}
"#
    )
}

fn producer(export: &Export<'_>, index: usize) -> String {
    let (number, id) = (index + 1, &export.plan.nodes[export.plan.producers[index]].id);
    let command = list(&export.plan.producer_arguments(index));
    format!(
        r#"  producer-{number}:
    <<: *namefwd
    command: {command}
    environment: ["NDN_CLIENT_TRANSPORT=unix://{SOCKETS}/{id}.sock"]
    network_mode: none
    volumes: ["sockets:{SOCKETS}"]

"#
    )
}
