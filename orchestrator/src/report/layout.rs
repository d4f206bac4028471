//! Where each node goes on the map: at its location, or else at distances that follow the hops.

use std::collections::VecDeque;

use crate::experiment::Experiment;

pub const WIDTH: f64 = 960.0;
const SIDE_MARGIN: f64 = 90.0;
const MARGIN: f64 = 34.0;
/// Pairs of nodes looked at in all rounds together, which takes some tenths of a second.
const EFFORT: usize = 60_000_000;
const MOST_ROUNDS: usize = 300;
/// Turning by this again and again never comes back to the same direction.
const GOLDEN_ANGLE: f64 = 2.399_963;

type Point = [f64; 2];

/// In pixels, for LANs too, with the height of the picture.
pub fn places(experiment: &Experiment) -> (Vec<Point>, f64) {
    let mut neighbours = vec![Vec::new(); experiment.nodes.len()];
    for [a, b] in experiment.links.iter().map(|link| link.ends) {
        neighbours[a].push(b);
        neighbours[b].push(a);
    }
    let points = by_location(experiment, &neighbours).unwrap_or_else(|| by_hops(&neighbours));
    fitted(&points, (60.0 * (points.len() as f64).sqrt() + 140.0).min(760.0))
}

/// An equirectangular projection, true to scale at the mean latitude. Nodes without a location go beside
/// their neighbours. `None` if too few have one.
fn by_location(experiment: &Experiment, neighbours: &[Vec<usize>]) -> Option<Vec<Point>> {
    let known = Vec::from_iter(experiment.nodes.iter().filter_map(|node| node.location));
    let reach = extents(&known).map(|(_, len)| len).into_iter().fold(0.0, f64::max) / 16.0;
    (reach > 0.0 && 3 * known.len() >= experiment.real_nodes().len()).then_some(())?;
    let squeeze = mean(&known)?[0].to_radians().cos();
    let project = |[latitude, longitude]: Point| [longitude * squeeze, -latitude];
    let mut points = Vec::from_iter(experiment.nodes.iter().map(|node| node.location.map(project)));
    let around = |points: &[Option<Point>], node: usize| {
        Vec::from_iter(neighbours[node].iter().filter_map(|&other| points[other]))
    };
    while let Some(node) =
        (0..points.len()).find(|&it| points[it].is_none() && !around(&points, it).is_empty())
    {
        let (near, angle) = (around(&points, node), GOLDEN_ANGLE * node as f64);
        let ([x, y], reach) = (mean(&near)?, if near.len() > 1 { reach / 2.0 } else { reach });
        points[node] = Some([x + reach * angle.cos(), y + reach * angle.sin()]);
    }
    points.into_iter().collect()
}

/// Stress majorisation (Gansner, Koren and North, 2004), from a start that four far nodes give.
fn by_hops(neighbours: &[Vec<usize>]) -> Vec<Point> {
    let (count, hops) = (neighbours.len(), all_hops(neighbours));
    let mut pivots = Vec::<usize>::new();
    for _ in 0..4 {
        let nearest = |node: &usize| {
            pivots.iter().map(|&pivot| hops[pivot][*node]).min().unwrap_or(hops[0][*node])
        };
        pivots.extend((0..count).rev().max_by_key(nearest));
    }
    let mut points = Vec::from_iter((0..count).map(|node| {
        let along = |axis: usize| {
            f64::from(hops[pivots[2 * axis + 1]][node]) - f64::from(hops[pivots[2 * axis]][node])
        };
        // Nodes that start at one point, or on one line, would never part.
        let angle = GOLDEN_ANGLE * node as f64;
        [along(0) / 2.0 + 0.2 * angle.cos(), along(1) / 2.0 + 0.2 * angle.sin()]
    }));
    for _ in 0..(EFFORT / (count * count).max(1)).min(MOST_ROUNDS) {
        for node in 0..count {
            let (here, mut sum, mut weights) = (points[node], [0.0; 2], 0.0);
            for (there, &hops) in points.iter().zip(&hops[node]).filter(|&(_, &hops)| hops > 0) {
                let (away, wanted) = ([here[0] - there[0], here[1] - there[1]], f64::from(hops));
                let stretch = wanted / (away[0] * away[0] + away[1] * away[1]).sqrt().max(1e-6);
                let weight = 1.0 / (wanted * wanted);
                sum = [0, 1].map(|axis| sum[axis] + weight * (there[axis] + stretch * away[axis]));
                weights += weight;
            }
            if weights > 0.0 {
                points[node] = sum.map(|sum| sum / weights);
            }
        }
    }
    laid_flat(&points)
}

