//! Testbeds on Kubernetes: real kubectl, Kubernetes' own API server, and agents on hosts that are namespaces.
//!
//! `make test-kube` puts their programs on the `PATH`. With `VINI_CLUSTER`, which names a kubeconfig, the tests of
//! `anywhere` use that cluster and the vini that is installed there.

mod anywhere;
mod audit;
mod faults;
mod installed;
mod tenants;

use std::collections::BTreeMap;
use std::fs;

use serde_json::Value;

use super::{HUB, Testbed};
use crate::lab::{Lab, Ran, Started, eventually, in_repository};

/// The hub, by another name for another server.
const API: &str = "api";
const AS_ADMIN: &str =
    "export KUBECONFIG=\"${VINI_CLUSTER:-$PWD/api/admin.kubeconfig}\" KUBECACHEDIR=\"$PWD/cache\"";
const NAMESPACE: &str = "lab";

struct Cluster {
    testbed: Testbed,
    namespace: String,
    /// Only on someone's own cluster.
    forward: Option<Started>,
    /// It is a whole kube-apiserver.
    is_full: bool,
}

impl Cluster {
    /// With its operator, its agents, and a user of its namespace who is logged in.
    fn new(hosts: usize) -> Self {
        Self::with_options(hosts, "")
    }

    fn with_options(hosts: usize, options: &str) -> Self {
        let mut cluster = Self::bare(hosts, false);
        cluster.install_crds();
        cluster.start_operator(options);
        (1..=hosts).for_each(|number| cluster.start_agent(number));
        cluster.wait_for_hosts(hosts);
        cluster.log_in(NAMESPACE);
        cluster
    }

