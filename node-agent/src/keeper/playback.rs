//! Speaks BGP for the nodes that play MRT files. Each session reads the files for itself.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{ErrorKind, Read, Write};
use std::net::{IpAddr, SocketAddr, TcpListener, TcpStream};
use std::os::fd::AsFd;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use click_lite::Time;
use click_lite::driver::now;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use parking_lot::Mutex;
use protocols::bgp::Session;
use protocols::playback::{Choice, Player};
use socket2::Socket;

use super::Keeper;
use super::change::Change;
use super::logs::Log;
use super::member::Member;
use crate::api::{Family, Happening, PlaybackPlan};
use crate::store::TRACES;

const PORT: u16 = 179;
/// How soon it notices time zero, and that its node has failed or gone.
const LOOK_UP: Duration = Duration::from_millis(50);
/// With more than this unsent, it reads no further.
const BACKLOG: usize = 1 << 16;
/// Files give times to the second.
const MOST_LATE_S: f64 = 1.0;

struct Speaker {
    keeper: &'static Keeper,
    member: Arc<Member>,
    plan: PlaybackPlan,
    /// The neighbours that have been sent everything once.
    finished: Mutex<BTreeSet<IpAddr>>,
}

pub(super) fn start(change: &Change) -> Result<()> {
    for member in change.new_members() {
        let Some(plan) = member.plan.playback.clone() else { continue };
        let has =
            |&family: &Family| member.plan.interfaces.iter().any(|it| it.address(family).is_some());
        let listeners = Family::ALL.into_iter().filter(has).map(|family| listen(&member, family));
        let listeners = listeners.collect::<Result<Vec<_>>>();
        let listeners = listeners
            .with_context(|| format!("node {} cannot listen for BGP", member.plan.name))?;
        let speaker = Speaker { keeper: change.keeper, member, plan, finished: Mutex::default() };
        change.keeper.spawn("playback", move || Arc::new(speaker).serve(&listeners));
    }
    Ok(())
}

fn listen(member: &Member, family: Family) -> Result<TcpListener> {
    let socket = Socket::from(member.node.inet_socket(family, true)?);
    if family == Family::Ipv6 {
        socket.set_only_v6(true)?;
    }
    socket.set_nonblocking(true)?;
    socket.bind(&SocketAddr::new(family.everything().addr(), PORT).into())?;
    socket.listen(128)?;
    Ok(socket.into())
}

impl Speaker {
    fn serve(self: Arc<Self>, listeners: &[TcpListener]) -> Result<()> {
        let mut has_begun = self.position().is_some();
        while self.is_wanted() {
            let mut waits = Vec::from_iter(
                listeners.iter().map(|it| PollFd::new(it.as_fd(), PollFlags::POLLIN)),
            );
            // If it is interrupted, nobody is calling.
            let _ = poll(
                &mut waits,
                PollTimeout::try_from(self.pause(Some(Duration::ZERO).filter(|_| !has_begun)))?,
            );
            if let Some(start) = self.start().filter(|&start| !has_begun && start <= now()) {
                has_begun = true;
                let event = Happening::Playback { node: self.member.plan.name.clone() };
                self.keeper.events.write_at(start, event, Some(self.plan.at))?;
            }
            for (stream, remote) in listeners.iter().filter_map(|it| it.accept().ok()) {
                let Some(to) = self.neighbour(remote.ip()).filter(|_| !self.member.power.is_off())
                else {
                    continue;
                };
                let this = self.clone();
                self.keeper.spawn("playback", move || {
                    let why = this
                        .converse(stream, &to)
                        .err()
                        .map(|why| format!("session with {to} at {}: {why:#}", remote.ip()));
                    why.map_or(Ok(()), |why| {
                        Ok(writeln!(Log::new(&this.member.plan.name, "playback").open()?, "{why}")?)
                    })
                });
            }
        }
        Ok(())
    }

