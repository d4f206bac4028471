//! MRT files, played into real daemons.

use std::collections::{BTreeMap, BTreeSet};

use ipnet::IpNet;
use serde_json::Value;

use crate::lab::{Lab, Slice, assert_within, each_of, eventually, number};
use crate::mrt::{PEER_ASN, prefixes, update};
use crate::turns::{busy, calm};

fn experiment(daemon: &str, playback: &str) -> String {
    format!(
        "addressing: {{ipv6: auto}}\nrouting: {{protocol: bgp, daemon: {daemon}}}
nodes: {{r: {{asn: 65100}}, next: {{asn: 65200}}, feed: {{playback: {playback}}}}}
links: [{{ends: [r, feed]}}, {{ends: [r, next]}}]\n"
    )
}

fn nets(text: &str) -> Vec<IpNet> {
    text.split(' ').map(|prefix| prefix.parse().unwrap()).collect()
}

/// Those that lead to the feed, without its own addresses and their link.
fn kernel_table(slice: &Slice) -> BTreeSet<String> {
    let routes = ["-4", "-6"].map(|family| slice.sh("r", &format!("ip -j {family} route")).json());
    let played = routes
        .iter()
        .flat_map(|all| all.as_array().unwrap())
        .filter(|it| it["dev"] == "eth1" && it["gateway"].is_string());
    let full = |text: &str| {
        if text.contains('/') {
            text.into()
        } else {
            IpNet::from(text.parse::<std::net::IpAddr>().unwrap()).to_string()
        }
    };
    played
        .map(|it| full(it["dst"].as_str().unwrap()))
        .filter(|it| !["10.0.0.3/32", "fd00::3/128"].contains(&&**it))
        .collect()
}

fn ends(events: &str) -> Vec<Value> {
    let all = events.lines().filter_map(|line| serde_json::from_str::<Value>(line).ok());
    all.filter(|event| event["kind"] == "playback_end").collect()
}

