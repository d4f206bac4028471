//! Graphs in the router of the engine's rig, which gets what is sent on `eth1`.

use proptest::prelude::*;

use super::*;
use crate::counters::{DropReason, Drops};
use crate::engine::rig::{self, at, engine, held_memory, mac, send, timed, udp, written};
use crate::engine::rig::{EVERY_ELEMENT, graph, install, names, running};
use crate::engine::{Engine, HandlerValue};
use crate::packet::samples::{self, with_ip_bytes};
use crate::table::Route;

/// The ports at which one packet comes out: 1 is the router's own kernel, 3 is beyond `eth2` and 5 beyond `eth4`.
fn outcome(text: &str, raw: &[u8]) -> Vec<usize> {
    let mut engine = running(text);
    send(&mut engine, raw, 0);
    written(&mut engine, 0).into_iter().map(|(port, _)| port).collect()
}

fn read(engine: &Engine, element: &str, handler: &str) -> String {
    engine.elements()[&rig::ROUTER].iter().find(|it| it.name == element).unwrap().handlers[handler]
        .clone()
}

fn write(
    engine: &mut Engine,
    element: &str,
    handler: &str,
    value: &str,
    ms: u64,
) -> Result<bool, String> {
    engine.write(
        rig::ROUTER,
        &HandlerValue { element: element.into(), handler: handler.into(), value: value.into() },
        at(ms),
    )
}

fn drops(engine: &Engine) -> Drops {
    engine.counters().nodes[&rig::ROUTER].drops.clone()
}

fn times_ms(engine: &mut Engine) -> Vec<u64> {
    timed(engine, at(100_000)).into_iter().map(|(us, ..)| us / 1000).collect()
}

#[test]
fn the_built_in_router_works_as_a_graph_of_ones_own_and_then_sees_real_packets() {
    let mut engine = running(ROUTER);
    send(&mut engine, &samples::tcp_offload(mac(1), &[7; 4000], 1000), 0);
    let out = written(&mut engine, 0);
    assert!(
        out.len() == 4
            && out.iter().all(|(port, raw)| *port == 3 && raw[..10] == [0; 10] && raw[32] == 63)
    );
    assert_eq!(engine.counters().nodes[&rig::ROUTER].forwarded, 4);
    assert_eq!(outcome(ROUTER, &with_ip_bytes(udp(), 8, &[1])), [1]);
}

#[test]
fn an_interface_that_a_graph_does_not_take_is_the_kernels() {
    assert_eq!(outcome("FromDevice(eth2) -> Discard", &udp()), [1]);
    assert_eq!(outcome("FromDevice -> Discard; FromDevice(eth1) -> ToHost(eth4)", &udp()), [4]);
    let mut engine = running("FromHost(eth2) -> ToDevice(eth4)");
    [1, 2].into_iter().for_each(|port| rig::send_on(&mut engine, port, &udp(), at(0)));
    assert_eq!(Vec::from_iter(written(&mut engine, 0).into_iter().map(|(port, _)| port)), [0, 5]);
}

#[test]
fn the_language_has_compounds_parameters_lists_and_use_before_declaration() {
    let text = r#"
        define($way eth4)  // A comment, /* and */ another.
        elementclass Fork { $first, COLOUR $colour = 1 | input -> paint :: Paint($colour) -> s :: PaintSwitch; s[0] -> ToDevice($first); s[1] -> output }
        elementclass Copy Tee;
        FromDevice(eth1) -> copies;
        copies :: Copy;
        a, b :: Counter;
        copies => a, b, { input[0] -> [0]output } -> Null -> merged :: Null -> ToHost
        "#;
    assert_eq!(outcome(text, &udp()), [1, 1, 1]);
    let forks = text
        .replace("-> ToHost", "-> f :: Fork(eth2, COLOUR 0) -> Discard")
        .replace("b, {", "Fork(\"eth2\") , {")
        + "; Idle -> b -> ToDevice(${way})";
    assert_eq!(outcome(&forks, &udp()), [3, 3, 3]);
    assert_eq!(read(&running(&forks), "f/paint", "color"), "0");
}

