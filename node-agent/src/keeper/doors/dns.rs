//! The name server of a door, on sockets of its node.
//!
//! It answers for the slice. Other names an egress passes to the host's resolver, and an ingress to
//! the nearest egress, so that a look-up crosses the topology as any packet does.

use std::io::{Read, Write};
use std::net::{IpAddr, Ipv4Addr, SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use hickory_proto::op::ResponseCode;
use nix::poll::PollFlags;
use nix::sys::socket::{Backlog, SockaddrStorage, bind, connect, listen, setsockopt, sockopt};

use super::{Door, wait, zone};
use crate::api::EGRESS_ADDRESS;
use crate::api::Family;
use crate::keeper::Keeper;
use crate::keeper::member::Member;

const PORT: u16 = 53;
/// For one resolver. Clients wait 5 s, in which a second can be tried.
const PATIENCE: Duration = Duration::from_secs(2);
/// For the egress, which may have to try two.
const RELAY_PATIENCE: Duration = Duration::from_millis(4500);
/// Questions and connections under way. Each has a thread.
const MOST_BUSY: usize = 48;
const LARGEST_DATAGRAM: usize = 4096;
const QUESTIONS_PER_CONNECTION: usize = 16;

struct Server {
    keeper: &'static Keeper,
    member: Arc<Member>,
    /// Absent at an ingress.
    door: Option<Arc<Door>>,
    udp: UdpSocket,
}

pub(super) fn serve(
    keeper: &'static Keeper,
    member: &Arc<Member>,
    address: Ipv4Addr,
    door: Option<Arc<Door>>,
) -> Result<()> {
    let bound = |is_stream| {
        let socket = member.node.inet_socket(Family::Ipv4, is_stream)?;
        // OpenVPN has yet to make its address, and the node may run a name server of its own.
        setsockopt(&socket, sockopt::IpFreebind, &true)?;
        setsockopt(&socket, sockopt::ReuseAddr, &true)?;
        let bound =
            bind(socket.as_raw_fd(), &SockaddrStorage::from(SocketAddr::from((address, PORT))));
        bound
            .map(|()| socket)
            .with_context(|| format!("node {}: cannot serve names on {address}", member.plan.name))
    };
    let tcp = TcpListener::from(bound(true)?);
    let server =
        Arc::new(Server { keeper, member: member.clone(), door, udp: bound(false)?.into() });
    listen(&tcp, Backlog::MAXCONN)?;
    tcp.set_nonblocking(true)?;
    server.udp.set_nonblocking(true)?;
    keeper.spawn("names", move || {
        let mut buffer = [0; LARGEST_DATAGRAM];
        while !server.member.is_dismissed() {
            let ready = wait(&[server.udp.as_fd(), tcp.as_fd()], PollFlags::POLLIN);
            if ready[0]
                && let Ok((len, client)) = server.udp.recv_from(&mut buffer)
            {
                server.take_datagram(&buffer[..len], client);
            }
            if ready[1]
                && let Ok((stream, _)) = tcp.accept()
            {
                server.aside(move |server| drop(server.converse(stream)));
            }
        }
        Ok(())
    });
    Ok(())
}

impl Server {
    /// A client that gets no answer asks again.
    fn take_datagram(self: &Arc<Self>, question: &[u8], client: SocketAddr) {
        if let Some(answer) = self.own_answer(question) {
            return answer.into_iter().for_each(|answer| drop(self.udp.send_to(&answer, client)));
        }
        let question = question.to_vec();
        self.aside(move |server| {
            server
                .pass_on(&question, false)
                .into_iter()
                .for_each(|answer| drop(server.udp.send_to(&answer, client)))
        });
    }

    /// Drops the job if too many are under way.
    fn aside(self: &Arc<Self>, job: impl FnOnce(&Self) + Send + 'static) {
        let server = self.clone();
        if Arc::strong_count(self) <= MOST_BUSY {
            let _ = std::thread::Builder::new().name("names".into()).spawn(move || job(&server));
        }
    }

    fn converse(&self, mut client: TcpStream) -> Result<()> {
        be_impatient(&client, PATIENCE)?;
        for _ in 0..QUESTIONS_PER_CONNECTION {
            let question = read_message(&mut client)?;
            let answer =
                self.own_answer(&question).unwrap_or_else(|| self.pass_on(&question, true));
            write_message(&mut client, &answer.context("no question")?)?;
        }
        Ok(())
    }

    /// `None` if another must be asked, and `Some(None)` if it is no question.
    fn own_answer(&self, question: &[u8]) -> Option<Option<Vec<u8>>> {
        let Some(request) = zone::parse(question) else { return Some(None) };
        let zone = self.keeper.zone.lock().clone();
        let answer = zone
            .answer(&request)
            .or_else(|| (!zone.has_egress).then(|| zone::reply(&request, ResponseCode::Refused)));
        answer.map(|answer| answer.to_vec().ok())
    }

    fn pass_on(&self, question: &[u8], is_stream: bool) -> Option<Vec<u8>> {
        let mut answers = self
            .resolvers(is_stream)
            .unwrap_or_default()
            .into_iter()
            .flat_map(|(resolver, socket)| ask(socket, resolver, question, is_stream));
        answers
            .next()
            .or_else(|| zone::reply(&zone::parse(question)?, ResponseCode::ServFail).to_vec().ok())
    }

    /// Each with a socket that can reach it.
    fn resolvers(&self, is_stream: bool) -> Result<Vec<(IpAddr, OwnedFd)>> {
        let Some(egress) = self.door.as_ref().and_then(|door| door.tether.as_ref()) else {
            return Ok(vec![(
                EGRESS_ADDRESS.addr().into(),
                self.member.node.inet_socket(Family::Ipv4, is_stream)?,
            )]);
        };
        let _turn = egress.turn.lock();
        egress.gate.send(&is_stream)?;
        let (resolvers, sockets): (Vec<IpAddr>, _) = egress.gate.receive_with_fds()?;
        Ok(resolvers.into_iter().zip(sockets).collect())
    }
}

fn ask(socket: OwnedFd, resolver: IpAddr, question: &[u8], is_stream: bool) -> Result<Vec<u8>> {
    // Its reading and writing serve a datagram socket as well.
    let mut socket = TcpStream::from(socket);
    be_impatient(
        &socket,
        if resolver == EGRESS_ADDRESS.addr() { RELAY_PATIENCE } else { PATIENCE },
    )?;
    connect(socket.as_raw_fd(), &SockaddrStorage::from(SocketAddr::new(resolver, PORT)))?;
    if is_stream {
        return write_message(&mut socket, question).and_then(|()| read_message(&mut socket));
    }
    socket.write_all(question)?;
    let mut answer = vec![0; LARGEST_DATAGRAM];
    let len = socket.read(&mut answer)?;
    answer.truncate(len);
    Ok(answer)
}

fn be_impatient(socket: &TcpStream, limit: Duration) -> std::io::Result<()> {
    socket.set_read_timeout(Some(limit)).and_then(|()| socket.set_write_timeout(Some(limit)))
}

fn read_message(from: &mut TcpStream) -> Result<Vec<u8>> {
    let mut len = [0; 2];
    from.read_exact(&mut len)?;
    let mut message = vec![0; u16::from_be_bytes(len).into()];
    Ok(from.read_exact(&mut message).map(|()| message)?)
}

fn write_message(to: &mut TcpStream, message: &[u8]) -> Result<()> {
    Ok(to.write_all(&[&u16::try_from(message.len())?.to_be_bytes(), message].concat())?)
}