/// Nodes that nothing joins are one hop further apart than any others.
fn all_hops(neighbours: &[Vec<usize>]) -> Vec<Vec<u16>> {
    let mut all = Vec::from_iter((0..neighbours.len()).map(|start| {
        let (mut hops, mut queue) = (vec![u16::MAX; neighbours.len()], VecDeque::from([start]));
        hops[start] = 0;
        while let Some(node) = queue.pop_front() {
            for &next in &neighbours[node] {
                if hops[next] == u16::MAX {
                    hops[next] = hops[node] + 1;
                    queue.push_back(next);
                }
            }
        }
        hops
    }));
    let furthest = all.iter().flatten().copied().filter(|&hops| hops < u16::MAX).max().unwrap_or(0);
    all.iter_mut().flatten().for_each(|hops| *hops = (*hops).min(furthest + 1));
    all
}

/// Turned so that it is widest from left to right, with the first node on the left.
fn laid_flat(points: &[Point]) -> Vec<Point> {
    let middle = mean(points).unwrap_or_default();
    let centred = || points.iter().map(|[x, y]| [x - middle[0], y - middle[1]]);
    let (mixed, excess) =
        centred().fold((0.0, 0.0), |sum, [x, y]| (sum.0 + x * y, sum.1 + x * x - y * y));
    let (sin, cos) = (f64::atan2(2.0 * mixed, excess) / 2.0).sin_cos();
    let side = centred().next().map_or(1.0, |[x, y]| -(x * cos + y * sin).signum());
    centred().map(|[x, y]| [side * (x * cos + y * sin), y * cos - x * sin]).collect()
}

fn fitted(points: &[Point], most_height: f64) -> (Vec<Point>, f64) {
    let [(left, width), (top, height)] = extents(points);
    let scale = Some(((WIDTH - 2.0 * SIDE_MARGIN) / width).min(most_height / height));
    let scale = scale.filter(|scale| scale.is_finite()).unwrap_or(0.0);
    let inset = (WIDTH - width * scale) / 2.0;
    let place = |[x, y]: &Point| {
        [inset + (x - left) * scale, MARGIN + (y - top) * scale]
            .map(|it| (it * 10.0).round() / 10.0)
    };
    (points.iter().map(place).collect(), (height * scale + 2.0 * MARGIN).round())
}

/// The least value and the length along each axis.
fn extents(points: &[Point]) -> [(f64, f64); 2] {
    [0, 1].map(|axis| {
        let least = points.iter().map(|point| point[axis]).fold(f64::INFINITY, f64::min);
        (least, points.iter().map(|point| point[axis] - least).fold(0.0, f64::max))
    })
}

fn mean(points: &[Point]) -> Option<Point> {
    let sum = points.iter().copied().reduce(|a, b| [a[0] + b[0], a[1] + b[1]])?;
    Some(sum.map(|sum| sum / points.len() as f64))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::experiment::tests::good;

    #[test]
    fn no_two_nodes_hide_each_other_and_all_are_in_the_picture() {
        let located = "nodes: {a: {location: [1, 1]}, b: {location: [2, 9]}, c: {}, d: {}}\n\
            links: [{ends: [a, b]}, {ends: [a, c]}, {ends: [a, d]}]";
        let shapes = ["line: 2", "ring: 12", "star: 8", "grid: [4, 5]", "fat-tree: 4", "mesh: 5"];
        let generated = shapes.map(|shape| format!("topology: {{{shape}}}"));
        for source in
            generated.iter().map(String::as_str).chain(["nodes: [a]", "nodes: [a, b, c]", located])
        {
            let (points, height) = places(&good(source));
            for (index, &[x, y]) in points.iter().enumerate() {
                assert!((0.0..WIDTH).contains(&x) && (0.0..height).contains(&y), "{source}");
                assert!(
                    points[..index].iter().all(|it| (it[0] - x).hypot(it[1] - y) > 12.0),
                    "{source}"
                );
            }
        }
    }
}