#[test]
fn a_wrong_graph_is_refused_at_its_line() {
    let cases = [
        ("FromDevice\n-> Countr -> Discard", 2, "unknown element `Countr`|did you mean `Counter`?"),
        ("c :: Counter;\nFromDevice -> d -> Discard", 2, "unknown element `d`"),
        ("FromDevice ->\nc :: Classifier(12/0800, -) -> Discard", 2, "output 1 is not connected"),
        ("FromDevice ->\nCounter", 2, "output 0 of `Counter@2` is not connected"),
        ("\nc :: Counter -> Discard", 2, "input 0 of `c` is not connected"),
        ("FromDevice -> t :: Tee;\nt[1] -> Discard", 1, "output 0 of `t` is not connected"),
        ("FromDevice -> [1]\nDiscard", 2, "has no input 1"),
        ("f :: FromDevice -> Discard;\nf -> Discard", 2, "connected twice"),
        (
            "FromDevice -> a :: Counter -> b :: Counter;\nb -> a",
            2,
            "cycle without a queue: a -> b -> a",
        ),
        ("FromDevice -> Discard;\nFromDevice -> Discard", 2, "takes the same packets"),
        ("\nFromDevice(eth9) -> Discard", 2, "no interface `eth9`; it has eth1, eth2, eth4"),
        ("FromDevice ->\nStrip -> Discard", 2, "LENGTH is missing"),
        ("FromDevice ->\nStrip(1, 2) -> Discard", 2, "one argument too many"),
        ("FromDevice ->\nPrint(CONTENTS hex) -> Discard", 2, "no argument CONTENTS"),
        ("FromDevice ->\nBandwidthShaper(1Mbps) -> Discard", 2, "must come from a `Queue`"),
        ("FromDevice ->\nRED(1, 2, 0.1) -> Discard", 2, "no `Queue`"),
        (
            "FromDevice ->\nIPFilter(allow src hots n0) -> Discard",
            2,
            "`hots` is not an IPv4 address",
        ),
        ("FromDevice ->\nStrip($n) -> Discard", 2, "`$n` is not defined"),
        ("FromDevice -> \nc :: { input -> output }", 2, "output 0 of `c` leads nowhere"),
        (
            "c :: {\ninput[1] -> Discard; input -> Discard }; FromDevice -> c",
            2,
            "no packet can come by input 1 of `c`",
        ),
        ("c :: { input -> output };\nc -> c", 1, "leads nowhere"),
        ("a :: Null;\na :: Null", 2, "declared twice"),
        ("FromDevice -> Discard;\n# comment", 2, "starts with `//`"),
        ("FromDevice -> Discard;\nStrip(1", 2, "never closed"),
        ("FromDevice ->\n", 1, "expected an element"),
        ("// nothing", 1, "no elements"),
    ];
    for (text, line, words) in cases {
        let flaws = check("n1", &graph(text), &names(), &[]);
        let says = |flaw: &Flaw| {
            format!("{}|{}", flaw.message, flaw.help).contains(words) && flaw.line(text) == line
        };
        assert!(flaws.iter().any(says), "{text}: {flaws:?}");
    }
}

#[test]
fn a_small_file_cannot_make_a_huge_graph() {
    let doubling = |first: &str, next: &dyn Fn(usize) -> String| {
        (0..30).map(next).fold(first.to_owned(), |text, line| text + &line)
    };
    let bombs = [
        doubling("elementclass C0 Null;", &|n| {
            format!("elementclass C{} {{ input -> C{n} -> C{n} -> output }}", n + 1)
        }) + "C30",
        doubling("define($v0 abcdefgh)", &|n| format!("define($v{} $v{n}$v{n})", n + 1)),
        "{".repeat(100_000),
        "define($a 1)".repeat(100_000),
        format!("define($big {}) {}", "x".repeat(400_000), "define($x $big)".repeat(900)),
        format!("FromDevice -> IPFilter(deny {})", "not ".repeat(100_000)),
    ];
    for bomb in bombs {
        let flaws = check("n1", &graph(&bomb), &names(), &[]);
        assert!(flaws[0].message.contains("too "), "{flaws:?}");
    }
}