    fn converse(&self, mut stream: TcpStream, to: &str) -> Result<()> {
        stream.set_nonblocking(true).and(stream.set_nodelay(true))?;
        let (local, remote, born) = (stream.local_addr()?.ip(), stream.peer_addr()?.ip(), now());
        let (node, asn) = (&self.member.plan, self.member.plan.asn.unwrap_or_default());
        let mut session = Session::new(asn, crate::routing::router_id(node), local, Duration::ZERO);
        let open = |path| {
            File::open(Path::new(TRACES).join(path)).map(|file| Box::new(file) as Box<dyn Read>)
        };
        let choice = Choice { peers: self.plan.peers.clone(), is_ipv6: Some(local.is_ipv6()), asn };
        let files = self.plan.files.iter().map(open).collect::<Result<_, _>>()?;
        let (mut player, mut late_s) = (Player::new(files, choice, self.position())?, 0.0f64);
        while self.is_wanted() && !self.member.power.is_off() {
            let outcome = receive(&mut stream, &mut session, now().since(born));
            if session.poll_refresh() {
                player.send_all_again();
            }
            let has_room = session.is_established() && session.outbox.len() < BACKLOG;
            if let Some((position, due)) =
                self.position().zip(player.next_due()).filter(|(at, due)| has_room && due <= at)
            {
                // A table dump is all due at once, and takes as long as it does.
                if let Some(speed) =
                    self.plan.speed.filter(|_| !player.is_catching_up() && !due.is_zero())
                {
                    late_s = late_s.max((position - due).as_secs_f64() / speed);
                }
                session.send(&player.poll(position)?);
            }
            match stream.write(&session.outbox) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => outcome?,
                written => outcome.and(
                    written.map(|len| drop(session.outbox.drain(..len))).map_err(Into::into),
                )?,
            }
            if player.is_done() && session.outbox.is_empty() && self.finished.lock().insert(remote)
            {
                self.report(to, Family::of(local), &player, late_s)?;
            }
            let wanted = if session.outbox.is_empty() {
                PollFlags::POLLIN
            } else {
                PollFlags::POLLIN | PollFlags::POLLOUT
            };
            let pause = self.pause(player.next_due().filter(|_| has_room));
            // If it is interrupted, the next round finds nothing to do.
            let _ = poll(&mut [PollFd::new(stream.as_fd(), wanted)], PollTimeout::try_from(pause)?);
        }
        Ok(())
    }

    fn report(&self, to: &str, family: Family, player: &Player, late_s: f64) -> Result<()> {
        let (node, tally) = (self.member.plan.name.clone(), &player.tally);
        if late_s > MOST_LATE_S {
            let message = format!(
                "the playback from {node} to {to} was up to {late_s:.1} s late; lower its `speed`"
            );
            self.keeper.events.write(Happening::Warning { message }, None)?;
        }
        let event = Happening::PlaybackEnd {
            node,
            to: to.into(),
            family,
            announcements: tally.announcements,
            withdrawals: tally.withdrawals,
            routes: player.routes() as u64,
            late_s: (late_s * 1e6).round() / 1e6,
        };
        self.keeper.events.write(event, None)
    }

    fn is_wanted(&self) -> bool {
        !self.member.is_dismissed() && !self.keeper.progress.is_ending()
    }

    /// The name of the router that has this address, if it is to have a session.
    fn neighbour(&self, remote: IpAddr) -> Option<String> {
        let (plan, index, _) = self.keeper.fabric.wiring().circumstances(&self.member)?;
        let peering = plan.peerings(index).into_iter().find(|it| it.remote == remote)?;
        Some(plan.nodes[peering.far].name.clone())
    }

    fn start(&self) -> Option<Time> {
        Some(self.keeper.progress.state().zero? + self.plan.at)
    }

    /// The time that the recording has reached, once it has begun.
    fn position(&self) -> Option<Duration> {
        let elapsed =
            self.start().filter(|&start| start <= now()).map(|start| now().since(start))?;
        let scaled = self
            .plan
            .speed
            .and_then(|speed| Duration::try_from_secs_f64(elapsed.as_secs_f64() * speed).ok());
        Some(scaled.unwrap_or(Duration::MAX))
    }

    /// Until this time of the recording, or the next look-up.
    fn pause(&self, due: Option<Duration>) -> Duration {
        let Some((start, due)) = self.start().zip(due) else { return LOOK_UP };
        let after = self.plan.speed.map_or(Duration::ZERO, |speed| due.div_f64(speed));
        match (start + after).since(now()) {
            Duration::ZERO => Duration::ZERO,
            // `poll` counts whole milliseconds.
            left => LOOK_UP.min(left + Duration::from_millis(1)),
        }
    }
}

fn receive(stream: &mut TcpStream, session: &mut Session, now: Duration) -> Result<()> {
    let mut buffer = [0; 1 << 16];
    match stream.read(&mut buffer) {
        Ok(0) => bail!("the other end has closed it"),
        Err(error) if error.kind() == ErrorKind::WouldBlock => {}
        len => session.handle_bytes(&buffer[..len?], now)?,
    }
    Ok(session.handle_timeout(now)?)
}
