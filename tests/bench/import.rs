//! How long importing takes, and what refusing a file that is past a limit costs.

use anyhow::{Result, ensure};

use crate::figure::{Figure, ROUNDS, Target, in_turn};
use crate::hostile;
use crate::world::World;

const MOST_SECONDS: f64 = 1.0;
const MOST_MB: f64 = 200.0;
/// Kdl's, the most that an experiment may have, and ten times Kdl's.
const SIZES: [usize; 3] = [754, 5000, 7540];

pub fn measure() -> Result<Vec<Figure>> {
    let (world, mut sources, mut figures) = (World::new()?, Vec::new(), Vec::new());
    if let Ok(corpus) = std::env::var("VINI_CORPUS") {
        sources.extend(["graphml", "gml"].map(|it| (format!("{corpus}/zoo/{it}/Kdl.{it}"), 754)));
    }
    for nodes in SIZES {
        world.write(&format!("{nodes}.gml"), graph(nodes))?;
        sources.push((format!("{nodes}.gml"), nodes));
    }
    for (source, nodes) in sources {
        let (outcome, code) = if nodes > SIZES[1] { ("Refusing", 2) } else { ("Checking", 0) };
        let work = format!("{outcome} {}", source.rsplit('/').next().unwrap_or(&source));
        let script = r#"vini import "$0" > imported.yaml && vini check imported.yaml"#;
        let [time, memory] = costs(&world, &work, &format!("sh -c '{script}' '{source}'"), code)?;
        let most = MOST_SECONDS * nodes as f64 / SIZES[0] as f64;
        figures.extend([time.wanting(Target::AtMost(most)), memory]);
    }
    for hostile::File { name, command, text, words } in hostile::FILES {
        world.write(name, text())?;
        let [time, memory] =
            costs(&world, &format!("Refusing {name}"), &format!("vini {command} {name}"), 2)?;
        ensure!(world.read("errors")?.contains(words), "{name} has another fault");
        figures.extend([
            time.wanting(Target::AtMost(MOST_SECONDS)),
            memory.wanting(Target::AtMost(MOST_MB)),
        ]);
    }
    Ok(figures)
}

/// The time of each run, and the most memory of any.
fn costs(world: &World, work: &str, command: &str, code: u8) -> Result<[Figure; 2]> {
    let [runs] = in_turn(ROUNDS, [()], |()| world.cost(command, code))?;
    let most = runs.iter().map(|&[_, megabytes]| megabytes).fold(0.0, f64::max);
    Ok([Figure::new(work, "s", runs.iter().map(|it| it[0])), Figure::new(work, "MB", [most])])
}

/// Like Kdl: a ring with a chord at each fifth node, coordinates, and labels that repeat.
pub fn graph(nodes: usize) -> String {
    let each = (0..nodes).map(|id| {
        let (latitude, longitude) =
            (30.0 + (id % 97) as f64 / 7.0, -100.0 + (id / 97) as f64 / 3.0);
        let ends = [id + 1].into_iter().chain((id % 5 == 0).then_some(id + 97));
        let edges = String::from_iter(
            ends.map(|to| format!("edge [ source {id} target {} ]\n", to % nodes)),
        );
        format!(
            "node [ id {id} label \"Town {}\" Latitude {latitude} Longitude {longitude} ]\n{edges}",
            id % 600
        )
    });
    format!("graph [\n{}]\n", String::from_iter(each))
}