#[test]
fn classifiers_match_as_clicks_do() {
    let (tcp, fragment) =
        (samples::tcp_offload(mac(1), &[0; 10], 1000), with_ip_bytes(udp(), 6, &[0, 9]));
    let mut arp = udp();
    arp[23] = 6;
    let cases = [
        ("Classifier(12/0800 23/11, -)", [true, false, true, false]),
        ("Classifier(12/08?6, -)", [false, false, false, true]),
        ("Classifier(!20/0000%1fff, -)", [false, false, true, false]),
        ("Classifier(9999/00, -)", [false; 4]),
        ("IPClassifier(udp, -)", [true, false, true, false]),
        ("IPClassifier(src udp port 1, -)", [true, false, false, false]),
        ("IPClassifier(port != 1, -)", [false, true, false, false]),
        ("IPClassifier(src and dst port != 1, -)", [true, true, false, false]),
        ("IPClassifier(host != n0, -)", [false; 4]),
        ("IPClassifier(dst port 1 or 7, -)", [false; 4]),
        ("IPClassifier(port 7 or < 2, -)", [true, true, false, false]),
        ("IPClassifier(src n0 && (ip frag || tcp opt ack), -)", [false, true, true, false]),
        (
            "IPClassifier(src and dst net 10.0.0.0 mask 255.255.255.0 and not fin, -)",
            [true, false, true, false],
        ),
        ("IPClassifier(dst eth2:ipnet or ip ttl != 64 or ip proto icmp, -)", [false; 4]),
        ("IPClassifier(ip vers 4 ip hl 5 ip len > 100, -)", [true, false, true, false]),
        ("IPFilter(1 tcp, deny false, allow dst host 10.0.0.9, 1 all)", [true, false, true, false]),
    ];
    for (classifier, wanted) in cases {
        let text = format!("FromDevice -> {classifier} => ToDevice(eth2), ToDevice(eth4)");
        let found = [&udp(), &tcp, &fragment, &arp].map(|raw| outcome(&text, raw));
        assert_eq!(found, wanted.map(|is_first| [if is_first { 3 } else { 5 }]), "{classifier}");
    }
}

#[test]
fn a_router_of_clicks_own_elements_gives_what_the_built_in_one_does() {
    let mut built_in = engine(1);
    send(&mut built_in, &udp(), 0);
    let wanted = written(&mut built_in, 0);
    for encap in [
        "EtherEncap(0x0800, eth2, eth3.n2)",
        "EtherEncap(2048, 02:00:00:00:00:02, 02-00-00-00-00-03)",
        "NeighbourEncap(eth2)",
    ] {
        let mut engine = running(&format!(
            "FromDevice -> Strip(14) -> check :: CheckIPHeader -> route :: StaticIPLookup(10.0.0.0/8 1, 10.0.0.0/24 eth3.n2 0);
             route -> ttl :: DecIPTTL -> {encap} -> ToDevice(eth2); route[1] -> Unstrip(14) -> ToHost"
        ));
        let mut bad = udp();
        bad[34] ^= 1;
        let elsewhere = with_ip_bytes(udp(), 17, &[1]);
        for raw in [
            [udp(), vec![0; 4]].concat(),
            bad,
            with_ip_bytes(udp(), 8, &[1]),
            with_ip_bytes(udp(), 16, &[11]),
            elsewhere.clone(),
        ] {
            send(&mut engine, &raw, 0);
        }
        assert_eq!(written(&mut engine, 0), [wanted[0].clone(), (1, elsewhere)]);
        assert_eq!([read(&engine, "check", "drops"), read(&engine, "ttl", "drops")], ["1", "1"]);
        assert_eq!(drops(&engine), [(DropReason::Discarded, 2), (DropReason::NoRoute, 1)].into());
    }
}

#[test]
fn a_frame_that_has_outgrown_the_mtu_or_lost_its_header_is_dropped() {
    let mut engine = running(
        "FromDevice -> t :: Tee -> EtherEncap(1, eth2, eth2) -> ToDevice(eth2); t[1] -> Strip(140) -> ToHost",
    );
    [100, 1472].into_iter().for_each(|len| send(&mut engine, &samples::udp(mac(1), 1, len), 0));
    assert_eq!(
        Vec::from_iter(written(&mut engine, 0).iter().map(|(_, raw)| raw.len() - 10)),
        [156, 1374]
    );
    assert_eq!(drops(&engine), [(DropReason::TooBig, 1), (DropReason::Malformed, 1)].into());
}

#[test]
fn a_bandwidth_shaper_empties_its_queue_at_its_rate_which_can_be_changed() {
    let mut engine = running(
        "FromDevice -> q :: Queue(4) -> Counter -> s :: BandwidthShaper(14200) -> ToDevice(eth2)",
    );
    (0..7).for_each(|_| send(&mut engine, &udp(), 0));
    assert_eq!(["length", "drops"].map(|handler| read(&engine, "q", handler)), ["4", "2"]);
    assert_eq!(write(&mut engine, "s", "rate", "227.2kbps", 20), Ok(true));
    assert_eq!(times_ms(&mut engine), [0, 10, 20, 25, 30]);
    assert_eq!(
        (drops(&engine), *held_memory(&mut engine)),
        ([(DropReason::QueueFull, 2)].into(), 0)
    );
}

