//! `capture` and `vini capture`, as tshark reads them.

use std::collections::BTreeSet;

use nix::sys::signal::Signal;

use crate::lab::{LINE, Lab, PAIR, Slice, assert_within, eventually, kinds, number, pair};
use crate::turns::{busy, cores};

const PING: &str = "traffic: {p: {type: ping, from: a, to: b, every: 20ms}}\n";

#[test]
fn offload_packets_are_captured_as_real_ones_with_valid_checksums() {
    let (_busy, lab) = (
        busy(),
        Lab::with(
            "duration: 1s
addressing: {ipv6: auto}
nodes: [a, b, c]
links: [{ends: [a, b], delay: 20ms}, {ends: [b, c], delay: 1ms}]
traffic:
  t4: {type: tcp, from: a, to: c, window: 64KiB, for: 700ms}
  t6: {type: tcp, from: c, to: a, window: 64KiB, for: 700ms, family: ipv6}
  u4: {type: udp, from: a, to: c, rate: 100kbit}
  u6: {type: udp, from: a, to: c, rate: 100kbit, family: ipv6}
capture: [a~b]",
        ),
    );
    let counters = lab.run(0)["links"][0]["counters"].take();
    let file = "out/captures/a~b.pcapng";
    let all = lab.tshark(
        file,
        "frame",
        "frame.len frame.interface_name tcp.checksum.status udp.checksum.status ip.checksum.status",
    );
    assert!(all.iter().all(|it| it[0].parse::<u32>().unwrap() <= 1514));
    let statuses = |column: usize| BTreeSet::from_iter(all.iter().map(|it| it[column].as_str()));
    assert_eq!([2, 3, 4].map(statuses), [(); 3].map(|()| BTreeSet::from(["", "1"])));
    let count = |name: &str| all.iter().filter(|it| it[1] == name).count() as f64;
    // The counters also have IPv6's own few from before time zero and after the end.
    assert_within(number(&counters[0]["sent"]) - count("a>b"), 0.0..9.0);
    assert_within(number(&counters[1]["delivered"]) - count("b>a"), 0.0..9.0);
    assert!(all.iter().filter(|it| it[0] == "1514").count() > 100);
    assert!(lab.sh(&format!("capinfos {file}")).ok().contains("nanoseconds (9)"));
}

#[test]
fn a_capture_keeps_to_its_filter_window_snaplen_and_limit_and_has_the_results_times() {
    let _cores = cores();
    let lab = Lab::with(&format!(
        "duration: 2s\n{}traffic:
  p: {{type: ping, from: a, to: b, every: 100ms}}
  u: {{type: udp, from: a, to: b, rate: 1Mbit, port: 9}}
capture:
  - {{link: b~a, filter: 'icmp[icmptype] == icmp-echo and src host a', during: 500ms..1500ms}}
  - {{link: a~b@a, filter: udp dst port 9 and len - 1 > 1000, snaplen: 60, limit: 5kB}}
  - {{link: a~b@b}}",
        pair("delay: 30ms")
    ));
    lab.run(0);
    let (pings, seen) = (
        lab.pings("out/traffic/p.csv"),
        lab.tshark("out/captures/a~b.pcapng", "frame", "frame.time_epoch icmp.type icmp.seq"),
    );
    assert!((7..=11).contains(&seen.len()), "{seen:?}");
    for packet in seen {
        let (time, sent) =
            (packet[0].parse::<f64>().unwrap(), pings[packet[2].parse::<usize>().unwrap()].0);
        assert!(packet[1] == "8" && (0.5..1.5).contains(&time));
        assert_within(time - sent, 0.03..0.5);
    }
    let cut = lab.tshark("out/captures/a~b@a.pcapng", "frame", "frame.cap_len frame.len");
    assert!(cut.len() > 40 && cut.iter().all(|it| it[..] == ["60", "1242"]), "{cut:?}");
    assert_within(
        lab.path("out/captures/a~b@a.pcapng").metadata().unwrap().len() as f64,
        4900.0..5001.0,
    );
    assert!(kinds(&lab.json_lines("out/events.jsonl")).contains(&"capture_full"));
    let replies = lab.tshark("out/captures/a~b@b.pcapng", "frame", "icmp.type");
    assert!(replies.len() > 10 && replies.iter().all(|it| it[0] == "0"), "{replies:?}");
}

