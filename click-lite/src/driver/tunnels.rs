//! The engine's UDP socket, and its tunnel to each peer.

use std::collections::BTreeMap;
use std::io;
use std::net::{IpAddr, UdpSocket};

use super::now;
use super::protocol::TunnelReport;
use super::seal::{self, Claim, Opened, Seal};
use super::udp::{Inbox, LARGEST_RECEIVE, LARGEST_SEND, Udp};
use crate::config::{PeerConfig, TunnelConfig};
use crate::engine::Engine;
use crate::packet::Packet;
use crate::time::Time;
use crate::tunnel::format::{HEADER_LEN, Header, Label, Probe};
use crate::tunnel::{Assembler, Packer, Path, Refusal, ReplayGuard};

/// IPv6 and UDP. Counting the longer header always keeps one size for both families.
const OUTER_HEADERS: usize = 48;
/// A batch goes out once it is this long, and otherwise when the engine has nothing more to read.
const FULL_BATCH: usize = 48 << 10;

pub(super) struct Tunnels {
    out: Sender,
    own: Option<TunnelConfig>,
    peers: BTreeMap<u64, Peer>,
    seals_made: u32,
    refused: BTreeMap<Refusal, u64>,
    /// Taken out while its datagrams are handled.
    inbox: Option<Inbox>,
    scratch: Vec<u8>,
    whole: Vec<(Label, Packet)>,
}

struct Sender {
    socket: Udp,
    incarnation: Time,
    sealed: Vec<u8>,
}

struct Peer {
    config: PeerConfig,
    seal: Seal,
    path: Path,
    packer: Packer,
    assembler: Assembler,
    guard: ReplayGuard,
    counter: u64,
}

impl Tunnels {
    pub fn new(socket: UdpSocket) -> io::Result<Self> {
        Ok(Self {
            out: Sender {
                socket: Udp::new(socket)?,
                incarnation: now(),
                sealed: vec![0; LARGEST_SEND],
            },
            own: None,
            peers: BTreeMap::new(),
            seals_made: 0,
            refused: BTreeMap::new(),
            inbox: None,
            scratch: vec![0; LARGEST_RECEIVE],
            whole: Vec::new(),
        })
    }

    /// Tunnels to peers that stay are not disturbed.
    pub fn configure(&mut self, own: &TunnelConfig, peers: &[PeerConfig]) {
        if self.own.replace(own.clone()).as_ref() != Some(own) {
            self.peers.clear();
            self.out.incarnation = now();
        }
        self.peers.retain(|id, _| peers.iter().any(|peer| peer.id == *id));
        for config in peers {
            let peer = self.peers.entry(config.id).or_insert_with(|| {
                self.seals_made += 1;
                // Above any count of an earlier tunnel to it, which the peer may remember.
                let counter = now().since(self.out.incarnation).as_nanos() as u64;
                Peer::new(config, Seal::new(own, config, self.seals_made), counter)
            });
            peer.config.endpoint = config.endpoint;
        }
    }

    /// Packs what the engine has for other hosts. One that cannot go is counted by its receiver.
    pub fn collect(&mut self, engine: &mut Engine) {
        while let Some((peer, label, packet)) = engine.poll_tunnel() {
            if let Some(peer) = self.peers.get_mut(&peer) {
                peer.packer.add(label, packet.raw(), contents_len(peer.path.mtu()));
                if peer.packer.held_bytes() >= FULL_BATCH {
                    peer.flush(&mut self.out);
                }
            }
            engine.pool().give(packet);
        }
    }

    /// Sends all that is packed, and the probes that are due. Returns when to call again.
    pub fn flush(&mut self) -> Option<Time> {
        let time = now();
        let deadlines = self.peers.values_mut().map(|peer| {
            peer.flush(&mut self.out);
            if peer.path.deadline() <= time {
                peer.probe(&mut self.out, &mut self.scratch);
            }
            peer.path.deadline()
        });
        deadlines.min()
    }

    pub fn receive(&mut self, engine: &mut Engine) {
        let mut inbox = self.inbox.take().unwrap_or_default();
        let (datagrams, time) = (self.out.socket.receive(&mut inbox), now());
        for (from, datagram) in datagrams {
            if let Err(refusal) = self.handle(from.address.ip(), datagram, engine, time) {
                *self.refused.entry(refusal).or_default() += 1;
            }
        }
        self.inbox = Some(inbox);
    }

