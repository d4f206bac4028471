//! The same seeded packets through router `r`, forwarded by the engine and by its kernel.
//!
//! tcpreplay sends them from `a`, and tcpdump records what reaches `a`, `b` and `c`.

mod packets;

use std::collections::{BTreeMap, BTreeSet};

use crate::lab::{Slice, Started, eventually, frames, number};
use crate::turns::cores;
use packets::{Generator, Region};

const EXPERIMENT: &str = "
addressing: {ipv6: auto}
routing: none
defaults: {node: {kind: host}}
nodes: {r: {kind: router, forwarding: FORWARDING}, a: {}, b: {}, c: {}}
links:
  - {ends: [r, a], subnet: [10.1.0.0/24, 'fd01::/64']}
  - {ends: [r, b], subnet: [10.2.0.0/24, 'fd02::/64']}
  - {ends: [r, c], subnet: [10.3.0.0/24, 'fd03::/64'], mtu: 1280}";
const ENDS: [&str; 3] = ["a", "b", "c"];
/// `both` gives a command for each family: `@N` is region N, `B` and `C` are those neighbours, and `~N`
/// is the lower half of a region.
const BOTH: &str = r#"both() {
    ip -4 route $(echo "$@" | sed -E 's,@([0-9]),10.9.\1.0/24,; s,~([0-9]),10.9.\1.0/25,; s,B,10.2.0.2,; s,C,10.3.0.2,')
    ip -6 route $(echo "$@" | sed -E 's,@([0-9]),fd09::\100/120,; s,~([0-9]),fd09::\100/121,; s,B,fd02::2,; s,C,fd03::2,')
}"#;
/// What `r` does before each round.
const CHANGES: [&str; 6] = [
    "both add @1 via B; both add @2 via C; both add blackhole @3; both add prohibit @4
     both add @9 nexthop via B nexthop via C; both add @8 via B
     ip route add 10.8.0.0/16 via 10.1.0.2; ip route add fd08::/64 via fd01::2
     ip neighbour add fe80::99 lladdr 02:00:00:00:00:01 dev eth1",
    "both add ~1 via C; both replace @3 via B mtu lock 1400; both add unreachable @5",
    "both add @2 via B metric 5000; both del @1; both add @6 via B",
    "both del @2 via C; both del @4; both add throw ~6; both replace @9 nexthop via B weight 3 nexthop via C",
    "ip link set eth3 mtu 1300; ip address add 10.9.6.200/32 dev lo; both add default via C",
    "both del ~1; both del default; ip link set eth2 mtu 1320",
];
const PER_ROUND: usize = 600;

/// By end, what has reached it, without what a kernel picks at random.
type Outcome = [Vec<Vec<u8>>; 3];
type EndsByFlow = BTreeMap<Vec<u8>, BTreeSet<usize>>;

struct Trial {
    slice: Slice,
    _captures: [Started; 3],
    generator: Generator,
    seen: [usize; 3],
}

impl Trial {
    fn new(forwarding: &str, seed: u64) -> Self {
        let slice = Slice::up(&EXPERIMENT.replace("FORWARDING", forwarding));
        let captures = ENDS.map(|end| {
            let capture = slice.start(
                end,
                "exec tcpdump -Q in -i eth1 -U --immediate-mode -s 2000 -B 16384 -w seen 2> log",
            );
            eventually("tcpdump listens", || slice.sh(end, "grep listening log").code == Some(0));
            capture
        });
        let generator =
            Generator::new(seed, slice.sh("r", "cat /sys/class/net/eth1/address").ok().trim());
        Self { slice, _captures: captures, generator, seen: [0; 3] }
    }

    fn change(&self, commands: &str) -> Started {
        self.slice.start("r", &format!("{BOTH}\n{commands}"))
    }

    fn replay(&mut self, mut sent: Vec<Vec<u8>>) -> Outcome {
        let (mark, last) = self.generator.last_packets();
        sent.extend(last);
        self.slice.lab.write("sent", packets::pcap(&sent));
        self.slice.lab.sh("$VINI exec test a -- sh -c 'cat > sent; tcpreplay -q --pps 1000 -T nano -i eth1 sent' < sent").ok();
        [0, 1, 2].map(|end| {
            let mut arrived = Vec::new();
            eventually("the round's last packet has arrived", || {
                self.slice
                    .lab
                    .sh(&format!("$VINI exec test {} -- cat seen > seen", ENDS[end]))
                    .ok();
                let pcap = std::fs::read(self.slice.lab.path("seen")).unwrap();
                arrived =
                    frames(&pcap)[self.seen[end]..].iter().map(|frame| frame.to_vec()).collect();
                arrived.iter().any(|frame| frame.ends_with(&mark))
            });
            self.seen[end] += arrived.len();
            let mut kept = Vec::from_iter(arrived.into_iter().filter_map(packets::comparable));
            kept.sort();
            kept
        })
    }
}

