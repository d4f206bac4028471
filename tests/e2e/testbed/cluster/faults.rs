//! What goes wrong on a cluster.

use std::time::Instant;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use super::{API, Cluster, audit};
use crate::lab::{PAIR, assert_within, eventually, kinds, pair};
use crate::testbed::{HUB, SPLIT};

impl Cluster {
    fn signal_operator(&self, signal: Signal) {
        kill(Pid::from_raw(self.testbed.servers[HUB].id() as i32), signal).unwrap();
    }

    fn restart_api_server(&mut self) {
        self.testbed.kill_server(API);
        self.start_api_server();
        self.wait_for_crds();
    }

    fn requests_about(&self, name: &str) -> usize {
        audit::requests(self.lab()).iter().filter(|it| it.name == name).count()
    }

    /// By then the operator has looked at every experiment several times.
    fn run_another(&self, name: &str) {
        self.apply(name, &format!("duration: 6s\n{PAIR}"), "run");
        self.wait(name, "Passed");
    }
}

#[test]
fn a_run_finishes_once_whatever_becomes_of_the_operator() {
    let mut cluster = Cluster::new(3);
    let experiment = format!("duration: 12s\n{SPLIT}links: [{{ends: [a, b]}}]
schedule: [{{at: 1s, run: echo once, node: a, name: mark}}]\ntraffic: {{rtt: {{type: ping, from: a, to: b, every: 100ms}}}}");
    cluster.apply("once", &experiment, "run");
    let started = cluster.wait("once", "Ready")["startedAt"].take();
    cluster.testbed.kill_server(HUB);
    cluster.start_operator("");
    let finished = cluster.wait("once", "Passed");
    assert_eq!(finished["startedAt"], started);
    cluster.vini("traces once --out out").ok();
    assert_eq!(cluster.lab().read("out/logs/a/mark.log"), "once\n");
    assert_eq!(cluster.lab().pings("out/traffic/rtt.csv").len(), 120);

    cluster.signal_operator(Signal::SIGTERM);
    assert!(cluster.testbed.servers.remove(HUB).unwrap().wait().unwrap().success());
    let requests = cluster.requests_about("once");
    cluster.start_operator("");
    cluster.run_another("second");
    assert_eq!((cluster.status("once"), cluster.requests_about("once")), (finished, requests));

    // Now only the cluster knows what has run.
    cluster.apply("cut", &format!("duration: 10min\n{PAIR}"), "run");
    cluster.apply("stays", &pair("delay: 10ms"), "up");
    ["cut", "stays"].into_iter().for_each(|name| _ = cluster.wait(name, "Ready"));
    cluster.lose_operator();
    cluster.start_operator("");
    cluster.log_in("lab");
    assert!(cluster.wait_for_reason("cut", "Passed", "Error").contains("It is not run again"));
    eventually("the slice that stays is made again", || {
        cluster.vini("exec stays a -- ping -c 1 b").code == Some(0)
    });
    let kept = cluster.status("once");
    assert_eq!(
        (&kept["result"], &kept["startedAt"], kept.get("results")),
        (&"passed".into(), &started, None)
    );
    assert_eq!(cluster.vini("ls --json").json().as_array().unwrap().len(), 1);
    cluster.kubectl("delete experiments --all").ok();
    cluster.assert_nothing_is_left();
}

#[test]
fn an_invalid_experiment_gets_the_message_of_vini_check_and_is_left_alone_until_it_is_mended() {
    let cluster = Cluster::new(1);
    let spec = |end| {
        format!(
            "{{mode: run, duration: 1s, nodes: [{{name: alpha}}, {{name: beta}}], links: [{{ends: [alpha, {end}], ecn: true}}]}}"
        )
    };
    cluster.apply_spec("typo", &spec("betta")).ok();
    let message = cluster.wait_for_reason("typo", "Accepted", "Invalid");
    cluster.lab().write("typo.yaml", "nodes: [alpha, beta]\nlinks: [{ends: [alpha, betta]}]");
    let (error, help) =
        message.strip_prefix("spec.links[0].ends[1]: ").unwrap().split_once("\n  = ").unwrap();
    cluster.vini("check typo.yaml").exits(2).says(&format!("error: {error}\n")).says(help);
    assert_eq!(cluster.status("typo")["phase"], "Invalid");
    cluster.run_another("other");
    // Its finalizer, a last look, and its status.
    assert_eq!(cluster.requests_about("typo"), 3);
    cluster.apply_spec("typo", &spec("beta")).ok();
    let warning = cluster.wait("typo", "Passed")["warnings"][0].take();
    assert!(warning.as_str().unwrap().starts_with("spec.links[0].ecn: "), "{warning}");

    cluster.apply(
        "start",
        "duration: 1s\nnodes: {a: {setup: 'echo broken; printf \"\\177\\033\"; false'}}",
        "run",
    );
    assert!(cluster.wait_for_reason("start", "Passed", "Error").contains("broken"));
    cluster.apply("start", "duration: 1s\nnodes: [a]", "run");
    cluster.wait("start", "Passed");
    cluster.apply_spec("1st.short", "{mode: run, duration: 10min, nodes: [{name: a}]}").ok();
    cluster.wait("1st.short", "Ready");
    cluster.vini("renew 1st.short --for 1s").ok();
    assert_eq!(cluster.wait("1st.short", "Passed=false")["result"], "interrupted");
    cluster.apply("stays", "nodes: [a]", "up");
    cluster.wait("stays", "Ready");
    cluster.vini("up stays.yaml").exits(2).says("already there");
    cluster.vini("renew stays --for 1s").ok();
    assert_eq!(cluster.wait("stays", "Finished")["message"], "its lifetime has ended");
    cluster
        .apply_spec("stays", "{mode: up, nodes: [{name: b}]}")
        .exits(1)
        .says("has ended cannot change");
    let upload =
        format!("{{mode: up, nodes: [{{name: a}}], inputs: {{upload: {}}}}}", "a".repeat(64));
    cluster.apply_spec("upload", &upload).ok();
    assert!(
        cluster
            .wait_for_reason("upload", "Accepted", "UploadMissing")
            .contains("vini kube manifest")
    );
}

#[test]
fn results_that_cannot_be_written_are_told_of_and_tried_again() {
    let cluster = Cluster::new(1);
    cluster.apply("lab", "nodes: [a]", "up");
    cluster.wait("lab", "Ready");
    cluster
        .sh("cd hub/orchestrator/slices/lab_lab.*; touch results; $VINI renew lab --for 1s")
        .ok();
    eventually("it says so", || {
        cluster.status("lab")["message"].to_string().contains("cannot write its results")
    });
    assert_eq!(cluster.status("lab")["phase"], "Collecting");
    cluster.sh("rm hub/orchestrator/slices/lab_lab.*/results").ok();
    cluster.wait("lab", "Passed");
}

#[test]
fn a_conflict_a_restart_of_the_api_server_and_an_expired_watch_are_survived() {
    let mut cluster = Cluster::new(2);
    cluster.lab().write("api/meddle", "");
    cluster.apply("lab", &pair("delay: 5ms"), "up");
    cluster.wait("lab", "Ready");
    assert!(audit::requests(cluster.lab()).iter().any(|it| it.name == "lab" && it.code == 409));

    cluster.apply("unseen", "duration: 8s\nnodes: {a: {place: {host: h2}}}", "run");
    eventually("it has started", || cluster.status("unseen")["startedAt"].is_string());
    cluster.testbed.kill_server(API);
    cluster.testbed.kill_server("h1");
    cluster.start_agent(1);
    eventually("the run ends without the API server", || {
        cluster.vini("status unseen --json").json()["phase"] == "finished"
    });
    assert_within(cluster.least_rtt_ms("lab"), 9.0..29.0);
    cluster.start_api_server();
    cluster.wait_for_crds();
    cluster.wait("unseen", "Passed");

    // A server that has just started remembers no earlier change.
    cluster.signal_operator(Signal::SIGSTOP);
    cluster.restart_api_server();
    cluster.apply("lab", &pair("delay: 30ms"), "up");
    cluster.restart_api_server();
    cluster.signal_operator(Signal::SIGCONT);
    assert_eq!(cluster.wait("lab", "Ready")["observedGeneration"], 2);
    assert_within(cluster.least_rtt_ms("lab"), 59.0..89.0);
    assert!(
        cluster
            .lab()
            .read("hub.log")
            .contains("experiments begins anew: the API server answered 410")
    );
}

#[test]
fn deleting_an_experiment_whose_host_is_gone_takes_thirty_seconds() {
    let mut cluster = Cluster::new(2);
    cluster.apply("lab", SPLIT, "up");
    cluster.wait("lab", "Ready");
    cluster.testbed.kill_server("h2");
    assert!(cluster.wait_for_reason("lab", "Ready", "Degraded").contains("host h2 is lost"));
    eventually("the host says so too", || cluster.get("testbedhost h2", ".status.state") == "Lost");
    let began = Instant::now();
    cluster.kubectl("delete experiment lab --wait=false").ok();
    assert!(cluster.wait_for_reason("lab", "Ready", "Terminating").contains("up to 30 s"));
    eventually("it is gone", || cluster.get("experiments", ".items") == "[]");
    assert_within(began.elapsed().as_secs_f64(), 29.0..60.0);
    assert_eq!(
        [&"h1", &"h2"].map(|host| cluster.testbed.processes(host, "vini-keeper").is_empty()),
        [true, false]
    );
    cluster.kubectl("delete testbedhost h2").ok();
    eventually("the host is forgotten", || !cluster.vini("hosts").ok().contains("h2"));
    cluster.start_agent(2);
    cluster.wait_for_hosts(2);
    cluster.assert_nothing_is_left();

    cluster.apply("lab", SPLIT, "up");
    cluster.wait("lab", "Ready");
    cluster.testbed.kill_server(HUB);
    cluster
        .kubectl(r#"patch experiment lab --type merge -p '{"metadata": {"finalizers": null}}'"#)
        .ok();
    cluster.kubectl("delete experiment lab").ok();
    cluster.start_operator("");
    eventually("the slice without a resource is removed", || {
        cluster.vini("ls --json").ok().trim() == "[]"
    });
    cluster.assert_nothing_is_left();
}

#[test]
fn the_operator_says_what_it_lacks_and_a_host_what_makes_it_unfit() {
    let mut cluster = Cluster::bare(2, false);
    cluster.sh("KUBECONFIG=none $VINI serve --kubernetes").exits(3).says("set KUBECONFIG");
    cluster
        .sh("KUBECONFIG=api/operator.kubeconfig $VINI serve --kubernetes")
        .exits(3)
        .says("vini kube crds | kubectl apply");
    cluster.install_crds();
    cluster.start_operator("");
    cluster.apply("early", PAIR, "up");
    cluster.wait_for_reason("early", "Accepted", "DoesNotFit");
    let without_tun = "export KUBECONFIG=api/agent.kubeconfig
        unshare -m sh -ec 'mount -t tmpfs none /dev/net; $VINI agent --kubernetes --name h2.example.org --address 192.0.2.12'";
    cluster.testbed.sh("h2", without_tun).exits(3).says("cannot run slices");
    eventually("it is unfit", || {
        cluster.get("testbedhost h2.example.org", ".status.state") == "Unfit"
    });
    assert!(cluster.kubectl("get testbedhosts -o wide").ok().contains("/dev/net/tun"));
    cluster.start_agent(1);
    assert_eq!(cluster.wait("early", "Ready")["placement"][0]["host"], "h1");
    cluster
        .sh("$VINI token admin > admin.token; $VINI login admin.token; $VINI hosts --forget h1")
        .exits(2)
        .says("kubectl delete testbedhost h1");
    cluster.vini("down lab_early").exits(2);
    cluster.vini("traces lab_early --out out").ok();
    assert!(!kinds(&cluster.lab().json_lines("out/events.jsonl")).contains(&"host_lost"));
}
