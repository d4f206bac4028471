//! Each link model, as stock ping and iperf3 see it. The engine's own tests have the exact figures.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use crate::lab::{IPERF_SERVER, Lab, Slice, assert_within, eventually, median, number, pair};
use crate::turns::{busy, cores};

/// TCP's share of a full frame.
const GOODPUT: f64 = 1448.0 / 1514.0;

fn with_server(keys: &str) -> String {
    format!("nodes: {{a: {{}}, b: {IPERF_SERVER}}}\nlinks: [{{ends: [a, b], {keys}}}]\n")
}

/// In Mbit/s.
fn goodput(slice: &Slice, options: &str) -> f64 {
    eventually("the server is free", || {
        slice.sh("b", "ss -Htn state established state close-wait").ok().is_empty()
    });
    let report = slice.sh("a", &format!("iperf3 -J -c b -C cubic {options}")).json();
    number(&report["end"]["sum_received"]["bits_per_second"]) / 1e6
}

/// Of the direction from `a`.
fn counters(slice: &Slice) -> Value {
    slice.status()["links"][0]["counters"][0].take()
}

/// The round trip in ms beside a TCP flow that has filled the link.
fn loaded_rtt_ms(slice: &Slice) -> f64 {
    let _flow = slice.start("a", "iperf3 -c b -C cubic -t 60");
    eventually("the flow is past its start", || number(&counters(slice)["delivered_bytes"]) > 4e6);
    median(slice.echoes("a", "-c 40 -i 0.05 b").into_iter().map(|(_, rtt)| rtt))
}

#[test]
fn a_rate_holds_each_way_and_follows_set() {
    let (_cores, slice) =
        (cores(), Slice::up(&with_server("rate: 20Mbit, queue: 50, reverse: {rate: 5Mbit}")));
    assert_within(goodput(&slice, "-t 2") / GOODPUT, 16.0..20.5);
    assert_within(goodput(&slice, "-t 2 -R") / GOODPUT, 4.0..5.2);
    slice.steer("set", "a~b rate=50Mbit");
    assert_within(goodput(&slice, "-t 2 -R") / GOODPUT, 40.0..51.0);
}

#[test]
fn an_idle_link_adds_its_serialisation_time_and_no_more() {
    let slice = Slice::up(&pair("rate: 100Mbit"));
    assert_within(slice.rtt_ms("a", "-s 1208 b"), 0.2..5.0);
    slice.steer("set", "a~b rate=1Mbit");
    assert_within(slice.rtt_ms("a", "-s 1208 b"), 20.0..25.0);
}

#[test]
fn packets_in_flight_take_no_room_in_the_queue() {
    let (_cores, slice) =
        (cores(), Slice::up(&with_server("rate: 50Mbit, delay: 50ms, queue: 100")));
    // Some 160 are in flight at once.
    let report = slice.sh("a", "iperf3 -J -c b -u -b 40M -l 1400 -t 2 -w 1M").json();
    let lost = number(&report["end"]["sum"]["lost_percent"]);
    assert!(lost < 10.0, "{lost}% lost");
}

#[test]
fn a_stream_arrives_whole_when_its_segments_are_joined_again() {
    let keys = "rate: 10Gbit, loss: 0.1%, duplicate: 0.1%, corrupt: 0.01%";
    let (_busy, slice) =
        (busy(), Slice::up(&format!("addressing: {{ipv6: auto}}\n{}", pair(keys))));
    let digest = slice.sh("a", "head -c 50M /dev/urandom | tee data | sha256sum").ok();
    for family in ["TCP4", "TCP6"] {
        let server = slice.start(
            "b",
            &format!("socat -u {family}-LISTEN:9,reuseaddr CREATE:data; sha256sum < data"),
        );
        slice
            .sh("a", &format!("socat -u -b 1000000 OPEN:data {family}:b:9,retry=100,interval=0.1"))
            .ok();
        assert_eq!(server.finish().ok(), digest);
    }
}

#[test]
fn a_queue_holds_its_packets_or_its_bytes_and_drops_the_rest() {
    // A frame takes 100 ms, so all 20 are there before the first has left.
    for (queue, passed) in [("5", 6), ("4000B", 4)] {
        let slice =
            Slice::up(&pair(&format!("rate: 100kbit, queue: {queue}, reverse: {{rate: none}}")));
        let echoes = slice.echoes("a", "-c 20 -l 20 -s 1208 -w 2 b");
        assert_eq!(
            Vec::from_iter(echoes.iter().take(passed).map(|echo| echo.0 as usize)),
            Vec::from_iter(1..=passed)
        );
        assert!(number(&counters(&slice)["drops"]["queue_full"]) >= (19 - passed) as f64);
    }
}

