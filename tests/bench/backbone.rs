//! 754 BIRD routers under OSPF, in a slice and with the same configurations on veth pairs.
//!
//! One judge serves both: the kernels' tables against shortest paths that are worked out here.

use std::collections::BTreeSet;
use std::fs::File;
use std::net::IpAddr;
use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, ensure};
use click_lite::driver::Netlink;
use netlink_packet_route::RouteNetlinkMessage as Message;
use netlink_packet_route::route::{RouteAddress, RouteAttribute, RouteMessage};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sched::{CloneFlags, setns};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::sys::socket::{setsockopt, sockopt};

use crate::figure::{Figure, Target};
use crate::map::{Link, Map, Table};
use crate::world::{World, used_megabytes};
use crate::{import, veth};

const ROUNDS: usize = 3;
const LOOK_EVERY: Duration = Duration::from_millis(50);
/// Before tables are read, so that reading takes nothing from the daemons.
const QUIET: Duration = Duration::from_secs(2);
/// Before a link fails. OSPF holds news back for 5 s after its last.
const REST: Duration = Duration::from_secs(6);
const PATIENCE: Duration = Duration::from_secs(600);
const MEASURES: [(&str, &str); 3] =
    [("converge", "s"), ("the right paths after a failure", "s"), ("memory", "MB")];

/// Two sockets in its namespace.
struct Router {
    changes: Netlink,
    queries: Netlink,
}

pub fn measure() -> Result<Vec<Figure>> {
    let (_, most_files) = getrlimit(Resource::RLIMIT_NOFILE)?;
    setrlimit(Resource::RLIMIT_NOFILE, most_files, most_files)?;
    let (name, source) = match std::env::var("VINI_CORPUS") {
        Ok(corpus) => ("Kdl", std::fs::read_to_string(format!("{corpus}/zoo/gml/Kdl.gml"))?),
        Err(_) => ("A graph like Kdl", import::graph(754)),
    };
    let (mut ours, mut theirs) = (Vec::new(), Vec::new());
    for _ in 0..ROUNDS {
        let home = World::new()?;
        let (map, costs) = in_slice(&home, &source)?;
        ours.push(costs);
        theirs.push(on_veth(&home, &map)?);
    }
    let figures = MEASURES.iter().enumerate().map(|(at, (what, unit))| {
        Figure::new(format!("{name} under OSPF: {what}"), unit, ours.iter().map(|it| it[at]))
            .beside("BIRD on veth", theirs.iter().map(|it| it[at]))
            .wanting(Target::AtMost(1.5))
    });
    Ok(figures.collect())
}

/// It leaves the routers' configurations in `configs`.
fn in_slice(world: &World, source: &str) -> Result<(Map, [f64; 3])> {
    world.write("backbone.gml", source)?;
    let before = used_megabytes()?;
    let converged = world.up("backbone", "routing: ospf\ntopology: {import: backbone.gml}")?;
    let megabytes = used_megabytes()? - before;
    let map = Map::read(world.json("vini status backbone --json")?)?;
    let daemons = world.named("bird")?;
    let routers = map.nodes.iter().map(|node| {
        let mark = format!("VINI_NODE={}\0", node.name);
        let daemon =
            daemons.iter().find(|it| it.read("environ").is_some_and(|it| it.contains(&mark)));
        Router::enter(File::open(daemon.context("a daemon has gone")?.0.join("ns/net"))?)
    });
    let mut routers = routers.collect::<Result<Vec<_>>>()?;
    ensure!(are_right(&mut routers, &map.tables())?, "routes are wrong at time zero");
    let rerouted =
        fail(world, &map, &mut routers, |link| format!("vini fail backbone {}", link.name))?;
    drop(routers);
    world.sh("cp -r slices/backbone/traces/configs .; vini down backbone")?;
    Ok((map, [converged, rerouted, megabytes]))
}

fn on_veth(home: &World, map: &Map) -> Result<[f64; 3]> {
    let (world, tables, configs) = (World::new()?, map.tables(), home.path("configs"));
    let (before, began) = (used_megabytes()?, Instant::now());
    veth::build(&world, map, |_, node| {
        let (configs, name) = (configs.display(), &node.name);
        format!("bird -f -c {configs}/{name}/bird.conf -s /run/{name}.ctl > veth/{name}.log 2>&1 &")
    })?;
    let namespaces =
        map.nodes.iter().map(|node| world.inside(&format!("/run/netns/{}", node.name)));
    let routers = namespaces.map(|path| Router::enter(File::open(path)?));
    let mut routers = routers.collect::<Result<Vec<_>>>()?;
    // Nothing listens meanwhile, as that would slow the daemons.
    for (router, wanted) in routers.iter_mut().zip(&tables) {
        while !router.has(wanted)? {
            ensure!(began.elapsed() < PATIENCE, "routes are still wrong after {PATIENCE:?}");
            std::thread::sleep(5 * LOOK_EVERY);
        }
    }
    let converged = began.elapsed().as_secs_f64();
    let megabytes = used_megabytes()? - before;
    let rerouted = fail(&world, map, &mut routers, |Link { ends, interfaces, .. }| {
        format!("nsenter --net=/run/netns/{} ip link set {} down", ends[0], interfaces[0])
    })?;
    Ok([converged, rerouted, megabytes])
}

