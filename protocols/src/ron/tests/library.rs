//! The conduit and the database, with real sockets on the loopback.

use std::io::ErrorKind;
use std::net::UdpSocket;
use std::time::Instant;

use super::network::{KEY, address};
use super::{millis, secs};
use crate::ron::daemon::{ask_status, summaries};
use crate::ron::node::MOST_PAYLOAD;
use crate::ron::{Builder, Conduit, Label, Metric, Timers};

fn socket() -> UdpSocket {
    UdpSocket::bind("127.0.0.1:0").unwrap()
}

fn member(number: usize) -> Builder {
    Conduit::builder(address(number), KEY.into()).timers(Timers::Fast).dynamic()
}

#[track_caller]
fn wait_until(holds: impl Fn() -> bool) {
    let deadline = Instant::now() + secs(60);
    while !holds() {
        assert!(Instant::now() < deadline);
        std::thread::sleep(millis(10));
    }
}

#[test]
fn a_packet_takes_the_way_that_its_label_asks_for() {
    let hub = socket();
    let at_hub = hub.local_addr().unwrap();
    let _relay = member(2).join(hub).unwrap();
    let longest = |path: &[crate::ron::Link]| 1.0 / path.len() as f64;
    let sender = member(0).peer(address(2), at_hub).metric(3, longest).join(socket()).unwrap();
    let receiver = member(1).peer(address(2), at_hub).join(socket()).unwrap();
    wait_until(|| sender.path(address(1), Metric::Own(3)).is_some_and(|path| path.len() == 2));
    wait_until(|| sender.send(address(1), Label::direct(), b"").is_ok());
    assert!(receiver.recv(secs(60)).unwrap().is_some());
    wait_until(|| receiver.members() == [0, 2].map(address));

    for (label, is_relayed, len) in
        [(Label::via(Metric::Own(3)), true, MOST_PAYLOAD), (Label::direct(), false, 0)]
    {
        sender.send(address(1), label.ports(5, 6).packet_type(7).flow(8), &vec![9; len]).unwrap();
        let got = receiver.recv(secs(60)).unwrap().unwrap();
        assert_eq!(
            (got.from, got.is_relayed, got.ports, got.packet_type),
            (address(0), is_relayed, [5, 6], 7)
        );
        assert!(got.payload == vec![9; len]);
    }
    assert_eq!(receiver.recv(millis(10)).unwrap(), None);
}

#[test]
fn what_cannot_be_done_is_an_error_that_says_why() {
    let conduit = member(0).peer(address(1), None).join(socket()).unwrap();
    let refusal = |to, label, len| {
        let error = conduit.send(address(to), label, &vec![0; len]).unwrap_err();
        (error.kind(), error.to_string())
    };
    assert_eq!(
        refusal(1, Label::direct(), 1),
        (ErrorKind::HostUnreachable, "there is no way to 100.64.0.2".into())
    );
    assert_eq!(
        refusal(1, Label::via(Metric::Own(0)), 1),
        (ErrorKind::InvalidInput, "there is no metric own-0".into())
    );
    assert_eq!(
        refusal(1, Label::direct(), 65_415),
        (ErrorKind::InvalidInput, "a payload has at most 65414 bytes".into())
    );
    assert!(
        conduit.measure(address(1), 3, 1.0).is_ok() && conduit.measure(address(1), 4, 1.0).is_err()
    );
    for wrong in [member(0).intermediates(9), member(0).metric(4, |_| 0.0)] {
        assert_eq!(wrong.join(socket()).err().map(|it| it.kind()), Some(ErrorKind::InvalidInput));
    }
}

#[test]
fn summaries_and_members_outlive_a_restart() {
    let (folder, other) = (tempfile::tempdir().unwrap(), socket());
    let (folder, at_other) = (&folder.path().join("long".repeat(40)), other.local_addr().unwrap());
    let _other = member(1).join(other).unwrap();
    let samples = || {
        summaries(folder, secs(3600))
            .unwrap()
            .map(|all| all.iter().map(|it| it.samples).sum::<i64>())
    };
    assert_eq!(samples(), None);
    let first = member(0).peer(address(1), at_other).state(folder).join(socket()).unwrap();
    wait_until(|| ask_status(folder).unwrap().is_some() && samples() >= Some(3));
    let second = member(0).state(folder).join(socket()).err().unwrap();
    assert!(second.to_string().ends_with("another member is using it"), "{second}");
    drop(first);
    assert_eq!(ask_status(folder).unwrap(), None);
    let before = samples();

    // It is told of no peer.
    let again = member(0).state(folder).join(socket()).unwrap();
    wait_until(|| again.path(address(1), Metric::Latency).is_some());
    drop(again);
    assert!(samples() > before);
}

#[test]
fn a_database_of_a_later_version_or_of_nothing_is_refused_and_kept() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("performance.db");
    let refusal = || member(0).state(folder.path()).join(socket()).err().unwrap().to_string();
    rusqlite::Connection::open(&path).unwrap().execute_batch("PRAGMA user_version = 2").unwrap();
    assert!(
        refusal().contains("performance.db: a later vini wrote it (schema 2; this one knows 1)")
    );
    std::fs::write(&path, "notes\n".repeat(100)).unwrap();
    assert!(refusal().ends_with(
        "performance.db: file is not a database; remove that file to start without its history"
    ));
    assert_eq!(std::fs::read_to_string(&path).unwrap().len(), 600);
}
