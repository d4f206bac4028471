use super::{import, import_from, refused};

pub const GRAPHML: &str = r#"<?xml version="1.0"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="l" for="node" attr.name="label"/><key id="y" for="node" attr.name="Latitude"/>
<key id="x" for="node" attr.name="Longitude"/><key id="c" for="node" attr.name="Country"/>
<key id="s" for="edge" attr.name="LinkSpeedRaw"/><key id="t" for="edge" attr.name="LinkLabel"/>
<graph edgedefault="undirected">
<node id="0"><data key="l">São Paulo</data><data key="y">0</data><data key="x">0</data></node>
<node id="1"><data key="l">NO</data><data key="y">0</data><data key="x">9.0</data><data key="c">Norway</data></node>
<node id="2"><data key="l">no</data></node>
<node id="3"><data key="l">?</data></node>
<node id="4"><data key="l">R&amp;D &#233;</data></node>
<edge source="0" target="1"><data key="s">1.0E9</data></edge>
<edge source="1" target="0"><data key="t">OC48/STM16</data></edge>
<edge source="1" target="1"/>
<edge source="1" target="2"><data key="t">&lt;= 10 Mbps</data></edge>
<edge source="3" target="4"/>
</graph></graphml>
"#;
pub const GML: &str = r#"# A comment [
graph [
  multigraph 1
  node [ id 0 label "S&atilde;o Paulo" Latitude 0 Longitude 0 ]
  node [ id 1 label "NO" Latitude 0 Longitude 9.0 Country "Norway" ]
  node [ id 2 label "no" ] node [ id 3 label "?" ]
  node [ id 4 label "R&amp;D é" ]
  edge [ source 0 target 1 LinkSpeed "1" LinkSpeedUnits "G" ]
  edge [ source 1 target 0 LinkLabel "OC48/STM16" ]
  edge [ source 1 target 1 ]
  edge [ source 1 target 2 LinkLabel "<= 10 Mbps" ]
  edge [ source 3 target 4 ]
]
"#;
pub const SNDLIB: &str = "?SNDlib native format; type: network; version: 1.0
META (
  unit = GBITPERSEC
  origin = a (partly) made-up net :)
)
NODES (
  Köln ( 6.9 50.9 )
  Bonn (7.1 50.7)  # south
  Lone
)
LINKS (
  L1 ( Köln Bonn ) 2.50 0.00 1.5 0.00 ( 40.00 3290.00 )
  L2 ( Bonn Lone ) 0.00 0.00 4.0 0.00 ( )
)
DEMANDS (
  D1 ( Köln Bonn ) 1 3580.00 UNLIMITED
)
ADMISSIBLE_PATHS (
  D1 (
    P_0 ( L1 )
  )
)
";

fn gml(edges: &[&str]) -> String {
    let edges =
        String::from_iter(edges.iter().map(|keys| format!("edge [ source 0 target 1 {keys} ]\n")));
    format!("graph [ node [ id 0 label \"a\" ] node [ id 1 label \"b\" ]\n{edges}]")
}

#[test]
fn an_untidy_map_gives_unique_names_delays_rates_and_parallel_links() {
    let wanted = r#"defaults:
  link: {delay: 5.004ms}
nodes:
  Sao-Paulo: {location: [0.0, 0.0]}  # São Paulo
  "NO": {location: [0.0, 9.0]}
  no-2: {}  # no
  n3: {}  # ?
  R-D-e: {}  # R&D é
links:
  - {ends: [Sao-Paulo, "NO"], rate: 1Gbit}
  - {ends: ["NO", Sao-Paulo], rate: 2.48832Gbit}  # OC48/STM16
  - {ends: ["NO", no-2]}  # <= 10 Mbps
  - {ends: [n3, R-D-e]}
"#;
    let (graphml, gml) = (import("a.graphml", GRAPHML), import("a.gml", GML));
    assert_eq!([graphml.body(), gml.body()], [wanted; 2]);
    graphml
        .notes("a.graphml:14: a self-loop at `NO` is dropped")
        .notes("a.graphml:8: attributes of nodes are not carried over: `Country`");
    gml.notes("a.gml:11-12: a link without a delay, or coordinates at both ends, gets the median delay, 5.004ms");
}

