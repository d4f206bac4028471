//! Three members on the loopback, of which one sends by a metric of its own: the price of a path.
//!
//! ```sh
//! cargo run -p protocols --example conduit
//! ```

use std::io;
use std::net::{Ipv4Addr, UdpSocket};
use std::time::{Duration, Instant};

use protocols::ron::{Conduit, Key, Label, Link, Metric, Timers};

/// The number of both the measure and the metric.
const PRICE: u8 = 0;
const PATIENCE: Duration = Duration::from_secs(30);

/// A link that has no price is not used.
fn price(path: &[Link]) -> f64 {
    path.iter().map(|link| link.measure(PRICE).map_or(f64::INFINITY, f64::from)).sum()
}

fn main() -> io::Result<()> {
    let (key, [a, b, c]) = (Key::generate()?, [1, 2, 3].map(|n| Ipv4Addr::new(100, 64, 0, n)));
    let member = |address| Conduit::builder(address, key.clone()).timers(Timers::Fast).dynamic();
    let socket = || UdpSocket::bind("127.0.0.1:0");

    // The others know only c, and meet through it.
    let hub = socket()?;
    let at_c = hub.local_addr()?;
    let relay = member(c).join(hub)?;
    let receiver = member(b).peer(c, at_c).join(socket()?)?;
    let sender = member(a).peer(c, at_c).metric(PRICE, price).join(socket()?)?;
    wait_until(|| [&sender, &relay, &receiver].iter().all(|it| it.members().len() == 2))?;

    sender.measure(b, PRICE, 10.0)?;
    sender.measure(c, PRICE, 1.0)?;
    relay.measure(b, PRICE, 2.0)?;
    wait_until(|| sender.path(b, Metric::Own(PRICE)).is_some_and(|path| price(&path) == 3.0))?;

    sender.send(b, Label::via(Metric::Own(PRICE)), b"hello")?;
    let packet = receiver.recv(PATIENCE)?.ok_or(io::ErrorKind::TimedOut)?;
    assert!(packet.is_relayed);
    println!("{} said {:?}, through c", packet.from, String::from_utf8_lossy(&packet.payload));
    Ok(())
}

fn wait_until(holds: impl Fn() -> bool) -> io::Result<()> {
    let deadline = Instant::now() + PATIENCE;
    while !holds() {
        if Instant::now() > deadline {
            return Err(io::ErrorKind::TimedOut.into());
        }
        std::thread::sleep(Duration::from_millis(10));
    }
    Ok(())
}

#[test]
fn it_runs() -> io::Result<()> {
    main()
}
