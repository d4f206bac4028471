//! The Resilient Overlay Network, in slices and `alone`.

mod alone;
mod experiments;
mod slices;

use serde_json::Value;

use crate::lab::number;

/// From time zero on: the time and the new path of each change between two members.
pub fn changes(events: &[Value], from: &str, to: &str) -> Vec<(f64, String)> {
    let is_wanted =
        |it: &&Value| it["kind"] == "overlay_path" && it["from"] == from && it["to"] == to;
    let all = events.iter().filter(is_wanted).map(|it| (number(&it["t"]), words(&it["path"])));
    all.filter(|&(t, _)| t >= 0.0).collect()
}

/// By a member's status, for latency and under no policy.
pub fn path(status: &Value, to: &str) -> String {
    let mut routes = status["routes"].as_array().into_iter().flatten();
    let route =
        routes.find(|it| it["to"] == to && it["metric"] == "latency" && it["policy"].is_null());
    route.map_or(String::new(), |route| words(&route["path"]))
}

fn words(path: &Value) -> String {
    Vec::from_iter(path.as_array().unwrap().iter().map(|it| it.as_str().unwrap())).join(" ")
}
