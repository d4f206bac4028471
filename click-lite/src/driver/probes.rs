//! Writes captures, each on a thread of its own, as the forwarder never waits for a file.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, ErrorKind, Write};
use std::os::fd::AsFd;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel};
use std::thread::JoinHandle;
use std::time::Duration;

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use super::protocol::{ProbeEnd, ProbeReport};
use crate::capture::{ProbeConfig, Recorder, Sighting};
use crate::engine::Engine;

/// For each probe: a quarter of a second at 1 Gbit/s.
const MOST_WAITING: usize = 32 << 20;
const LARGEST_WRITE: usize = 256 << 10;
/// A writer that rests between batches needs no waking for each packet.
const REST: Duration = Duration::from_millis(5);
/// On an idle link, only looking shows that a reader has gone.
const LOOK_EVERY: Duration = Duration::from_millis(500);

#[derive(Default)]
pub(super) struct Probes(BTreeMap<u64, Probe>);

pub(super) struct Probe {
    /// Each with the packets of its interface that were missed before it.
    sightings: Sender<(Sighting, u64)>,
    waiting: Arc<AtomicUsize>,
    /// By interface: since the last that was not.
    unannounced: BTreeMap<u32, u64>,
    missed: u64,
    writer: JoinHandle<io::Result<ProbeEnd>>,
}

impl Probe {
    pub fn start(config: ProbeConfig, file: File) -> io::Result<Self> {
        let recorder = Recorder::new(config, file.metadata()?.len())?;
        let ((sightings, queue), waiting) = (channel(), Arc::<AtomicUsize>::default());
        let shared = waiting.clone();
        let write = move || match write_all(recorder, file, &queue, &shared) {
            Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(ProbeEnd::Closed),
            outcome => outcome,
        };
        let writer = std::thread::Builder::new().name("capture".into()).spawn(write)?;
        Ok(Self { sightings, waiting, unannounced: BTreeMap::new(), missed: 0, writer })
    }

    /// Waits until all that it has seen is written.
    pub fn finish(self) -> ProbeReport {
        drop(self.sightings);
        let outcome = self.writer.join().unwrap_or(Err(io::Error::other("its thread panicked")));
        let end = outcome.unwrap_or_else(|error| ProbeEnd::Failed(error.to_string()));
        ProbeReport { missed: self.missed, end: Some(end) }
    }
}

impl Probes {
    pub fn add(&mut self, config: &ProbeConfig, probe: Probe, engine: &mut Engine) {
        engine.add_probe(config);
        self.0.insert(config.id, probe);
    }

    pub fn remove(&mut self, id: u64, engine: &mut Engine) -> Option<Probe> {
        engine.remove_probe(id);
        self.0.remove(&id)
    }

    /// Those that have ended are forgotten.
    pub fn report(&mut self, engine: &mut Engine) -> BTreeMap<u64, ProbeReport> {
        let ended = Vec::from_iter(self.0.extract_if(.., |_, probe| probe.writer.is_finished()));
        ended.iter().for_each(|&(id, _)| engine.remove_probe(id));
        let going =
            self.0.iter().map(|(&id, it)| (id, ProbeReport { missed: it.missed, end: None }));
        going.chain(ended.into_iter().map(|(id, probe)| (id, probe.finish()))).collect()
    }

    pub fn collect(&mut self, engine: &mut Engine) {
        while let Some((id, sighting)) = engine.poll_sighting() {
            let Some(probe) = self.0.get_mut(&id) else { continue };
            if probe.waiting.load(Relaxed) > MOST_WAITING {
                *probe.unannounced.entry(sighting.interface).or_default() += sighting.packets;
                probe.missed += sighting.packets;
                continue;
            }
            probe.waiting.fetch_add(weight_of(&sighting), Relaxed);
            let missed = probe.unannounced.remove(&sighting.interface).unwrap_or(0);
            if probe.sightings.send((sighting, missed)).is_err() {
                engine.remove_probe(id);
            }
        }
    }
}

fn write_all(
    mut recorder: Recorder,
    mut file: File,
    queue: &Receiver<(Sighting, u64)>,
    waiting: &AtomicUsize,
) -> io::Result<ProbeEnd> {
    loop {
        file.write_all(&recorder.poll_bytes())?;
        if recorder.is_full {
            return Ok(ProbeEnd::Full);
        }
        if waiting.load(Relaxed) == 0 {
            std::thread::sleep(REST);
        }
        let first = match queue.recv_timeout(LOOK_EVERY) {
            Ok(first) => first,
            Err(RecvTimeoutError::Timeout) if !has_lost_its_reader(&file) => continue,
            Err(_) => return Ok(ProbeEnd::Closed),
        };
        for (sighting, missed) in [first].into_iter().chain(queue.try_iter()) {
            recorder.handle(&sighting, missed)?;
            waiting.fetch_sub(weight_of(&sighting), Relaxed);
            if recorder.is_full || recorder.waiting() >= LARGEST_WRITE {
                break;
            }
        }
    }
}

fn has_lost_its_reader(file: &File) -> bool {
    poll(&mut [PollFd::new(file.as_fd(), PollFlags::empty())], PollTimeout::ZERO) == Ok(1)
}

fn weight_of(sighting: &Sighting) -> usize {
    sighting.raw.len() + size_of::<(Sighting, u64)>()
}
