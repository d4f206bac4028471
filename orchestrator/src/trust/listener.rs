//! Serves HTTP over TLS, and tells each route who is calling.

use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::os::fd::AsFd;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, anyhow};
use axum::Router;
use axum::extract::connect_info::Connected;
use axum::serve::{IncomingStream, Listener};
use nix::sys::socket::{setsockopt, sockopt};
use rustls::pki_types::CertificateDer;
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::task::JoinSet;
use tokio_rustls::{TlsAcceptor, server::TlsStream};

use super::tls::{self, Credentials};

const HANDSHAKE: Duration = Duration::from_secs(10);
/// After this a silent client is probed, so that the commands of one that has vanished end.
const IDLE_S: u32 = 30;
const BACKLOG: u32 = 1024;

#[derive(Clone, Debug)]
pub struct Caller {
    pub address: SocketAddr,
    /// Signed by the testbed's authority.
    pub certificate: Option<CertificateDer<'static>>,
}

struct TlsListener {
    tcp: TcpListener,
    acceptor: TlsAcceptor,
    /// Side by side, so that a slow client holds up no other.
    handshakes: JoinSet<Option<(TlsStream<TcpStream>, Caller)>>,
}

/// Without an address: on `port` of all addresses, IPv6 too if the kernel has it.
pub fn bind(address: Option<SocketAddr>, port: u16) -> Result<TcpListener> {
    let any =
        TcpSocket::new_v6().map_or(Ipv4Addr::UNSPECIFIED.into(), |_| Ipv6Addr::UNSPECIFIED.into());
    let address = address.unwrap_or(SocketAddr::new(any, port));
    let listen = || {
        let socket = if address.is_ipv6() { TcpSocket::new_v6()? } else { TcpSocket::new_v4()? };
        if address.is_ipv6() {
            setsockopt(&socket.as_fd(), sockopt::Ipv6V6Only, &false)?;
        }
        socket.set_reuseaddr(true)?;
        socket.bind(address)?;
        socket.listen(BACKLOG)
    };
    listen().map_err(|error| match error.kind() {
        ErrorKind::AddrInUse => anyhow!(
            "TCP port {} is taken by another program; choose one with `--listen`",
            address.port()
        ),
        _ => anyhow!("cannot listen on {address}: {error}"),
    })
}

pub async fn serve(tcp: TcpListener, own: &Credentials, router: Router) -> Result<()> {
    let listener = TlsListener {
        tcp,
        acceptor: Arc::new(tls::server(own)?).into(),
        handshakes: JoinSet::new(),
    };
    Ok(axum::serve(listener, router.into_make_service_with_connect_info::<Caller>()).await?)
}

async fn shake_hands(
    acceptor: TlsAcceptor,
    tcp: TcpStream,
    mut address: SocketAddr,
) -> Option<(TlsStream<TcpStream>, Caller)> {
    tcp.set_nodelay(true).ok()?;
    setsockopt(&tcp, sockopt::KeepAlive, &true)
        .and_then(|()| setsockopt(&tcp, sockopt::TcpKeepIdle, &IDLE_S))
        .ok()?;
    let stream = tokio::time::timeout(HANDSHAKE, acceptor.accept(tcp)).await.ok()?.ok()?;
    let certificate =
        stream.get_ref().1.peer_certificates().and_then(|chain| chain.first().cloned());
    address.set_ip(address.ip().to_canonical());
    Some((stream, Caller { address, certificate }))
}

impl Listener for TlsListener {
    type Io = TlsStream<TcpStream>;
    type Addr = Caller;

    async fn accept(&mut self) -> (Self::Io, Caller) {
        loop {
            tokio::select! {
                (tcp, address) = Listener::accept(&mut self.tcp) => {
                    self.handshakes.spawn(shake_hands(self.acceptor.clone(), tcp, address));
                }
                Some(outcome) = self.handshakes.join_next() => {
                    if let Ok(Some(connection)) = outcome {
                        return connection;
                    }
                }
            }
        }
    }

    fn local_addr(&self) -> io::Result<Caller> {
        Ok(Caller { address: self.tcp.local_addr()?, certificate: None })
    }
}

impl Connected<IncomingStream<'_, TlsListener>> for Caller {
    fn connect_info(stream: IncomingStream<'_, TlsListener>) -> Self {
        stream.remote_addr().clone()
    }
}
