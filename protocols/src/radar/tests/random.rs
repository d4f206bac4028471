//! Section 4's random networks of 60 routers, five at each of four densities.

use plotters::prelude::*;
use rand_pcg::Pcg64Mcg;
use rand_pcg::rand_core::{Rng, SeedableRng};

use super::*;

const ROUTERS: usize = 60;
const DENSITIES: [usize; 4] = [6, 15, 30, 45];
const NETWORKS: u64 = 5;
const SECONDS: u64 = 30;
const PLOT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/radar-cost.svg");

/// A random tree and 30 more links, whose weights leave no ties. All members start at once.
fn run(members: usize, seed: u64) -> Net {
    let mut random = Pcg64Mcg::seed_from_u64(seed);
    let mut below = |limit: usize| random.next_u64() as usize % limit;
    let mut links = Vec::from_iter((1..ROUTERS).map(|router| [below(router), router]));
    links.extend((0..30).map(|_| [below(ROUTERS), below(ROUTERS)]).filter(|[a, b]| a != b));
    let mut net =
        Net::weighted(links.into_iter().map(|ends| (ends, 100_000 + below(100_000) as u32)));
    while net.members.len() < members {
        start(&mut net, below(ROUTERS), Rules::default());
    }
    net.run(SECONDS as f64);
    net
}

/// For each density, the kbit/s of all probes over all links in each second.
fn plot(costs: &[Vec<f64>]) -> String {
    let mut svg = String::new();
    let page = SVGBackend::with_string(&mut svg, (880, 340)).into_drawing_area();
    page.fill(&WHITE).unwrap();
    let colours = [(0, 114, 178), (0, 158, 115), (230, 159, 0), (213, 94, 0)]
        .map(|(r, g, b)| RGBColor(r, g, b));
    for (half, is_each) in page.split_evenly((1, 2)).iter().zip([true, false]) {
        let share = |members: usize| if is_each { members as f64 } else { 1.0 };
        let peaks = costs
            .iter()
            .zip(DENSITIES)
            .flat_map(|(all, members)| all.iter().map(move |it| it / share(members)));
        let title = if is_each { "Probes of one member" } else { "Probes of all members" };
        let mut chart = ChartBuilder::on(half);
        let chart = chart
            .caption(title, ("sans-serif", 18))
            .margin(12)
            .x_label_area_size(40)
            .y_label_area_size(52);
        let mut chart = chart
            .build_cartesian_2d(0.0..SECONDS as f64, 0.0..peaks.fold(0.0, f64::max) * 1.05)
            .unwrap();
        let mut mesh = chart.configure_mesh();
        mesh.max_light_lines(0)
            .label_style(("sans-serif", 14))
            .x_label_formatter(&|it| format!("{it:.0}"))
            .y_label_formatter(&|it| format!("{it:.0}"));
        mesh.x_desc("seconds from the start").y_desc("kbit/s over all links").draw().unwrap();
        for ((all, members), colour) in costs.iter().zip(DENSITIES).zip(colours) {
            let line = LineSeries::new(
                (0..).map(f64::from).zip(all.iter().map(|it| it / share(members))),
                colour.stroke_width(2),
            );
            let key = move |(x, y)| PathElement::new([(x, y), (x + 16, y)], colour.stroke_width(2));
            chart.draw_series(line).unwrap().label(format!("{members} members")).legend(key);
        }
        let mut legend = chart.configure_series_labels();
        legend
            .position(SeriesLabelPosition::UpperRight)
            .label_font(("sans-serif", 14))
            .background_style(WHITE)
            .draw()
            .unwrap();
    }
    drop(page);
    svg
}

#[test]
fn the_overlay_is_connected_and_no_tunnel_passes_a_member_at_the_cost_that_the_manual_plots() {
    let costs = DENSITIES.map(|members| {
        let (mut cost, mut tunnels) = (vec![0.0; SECONDS as usize], 0);
        for seed in 0..NETWORKS {
            let net = run(members, seed);
            assert!(
                net.members.keys().all(|&it| net.status(it).tunnels.routes.len() == members - 1)
            );
            for [a, b] in net.tunnels() {
                let passed = [&net.paths[a][&b], &net.paths[b][&a]].into_iter().flatten();
                assert_eq!(passed.filter(|it| net.members.contains_key(it)).count(), 4);
                tunnels += 1;
            }
            for (&second, &bytes) in net.probe_bytes.range(..SECONDS) {
                cost[second as usize] += bytes as f64 * 8e-3 / NETWORKS as f64;
            }
        }
        let (peak, late) =
            (cost.iter().copied().fold(0.0, f64::max), cost[20..].iter().sum::<f64>() / 10.0);
        println!(
            "{members} members: {} tunnels, {peak:.0} kbit/s at most and {late:.1} from 20 s",
            tunnels / NETWORKS
        );
        cost
    });
    if std::env::var_os("VINI_UPDATE").is_some() {
        std::fs::write(PLOT, plot(&costs)).unwrap();
    }
    assert!(
        std::fs::read_to_string(PLOT).unwrap() == plot(&costs),
        "run this test with VINI_UPDATE=1"
    );
}