#[test]
fn of_two_queues_before_a_shaper_the_first_has_priority() {
    let mut engine = running(
        "high, low :: Queue; FromDevice -> Tee => low, high; s :: BandwidthShaper(14200) -> PaintSwitch => ToDevice(eth2), ToDevice(eth4);
         low -> s; high -> Paint(1) -> s",
    );
    (0..3).for_each(|ms| send(&mut engine, &udp(), ms));
    let ports = written(&mut engine, 100).into_iter().map(|(port, _)| port);
    assert_eq!(Vec::from_iter(ports.skip(2)), [5, 5, 3, 3]);
}

#[test]
fn a_graph_that_is_replaced_sends_nothing_more() {
    let mut engine = running("FromDevice -> Queue -> DelayShaper(1s) -> ToDevice(eth2)");
    (0..5).for_each(|_| send(&mut engine, &udp(), 0));
    install(&mut engine, ROUTER);
    assert_eq!((times_ms(&mut engine), *held_memory(&mut engine)), (vec![], 0));
    assert_eq!(drops(&engine), [(DropReason::Discarded, 5)].into());
}

#[test]
fn red_that_can_never_drop_gets_a_warning() {
    let warnings = |shaper: &str| {
        let text = format!("FromDevice -> RED(5, 50, 0.1) -> Queue -> {shaper} -> ToDevice(eth2)");
        Vec::from_iter(check("n1", &graph(&text), &names(), &[]).iter().map(|it| it.is_warning))
    };
    assert_eq!([warnings("Null"), warnings("BandwidthShaper(1Mbps)")], [vec![true], vec![]]);
}

#[test]
fn lines_that_wait_to_be_printed_are_bounded() {
    let mut engine = running("FromDevice -> q :: Queue -> Print(x, -1) -> q");
    send(&mut engine, &samples::udp(mac(1), 1, 1472), 0);
    let bytes: usize = std::iter::from_fn(|| engine.poll_printed()).map(|it| it.1.len()).sum();
    assert_eq!(bytes >> 20, 63);
}

#[test]
fn a_delay_shaper_counts_from_arrival_while_its_queue_holds_the_rest() {
    let mut engine = running(
        "FromDevice -> Queue(2) -> DelayShaper(10ms) -> Queue -> DelayShaper(0.005) -> ToDevice(eth2)",
    );
    [0, 1, 2, 3, 50].into_iter().for_each(|ms| send(&mut engine, &udp(), ms));
    assert_eq!(times_ms(&mut engine), [15, 16, 17, 65]);
}

#[test]
fn red_holds_the_queue_after_it_between_its_thresholds() {
    let mut engine = running(
        "FromDevice -> red :: RED(10, 30, 0.5) -> q :: Queue -> BandwidthShaper(113600) -> ToDevice(eth2)",
    );
    (0..5000).for_each(|ms| send(&mut engine, &udp(), ms));
    let average: f64 = read(&engine, "red", "avg_queue_size").parse().unwrap();
    assert!(
        (10.0..20.0).contains(&average) && (970..1000).contains(&drops(&engine)[&DropReason::Aqm]),
        "{average} {:?}",
        drops(&engine)
    );
    assert!(write(&mut engine, "red", "min_thresh", "30", 5000).unwrap_err().contains("less than"));
}