/// Returns the seconds from the start of the command that fails the busiest link.
fn fail(
    world: &World,
    map: &Map,
    routers: &mut [Router],
    command: impl Fn(&Link) -> String,
) -> Result<f64> {
    let link = map.busiest_link().context("every link is a bridge")?;
    let tables = map.without(link).tables();
    std::thread::sleep(REST);
    routers.iter().try_for_each(Router::listen)?;
    let began = Instant::now();
    world.sh(&command(link))?;
    settle(routers, &tables, began)
}

/// Waits until the routers are quiet and have these tables. Returns the seconds until their last change.
fn settle(routers: &mut [Router], tables: &[Table], began: Instant) -> Result<f64> {
    let (mut last_change, mut is_judged) = (Instant::now(), false);
    loop {
        ensure!(began.elapsed() < PATIENCE, "routes are still wrong after {PATIENCE:?}");
        std::thread::sleep(LOOK_EVERY);
        if have_changed(routers)? {
            (last_change, is_judged) = (Instant::now(), false);
        } else if last_change.elapsed() > QUIET && !std::mem::replace(&mut is_judged, true) {
            if are_right(routers, tables)? && !have_changed(routers)? {
                return Ok((last_change - began).as_secs_f64());
            }
            // It may have changed while it was read.
            (last_change, is_judged) = (Instant::now(), false);
        }
    }
}

fn have_changed(routers: &mut [Router]) -> Result<bool> {
    let sockets =
        routers.iter().map(|router| PollFd::new(router.changes.as_fd(), PollFlags::POLLIN));
    let mut sockets = Vec::from_iter(sockets);
    let count = poll(&mut sockets, PollTimeout::ZERO)?;
    let ready = Vec::from_iter(sockets.iter().map(|socket| socket.any() == Some(true)));
    for (router, _) in routers.iter_mut().zip(ready).filter(|&(_, is_ready)| is_ready) {
        router.changes.listen(16, |_| {})?;
    }
    Ok(count > 0)
}

fn are_right(routers: &mut [Router], tables: &[Table]) -> Result<bool> {
    for (router, wanted) in routers.iter_mut().zip(tables) {
        if !router.has(wanted)? {
            return Ok(false);
        }
    }
    Ok(true)
}

impl Router {
    fn enter(namespace: File) -> Result<Self> {
        let open = move || {
            setns(namespace, CloneFlags::CLONE_NEWNET)?;
            Ok(Self { changes: Netlink::open()?, queries: Netlink::open()? })
        };
        std::thread::spawn(open).join().map_err(|_| anyhow!("cannot enter a router"))?
    }

    fn listen(&self) -> Result<()> {
        self.changes.subscribe(&[nix::libc::RTNLGRP_IPV4_ROUTE])?;
        // Only that there was one matters, and an overflow costs the kernel the least.
        Ok(setsockopt(&self.changes, sockopt::RcvBuf, &0)?)
    }

    fn has(&mut self, wanted: &Table) -> Result<bool> {
        let mut table = Table::new();
        self.queries.dump(Message::GetRoute(RouteMessage::default()), |heard| {
            if let Some((Message::NewRoute(route), _)) = heard
                && route.header.destination_prefix_length == 32
            {
                let to = route.attributes.iter().find_map(|attribute| match attribute {
                    RouteAttribute::Destination(RouteAddress::Inet(to)) => Some(IpAddr::V4(*to)),
                    _ => None,
                });
                table.extend(to.map(|to| (to, gateways(&route.attributes))));
            }
        })?;
        Ok(wanted.iter().all(|(address, gateways)| table.get(address) == Some(gateways)))
    }
}

fn gateways(attributes: &[RouteAttribute]) -> BTreeSet<IpAddr> {
    let each = attributes.iter().flat_map(|attribute| match attribute {
        RouteAttribute::Gateway(RouteAddress::Inet(gateway)) => vec![IpAddr::V4(*gateway)],
        RouteAttribute::MultiPath(hops) => {
            hops.iter().flat_map(|hop| gateways(&hop.attributes)).collect()
        }
        _ => Vec::new(),
    });
    each.collect()
}