    pub fn report(&self) -> TunnelReport {
        let paths = self.peers.iter().map(|(&id, peer)| (id, peer.path.report(now())));
        let steady_for = self.peers.values().map(|peer| peer.path.steady_for(now())).min();
        TunnelReport { paths: paths.collect(), refused: self.refused.clone(), steady_for }
    }

    fn handle(
        &mut self,
        from: IpAddr,
        datagram: &[u8],
        engine: &mut Engine,
        time: Time,
    ) -> Result<(), Refusal> {
        let claim = Claim::of(datagram, self.own.as_ref().ok_or(Refusal::Foreign)?)?;
        let peer = self
            .peers
            .values_mut()
            .find(|peer| peer.seal.answers_to(claim))
            .ok_or(Refusal::Foreign)?;
        let contents = match peer.seal.open(from, datagram, &mut self.scratch)? {
            Opened::Contents(contents) => contents,
            Opened::Handshake(reply) => {
                reply.into_iter().for_each(|reply| {
                    drop(self.out.socket.send(peer.config.endpoint.into(), reply, None))
                });
                return Ok(());
            }
        };
        let (header, body) = Header::read(contents).ok_or(Refusal::Malformed)?;
        if peer.guard.admit(header)? {
            engine.handle_new_peer(peer.config.id);
        }
        peer.path.handle_datagram(time);
        if header.is_probe {
            peer.path.handle_probe(Probe::read(body).ok_or(Refusal::Malformed)?, time);
            return Ok(());
        }
        let outcome = peer.assembler.handle(body, engine.pool(), &mut self.whole);
        for (label, packet) in self.whole.drain(..) {
            let (departure, arrival) = peer.path.departure_and_arrival(label.time, time);
            engine.handle_tunnelled(
                peer.config.id,
                Label { time: departure, ..label },
                packet,
                arrival,
                time,
            );
        }
        outcome
    }
}

impl Peer {
    fn new(config: &PeerConfig, seal: Seal, counter: u64) -> Self {
        let (packer, assembler, guard) = Default::default();
        Self {
            config: config.clone(),
            seal,
            path: Path::new(now()),
            packer,
            assembler,
            guard,
            counter,
        }
    }

    fn flush(&mut self, out: &mut Sender) {
        if self.packer.held_bytes() > 0 && self.seal.is_ready() {
            let mut sealed = std::mem::take(&mut out.sealed);
            let (mut datagrams, mut len, mut each, mut is_too_big) =
                (self.packer.datagrams().peekable(), 0, 0, false);
            while let Some(contents) = datagrams.next() {
                self.counter += 1;
                Header { is_probe: false, incarnation: out.incarnation, counter: self.counter }
                    .write(contents);
                let added = self.seal.close(contents, &mut sealed[len..]);
                (len, each) = (len + added, each.max(added));
                let is_full = len + each > LARGEST_SEND || len >= each * out.socket.most_segments();
                if is_full || datagrams.peek().is_none() {
                    let sent =
                        out.socket.send(self.config.endpoint.into(), &sealed[..len], Some(each));
                    is_too_big |=
                        sent.is_err_and(|error| error.raw_os_error() == Some(nix::libc::EMSGSIZE));
                    len = 0;
                }
            }
            out.sealed = sealed;
            if is_too_big {
                self.path.handle_too_big();
            }
        }
        self.packer.clear();
    }

    /// A probe that cannot be sent is lost, which is what probes are for.
    fn probe(&mut self, out: &mut Sender, scratch: &mut [u8]) {
        if let Some(datagram) = self.seal.tend(self.path.is_silent(now()), now(), scratch) {
            let _ = out.socket.send(self.config.endpoint.into(), datagram, None);
        }
        let probes = self.path.poll_probes(now()).filter(|_| self.seal.is_ready());
        for probe in probes.into_iter().flatten() {
            let mut contents = vec![0; HEADER_LEN];
            probe.write(&mut contents);
            contents.resize(contents.len().max(contents_len(probe.tests_mtu.into())), 0);
            self.counter += 1;
            Header { is_probe: true, incarnation: out.incarnation, counter: self.counter }
                .write(&mut contents);
            let len = self.seal.close(&contents, scratch);
            let _ = out.socket.send(self.config.endpoint.into(), &scratch[..len], None);
        }
    }
}

fn contents_len(path_mtu: usize) -> usize {
    path_mtu.saturating_sub(OUTER_HEADERS + seal::OVERHEAD)
}