#[test]
fn updates_arrive_at_their_scaled_times_and_travel_on() {
    let _calm = calm();
    each_of(&[("bird", "gzip", "gz"), ("frr", "bzip2", "bz2")], |(daemon, packer, suffix)| {
        let lab =
            Lab::with(&experiment(daemon, &format!("{{file: story.{suffix}, at: 1s, speed: 10}}")));
        let story = [
            update(0, &nets("198.51.100.0/24 203.0.113.0/24"), &[PEER_ASN, 4_200_000_000]),
            update(20, &nets("2001:db8::/32"), &[7]),
            update(40, &nets("203.0.113.0/24"), &[]),
            update(60, &nets("2001:db8::/32"), &[]),
        ];
        lab.write("story", story.concat());
        lab.sh(&format!("{packer} story")).ok();
        assert_eq!(lab.run(0)["duration_s"], 12.0);
        let routes = lab.json_lines("out/routes.jsonl");
        for (prefix, op, time) in [
            ("198.51.100.0/24", "set", 1.0),
            ("2001:db8::/32", "set", 3.0),
            ("203.0.113.0/24", "delete", 5.0),
            ("2001:db8::/32", "delete", 7.0),
        ] {
            let line = routes
                .iter()
                .find(|it| it["node"] == "next" && it["prefix"] == prefix && it["op"] == op);
            assert_within(number(&line.unwrap()["t"]), time..time + 1.9);
        }
        let counts = Vec::from_iter(ends(&lab.read("out/events.jsonl")).iter().map(|it| {
            format!(
                "{} {} {} {}",
                it["family"], it["announcements"], it["withdrawals"], it["routes"]
            )
        }));
        assert_eq!(
            BTreeSet::from_iter(counts),
            [r#""ipv4" 2 1 1"#.into(), r#""ipv6" 1 1 0"#.into()].into()
        );
        lab.vini("check out/experiment.yaml").ok();
    });
}

#[test]
fn a_session_that_returns_gets_the_table_and_the_engine_has_all_of_it() {
    let _busy = busy();
    let (lab, all) = (Lab::with(&experiment("bird", "{file: many, speed: max}")), prefixes(5000));
    let announced = all.chunks(500).flat_map(|some| update(0, some, &[PEER_ASN, 9]));
    lab.write("many", Vec::from_iter(announced.chain(update(3600, &all[..900], &[]))));
    let (slice, wanted) = (lab.up(), BTreeSet::from_iter(all[900..].iter().map(IpNet::to_string)));
    for target in ["bgp:r~feed", "feed"] {
        eventually("the table is whole", || kernel_table(&slice) == wanted);
        slice.steer("fail", target);
        eventually("the table is empty", || kernel_table(&slice).is_empty());
        slice.steer("restore", target);
    }
    eventually("the engine forwards to the last", || {
        slice.sh("next", "ping -c 1 -W 0.2 20.19.135.1");
        number(&slice.status()["nodes"][0]["counters"]["forwarded"]) > 0.0
    });
    assert_eq!(slice.kernel_counter("r", "IpForwDatagrams"), 0);
}

#[test]
fn a_file_that_is_cut_short_or_foreign_is_refused_with_the_place() {
    let lab = Lab::with(&experiment("bird", "trace"));
    let first = update(0, &prefixes(1), &[1]);
    lab.write("trace", [&first[..], &first[..30]].concat());
    let words = format!("trace: record 2, at byte {}: the file is cut short", first.len());
    lab.vini("run test.yaml").exits(2).says(&words).says("test.yaml:3:");
    lab.write("trace", "BGP4MP|1427846404|A|192.0.2.1");
    lab.vini("check test.yaml").exits(2).says("not MRT");
    lab.write("trace", "");
    lab.vini("check test.yaml").exits(2).says("announces no route");
    lab.write("trace", first);
    lab.write("test.yaml", experiment("bird", "{file: trace, peer: 192.0.2.9}"));
    lab.vini("check test.yaml").exits(2).says("it has 1 peer: 192.0.2.1 (AS 64500)");
}

#[test]
#[ignore = "needs VINI_CORPUS"]
fn after_a_real_file_the_table_is_its_final_state_as_bgpdump_reads_it() {
    let _busy = busy();
    let cases = ["ris.rrc06.updates.1427846400.gz", "quagga_rib"]
        .map(|file| [(file, "bird"), (file, "frr")]);
    each_of(cases.as_flattened(), |(file, daemon)| {
        let file = crate::lab::in_corpus(&format!("mrt/{file}"));
        let lab = Lab::with(&experiment(daemon, &format!("{{file: '{file}', speed: 100}}")));
        let mut paths = BTreeMap::new();
        for line in lab.sh(&format!("bgpdump -m '{file}'")).ok().lines() {
            match Vec::from_iter(line.split('|'))[2..] {
                ["A" | "B", peer, _, prefix, path, ..] => {
                    _ = paths.insert((prefix.to_owned(), peer.to_owned()), path.to_owned())
                }
                ["W", peer, _, prefix] => _ = paths.remove(&(prefix.into(), peer.into())),
                ["STATE", peer, _, "6", _] => paths.retain(|key, _| key.1 != peer),
                _ => {}
            }
        }
        let (slice, wanted) =
            (lab.up(), BTreeSet::from_iter(paths.keys().map(|key| key.0.clone())));
        assert!(wanted.len() >= 6);
        eventually("both sessions have played it", || {
            ends(&slice.trace("events.jsonl")).len() == 2
        });
        eventually("the kernel has the final state", || kernel_table(&slice) == wanted);
        if *daemon == "bird" {
            let listing = slice.sh("r", "birdc show route primary all").ok();
            let mut prefix = "";
            for line in listing.lines() {
                prefix = line.split(' ').next().filter(|word| word.contains('/')).unwrap_or(prefix);
                if let Some(path) =
                    line.trim().strip_prefix("BGP.as_path: ").filter(|_| wanted.contains(prefix))
                {
                    let is_recorded = |(key, own): (&(String, _), &String)| {
                        key.0 == prefix && path.ends_with(&own.replace(',', " "))
                    };
                    assert!(paths.iter().any(is_recorded), "{prefix}: {path}");
                }
            }
        }
    });
}