#[test]
fn a_label_that_is_a_name_keeps_it_and_long_ones_stay_apart() {
    let long = "x".repeat(70);
    let labels = ["a", "a", "a-2", "localhost", &long, &long, "None"];
    let nodes = String::from_iter(
        labels.iter().enumerate().map(|(id, label)| format!("node [ id {id} label \"{label}\" ]")),
    );
    let text = import("a.gml", &format!("graph [ {nodes} ]")).body();
    let names =
        Vec::from_iter(text.lines().skip(1).map(|line| line.trim().split(':').next().unwrap()));
    assert_eq!(
        names,
        ["a", "a-3", "a-2", "localhost-2", &long[..63], &format!("{}-2", &long[..61]), "n6"]
    );
}

#[test]
fn yed_gives_labels_arrows_and_groups() {
    let graphml = r#"<graphml xmlns:y="http://www.yworks.com/xml/graphml">
<key for="node" id="d6" yfiles.type="nodegraphics"/><key for="edge" id="d9" yfiles.type="edgegraphics"/>
<key for="edge" id="w" attr.name="weight"><default>7</default></key>
<graph edgedefault="directed">
<node id="n0"><data key="d6"><y:GroupNode><y:NodeLabel>Site</y:NodeLabel></y:GroupNode></data><graph edgedefault="directed">
  <node id="n0::n0"><data key="d6"><y:ShapeNode><y:Geometry x="5" y="9"/><y:NodeLabel>core
one<y:LabelModel><y:Smart/></y:LabelModel></y:NodeLabel></y:ShapeNode></data></node></graph></node>
<node id="n1"><data key="d6"><y:ShapeNode><y:NodeLabel><![CDATA[<html><b>edge</b></html>]]></y:NodeLabel></y:ShapeNode></data></node>
<edge source="n0::n0" target="n1"><data key="d9"><y:Line><y:EdgeLabel>10 GE</y:EdgeLabel></y:Line></data></edge>
</graph></graphml>"#;
    let gml = r#"Creator "yFiles"
graph
[
  directed 1
  node [ id 0 label "Site" isGroup 1 ]
  node [ id 1 label "core
one" graphics [ x 5.0 y 9.0 Line [ point [ x 1 ] ] ] ]
  node [ id 2 label "edge" ]
  edge [ source 1 target 2 label "10 GE" weight 7 ]
]"#;
    for imported in [import("a.graphml", graphml), import("a.gml", gml)] {
        let wanted = "nodes:\n  core-one: {}  # core one\n  edge: {}\nlinks:\n  - {ends: [core-one, edge], weight: 7, rate: 10Gbit}  # 10 GE\n";
        assert_eq!(imported.body(), wanted);
        imported
            .notes(":5: a group is left out")
            .notes(":9: a directed edge with none that leads back");
    }
}

#[test]
fn opposite_edges_of_a_directed_graph_are_the_directions_of_one_link() {
    let text = gml(&["weight 3 delay \"2ms\""])
        .replace("graph [", "graph [ directed 1 edge [ source 1 target 0 weight 5 delay_ms 2 ]");
    import("a.gml", &text)
        .has("links:\n  - {ends: [b, a], weight: 5, delay: 2ms, reverse: {weight: 3}}");
}

#[test]
fn parallel_directed_edges_go_with_their_like() {
    let back = "graph [ directed 1 edge [ source 1 target 0 weight 5 ] edge [ source 1 target 0 weight 1 ]";
    import("a.gml", &gml(&["weight 1", "weight 5"]).replace("graph [", back))
        .has("weight: 5}\n  - {ends: [b, a], weight: 1}");
}

#[test]
fn a_number_needs_a_unit_from_its_value_its_name_or_its_graph() {
    import("a.gml", &gml(&["delay 5 capacity 10"]))
        .has("{ends: [a, b]}")
        .notes(":2: left out, as the numbers of `delay` have no unit");
    let with_units = gml(&["delay 5 capacity 10"])
        .replace("graph [", "graph [ delay_unit \"ms\" capacity_unit \"Gbps\"");
    import("a.gml", &with_units).has("delay: 5ms, rate: 10Gbit");
    import("a.gml", &gml(&["latency_s 1.0E-3 bw \"1 Mb/s\" loss_pct 0.5"]))
        .has("delay: 1ms, rate: 1Mbit, loss: 0.5%");
    import("a.gml", &gml(&["label \"e1\"", "LinkLabel \"E1\""]))
        .has("b]}  # e1")
        .has("rate: 2.048Mbit}");
}

#[test]
fn weights_become_whole_by_one_factor() {
    let weights = |stated: &[&str]| {
        let edges = Vec::from_iter(stated.iter().map(|weight| format!("weight {weight}")));
        let imported = import("a.gml", &gml(&Vec::from_iter(edges.iter().map(String::as_str))));
        let each = imported
            .text
            .split("weight: ")
            .skip(1)
            .map(|rest| rest.split('}').next().unwrap().parse().unwrap());
        (Vec::<u32>::from_iter(each), imported.notes.contains("may change places"))
    };
    assert_eq!(weights(&["10", "100000"]), (vec![10, 100_000], false));
    assert_eq!(weights(&["7.5", "2", "0.25"]), (vec![30, 8, 1], false));
    assert_eq!(weights(&["0.1", "0.2", "0.3"]), (vec![1, 2, 3], false));
    assert_eq!(weights(&["1e9", "3e9"]), (vec![1, 3], false));
    assert_eq!(weights(&["0.3333333333333333", "1", "0"]), (vec![21_845, 65_535, 1], true));
    refused("a.gml", &gml(&["weight -1"]), 2, "negative");
    refused("a.gml", &gml(&["weight \"heavy\""]), 2, "`heavy` is not a number");
}

#[test]
fn rocketfuel_has_a_weight_and_a_latency_for_each_direction() {
    let files = [
        ("1/weights.intra", "A,+X1 B2 1.5\nB2 A,+X1 2\nB2 C3 1\nC3 B2 1\n"),
        ("1/latencies.intra", "C3 B2 7\nA,+X1 B2 3\nB2 A,+X1 3\nB2 C3 7\nC3 D4 1\n"),
    ];
    let imported = import_from("1", &files);
    imported.has("{ends: [A-X1, B2], weight: 3, delay: 3ms, reverse: {weight: 4}}\n  - {ends: [B2, C3], weight: 2, delay: 7ms}");
    imported
        .has("2 times the source's")
        .notes("1/latencies.intra:5: a link that has no weight is left out");
}

#[test]
fn sndlib_gives_locations_capacities_and_routing_costs() {
    let imported = import("a.txt", SNDLIB);
    imported
        .has("Koln: {location: [50.9, 6.9]}  # Köln")
        .has("{ends: [Koln, Bonn], weight: 3, delay: 132us, rate: 2.5Gbit}");
    imported
        .has("{ends: [Bonn, Lone], weight: 8, delay: 132us}")
        .notes("a.txt:15: the section `DEMANDS`");
    import("a.txt", &SNDLIB.replace("6.9", "283"))
        .has("Koln: {}")
        .notes("a.txt:7-8: coordinates are left out");
    refused(
        "a.txt",
        &SNDLIB.replace("( Bonn Lone )", "( Bonn Lonn )"),
        13,
        "no node has the id `Lonn`",
    );
    refused("a.txt", &SNDLIB[..SNDLIB.find("  L2").unwrap()], 11, "never closed");
}

#[test]
fn a_broken_or_hostile_graph_is_refused_at_its_line() {
    refused("a", &GRAPHML.replace("R&amp;D", "R&D"), 11, "not valid XML");
    refused("a", &GRAPHML.replace("</graph></graphml>", ""), 18, "ends inside an element");
    refused("a", &GRAPHML.replace("id=\"4\"", "id=\"3\""), 11, "another node has the id `3`");
    refused("a", &GRAPHML.replace("</graph>", "</graph><graph/>"), 17, "a second graph");
    refused(
        "a",
        "<!DOCTYPE g [<!ENTITY e SYSTEM 'secret'>]><graphml>&e;</graphml>",
        1,
        "does not expand",
    );
    refused("a", "<network/>", 1, "not GraphML");
    refused("a", &format!("<graphml>{}", "<a>".repeat(40)), 1, "nested too deeply");
    refused("a", &format!("graph [ {}", "a [ ".repeat(40)), 1, "nested too deeply");
    refused("a", &GML.replace("source 3", "source 9"), 12, "no node has the id `9`");
    refused("a", &GML[..GML.len() - 2], 2, "never closed");
    refused("a", "graph [ ]", 0, "has no nodes");
    let many = String::from_iter((0..7540).map(|id| format!("node [ id {id} ]\n")));
    refused("a", &format!("graph [ {many} ]"), 5001, "more than 5000 nodes");
}
