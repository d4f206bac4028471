//! The cases of figures 1 to 3, which are also the four changes of section 4.

use super::*;
use crate::overlay::Event;

/// Behind S's one link and a legacy router, 1: a second ring of 2, 3 and 4. Behind 4 is the third, of 5 to 7.
const RINGS: [[usize; 2]; 7] = [[0, 1], [1, 2], [1, 3], [1, 4], [4, 5], [4, 6], [4, 7]];

/// That after two rings, to two decimals.
fn second_threshold(net: &Net) -> String {
    let search = &net.status(0).interfaces["to1"];
    format!("{:.2}", search.history.get(2).map_or(search.threshold, |ring| ring.before))
}

#[test]
fn figure_1a_the_search_goes_on_past_the_first_neighbour() {
    let mut net = started(&[[0, 1], [1, 2], [1, 3], [3, 4]], &[0, 2, 4], paper());
    assert_eq!(neighbours(&net, 0), [2, 4]);
    assert_eq!(with_state(&net, 0, State::Inactive), [1, 3]);
    assert!(net.carries(0, 4, ICMP));
}

#[test]
fn figure_1b_a_member_hides_those_behind_it_until_it_stops_and_again_when_it_resumes() {
    let rules = Rules { threshold: 3.0, ..paper() };
    let mut net = started(&[[0, 1], [1, 2], [1, 3], [1, 4]], &[0, 1, 2, 3], rules);
    assert_eq!((neighbours(&net, 0), with_state(&net, 0, State::Hidden)), (vec![1], vec![2, 3, 4]));
    assert!(net.status(0).targets.iter().all(|it| it.answered_by.as_deref() == Some("m1")));
    assert!(net.status(1).probes_intercepted >= 3 && net.carries(0, 3, ICMP));
    net.members.remove(&1);
    net.run(10.0);
    assert_eq!((neighbours(&net, 0), with_state(&net, 0, State::Down)), (vec![2, 3], vec![1]));
    assert!(net.carries(0, 3, ICMP));
    start(&mut net, 1, rules);
    net.run(2.0);
    assert_eq!(net.tunnels(), [[0, 1], [1, 2], [1, 3]]);
}

#[test]
fn figure_2a_a_new_member_lowers_the_threshold_and_so_excludes_a_far_one() {
    let mut net = started(&RINGS, &[0, 2, 5], paper());
    assert_eq!((second_threshold(&net), neighbours(&net, 0)), ("4.40".into(), vec![2, 5]));
    start(&mut net, 3, paper());
    net.run(3.0);
    assert_eq!((second_threshold(&net), neighbours(&net, 0)), ("2.92".into(), vec![2, 3]));
    assert_eq!(with_state(&net, 0, State::Excluded), [5]);
}

#[test]
fn a_new_member_on_the_path_excludes_the_one_behind_it() {
    let mut net = started(&RINGS, &[0, 5], paper());
    assert_eq!(neighbours(&net, 0), [5]);
    start(&mut net, 4, paper());
    net.run(3.0);
    assert_eq!(net.tunnels(), [[0, 4], [4, 5]]);
}

#[test]
fn figures_2b_and_2c_a_broken_link_lets_another_in_and_the_new_route_brings_the_first_back() {
    // X is 3, and has a spare link to 7. Y is 5.
    let mut net = started(&[&RINGS[..], &[[3, 7]]].concat(), &[0, 2, 3, 5], paper());
    assert_eq!((second_threshold(&net), neighbours(&net, 0)), ("2.92".into(), vec![2, 3]));
    net.broken.insert([1, 3]);
    net.run(10.0);
    // With X goes 7, which it hid, and which is in the third ring.
    assert_eq!((second_threshold(&net), neighbours(&net, 0)), ("4.40".into(), vec![2, 5]));
    converge(&mut net);
    net.run(3.0);
    assert_eq!((neighbours(&net, 0), net.status(0).targets[2].hops), (vec![2, 3, 5], Some(4)));
    net.broken.clear();
    converge(&mut net);
    net.run(3.0);
    assert_eq!((neighbours(&net, 0), net.status(0).targets[2].hops), (vec![2, 3], Some(2)));
}

#[test]
fn figure_3_a_member_that_recovers_is_found_again_by_one_that_it_does_not_look_for() {
    // N is 0, Y is 2 and X is 5.
    let mut net = started(&RINGS, &[0, 2, 3], paper());
    start(&mut net, 5, paper());
    net.run(10.0);
    assert!(neighbours(&net, 5).contains(&0) && !neighbours(&net, 0).contains(&5));
    net.members.remove(&0);
    net.run(60.0);
    assert_eq!([2, 5].map(|it| with_state(&net, it, State::Down)), [[0], [0]]);
    let since = net.now;
    start(&mut net, 0, paper());
    net.run(10.0);
    let is_back = |event: &Event| matches!(event, Event::Neighbour { state: State::Neighbour, .. });
    assert!(net.time_until(since, 2, is_back) < 1.0 && net.time_until(since, 5, is_back) < 5.5);
    assert_eq!(with_state(&net, 0, State::Unprobed), [5, 6, 7]);
}

#[test]
fn a_neighbour_whose_only_path_breaks_is_lost_within_10_s_whenever_that_happens() {
    let times = Vec::from_iter((0..100).map(|step| {
        let mut net = started(&[[0, 1], [1, 2]], &[0, 2], Rules::default());
        net.run(20.0 + f64::from(step) * 0.05);
        let since = net.now;
        net.broken.insert([1, 2]);
        net.run(10.0);
        net.time_until(since, 0, |event| {
            matches!(event, Event::Neighbour { state: State::Down, .. })
        })
    }));
    let [least, most] =
        [f64::min, f64::max].map(|pick| times.iter().copied().reduce(pick).unwrap());
    println!("a lost neighbour is noticed in {least:.1} s to {most:.1} s");
    assert!(most < 8.1);
}

#[test]
fn a_member_on_one_of_two_equal_paths_hides_the_target_whichever_the_probe_takes() {
    let mut net = started(&[[0, 1], [0, 2], [1, 3], [2, 3]], &[0, 2, 3], paper());
    assert_eq!(neighbours(&net, 0), [2, 3]);
    let route = |interface: &str, hops, before: &[usize]| Route {
        interface: interface.into(),
        hops,
        before: before.iter().map(|&it| underlay(it)).collect(),
    };
    let routes = [route("a", 1, &[]), route("b", 1, &[]), route("a", 2, &[1, 2])];
    let table = Table { routes: (1..).map(underlay).zip(routes).collect(), ..Table::default() };
    net.with(0, |member, now| member.handle_table(table, now));
    net.run(3.0);
    assert_eq!((neighbours(&net, 0), with_state(&net, 0, State::Hidden)), (vec![2], vec![3]));
}

#[test]
fn a_bridge_joins_what_the_thresholds_leave_apart() {
    // Two stars of members, with a legacy router at each centre.
    let links = [[0, 1], [0, 2], [0, 3], [0, 4], [4, 5], [5, 6], [5, 7], [5, 8]];
    for bridges in [false, true] {
        let mut net = started(&links, &[1, 2, 3, 6, 7, 8], Rules { bridges, ..paper() });
        net.run(20.0);
        assert_eq!(net.carries(1, 8, ICMP), bridges);
    }
}
