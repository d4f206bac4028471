use std::io::Write;

use bgpkit_parser::models::{AsnLength, BgpMessage};
use bgpkit_parser::parser::bgp::parse_bgp_message;
use bgpkit_parser::{BgpElem, Elementor};

use super::*;
use crate::bgp::Session;

/// A BGP4MP record with AS numbers of four bytes, from the peer 192.0.2.`peer` in AS `peer`.
fn record(seconds: u32, subtype: u8, peer: u8, body: &[u8]) -> Vec<u8> {
    let ends = [0, 0, 0, peer, 0, 0, 0, 99, 0, 0, 0, 1, 192, 0, 2, peer, 192, 0, 2, 99];
    let len = (ends.len() + body.len()) as u32;
    [&(1000 + seconds).to_be_bytes()[..], &[0, 16, 0, subtype], &len.to_be_bytes(), &ends, body]
        .concat()
}

/// Of 10.N.0.0/16. Without a path it is withdrawn.
fn update(seconds: u32, peer: u8, n: u8, path: &[u8]) -> Vec<u8> {
    let numbers = Vec::from_iter(path.iter().flat_map(|&asn| [0, 0, 0, asn]));
    let as_path = [&[0x40, 2, 2 + numbers.len() as u8, 2, path.len() as u8][..], &numbers].concat();
    let attributes = [&[0x40, 1, 1, 0, 0x40, 3, 4, 192, 0, 2, peer][..], &as_path].concat();
    let body = match path {
        [] => vec![0, 3, 16, 10, n, 0, 0],
        _ => [&[0, 0, 0, attributes.len() as u8][..], &attributes, &[16, 10, n]].concat(),
    };
    record(seconds, 4, peer, &[&[0xff; 16][..], &[0, 19 + body.len() as u8, 2], &body].concat())
}

fn story() -> Vec<u8> {
    let peer_down = record(9, 5, 1, &[0, 6, 0, 1]);
    [
        update(0, 1, 1, &[1, 7, 8]),
        update(2, 2, 1, &[2, 8]),
        update(2, 1, 2, &[1, 9]),
        update(5, 2, 1, &[]),
        peer_down,
    ]
    .concat()
}

/// What a neighbour reads from the wire by each of these times.
fn heard(file: &[u8], peers: &[IpAddr], joined: Option<u64>, times: &[u64]) -> Vec<String> {
    let choice = Choice { peers: peers.into(), is_ipv6: None, asn: 1 };
    let mut player =
        Player::new(vec![Box::new(file)], choice, joined.map(Duration::from_secs)).unwrap();
    let local = IpAddr::from([10, 0, 0, 1]);
    let mut session = Session::new(1, [10, 0, 0, 1].into(), local, Duration::ZERO);
    let describe = |it: BgpElem| {
        format!("{} {};", it.prefix, it.as_path.map_or("gone".into(), |it| it.to_string()))
    };
    Vec::from_iter(times.iter().map(|&time| {
        session.outbox.clear();
        while player.next_due().is_some_and(|due| due.as_secs() <= time) {
            session.send(&player.poll(Duration::from_secs(time)).unwrap());
        }
        let mut wire = bytes::Bytes::from(session.outbox.clone());
        let next = || {
            (!wire.is_empty())
                .then(|| parse_bgp_message(&mut wire, false, &AsnLength::Bits32).unwrap())
        };
        let routes = |message: BgpMessage| Elementor::bgp_to_elems(message, 0.0, &local, &1.into());
        String::from_iter(std::iter::from_fn(next).flat_map(routes).map(describe))
    }))
}

#[test]
fn the_shortest_path_of_any_peer_is_passed_on_at_its_time() {
    let file = [
        update(0, 2, 1, &[2, 7, 8]),
        update(2, 1, 1, &[1, 8]),
        update(3, 2, 1, &[2, 6, 8]),
        update(5, 1, 1, &[]),
    ];
    assert_eq!(
        heard(&file.concat(), &[], None, &[0, 1, 2, 3, 5]),
        ["10.1.0.0/16 1 2 7 8;", "", "10.1.0.0/16 1 8;", "", "10.1.0.0/16 1 2 6 8;"]
    );
}

#[test]
fn a_peer_that_goes_down_takes_its_routes_with_it_and_one_can_be_chosen() {
    assert_eq!(heard(&story(), &[], None, &[8, 9])[1], "10.1.0.0/16 gone;10.2.0.0/16 gone;");
    let second = [IpAddr::from([192, 0, 2, 2])];
    assert_eq!(heard(&story(), &second, None, &[9]), ["10.1.0.0/16 1 2 8;10.1.0.0/16 gone;"]);
}

#[test]
fn a_session_that_comes_late_gets_the_table_of_its_time() {
    assert_eq!(heard(&story(), &[], Some(6), &[6]), ["10.1.0.0/16 1 7 8;10.2.0.0/16 1 9;"]);
}

#[test]
fn a_file_is_read_plain_or_packed_and_refused_wherever_it_is_cut() {
    let (mut gzip, mut bzip2) = (
        flate2::write::GzEncoder::new(Vec::new(), Default::default()),
        bzip2::write::BzEncoder::new(Vec::new(), Default::default()),
    );
    gzip.write_all(&story()).and(bzip2.write_all(&story())).unwrap();
    let look = |file: &[u8]| survey(vec![Box::new(file)], Choice::default());
    let (whole, span) = look(&story()).unwrap();
    assert_eq!((whole.first_asn, whole.peers.len(), span.as_secs()), (Some(1), 2, 9));
    for packed in [gzip.finish().unwrap(), bzip2.finish().unwrap()] {
        assert_eq!(look(&packed).unwrap().0, whole);
        assert!((1..packed.len()).all(|len| look(&packed[..len]).is_err()));
    }
    let first = update(0, 1, 1, &[1, 7, 8]).len();
    for len in first + 1..first + update(2, 2, 1, &[2, 8]).len() {
        let flaw = look(&story()[..len]).unwrap_err().to_string();
        assert_eq!(flaw, format!("record 2, at byte {first}: the file is cut short there"));
    }
    assert!(look(b"BGP4MP|1427846404|A|192.0.2.1").unwrap_err().to_string().ends_with("not MRT"));
}

#[test]
fn no_damage_to_a_record_makes_the_reader_panic() {
    let mut outcomes = [0; 2];
    for (place, value) in
        (0..story().len()).flat_map(|place| [0, 1, 17, 0x80, 0xff].map(|it| (place, it)))
    {
        let mut file = story();
        file[place] = value;
        outcomes[usize::from(survey(vec![Box::new(&file[..])], Choice::default()).is_ok())] += 1;
    }
    assert!(outcomes.iter().all(|&count| count > 0), "{outcomes:?}");
}
