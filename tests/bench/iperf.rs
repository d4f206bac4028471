//! iperf3, as the judge of speed.

use anyhow::{Context, Result};
use serde_json::Value;

use crate::figure::{Figure, ROUNDS, in_turn};
use crate::world::World;

/// The keys of a node that is a server.
pub const SERVER: &str = "run: iperf3 -s, ready: ss -ltn | grep -q 5201";
/// With the server's address to follow.
pub const CLIENT: &str = "iperf3 -J -t 3 -c";

/// A script that starts a server. `there` runs a command where that is to be.
pub fn serve(there: &str) -> String {
    format!("{there} iperf3 -s > /dev/null 2>&1 &\nawait '{there} ss -ltn | grep -q 5201'\n")
}

/// Runs two clients in turn: ours, and the peer's.
pub fn compare(world: &World, work: &str, peer: &str, clients: [String; 2]) -> Result<Figure> {
    let [ours, theirs] = in_turn(ROUNDS, clients, |client| gigabits(&world.sh(client)?))?;
    Ok(Figure::new(work, "Gbit/s", ours).beside(peer, theirs))
}

/// As the receiver has counted them.
pub fn gigabits(report: &str) -> Result<f64> {
    let report: Value = serde_json::from_str(report).context("iperf3 did not finish its report")?;
    let received = report["end"]["sum_received"]["bits_per_second"].as_f64();
    Ok(received.with_context(|| format!("iperf3 failed: {}", report["error"]))? / 1e9)
}