#[test]
fn bufferbloat_shows_under_drop_tail_and_not_under_codel() {
    let (_cores, lab) = (cores(), Lab::with_example("bufferbloat.yaml"));
    assert!(lab.vini("run test.yaml").ok().contains("2 of 2 expectations held"));
}

#[test]
fn each_aqm_keeps_the_queue_short_by_dropping_or_by_marking() {
    let _cores = cores();
    for (aqm, most_ms) in [("red", 150.0), ("codel", 60.0), ("fq_codel", 25.0), ("pie", 80.0)] {
        let slices = [false, true].map(|ecn| {
            let keys = format!("rate: 10Mbit, delay: 5ms, queue: 400, aqm: {aqm}, ecn: {ecn}");
            let mut text = with_server(&keys);
            text = text.replace("a: {}", "a: {sysctl: {net.ipv4.tcp_ecn: 1}}");
            Slice::up(&text)
        });
        let rtts = std::thread::scope(|scope| {
            slices
                .each_ref()
                .map(|slice| scope.spawn(|| loaded_rtt_ms(slice)))
                .map(|it| it.join().unwrap())
        });
        let [dropping, marking] = slices.each_ref().map(counters);
        assert!(rtts.iter().all(|&rtt| rtt < most_ms), "{aqm}: {rtts:?}");
        assert!(
            number(&dropping["drops"]["aqm"]) > 0.0 && dropping["marked"] == 0,
            "{aqm}: {dropping}"
        );
        assert!(number(&marking["marked"]) > 0.0, "{aqm}: {marking}");
        assert!(slices[1].kernel_counter("b", "IpExtInCEPkts") > 0, "{aqm}");
    }
}

#[test]
fn jitter_spreads_the_delay_but_neither_reorders_nor_creeps() {
    let (_cores, slice) =
        (cores(), Slice::up(&pair("delay: 40ms, jitter: 30ms, reverse: {delay: 0, jitter: 0}")));
    let echoes = slice.echoes("a", "-c 1000 -i 0.004 b");
    assert_eq!(Vec::from_iter(echoes.iter().map(|echo| echo.0)), Vec::from_iter(1..=1000));
    let share =
        |holds: fn(f64) -> bool| echoes.iter().filter(|echo| holds(echo.1)).count() as f64 / 1000.0;
    assert_eq!(share(|rtt| rtt < 10.0), 0.0);
    assert!(share(|rtt| rtt < 30.0) > 0.05 && share(|rtt| rtt > 50.0) > 0.05, "{echoes:?}");
    assert_within(median(echoes[500..].iter().map(|echo| echo.1)), 28.0..55.0);
}

#[test]
fn loss_in_bursts_has_its_average_and_its_length() {
    let slice = Slice::up(&pair("loss: {average: 20%, burst: 5}, reverse: {loss: 0}"));
    let answered =
        BTreeSet::from_iter(slice.echoes("a", "-c 1000 -i 0.002 -W 1 b").iter().map(|echo| echo.0));
    let lost = (1000 - answered.len()) as f64;
    let bursts =
        (1..=1000).filter(|seq| !answered.contains(seq) && answered.contains(&(seq - 1))).count();
    assert_within(lost, 120.0..280.0);
    assert_within(lost / bursts as f64, 3.5..7.0);
    assert_within(number(&counters(&slice)["drops"]["loss"]), lost - 20.0..lost + 1.0);
}

#[test]
fn duplicates_reordering_and_corruption_show_in_ping_and_in_the_counters() {
    let slice = Slice::up(&pair("duplicate: 25%, reverse: {duplicate: 0}"));
    let numbers = || {
        Vec::from_iter(
            slice.echoes("a", "-c 200 -i 0.002 -W 1 -s 1000 b").iter().map(|echo| echo.0),
        )
    };
    let copies = numbers().len() as f64 - 200.0;
    assert_within(copies, 25.0..75.0);
    // Ping leaves as soon as it has heard of each once.
    assert_within(number(&counters(&slice)["duplicated"]), copies..copies + 2.0);

    slice.steer("set", "a~b@a duplicate=0 reorder.share=25% reorder.by=100ms");
    let mixed = numbers();
    assert!(mixed.len() == 200 && !mixed.is_sorted(), "{mixed:?}");
    assert_within(number(&counters(&slice)["reordered"]), 25.0..75.0);

    slice.steer("set", "a~b@a reorder=0 corrupt=25%");
    assert_within(numbers().len() as f64, 125.0..175.0);
    let corrupted = number(&counters(&slice)["corrupted"]);
    assert_within(
        slice.kernel_counter("b", "IcmpInCsumErrors") as f64,
        0.8 * corrupted..corrupted + 1.0,
    );
}