#[test]
fn handlers_count_and_set_and_keep_their_state_while_the_graph_stays() {
    let text = "FromDevice -> s :: RandomSample(DROP 0.25) -> c :: Counter -> w :: Switch => ToDevice(eth2), ToDevice(eth4)";
    let mut engine = running(text);
    (0..1000).for_each(|_| send(&mut engine, &udp(), 0));
    let passed = written(&mut engine, 0).len();
    install(&mut engine, text);
    assert!((710..790).contains(&passed));
    assert_eq!(
        [read(&engine, "c", "count"), read(&engine, "c", "byte_count")],
        [passed, 142 * passed].map(|it| it.to_string())
    );
    let written_to = [("c", "reset", ""), ("s", "sampling_prob", "1"), ("w", "switch", "1")]
        .map(|(a, b, c)| write(&mut engine, a, b, c, 0));
    assert_eq!(written_to, [Ok(false), Ok(true), Ok(true)]);
    send(&mut engine, &udp(), 0);
    assert_eq!(
        (
            written(&mut engine, 0)[0].0,
            read(&engine, "c", "count"),
            read(&engine, "s", "drop_prob")
        ),
        (5, "1".into(), "0".into())
    );
    for (element, handler, value, words) in [
        ("x", "count", "", "no element"),
        ("c", "count", "1", "it has reset"),
        ("w", "switch", "2", "not connected"),
    ] {
        assert!(write(&mut engine, element, handler, value, 0).unwrap_err().contains(words));
    }
}

#[test]
fn print_gives_a_line_for_each_packet() {
    let mut engine = running("FromDevice -> Print(\"a, b\", 6, TIMESTAMP true) -> Discard");
    send(&mut engine, &udp(), 1500);
    assert_eq!(engine.poll_printed().unwrap().1, "a, b: 1.500000:  142 | 02000000 0001");
    assert_eq!(engine.poll_printed(), None);
}

#[test]
fn packets_that_go_round_for_ever_or_multiply_are_dropped() {
    for text in [
        "FromDevice -> q :: Queue -> Counter -> q",
        "FromDevice -> q :: Queue -> DelayShaper(0) -> q",
        "FromDevice -> q :: Queue -> t :: Tee; t[0, 1, 2] -> q",
    ] {
        let mut engine = running(text);
        send(&mut engine, &udp(), 0);
        assert_eq!((written(&mut engine, 1), engine.poll_timeout()), (vec![], None), "{text}");
        assert!(
            drops(&engine).contains_key(&DropReason::Loop) && *held_memory(&mut engine) == 0,
            "{text}"
        );
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 1000, failure_persistence: None, ..Default::default() })]
    #[test]
    fn no_frame_panics_any_element(damage in prop::collection::vec((0..70usize, any::<u8>()), 0..8), len in 0..160usize, kind in 0..3usize) {
        let mut raw = [udp(), samples::udp6(mac(1), 1, 80), samples::tcp_offload(mac(1), &[0; 88], 30)][kind].clone();
        damage.into_iter().for_each(|(at, byte)| raw[at] = byte);
        let mut engine = running(EVERY_ELEMENT);
        send(&mut engine, &raw[..len.min(raw.len())], 0);
        prop_assert!(written(&mut engine, 0).iter().all(|(_, raw)| raw.len() >= 24));
    }

    /// The graph alone does the checksums that a sender has left undone, so that header is spared.
    #[test]
    fn the_built_in_router_does_what_its_graph_does(damage in prop::collection::vec((10..66usize, prop_oneof![0..3u8, any::<u8>()]), 0..3), len in 0..1600usize, is_ipv6: bool, is_mended: bool, route in 0..4usize) {
        let mut raw = if is_ipv6 { samples::udp6(mac(1), 1, len + 8) } else { samples::udp(mac(1), 1, len + 28) };
        damage.into_iter().for_each(|(at, byte)| raw[at] = byte);
        let raw = if is_mended && !is_ipv6 { with_ip_bytes(raw, 0, &[]) } else { raw };
        let routes = [rig::forward(&[(1, 1), (2, 1)], None), rig::forward(&[(2, 1)], Some(900)), Route::Blackhole, Route::Local];
        let [built_in, graph] = [engine(1), running(ROUTER)].map(|mut engine| {
            rig::set_route(&mut engine, routes[route].clone());
            send(&mut engine, &raw, 0);
            (written(&mut engine, 0), engine.counters())
        });
        prop_assert_eq!(built_in, graph);
    }

    #[test]
    fn a_damaged_graph_is_read_or_refused_at_a_place_in_it(start in 0..EVERY_ELEMENT.len(), len in 0..9usize, patch in "[-a-c0-9 \n:,;>=$/*|{}()\\[\\]'\"é]{0,4}") {
        let text = format!("{}{patch}{}", &EVERY_ELEMENT[..start], EVERY_ELEMENT.get(start + len..).unwrap_or_default());
        for flaw in check("n1", &graph(&text), &names(), &[]) {
            prop_assert!(text.get(flaw.span).is_some() && !flaw.message.is_empty());
        }
    }
}
