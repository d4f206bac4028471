use super::{import, refused};

pub const SIMULATION: &str = r#"# Für ns-2
set ns [new Simulator]
$ns namtrace-all [open out.nam w]
proc finish {} {
    exec nam out.nam &
    exit 0
}
for {set i 0} {$i < 3} {incr i} {
    set n($i) [$ns node]
}
$ns duplex-link $n(0) $n(1) 1.5Mb 10ms RED
$ns simplex-link $n(1) $n(2) 1MB 0.02 DropTail
$ns simplex-link $n(2) $n(1) 64kb 20ms DropTail
$ns queue-limit $n(1) $n(0) 10
$ns cost $n(0) $n(1) 3
$ns rtproto DV
set udp [new Agent/UDP]
set sink [new Agent/Null]
$ns attach-agent $n(0) $udp
$ns attach-agent $n(2) $sink
$ns connect $udp $sink
set cbr [new Application/Traffic/CBR]
$cbr set packetSize_ 500
$cbr set interval_ 0.005
$cbr attach-agent $udp
set ftp [[$ns create-connection TCP $n(2) TCPSink $n(0) 0] attach-app FTP]
$ns at 3.0 "$cbr set rate_ 1Mb"
$ns at 0.5 {$cbr start; $ftp start}
$ns at 4 "$cbr stop"
$ns rtmodel-at 1.0 down $n(1) $n(0)
$ns rtmodel-at 2.0 up $n(1) $n(0)
$ns at 5.0 finish
$ns at 6.0 "$cbr start"
$ns run
"#;
const PAIR: &str = "set ns [new Simulator]\nset a [$ns node]\nset b [$ns node]\n";

#[test]
fn a_simulation_gives_its_links_flows_and_events() {
    let imported = import("a.ns", SIMULATION);
    let wanted = "routing: rip
duration: 5s
nodes:
  n-0: {}
  n-1: {}
  n-2: {}
links:
  - {ends: [n-0, n-1], rate: 1.5Mbit, queue: 50, delay: 10ms, aqm: red, weight: 3, reverse: {queue: 10, weight: 1}}
  - {ends: [n-1, n-2], rate: 8Mbit, queue: 50, delay: 20ms, reverse: {rate: 64kbit}}
traffic:
  cbr: {type: udp, from: n-0, to: n-2, at: 500ms, for: 2.5s, rate: 800kbit, size: 500}
  cbr-2: {type: udp, from: n-0, to: n-2, at: 3s, for: 1s, rate: 1Mbit, size: 500}
  ftp: {type: tcp, from: n-2, to: n-0, at: 500ms}
schedule:
  - {at: 1s, fail: n-0~n-1}
  - {at: 2s, restore: n-0~n-1}
";
    assert_eq!(imported.body(), wanted);
    imported.notes("a.ns:3: `namtrace-all` is not carried over").notes("a.ns:5: `exec` is not run");
}

#[test]
fn emulab_gives_lans_losses_addresses_and_programs() {
    let script = r#"source tb_compat.tcl
set c [$ns node]
set wan [$ns duplex-link $a $b * 0 DropTail]
set lan [$ns make-lan "$a $b $c" 100Mb 10ms]
tb-set-lan-loss $lan 0.19
tb-set-lan-simplex-params lan c 1ms 1Mb 0 5ms 2Mb 0.1
tb-set-link-simplex-params $wan $b 3ms * 0.01
tb-set-ip-link $b $wan 192.168.0.1
tb-set-ip $c 10.9.0.130
tb-set-netmask $lan "255.255.255.128"
tb-set-node-startcmd $a "echo {hi} >x"
tb-set-hardware $a pc3000
$ns at 2 "lan delay 30ms"
$ns at 3 "$wan down"
"#;
    let imported = import("a.ns", &format!("{PAIR}{script}"));
    imported
        .has("name: wan")
        .has("addresses: [192.168.0.2/24, 192.168.0.1/24]")
        .has("reverse: {delay: 3ms, loss: 1%}");
    imported.has("addresses: [10.9.0.129/25, 10.9.0.131/25, 10.9.0.130/25]\n    rate: 100Mbit\n    queue: 50\n    delay: 5ms\n    loss: 10%");
    imported.has("{ends: [c, lan], rate: 1Mbit, delay: 1ms, loss: 0%, reverse: {rate: 2Mbit, delay: 5ms, loss: 10%}}");
    imported.has("{at: 0s, run: \"echo {hi} >x\", node: a}\n  - {at: 2s, set: lan, delay: 15ms}\n  - {at: 3s, fail: wan}");
    imported.notes("a.ns:15: `tb-set-hardware` is not carried over");
}

