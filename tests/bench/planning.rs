//! What a testbed's orchestrator needs to plan an experiment, in the process that tries the plan out.

use anyhow::Result;
use serde_json::json;

use crate::figure::Figure;
use crate::world::World;

const EXPERIMENTS: [(&str, &str, &str); 4] = [
    ("grid of 1,000 routers", "grid: [25, 40]", "ospf"),
    ("grid of 5,000 routers", "grid: [50, 100]", "none"),
    ("ring of 100 routers with 49 hosts each", "ring: 100, hosts: 49", "static"),
    ("grid of 5,000 routers", "grid: [50, 100]", "ospf"),
];
const MOST_BYTES: u64 = 8 << 30;

pub fn measure() -> Result<Vec<Figure>> {
    let (world, mut figures) = (World::new()?, Vec::new());
    for (name, topology, routing) in EXPERIMENTS {
        let source = format!("routing: {routing}\ntopology: {{{topology}}}");
        world.write("submission.json", json!({"source": source}).to_string())?;
        let [seconds, megabytes] =
            world.cost(&format!("vini trial {MOST_BYTES} < submission.json"), 0)?;
        let work = format!("Planning a {name}, {routing}");
        figures.extend([Figure::new(&work, "s", [seconds]), Figure::new(work, "MB", [megabytes])]);
    }
    Ok(figures)
}
