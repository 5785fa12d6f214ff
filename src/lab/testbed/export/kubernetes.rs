//! The Kubernetes manifests: a namespace of its own, closed to other pods, with a pod for each router.
//!
//! Services are headless, so that a neighbour's name gives the address that its packets come from.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::{Export, Files, SCENARIO_FOLDER, VIEW_PORT, list};
use crate::lab::testbed::addressing::{Addressing, Framing, NDN_PORT};
use crate::lab::testbed::config::{CONFIGS, Configs, SOCKETS, quoted};
use crate::lab::testbed::{Error, Result};

const MAX_CONFIG_MAP_BYTES: usize = 1_000_000;

struct Manifests<'a> {
    export: &'a Export<'a>,
    namespace: String,
}

pub(super) fn manifests(export: &Export<'_>, inputs: &Files) -> Result<String> {
    if inputs.iter().map(|(_, content)| content.len()).sum::<usize>() > MAX_CONFIG_MAP_BYTES {
        return Err(Error::Usage("the scenario's files are over the 1 MB of a ConfigMap; use --format compose".into()));
    }
    let manifests = Manifests { export, namespace: format!("namefwd-{}", export.name) };
    let configs =
        Configs { plan: export.plan, addressing: &Addressing::Named, framing: Framing::Udp, sockets: SOCKETS };
    let mut documents = manifests.namespace();
    for (index, (node, config)) in configs.all().enumerate() {
        documents.extend(manifests.router(index, &node.id, &config));
    }
    documents.extend(manifests.workload(inputs));
    Ok(documents.join("---\n"))
}

impl Manifests<'_> {
    fn head(&self, version: &str, kind: &str, name: &str) -> String {
        format!(
            "apiVersion: {version}\nkind: {kind}\nmetadata: {{ name: \"{name}\", namespace: {} }}\n",
            self.namespace
        )
    }

    fn namespace(&self) -> Vec<String> {
        let name = &self.namespace;
        let opening = format!(
            "# Written by `namefwd testbed export`.\n\
             # Start: kubectl apply --server-side -f kubernetes.yaml\n\
             # Results: kubectl -n {name} logs deployment/workload\n\
             # Live view: kubectl -n {name} port-forward deployment/workload {VIEW_PORT}\n\
             apiVersion: v1\nkind: Namespace\nmetadata: {{ name: {name} }}\n"
        );
        let policy =
            "spec:\n  podSelector: {}\n  policyTypes: [Ingress]\n  ingress: [{ from: [{ podSelector: {} }] }]\n";
        vec![opening, self.head("networking.k8s.io/v1", "NetworkPolicy", "own-pods-only") + policy]
    }

    fn router(&self, node: usize, id: &str, config: &str) -> [String; 3] {
        let config: String = config.lines().map(|line| format!("    {line}").trim_end().to_owned() + "\n").collect();
        let service = format!(
            r#"spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {{ app: "{id}" }}
  ports:
    - {{ name: ndn-udp, protocol: UDP, port: {NDN_PORT} }}
    - {{ name: ndn-tcp, protocol: TCP, port: {NDN_PORT} }}
"#
        );
        let sockets = format!("{{ name: sockets, mountPath: {SOCKETS} }}");
        let address =
            format!("          env: [{{ name: NDN_CLIENT_TRANSPORT, value: \"unix://{SOCKETS}/{id}.sock\" }}]\n");
        let run = ["run".into(), format!("--config={CONFIGS}/router.toml")];
        let mut containers =
            self.container("router", &run, &format!("{sockets}, {{ name: files, mountPath: {CONFIGS} }}"));
        containers += &address;
        containers +=
            "          readinessProbe: { exec: { command: [/usr/bin/namefwd, status] }, timeoutSeconds: 5 }\n";
        for (index, _) in self.export.plan.producers.iter().enumerate().filter(|(_, at)| **at == node) {
            containers += &self.container(
                &format!("producer-{}", index + 1),
                &self.export.plan.producer_arguments(index),
                &sockets,
            );
            containers += &address;
        }
        [
            self.head("v1", "ConfigMap", id) + "data:\n  router.toml: |\n" + &config,
            self.head("v1", "Service", id) + &service,
            self.deployment(id, &containers),
        ]
    }

    fn workload(&self, inputs: &Files) -> [String; 2] {
        let files: String =
            inputs.iter().map(|(name, content)| format!("  {name}: {}\n", STANDARD.encode(content))).collect();
        let command = self.export.workload_command(&format!("tcp://{{}}:{NDN_PORT}"));
        let container =
            self.container("workload", &command, &format!("{{ name: files, mountPath: {SCENARIO_FOLDER} }}"));
        [self.head("v1", "ConfigMap", "workload") + "binaryData:\n" + &files, self.deployment("workload", &container)]
    }

    fn container(&self, name: &str, arguments: &[String], mounts: &str) -> String {
        let (image, arguments) = (quoted(self.export.image), list(arguments));
        format!(
            r#"        - name: {name}
          image: {image}
          imagePullPolicy: IfNotPresent
          args: {arguments}
          volumeMounts: [{mounts}]
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {{ drop: [ALL] }}
"#
        )
    }

    fn deployment(&self, name: &str, containers: &str) -> String {
        let head = self.head("apps/v1", "Deployment", name);
        format!(
            r#"{head}spec:
  replicas: 1
  strategy: {{ type: Recreate }}
  selector: {{ matchLabels: {{ app: "{name}" }} }}
  template:
    metadata: {{ labels: {{ app: "{name}" }} }}
    spec:
      automountServiceAccountToken: false
      securityContext: {{ runAsNonRoot: true, seccompProfile: {{ type: RuntimeDefault }} }}
      volumes:
        - {{ name: sockets, emptyDir: {{}} }}
        - {{ name: files, configMap: {{ name: "{name}" }} }}
      containers:
{containers}"#
        )
    }
}