/// Takes out what went to a region with two next hops. Returns it without its Ethernet addresses, and
/// the ends that each flow reached.
fn take_region(outcome: &mut Outcome, region: Region) -> (Vec<Vec<u8>>, EndsByFlow) {
    let (mut all, mut flows) = (Vec::new(), BTreeMap::<_, BTreeSet<_>>::new());
    for (end, arrived) in outcome.iter_mut().enumerate() {
        for frame in arrived.extract_if(.., |frame| region.is_destination_of(frame)) {
            flows.entry(packets::flow(&frame)).or_default().insert(end);
            all.push(frame[12..].to_vec());
        }
    }
    all.sort();
    (all, flows)
}

#[track_caller]
fn assert_same(engine: &[Vec<u8>], kernel: &[Vec<u8>], place: &str) {
    let only = |these: &[Vec<u8>], those: &[Vec<u8>]| {
        Vec::from_iter(
            these
                .iter()
                .filter(|frame| !those.contains(frame))
                .take(3)
                .map(|frame| format!("{:02x?}", &frame[..frame.len().min(120)])),
        )
    };
    assert!(
        engine == kernel,
        "{place}: only by the engine {:#?}, only by the kernel {:#?}",
        only(engine, kernel),
        only(kernel, engine)
    );
}

#[test]
fn engine_and_kernel_do_the_same_with_every_packet_as_routes_change() {
    let _cores = cores();
    for seed in [1, 2] {
        let mut trials = ["engine", "kernel"].map(|forwarding| Trial::new(forwarding, seed));
        for (round, change) in CHANGES.iter().enumerate() {
            let [(engine, by_engine), (kernel, by_kernel)] = trials.each_mut().map(|trial| {
                trial.change(change).finish().ok();
                let sent = Vec::from_iter((0..PER_ROUND).map(|_| trial.generator.any()));
                let mut outcome = trial.replay(sent);
                let (multipath, flows) = take_region(&mut outcome, Region::MULTIPATH);
                assert!(flows.values().all(|ends| ends.len() == 1), "a flow took two paths");
                assert_eq!(BTreeSet::from_iter(flows.into_values().flatten()), [1, 2].into());
                (outcome, multipath)
            });
            assert_same(&by_engine, &by_kernel, &format!("seed {seed}, round {round}, multipath"));
            for (end, name) in ENDS.iter().enumerate() {
                assert_same(
                    &engine[end],
                    &kernel[end],
                    &format!("seed {seed}, round {round}, at {name}"),
                );
            }
            assert!(engine[0].len() > 50 && engine[1].len() + engine[2].len() > 50);
        }
        let forwarded = trials
            .each_ref()
            .map(|trial| number(&trial.slice.status()["nodes"][0]["counters"]["forwarded"]));
        assert!(forwarded[0] > PER_ROUND as f64 && forwarded[1] == 0.0, "{forwarded:?}");
    }
}

#[test]
fn neither_loses_nor_doubles_a_packet_while_its_route_is_being_replaced() {
    let _cores = cores();
    let [engine, kernel] = ["engine", "kernel"].map(|forwarding| {
        let mut trial = Trial::new(forwarding, 3);
        trial.change(CHANGES[0]).finish().ok();
        let flapping = trial
            .change("until test -e stop; do both replace @8 via C; both replace @8 via B; done");
        let sent = Vec::from_iter((0..2000).map(|_| trial.generator.plain(Region::FLAPPING)));
        let (arrived, flows) = take_region(&mut trial.replay(sent), Region::FLAPPING);
        trial.slice.sh("r", "touch stop").ok();
        flapping.finish().ok();
        assert_eq!(BTreeSet::from_iter(flows.into_values().flatten()), [1, 2].into());
        assert_eq!(arrived.len(), 2000, "{forwarding}");
        arrived
    });
    assert_same(&engine, &kernel, "at either end");
}