#[test]
fn an_idle_link_is_empty_and_a_lan_shows_each_frame_once() {
    let lan = "nodes: [a, b, c, d]\nlinks: [{ends: [c, d]}]\nlans: [{name: office, members: [a, b, c]}]\n";
    let lab = Lab::with(&format!("duration: 1s\n{lan}{PING}capture: [c~d, office]"));
    let sent = number(&lab.run(0)["traffic"]["p"]["sent"]);
    assert_eq!(lab.tshark("out/captures/c~d.pcapng", "frame", "frame.len").len(), 0);
    assert_eq!(
        lab.tshark("out/captures/office.pcapng", "frame", "frame.len").len() as f64,
        2.0 * sent
    );
}

#[test]
fn a_bad_filter_is_refused_with_its_place_and_no_name_is_looked_up() {
    for (filter, words) in [
        ("tcp port", "syntax error"),
        ("host example.org", "`example.org` is no node"),
        ("-w x", "`-w` is no node"),
    ] {
        let lab = Lab::with(&format!("{PAIR}capture: [{{link: a~b, filter: '{filter}'}}]"));
        lab.sh_on_own_host("$VINI check test.yaml").exits(2).says("test.yaml:3:31").says(words);
    }
}

#[test]
fn vini_capture_writes_a_file_or_a_pipe_until_it_is_stopped() {
    let slice = Slice::up(&format!("{LINE}{PING}"));
    let lab = &slice.lab;
    let live = lab.start("capture test a~b -w live.pcapng --filter icmp");
    eventually("packets come", || {
        lab.path("live.pcapng").metadata().is_ok_and(|it| it.len() > 2000)
    });
    live.signal(Signal::SIGINT);
    let told = live.finish().exits(130).err;
    let count = lab.tshark("live.pcapng", "icmp", "frame.len").len();
    assert!(count > 10 && told.contains(&format!("{count} packets captured")), "{count}: {told}");

    let piped =
        lab.sh("$VINI capture test a~b@b -w - | tshark -n -r - -c 3 -T fields -e icmp.type");
    assert_eq!(piped.ok(), "0\n0\n0\n");
    lab.sh("$VINI capture test b~c -w - | head -c 10").says("0 packets captured");
    lab.vini("capture test a~b -w small --limit 1kB").exits(0).says("limit");
    lab.vini("capture test a~c -w live.pcapng").exits(2).says("unknown link");
    lab.vini("capture test a~b -w live.pcapng -f port").exits(2).says("bad filter");
    assert_eq!(lab.tshark("live.pcapng", "icmp", "frame.len").len(), count);
    let engine = lab.processes().into_iter().find(|(_, name)| name == "click-lite").unwrap().0;
    eventually("no writer is left", || {
        !lab.sh(&format!("cat /proc/{engine}/task/*/comm")).out.contains("capture")
    });
    assert_eq!(slice.status()["nodes"][1]["forwarded_by"], "engine");
}

#[test]
fn a_capture_follows_apply_and_goes_on_after_the_engine_has_died() {
    let slice = Slice::up(&format!("{PAIR}{PING}"));
    slice.lab.write("test.yaml", format!("{PAIR}{PING}capture: [a~b]"));
    assert!(slice.lab.vini("apply test.yaml").ok().contains("change `capture`"));
    let size =
        || slice.lab.path("home/slices/test/traces/captures/a~b.pcapng").metadata().unwrap().len();
    eventually("packets come", || size() > 1000);
    slice.lab.signal("click-lite", Signal::SIGSTOP);
    slice.lab.sh("printf '\\6\\0\\0\\0\\200\\0\\0\\0half' >> home/slices/test/traces/captures/a~b.pcapng").ok();
    slice.lab.signal("click-lite", Signal::SIGKILL);
    eventually("the engine is back", || slice.status()["fidelity"]["restarts"] == 1);
    let before = size();
    eventually("packets come again", || size() > before + 1000);
    let sections =
        slice.collect().tshark("out/captures/a~b.pcapng", "icmp", "frame.section_number");
    assert_eq!([&sections[0][0], &sections.last().unwrap()[0]], ["1", "2"]);
}