    /// The cluster that is asked for, or else one of the test's own.
    fn any(hosts: usize) -> Self {
        if std::env::var_os("VINI_CLUSTER").is_none() {
            return Self::new(hosts);
        }
        let testbed = Testbed::on(Lab::new(), BTreeMap::new());
        let namespace = testbed
            .lab
            .home
            .parent()
            .unwrap()
            .file_name()
            .unwrap()
            .to_str()
            .unwrap()
            .to_lowercase();
        let mut cluster = Self { testbed, namespace, forward: None, is_full: true };
        cluster.sh("kubectl create namespace $NS; touch forward.log").ok();
        let forward =
            "exec kubectl -n vini-system port-forward service/vini-operator :7700 > forward.log";
        cluster.forward = Some(cluster.start_sh(forward));
        eventually("the port is forwarded", || cluster.lab().read("forward.log").contains(" -> "));
        cluster.sh("kubectl -n vini-system exec deploy/vini-operator -- vini token user $NS > user.token
            $VINI login user.token --address $(awk '{print $3; exit}' forward.log)").ok();
        cluster
    }

    /// Only the API server.
    fn bare(hosts: usize, is_full: bool) -> Self {
        let mut testbed = Testbed::wired(hosts);
        testbed.machines.insert(API.into(), testbed.machines[HUB]);
        let mut cluster = Self { testbed, namespace: NAMESPACE.into(), forward: None, is_full };
        cluster.sh("command -v apiserver && command -v kubectl || { echo 'use `make test-kube`'; false; }").ok();
        cluster.start_api_server();
        cluster
    }

    fn start_api_server(&mut self) {
        let full = if self.is_full { "-full kube-apiserver" } else { "" };
        self.testbed.start_server(
            API,
            &format!("apiserver -dir api -address 192.0.2.1 {full}"),
            "",
        );
        eventually("the API server is ready", || {
            self.lab().path("api/server.key").exists()
                && self.kubectl("get --raw /healthz").code == Some(0)
        });
    }

    fn install_crds(&self) {
        self.kubectl(&format!("apply -f {}", in_repository("manifests/crds.yaml").display())).ok();
        self.wait_for_crds();
    }

    fn wait_for_crds(&self) {
        eventually("they are served", || {
            self.kubectl("get experiments,testbedhosts").code == Some(0)
        });
    }

    fn start_operator(&mut self, options: &str) {
        let command =
            format!("env KUBECONFIG=api/operator.kubeconfig $VINI serve --kubernetes {options}");
        self.testbed.start_server(HUB, &command, "watching experiments");
    }

    fn start_agent(&mut self, number: usize) {
        let options = format!("--kubernetes --name h{number} --address 192.0.2.1{number}");
        let command = format!("env KUBECONFIG=api/agent.kubeconfig $VINI agent {options}");
        self.testbed.start_server(&format!("h{number}"), &command, "of the testbed");
    }

    fn wait_for_hosts(&self, hosts: usize) {
        let wanted = vec!["Up"; hosts].join(" ");
        eventually("all hosts are up", || {
            self.get("testbedhosts", ".items[*].status.state") == wanted
        });
    }

    fn log_in(&self, user: &str) {
        self.sh(&format!(
            "$VINI token user {user} > user.token; $VINI login user.token --address 127.0.0.1"
        ))
        .ok();
    }

    fn lab(&self) -> &Lab {
        &self.testbed.lab
    }

    fn is_own(&self) -> bool {
        !self.testbed.machines.is_empty()
    }

    /// The script finds its namespace as `$NS`.
    fn start_sh(&self, script: &str) -> Started {
        let mut command =
            if self.is_own() { self.testbed.command(HUB) } else { self.lab().command("env") };
        Started::new(command.env("NS", &self.namespace).args([
            "sh",
            "-ec",
            &format!("{AS_ADMIN}\n{script}"),
        ]))
    }

    fn sh(&self, script: &str) -> Ran {
        self.start_sh(script).finish()
    }

    fn kubectl(&self, arguments: &str) -> Ran {
        self.sh(&format!("kubectl -n $NS {arguments}"))
    }

    fn vini(&self, arguments: &str) -> Ran {
        self.sh(&format!("$VINI {arguments}"))
    }

    #[track_caller]
    fn get(&self, what: &str, path: &str) -> String {
        self.kubectl(&format!("get {what} -o 'jsonpath={{{path}}}'")).ok()
    }

    /// As `NAME.yaml`, and so as the experiment `NAME`.
    #[track_caller]
    fn apply(&self, name: &str, experiment: &str, mode: &str) {
        self.lab().write(&format!("{name}.yaml"), experiment);
        self.vini(&format!("kube manifest {name}.yaml --mode {mode} > {name}.manifest")).ok();
        self.kubectl(&format!("apply -f {name}.manifest")).ok();
    }

    /// A spec as it is, with nothing checked before.
    fn apply_spec(&self, name: &str, spec: &str) -> Ran {
        let head =
            format!("apiVersion: vini.testbed/v1\nkind: Experiment\nmetadata: {{name: {name}}}");
        self.lab().write("spec.manifest", format!("{head}\nspec: {spec}\n"));
        self.kubectl("apply -f spec.manifest")
    }

    /// Returns its status then.
    #[track_caller]
    fn wait(&self, name: &str, condition: &str) -> Value {
        let waited = self
            .kubectl(&format!("wait experiment/{name} --for=condition={condition} --timeout=200s"));
        let status = self.status(name);
        assert_eq!(waited.code, Some(0), "{}{status:#}", waited.err);
        status
    }

    fn status(&self, name: &str) -> Value {
        self.kubectl(&format!("get experiment {name} -o json")).json()["status"].take()
    }

    /// Returns that condition's message.
    #[track_caller]
    fn wait_for_reason(&self, name: &str, kind: &str, reason: &str) -> String {
        let mut found = Value::Null;
        eventually(&format!("{kind} has the reason {reason}"), || {
            let status = self.status(name);
            found = status["conditions"]
                .as_array()
                .into_iter()
                .flatten()
                .find(|it| it["type"] == kind)
                .cloned()
                .unwrap_or_default();
            found["reason"] == reason
        });
        found["message"].as_str().unwrap().into()
    }

    fn least_rtt_ms(&self, slice: &str) -> f64 {
        super::least_rtt_ms(
            &self.vini(&format!("exec {slice} a -- ping -q -c 20 -i 0.02 -W 5 b")).ok(),
        )
    }

    #[track_caller]
    fn assert_nothing_is_left(&self) {
        assert_eq!(self.get("experiments", ".items"), "[]");
        assert_eq!(self.vini("ls --json").ok().trim(), "[]");
        if self.is_own() {
            self.testbed.assert_no_slice_is_left();
        }
    }

    /// Its volume goes with it.
    fn lose_operator(&mut self) {
        self.testbed.kill_server(HUB);
        fs::remove_dir_all(self.lab().path("hub/orchestrator")).unwrap();
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        if !self.is_own() {
            self.sh("kubectl delete namespace $NS --wait=false");
        } else if !std::thread::panicking() {
            audit::assert_allowed(&audit::requests(self.lab()));
        }
    }
}
