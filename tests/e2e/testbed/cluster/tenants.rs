//! Namespaces as users, and the size of what etcd holds.

use super::Cluster;
use crate::lab::{PAIR, eventually};

#[test]
fn a_namespace_is_a_user_with_its_own_names_quota_and_retention() {
    let mut cluster = Cluster::with_options(1, "--quota nodes=3");
    cluster.apply("same", "nodes: [a, first]", "up");
    cluster.wait("same", "Ready");
    cluster.apply("waits", &format!("duration: 1s\n{PAIR}"), "run");
    eventually("it is queued", || {
        cluster.status("waits")["message"].to_string().contains("the quota of lab is 3 nodes")
    });

    // A slice of another user's has the name that this one would get.
    cluster.lab().write("own.yaml", "nodes: [a]");
    cluster.vini("up own.yaml --name other_same").ok();
    for (namespace, slice) in [("other", "other_same-2"), ("2nd", "n2nd_same-")] {
        cluster.namespace = namespace.into();
        cluster.apply("same", "nodes: [a, second]", "up");
        assert!(cluster.wait("same", "Ready")["slice"].as_str().unwrap().starts_with(slice));
        cluster.log_in(namespace);
        cluster.vini("exec same second -- true").ok();
        cluster.vini("exec lab_same a -- true").exits(2).says("unknown slice");
        assert_eq!(cluster.vini("ls --json").json().as_array().unwrap().len(), 1);
    }

    cluster.namespace = "lab".into();
    cluster.log_in("lab");
    cluster.kubectl("delete experiment same").ok();
    let started = cluster.wait("waits", "Passed")["startedAt"].take();
    cluster.vini("renew waits --for 1s").ok();
    eventually("its results are removed", || cluster.status("waits").get("results").is_none());
    cluster.apply("later", &format!("duration: 6s\n{PAIR}"), "run");
    cluster.wait("later", "Passed");
    assert_eq!(cluster.wait("waits", "Passed")["startedAt"], started);
}

#[test]
fn no_object_of_a_thousand_nodes_comes_near_what_etcd_takes() {
    let cluster = Cluster::new(3);
    let name = |number: usize| format!("router-{:04}", number % 1000);
    let nodes = String::from_iter(
        (0..1000).map(|it| format!("  {}: {{location: [47.6, -122.3]}}\n", name(it))),
    );
    let link = |it| format!("  - {{ends: [{}, {}], delay: 5ms}}\n", name(it), name(it + 1));
    let experiment =
        format!("routing: none\nnodes:\n{nodes}links:\n{}", String::from_iter((0..1000).map(link)));
    cluster.apply("large", &experiment, "up");
    assert_eq!(cluster.wait("large", "Ready")["nodes"], 1000);
    for path in ["namespaces/lab/experiments", "testbedhosts"] {
        let size = cluster.kubectl(&format!("get --raw /apis/vini.testbed/v1/{path}")).ok().len();
        println!("{path}: {size} bytes");
        assert!(size < 300_000);
    }
    cluster.kubectl("delete experiment large").ok();
    cluster.assert_nothing_is_left();
}