#[test]
fn a_mistake_is_told_with_its_line_inside_loops_procedures_and_events() {
    let with = |rest: &str, line, words| refused("a.ns", &format!("{PAIR}{rest}"), line, words);
    with("\n$ns attach-agent $B x", 5, "can't read \"B\"");
    with("foreach i {1 2} {\n\n  incr j $k\n}", 6, "can't read \"k\"");
    with("proc p {} {\n  frob\n}\n\np", 5, "invalid command name \"frob\"");
    with("$ns at 1 {$nothing start}\n$ns run", 4, "can't read \"nothing\"");
    with("$ns duplex-link $a $b fast 1ms DropTail", 4, "`fast` is not a bandwidth");
    with("$ns duplex-link $a $b", 4, "lacks an argument");
    with("$ns queue-limit $a $b 5", 4, "no link joins `a` and `b`");
    with("$ns at soon {}", 4, "not a time");
    with("while 1 {$ns node}", 4, "more than 5000 nodes");
}

#[test]
fn what_follows_the_run_and_what_only_measures_lose_no_event() {
    let script = |rest: &str| {
        format!(
            "{PAIR}set l [$ns duplex-link $a $b 1Mb 1ms DropTail]\n$ns at 90 {{$l down}}\n{rest}"
        )
    };
    let with = |rest: &str| import("a.ns", &script(rest));
    with("$ns run\nexit 0").has("{at: 90s, fail: l}");
    let finish = "proc finish {} {\n open trace r\n exit 0\n}\n$ns at 99 finish";
    with(finish).has("duration: 99s").notes("a.ns:10: the rest of this event is left out");
    with("$ns at 1 {puts [expr 1/[$l set bytes_]]}").has("fail: l").notes("divide by zero");
    let sampler =
        "proc sample {} {\n global ns\n puts x\n $ns after 0.001 sample\n}\n$ns at 0 sample";
    with(sampler).has("fail: l").notes("has only measured");
    with("Agent/Ping instproc recv {from rtt} {}").notes("a.ns:6: a method that the script adds");
    refused("a.ns", &script("if {$argc != 1} {exit 1}\n$ns run"), 6, "exits before");
}

#[test]
fn older_and_rarer_ways_to_say_things_are_carried_over() {
    let script = "Queue/RED set limit_ 5
set l [$ns duplex-link $a $b 1Mb 1ms DropTail]
set em [new ErrorModel]
$ns lossmodel $em $a $b
$em set rate_ 0.1
set cbr [new Agent/CBR]
set sink [new Agent/Null]
$ns attach-agent $a $cbr
$ns attach-agent $b $sink
$ns connect $cbr $sink
$cbr set interval_ 0.01
$cbr set packetSize_ 1000
set group [$ns event-group [list $l]]
set timeline [$ns event-timeline]
$timeline at 2 \"$group down\"
$ns at 1 \"$timeline start; $cbr start\"";
    let imported = import("a.ns", &format!("{PAIR}{script}"));
    imported
        .has("queue: 50, delay: 1ms, loss: 10%, reverse: {loss: 0%}")
        .has("{at: 3s, fail: l}")
        .has("rate: 168kbit, size: 1000");
    import("a.ns", &format!("source tb_compat.tcl\n{PAIR}{script}"))
        .has("rate: 800kbit, size: 1000");
}
