use std::time::Duration;

use super::{files, ns};
use crate::experiment::{Experiment, Values};
use crate::plan::Plan;
use crate::yaml;

const TABLE: &str = "from,to,weight,delay_ms\na,b,1,5\nb,a,2,6\nb,c,3,7\nc,b,3,7\n";

/// With all that is said of it.
fn read(source: &str) -> (Option<Experiment>, String) {
    let files = files(&[
        ("a.csv", TABLE),
        ("a.ns", ns::SIMULATION),
        ("bad.csv", "from,to,weight\na,b,x\n"),
    ]);
    let (plan, found) = Plan::diagnose(source, "test", &files, &Values::new(), None);
    (plan.map(|plan| plan.experiment), yaml::render(&found, source, "test.yaml", false))
}

#[test]
fn what_a_file_writes_goes_over_what_it_imports_and_that_over_its_defaults() {
    let source = "params: {net: a}
topology: {import: '${net}.csv'}
routing: ospf
defaults: {link: {delay: 1s, mtu: 9000}}
nodes: {b: {forwarding: kernel}, pc: {kind: host}}
links: [{ends: [pc, c]}, {ends: [b, 'a:wan'], delay: 9ms}, {ends: [a, b]}]";
    let (experiment, said) = read(source);
    let experiment = experiment.unwrap_or_else(|| panic!("{said}"));
    assert_eq!(
        Vec::from_iter(experiment.nodes.iter().map(|it| it.name.as_str())),
        ["a", "b", "c", "pc"]
    );
    let links = experiment.links.iter().map(|it| {
        (it.name.as_str(), it.wires.each_ref().map(|it| (it.weight, it.delay.0.as_millis())))
    });
    let wanted = [
        ("b~a", [(2, 9), (1, 9)]),
        ("b~c", [(3, 7); 2]),
        ("pc~c", [(1, 1000); 2]),
        ("a~b~2", [(1, 1000); 2]),
    ];
    assert_eq!(Vec::from_iter(links), wanted);
    assert_eq!(
        (experiment.links[0].interfaces[1].as_deref(), experiment.links[1].wires[0].mtu),
        (Some("wan"), 9000)
    );
    assert!(
        said.contains("warning: a.csv is imported with 1 note")
            && said.contains("note: a.csv:2-5: every row"),
        "{said}"
    );
}

#[test]
fn imported_flows_and_events_join_the_files_own_and_end_with_it() {
    let (experiment, said) = read(
        "topology: {import: a.ns}\nrouting: ospf\nduration: 1.5s\nschedule: [{at: 1s, fail: n-2}]\ntraffic: {cbr: {size: 100}}",
    );
    let experiment = experiment.unwrap_or_else(|| panic!("{said}"));
    assert_eq!(
        (experiment.routing_words().as_str(), experiment.duration),
        ("ospf", Duration::from_millis(1500))
    );
    assert_eq!((experiment.schedule.len(), experiment.traffic.len()), (2, 2));
    assert!(format!("{:?}", experiment.traffic[0].load).contains("rate: 800000, size: 100"));
    assert!(said.contains("after this file's `duration` is left out"), "{said}");
}

#[test]
fn a_fault_shows_the_source_and_where_it_is_named() {
    for (source, words) in [
        ("topology: {import: bad.csv}", ["bad.csv:2:5", "the file is named here"]),
        ("topology: {import: gone.gml}", ["cannot read gone.gml", "test.yaml:1:20"]),
        (
            "topology: {import: a.csv, hosts: 1}",
            ["`hosts` cannot stand beside `import`", "test.yaml:1:27"],
        ),
        (
            "topology: {import: a.csv}\nlinks: {}\nnodes: {a: 5}",
            ["`links` must be a list", "a node must be a map"],
        ),
    ] {
        let (experiment, said) = read(source);
        assert!(experiment.is_none() && words.iter().all(|it| said.contains(it)), "{said}");
    }
}

#[test]
fn a_written_link_goes_with_the_imported_one_of_its_name() {
    let script = "set ns [new Simulator]\nforeach it {a b} {set $it [$ns node]}\nforeach it {x y} {set $it [$ns duplex-link $a $b 1Mb 1ms DropTail]}";
    let source = "topology: {import: a.ns}\nlinks: [{ends: [a, b], name: y, delay: 9ms}]";
    let links =
        Plan::read(source, "test", &files(&[("a.ns", script)]), None).unwrap().experiment.links;
    assert_eq!(
        Vec::from_iter(links.iter().map(|it| (it.name.as_str(), it.wires[0].delay.0.as_millis()))),
        [("x", 1), ("y", 9)]
    );
}
