//! Serves HTTP over TLS, and tells each route who is calling.

use std::io::ErrorKind;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::os::fd::{AsFd, AsRawFd};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, anyhow};
use axum::Router;
use axum::extract::{ConnectInfo, Request};
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::sys::socket::{setsockopt, sockopt};
use rustls::pki_types::CertificateDer;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpSocket, TcpStream, UnixListener};
use tokio_rustls::TlsAcceptor;

use super::crowd::{Crowd, Seat};
use super::tls::{self, Credentials};

/// A connection is closed if the head of its next request takes longer. Clients keep idle ones for less.
pub const IDLE: Duration = Duration::from_secs(20);
/// On the owner's socket, this header has the address of the caller for whom a request is made.
pub const ON_BEHALF: &str = "vini-on-behalf";
/// After this a silent client is probed, so that the commands of one that has vanished end.
const KEEPALIVE_S: u32 = 30;
const BACKLOG: u32 = 1024;
/// It also bounds the head of a request.
const BUFFER: usize = 128 << 10;
/// The usual 1,024 would not last for a few users' connections.
const OPEN_FILES: u64 = 16_384;
const PAUSE: Duration = Duration::from_millis(20);

#[derive(Clone)]
pub struct Caller {
    pub address: SocketAddr,
    /// Signed by the testbed's authority.
    pub certificate: Option<CertificateDer<'static>>,
    /// A route that has seen good credentials gives it to their holder.
    pub seat: Arc<Seat>,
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

/// Each holder of credentials may have `most_each` connections.
pub async fn serve(
    tcp: &TcpListener,
    own: &Credentials,
    router: Router,
    most_each: usize,
) -> Result<()> {
    let (soft, hard) = getrlimit(Resource::RLIMIT_NOFILE)?;
    setrlimit(Resource::RLIMIT_NOFILE, soft.max(OPEN_FILES).min(hard), hard)?;
    let (acceptor, crowd) = (TlsAcceptor::from(Arc::new(tls::server(own)?)), Crowd::new(most_each));
    loop {
        // The client has gone already, or descriptors have run out for the moment.
        let Ok((stream, mut address)) = tcp.accept().await else {
            tokio::time::sleep(PAUSE).await;
            continue;
        };
        address.set_ip(address.ip().to_canonical());
        let seat = Arc::new(crowd.seat(address.ip()));
        let caller = Caller { address, certificate: None, seat: seat.clone() };
        let conversation = converse(stream, acceptor.clone(), router.clone(), caller);
        tokio::spawn(async move {
            tokio::select! {
                _ended = conversation => {}
                () = seat.lost() => {}
            }
        });
    }
}

/// A Unix socket in an open folder whose lock is held, and its path for as long as that stays open.
pub fn bind_in(folder: &impl AsRawFd, name: &str) -> Result<(UnixListener, PathBuf)> {
    let path = path_in(folder, name);
    // A server that was killed has left it.
    let _ = std::fs::remove_file(&path);
    Ok((UnixListener::bind(&path)?, path))
}

/// A socket's path holds only 108 bytes.
pub fn path_in(folder: &impl AsRawFd, name: &str) -> PathBuf {
    format!("/proc/self/fd/{}/{name}", folder.as_raw_fd()).into()
}

/// Without TLS, on a socket that only its owner can reach.
pub async fn serve_owner(socket: UnixListener, router: Router) -> Result<()> {
    let router = router.layer(axum::middleware::map_request(name_the_caller));
    let (crowd, address) = (Crowd::new(usize::MAX), SocketAddr::from((Ipv4Addr::LOCALHOST, 0)));
    loop {
        let Ok((stream, _)) = socket.accept().await else {
            tokio::time::sleep(PAUSE).await;
            continue;
        };
        let caller = Caller { address, certificate: None, seat: crowd.seat(address.ip()).into() };
        tokio::spawn(speak_http(stream, router.clone(), caller));
    }
}

async fn name_the_caller(mut request: Request) -> Request {
    let stated = request.headers().get(ON_BEHALF).and_then(|it| it.to_str().ok()?.parse().ok());
    if let Some((ip, ConnectInfo(caller))) =
        stated.zip(request.extensions_mut().get_mut::<ConnectInfo<Caller>>())
    {
        caller.address.set_ip(ip);
    }
    request
}

async fn converse(
    tcp: TcpStream,
    acceptor: TlsAcceptor,
    router: Router,
    mut caller: Caller,
) -> Result<()> {
    tcp.set_nodelay(true)?;
    setsockopt(&tcp, sockopt::KeepAlive, &true)?;
    setsockopt(&tcp, sockopt::TcpKeepIdle, &KEEPALIVE_S)?;
    let stream = acceptor.accept(tcp).await?;
    caller.certificate = stream.get_ref().1.peer_certificates().and_then(|it| it.first().cloned());
    speak_http(stream, router, caller).await
}

async fn speak_http(
    stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    router: Router,
    caller: Caller,
) -> Result<()> {
    let routes = TowerToHyperService::new(router);
    let service = service_fn(move |mut request: Request<_>| {
        request.extensions_mut().insert(ConnectInfo(caller.clone()));
        routes.call(request)
    });
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(IDLE).max_buf_size(BUFFER);
    Ok(http.serve_connection(TokioIo::new(stream), service).with_upgrades().await?)
}
