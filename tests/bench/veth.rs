//! A slice's network once more, as Mininet and containerlab make theirs: namespaces, veth pairs and kernels that
//! forward.

use std::fmt::Write;
use std::net::Ipv4Addr;

use anyhow::Result;

use crate::map::{Map, Node};
use crate::world::World;

/// The multicast groups of OSPF. Like neighbours they are permanent, as Linux's table holds few others.
const GROUPS: [u8; 3] = [5, 6, 22];

/// Each node is an `ip netns` of its name. The scripts that `start` gives run there once all links are up, and side
/// by side, as a slice's daemons start.
pub fn build(world: &World, map: &Map, start: impl Fn(usize, &Node) -> String) -> Result<()> {
    let (mut outer, mut script) = (String::new(), String::from("ip -batch veth/all\n"));
    let mut starts = String::new();
    std::fs::create_dir_all(world.path("veth"))?;
    for (place, node @ Node { name, address }) in map.nodes.iter().enumerate() {
        writeln!(outer, "netns add {name}")?;
        let mut inner = format!("link set lo up\naddress add {address}/32 dev lo\n");
        for (link, side) in map.links.iter().flat_map(|link| [(link, 0), (link, 1)]) {
            if link.ends[side] != *name {
                continue;
            }
            let (device, own) = (&link.interfaces[side], link.addresses[side]);
            writeln!(inner, "link set {device} address {} up", mac(own.addr()))?;
            writeln!(inner, "address add {own} dev {device}")?;
            let far = link.addresses[1 - side].addr();
            let groups =
                GROUPS.map(|it| (Ipv4Addr::new(224, 0, 0, it), format!("1:0:5e:0:0:{it:x}")));
            for (address, mac) in groups.into_iter().chain([(far, mac(far))]) {
                writeln!(inner, "neighbour replace {address} lladdr {mac} dev {device}")?;
            }
        }
        world.write(&format!("veth/{name}.ip"), inner)?;
        let inside = format!(
            "cd /proc/sys/net; echo 1 > ipv4/ip_forward; echo 1 > ipv6/conf/all/disable_ipv6
            for setting in ipv4/conf/*/rp_filter; do echo 0 > $setting; done
            cd $VINI_HOME; ip -batch veth/{name}.ip"
        );
        writeln!(starts, "nsenter --net=/run/netns/{name} sh -ec '{}' &", start(place, node))?;
        writeln!(script, "nsenter --net=/run/netns/{name} sh -ec '{inside}'")?;
    }
    for link in &map.links {
        let ([a, b], [at_a, at_b]) = (&link.ends, &link.interfaces);
        writeln!(outer, "link add {at_a} netns {a} type veth peer name {at_b} netns {b}")?;
    }
    world.write("veth/all", outer)?;
    world.write("veth/build", script + &starts + "wait\n")?;
    world.sh("sh -e veth/build").map(drop)
}

fn mac(address: Ipv4Addr) -> String {
    format!("02:00{}", String::from_iter(address.octets().map(|byte| format!(":{byte:02x}"))))
}
