//! Short, long and delayed paths on one host: the engine against veth pairs, and against wirefilter.

use anyhow::{Context, Result};

use crate::figure::{Figure, ROUNDS, Target, in_turn};
use crate::iperf::{self, CLIENT, SERVER, gigabits};
use crate::map::Map;
use crate::veth;
use crate::world::World;

const VETH: &str = "kernel veth";
const UDP_BYTES: f64 = 64.0;
/// Of TCP, on both sides. With a node's usual ones, the window would end at 4.6 Gbit/s.
const BUFFERS: &str = "4096 131072 134217728";

/// `near` and `far` each have a TAP, and wirefilter holds what passes between those for 10 ms.
const WIREFILTER: &str = "
for side in near:1 far:2; do
    end=${side%:*}
    ip netns add $end
    ip tuntap add $end mode tap
done
vde_switch --daemon --hub --tap near --sock $PWD/hub > /dev/null 2>&1
await 'test -S hub/ctl'
(sleep 600 | wirefilter -v $PWD/hub:tap://far -d 10) > /dev/null 2>&1 &
ip link set far up
await 'ip link show far | grep LOWER_UP'
for side in near:1 far:2; do
    end=${side%:*}
    ip link set $end netns $end
    ip -n $end address add 10.0.0.${side#*:}/24 dev $end
    ip -n $end link set $end up
    ip netns exec $end sysctl -q net.ipv4.tcp_wmem=\"$BUFFERS\" net.ipv4.tcp_rmem=\"$BUFFERS\"
done
";

pub fn measure() -> Result<Vec<Figure>> {
    let mut figures = Vec::new();
    let (world, clients) = line(2)?;
    for (streams, least) in [("1 stream", 0.4), ("20 streams", 0.6)] {
        let options = format!(" -P {}", streams.split(' ').next().unwrap_or_default());
        let clients = clients.clone().map(|client| client + &options);
        let figure = iperf::compare(&world, &format!("TCP, {streams}, 2 links"), VETH, clients)?;
        figures.push(figure.wanting(Target::AtLeast(least)));
    }
    drop(world);
    let (world, clients) = line(32)?;
    let figure = iperf::compare(&world, "TCP, 32 links", VETH, clients.clone())?;
    figures.push(figure.wanting(Target::AtLeast(1.2)));
    let [ours, theirs] = in_turn(ROUNDS, clients, |client| {
        Ok(gigabits(&world.sh(&format!("{client} -u -b 0 -l {UDP_BYTES}"))?)? * 1e6
            / 8.0
            / UDP_BYTES)
    })?;
    let figure = Figure::new("64-byte UDP, 32 links", "kpacket/s", ours).beside(VETH, theirs);
    figures.push(figure.wanting(Target::AtLeast(2.5)));
    drop(world);
    figures.push(delayed()?.wanting(Target::AtLeast(10.0)));
    Ok(figures)
}

/// Both networks, each with the client that crosses it.
fn line(links: usize) -> Result<(World, [String; 2])> {
    let (world, last) = (World::new()?, format!("r{}", links + 1));
    world.up(
        "line",
        &format!("topology: {{line: {}}}\nnodes: {{{last}: {{{SERVER}}}}}", links + 1),
    )?;
    let map = Map::read(world.json("vini status line --json")?)?;
    let tables = map.tables();
    veth::build(&world, &map, |place, node| {
        let routes = tables[place].iter().flat_map(|(to, gateways)| {
            gateways
                .iter()
                .map(move |via| format!("route add {to} via {via} src {}\n", node.address))
        });
        format!("echo \"{}\" | ip -batch -", String::from_iter(routes))
    })?;
    world.sh(&iperf::serve(&format!("ip netns exec {last}")))?;
    let server = map.nodes.iter().find(|node| node.name == last).context("no server")?.address;
    let clients = ["vini exec line r1 --", "ip netns exec r1"];
    Ok((world, clients.map(|there| format!("{there} {CLIENT} {server}"))))
}

fn delayed() -> Result<Figure> {
    let world = World::new()?;
    let link = format!(
        "links: [{{ends: [r1, r2], delay: 10ms}}]
defaults: {{node: {{sysctl: {{net.ipv4.tcp_wmem: {BUFFERS}, net.ipv4.tcp_rmem: {BUFFERS}}}}}}}"
    );
    world.up("delayed", &format!("nodes: {{r1: {{}}, r2: {{{SERVER}}}}}\n{link}"))?;
    world.sh(&format!("BUFFERS='{BUFFERS}'{WIREFILTER}{}", iperf::serve("ip netns exec far")))?;
    // Without the first second, in which TCP is still finding the rate.
    let clients = [("vini exec delayed r1 --", "r2"), ("ip netns exec near", "10.0.0.2")]
        .map(|(there, server)| format!("{there} {CLIENT} {server} -O 1"));
    iperf::compare(&world, "TCP through 10 ms each way", "wirefilter", clients)
}
