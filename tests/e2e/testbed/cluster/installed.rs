//! `manifests/` on a whole kube-apiserver, which has Nodes and Events, and enforces RBAC. There is no kubelet, so the
//! test starts each pod's command itself, with the token of its service account.

use std::collections::BTreeSet;

use nix::sys::signal::{Signal, kill};

use super::{Cluster, audit};
use crate::lab::{VINI, eventually, in_repository};
use crate::manifests;
use crate::testbed::HUB;

impl Cluster {
    /// Writes `NAME.kubeconfig`.
    fn make_token(&self, name: &str, arguments: &str) {
        self.sh(&format!("cp api/admin.kubeconfig {name}.kubeconfig; token=$(kubectl -n vini-system create token {arguments})
            kubectl --kubeconfig {name}.kubeconfig config set-credentials test --token $token")).ok();
    }

    /// It is the first process of a PID namespace.
    fn start_pod(&mut self, machine: &str, file: &str, variables: &[(&str, &str)], greeting: &str) {
        let container = manifests::container(file);
        let words = ["command", "args"].map(|key| container[key].as_array().unwrap().iter());
        let line =
            Vec::from_iter(words.into_iter().flatten().map(|it| it.as_str().unwrap())).join(" ");
        let line = variables
            .iter()
            .fold(line, |line, (name, value)| line.replace(&format!("$({name})"), value));
        let path = format!(
            "{}:{}:$PATH",
            std::path::Path::new(VINI).parent().unwrap().display(),
            in_repository("manifests").display()
        );
        let pod = format!(
            "unshare -pfm --kill-child --mount-proc env PATH={path} KUBECONFIG={machine}.kubeconfig {line}"
        );
        self.testbed.start_server(machine, &pod, greeting);
    }

    fn start_agent_pod(&mut self, number: usize) {
        let (name, address) = (format!("h{number}"), format!("192.0.2.1{number}"));
        self.start_pod(
            &name,
            "agent.yaml",
            &[("NODE_NAME", &name), ("NODE_IP", &address)],
            "of the testbed",
        );
    }

    fn host_of(&self, name: &str) -> String {
        self.wait(name, "Ready")["placement"][0]["host"].as_str().unwrap().into()
    }
}

#[test]
fn one_command_installs_it_and_it_needs_all_its_rights_and_no_more() {
    let mut cluster = Cluster::bare(2, true);
    let installed =
        cluster.sh(&format!("kubectl apply -k {}", in_repository("manifests").display())).exits(0);
    assert_eq!(installed.err, "");
    cluster.wait_for_crds();
    cluster.kubectl("create namespace lab").ok();
    cluster.make_token(HUB, "vini-operator");
    cluster.start_pod(
        HUB,
        "operator.yaml",
        &[("VINI_OPERATOR_SERVICE_HOST", "192.0.2.1")],
        "watching",
    );
    for (number, site) in [(1, "north"), (2, "south")] {
        let node = format!(
            "{{apiVersion: v1, kind: Node, metadata: {{name: h{number}, labels: {{site: {site}}}}}}}"
        );
        cluster.lab().write("node.yaml", format!("---\n{node}"));
        cluster.kubectl("create -f node.yaml").ok();
        cluster.make_token(
            &format!("h{number}"),
            &format!("vini-agent --bound-object-kind Node --bound-object-name h{number}"),
        );
        cluster.start_agent_pod(number);
    }
    cluster.kubectl("wait testbedhosts --all --for=condition=Ready --timeout=90s").ok();
    cluster.log_in("lab");
    for (file, address) in [("operator.yaml", "192.0.2.1"), ("agent.yaml", "192.0.2.11")] {
        let container = manifests::container(file);
        for probe in ["readinessProbe", "livenessProbe"].map(|it| &container[it]["httpGet"]) {
            let [scheme, path] = ["scheme", "path"].map(|key| probe[key].as_str().unwrap());
            cluster
                .sh(&format!(
                    "curl -fk {scheme}://{address}:{}{path}",
                    container["ports"][0]["containerPort"]
                ))
                .ok();
        }
    }

    eventually("the policy is in force", || {
        let posing = "apply --server-side --dry-run=server -f other.json";
        cluster.kubectl("get testbedhost h2 -o json > other.json").ok();
        cluster
            .kubectl(&format!("--kubeconfig h1.kubeconfig {posing} --validate=false"))
            .err
            .contains("only the TestbedHost of its own Node")
    });
    cluster.kubectl("--kubeconfig h1.kubeconfig get experiments").exits(1).says("forbidden");

    let at = |site| format!("nodes: {{a: {{place: {{labels: {{site: {site}}}}}}}}}");
    cluster.apply("south", &at("south"), "up");
    assert_eq!(cluster.host_of("south"), "h2");
    cluster.kubectl("cordon h1").ok();
    eventually("it is cordoned", || cluster.get("testbedhost h1", ".status.state") == "Cordoned");
    cluster.apply("north", &at("north"), "up");
    eventually("it waits", || cluster.status("north")["message"].to_string().contains("cordoned"));
    cluster.kubectl("uncordon h1").ok();
    assert_eq!(cluster.host_of("north"), "h1");
    assert_eq!(
        cluster.get("testbedhost h1", ".metadata.ownerReferences[0].uid"),
        cluster.get("node h1", ".metadata.uid")
    );
    eventually("it has Events", || {
        cluster.kubectl("describe experiment north").ok().contains("vini-operator")
    });

    // An agent that dies leaves its slices running. A pod that is replaced does not, and they are rebuilt.
    cluster.vini("exec north a -- touch /tmp/mark").ok();
    cluster
        .testbed
        .processes("h1", "vini")
        .into_iter()
        .for_each(|pid| _ = kill(pid, Signal::SIGKILL));
    eventually("it is started again", || {
        cluster.lab().read("h1.log").matches("of the testbed").count() == 2
    });
    eventually("its slice is as it was", || {
        cluster.vini("exec north a -- test -e /tmp/mark").code == Some(0)
    });
    cluster.testbed.kill("h1", "supervise-agent");
    cluster.testbed.kill_server("h1");
    cluster.wait_for_reason("north", "Ready", "Degraded");
    cluster.kubectl("delete testbedhost h1").ok();
    eventually("the operator has seen that", || {
        audit::requests(cluster.lab()).iter().any(|it| it.name == "h1" && it.code == 404)
    });
    cluster.start_agent_pod(1);
    cluster.wait("north", "Ready");
    eventually("its slice is rebuilt", || {
        cluster.vini("exec north a -- test ! -e /tmp/mark").code == Some(0)
    });

    cluster.kubectl("delete experiments --all").ok();
    cluster.assert_nothing_is_left();
    let used = BTreeSet::from_iter(audit::requests(cluster.lab()).into_iter().map(|it| it.right));
    assert_eq!(used, audit::granted());
}
