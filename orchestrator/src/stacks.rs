//! Slices with a `base` on one machine.
//!
//! Such a slice has many hosts, and so needs an orchestrator. The first command that wants one starts it, on a Unix socket.
//! It ends, and removes its folder, once it has no slice and no command is using it.

use std::fs::{self, File};
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use node_agent::OWN_PROGRAM;
use node_agent::api::{Problem, ProblemKind};
use parking_lot::Mutex;

use crate::client::Client;
use crate::home;
use crate::testbed::api::Amounts;
use crate::testbed::database::{Database, Role};
use crate::testbed::policy::Policy;
use crate::testbed::{self, Floor, Testbed};
use crate::trust::{self, listener};

/// In vini's home.
const FOLDER: &str = "stacks";
const SOCKET: &str = "api.sock";
const SECRET: &str = "secret";
/// Each command holds it shared.
const USERS: &str = "users";
const LOG: &str = "orchestrator.log";
const TIME_TO_START: Duration = Duration::from_secs(60);
const LOOK_EVERY: Duration = Duration::from_millis(20);
const FOR_EVER: Duration = Duration::from_hours(100 * 365 * 24);

/// Whether it has a slice of this name, or without one, any.
pub fn has(name: Option<&str>) -> Result<bool> {
    let folders = folder()?.join(testbed::SLICES).read_dir().into_iter().flatten().flatten();
    let mut names = folders.map(|it| it.file_name().to_string_lossy().into_owned());
    Ok(names.any(|it| name.is_none_or(|name| it.split('.').next() == Some(name))))
}

/// The orchestrator stays for as long as this process does.
pub fn client() -> Result<Client> {
    let path = folder()?;
    static HELD: Mutex<Option<File>> = Mutex::new(None);
    let mut held = HELD.lock();
    let folder = held.take().map_or_else(|| hold(&path), Ok);
    let folder = folder.with_context(|| format!("cannot keep state in {}", path.display()))?;
    let socket = listener::path_in(held.insert(folder), SOCKET);
    let deadline = Instant::now() + TIME_TO_START;
    if UnixStream::connect(&socket).is_err() {
        let log = File::options().create(true).append(true).open(path.join(LOG))?;
        let mut command = Command::new(OWN_PROGRAM);
        command
            .arg0("vini")
            .arg("stacks")
            .env("VINI_HOME", home::path()?)
            .current_dir("/")
            .process_group(0);
        let mut child = command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(log).spawn()?;
        std::thread::spawn(move || child.wait());
    }
    while UnixStream::connect(&socket).is_err() {
        let log = path.join(LOG);
        ensure!(
            Instant::now() < deadline,
            "the orchestrator of stacked slices does not start; see {}",
            log.display()
        );
        std::thread::sleep(LOOK_EVERY);
    }
    Client::over_socket(
        socket,
        "the orchestrator of stacked slices",
        Some(fs::read_to_string(path.join(SECRET))?),
    )
}

/// That orchestrator.
pub async fn serve() -> Result<()> {
    let path = folder()?;
    let folder = home::occupy(&path, "vini stacks")?;
    let testbed = Testbed::open(&path, "localhost:0", policy()?, Some(Floor::new(home::path()?)?))?;
    if !path.join(SECRET).exists() {
        let secret = trust::hex(&trust::random::<20>()?);
        Database::open(&path)?.add_token(
            &trust::fingerprint(secret.as_bytes()),
            &Role::Admin("local".into()),
            None,
        )?;
        home::write_durably(&path.join(SECRET), secret.as_bytes())?;
    }
    let ((socket, _), users) = (listener::bind_in(&folder, SOCKET)?, File::open(path.join(USERS))?);
    let idle = async {
        // Only a command makes a slice, so none comes while the lock is held.
        while !(testbed.is_empty() && users.try_lock().is_ok() && testbed.is_empty()) {
            users.unlock()?;
            tokio::time::sleep(5 * LOOK_EVERY).await;
        }
        // At one stroke, so that the next command finds all of it or nothing.
        let aside = path.with_extension(std::process::id().to_string());
        Ok(fs::rename(&path, &aside).and_then(|()| fs::remove_dir_all(aside))?)
    };
    tokio::select! {
        served = listener::serve_owner(socket, testbed::router(testbed.clone())) => served,
        ended = idle => ended,
    }
}

/// `tenants` are the slices that stand on it.
pub fn ensure_unused(base: &str, tenants: &[String]) -> Result<(), Problem> {
    refuse_for(base, tenants, "take those down first, or all together with `vini down --force`")
}

/// Of the `changes` that `vini apply` would make.
pub fn ensure_harmless(base: &str, changes: &[String], tenants: &[String]) -> Result<(), Problem> {
    changes.iter().find(|it| crate::plan::ends_a_node(it)).map_or(Ok(()), |change| {
        refuse_for(base, tenants, &format!("it cannot {change} meanwhile"))
    })
}

fn refuse_for(base: &str, tenants: &[String], advice: &str) -> Result<(), Problem> {
    let why = format!("slice {base} is the base of {}; {advice}", tenants.join(", "));
    tenants.is_empty().then_some(()).ok_or(Problem::new(ProblemKind::Invalid, why))
}

fn policy() -> Result<Policy> {
    Ok(Policy {
        lease: Duration::from_secs(60),
        lifetime: FOR_EVER,
        max_lifetime: FOR_EVER,
        retention: FOR_EVER,
        quota: Amounts { slices: u32::MAX.into(), nodes: u32::MAX.into(), cpu: 0.0 },
        takes_own_engines: true,
        plan_memory: nix::sys::sysinfo::sysinfo()?.ram_total(),
        is_on_kubernetes: false,
        takes_bases: true,
        discovery: None,
    })
}

/// Gives the folder, which is not removed until this process ends.
fn hold(path: &Path) -> std::io::Result<File> {
    loop {
        home::make_private(path)?;
        let users = match File::options().create(true).append(true).open(path.join(USERS)) {
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => continue,
            opened => opened?,
        };
        users.lock_shared()?;
        // An orchestrator that was ending has removed it.
        if users.metadata()?.nlink() > 0 {
            std::mem::forget(users);
            return File::open(path);
        }
    }
}

fn folder() -> Result<PathBuf> {
    Ok(home::path()?.join(FOLDER))
}