#[test]
fn tcp_notices_every_corrupted_packet() {
    let slice = Slice::up(&with_server("corrupt: 1%"));
    slice.sh("a", "iperf3 -c b -n 5M").ok();
    assert!(
        slice.kernel_counter("b", "TcpInCsumErrors") as f64
            > 0.7 * number(&counters(&slice)["corrupted"])
    );
    assert!(number(&counters(&slice)["corrupted"]) > 10.0);
}

#[test]
fn a_trace_sets_the_rate_and_loops() {
    // 1,500 bytes three times in every 4 ms are 9 Mbit/s.
    let (_cores, lab) =
        (cores(), Lab::with(&with_server("trace: cell.trace, queue: 50, reverse: {trace: none}")));
    lab.write("cell.trace", "1\r\n1\r\n4\r\n");
    let slice = lab.up();
    assert_within(goodput(&slice, "-t 2") * 1500.0 / 1448.0, 7.5..9.2);
    slice.lab.write("slow.trace", "4\n");
    slice.steer("set", "a~b@a trace=slow.trace");
    assert_within(goodput(&slice, "-t 2") * 1500.0 / 1448.0, 2.4..3.1);
    // The results run again, with their own copy.
    let lab = slice.collect();
    lab.vini("check out/experiment.yaml").ok();
    assert_eq!(lab.sh("cat out/inputs/set/*/slow.trace").ok(), "4\n");
}

#[test]
#[ignore = "needs VINI_CORPUS"]
fn a_real_trace_lets_each_echo_through_at_its_next_opportunity() {
    let _cores = cores();
    for way in ["down", "up"] {
        let file = crate::lab::in_corpus(&format!("mahimahi/ATT-LTE-driving-2016.{way}"));
        let lab = Lab::with(&format!(
            "duration: 6s\n{}traffic: {{p: {{type: ping, from: a, to: b, every: 20ms}}}}",
            pair(&format!("trace: {file:?}, reverse: {{trace: none}}"))
        ));
        lab.vini("run test.yaml --out out").ok();
        let times = Vec::from_iter(lab.read(&file).lines().map(|ms| ms.parse::<f64>().unwrap()));
        // Each echo takes 84 bytes of the opportunities that come after it was sent.
        let (mut next_byte, mut errors) = (0, Vec::new());
        for (sent_s, rtt) in lab.pings("out/traffic/p.csv") {
            next_byte = next_byte.max(1500 * times.partition_point(|&ms| ms < sent_s * 1e3)) + 84;
            let wait = times[(next_byte - 1) / 1500] - sent_s * 1e3;
            errors.push((wait, rtt.unwrap() - wait));
        }
        let of_long_waits = errors.iter().filter(|it| it.0 > 10.0).map(|it| it.1);
        assert_within(median(of_long_waits), -0.1..5.0);
        assert_within(median(errors.iter().map(|it| it.1)), -0.1..5.0);
    }
}

#[test]
fn an_empty_or_unsorted_trace_is_refused_at_its_line() {
    let lab = Lab::with(&pair("trace: cell.trace"));
    for (trace, place, words) in [
        ("1\n5\n3\n", "cell.trace:3:1", "3 comes after 5"),
        ("", "cell.trace:1:1", "empty"),
        ("1\n2.5\n", "cell.trace:2:1", "2.5"),
    ] {
        lab.write("cell.trace", trace);
        lab.vini("check test.yaml").exits(2).says(place).says(words).says("test.yaml:2");
    }
}

#[test]
fn an_automatic_delay_follows_the_locations() {
    let slice = Slice::up(
        "nodes: {a: {location: [0, 0]}, b: {location: [0, 90]}}\nlinks: [{ends: [a, b], delay: auto}]",
    );
    assert_within(slice.rtt_ms("a", "b"), 100.0..125.0);
}

#[test]
fn no_packet_is_lost_when_the_link_changes_under_it() {
    let slice = Slice::up(&pair("rate: 10kbit, delay: 1s, reverse: {rate: none, delay: 0}"));
    let ping = slice.start("a", "ping -q -c 20 -l 20 -s 1208 -W 60 b");
    eventually("all are on their way", || counters(&slice)["sent"] == 20);
    for keys in [
        "aqm=fq_codel",
        "aqm=droptail queue=2",
        "rate=1Mbit delay=2s jitter=1ms",
        "rate=none delay=0",
    ] {
        slice.steer("set", &format!("a~b@a {keys}"));
    }
    assert!(ping.finish().ok().contains("20 received"));
    assert_eq!(counters(&slice)["drops"], json!({}));
}
