//! Files in a folder that a slice can write to. It may put a link, a pipe or another folder in any place at
//! any moment, so each step starts from an open folder and follows no link.

use std::ffi::{CString, OsStr};
use std::fs::File;
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path, PathBuf};

use nix::NixPath;
use nix::dir::Dir;
use nix::errno::Errno;
use nix::fcntl::{AT_FDCWD, AtFlags, OFlag, openat, renameat};
use nix::libc;
use nix::sys::stat::{FchmodatFlags, FileStat, Mode, fchmodat, fstatat, mkdirat};
use nix::unistd::{UnlinkatFlags, unlinkat};

/// Each level takes a descriptor and some stack.
pub(crate) const DEEPEST: usize = 64;
const FOLDER: OFlag = OFlag::O_DIRECTORY.union(OFlag::O_NOFOLLOW).union(OFlag::O_CLOEXEC);

/// A regular file. With `O_CREAT`, its folders are made too.
pub(crate) fn open(root: &Path, below: &Path, flags: OFlag) -> io::Result<File> {
    let names = below.components().map(|part| match part {
        Component::Normal(name) => Ok(name),
        _ => Err(Errno::EXDEV),
    });
    let names = names.collect::<Result<Vec<_>, _>>()?;
    let (&name, folders) = names.split_last().ok_or(Errno::EISDIR)?;
    let mut folder = openat(AT_FDCWD, root, FOLDER | OFlag::O_PATH, Mode::empty())?;
    for &next in folders {
        if flags.contains(OFlag::O_CREAT) {
            match mkdirat(&folder, next, Mode::from_bits_truncate(0o777)) {
                Err(Errno::EEXIST) => {}
                outcome => outcome?,
            }
        }
        folder = openat(&folder, next, FOLDER | OFlag::O_PATH, Mode::empty())?;
    }
    let careful = OFlag::O_NOFOLLOW | OFlag::O_NONBLOCK | OFlag::O_CLOEXEC;
    let file = File::from(openat(&folder, name, flags | careful, Mode::from_bits_truncate(0o666))?);
    file.metadata()?.is_file().then_some(file).ok_or_else(|| io::Error::other("it is no file"))
}

/// Shows each entry in the order of names, and enters a folder if `visit` says so. Passes over what goes
/// meanwhile. Returns whether there was none too deep to enter, or unreadable.
pub(crate) fn walk(root: &Path, visit: &mut dyn FnMut(&Path, &FileStat) -> bool) -> bool {
    walk_from(AT_FDCWD, root, &mut PathBuf::new(), visit)
}

/// At any depth, and whatever its folders' permissions. Nothing may be writing there.
pub(crate) fn remove(root: &Path) -> io::Result<()> {
    let top = match Dir::open(root, FOLDER, Mode::empty()) {
        Err(Errno::ENOENT) => return Ok(()),
        top => top?,
    };
    while empty(top.as_fd(), top.as_fd(), 0)? {}
    std::fs::remove_dir(root)
}

pub(crate) fn is(kind: libc::mode_t, about: &FileStat) -> bool {
    about.st_mode & libc::S_IFMT == kind
}

fn walk_from(
    parent: BorrowedFd,
    name: &(impl NixPath + ?Sized),
    path: &mut PathBuf,
    visit: &mut dyn FnMut(&Path, &FileStat) -> bool,
) -> bool {
    let opened = openat(parent, name, FOLDER, Mode::empty());
    let (names, folder) = match opened.and_then(|folder| Ok((names(folder.as_fd())?, folder))) {
        Err(error) => return [Errno::ENOENT, Errno::ENOTDIR, Errno::ELOOP].contains(&error),
        Ok(opened) => opened,
    };
    let mut is_whole = true;
    for name in names {
        let Ok(about) = fstatat(&folder, &*name, AtFlags::AT_SYMLINK_NOFOLLOW) else { continue };
        path.push(OsStr::from_bytes(name.as_bytes()));
        if visit(path, &about) && is(libc::S_IFDIR, &about) {
            is_whole &=
                path.iter().count() < DEEPEST && walk_from(folder.as_fd(), &*name, path, visit);
        }
        path.pop();
    }
    is_whole
}

/// Folders that lie too deep are moved to the top, for another round. Returns whether any was.
fn empty(top: BorrowedFd, folder: BorrowedFd, depth: usize) -> nix::Result<bool> {
    let mut has_moved = false;
    for name in names(folder)? {
        let about = fstatat(folder, &*name, AtFlags::AT_SYMLINK_NOFOLLOW)?;
        if !is(libc::S_IFDIR, &about) {
            unlinkat(folder, &*name, UnlinkatFlags::NoRemoveDir)?;
            continue;
        } else if about.st_mode & libc::S_IRWXU != libc::S_IRWXU {
            fchmodat(folder, &*name, Mode::S_IRWXU, FchmodatFlags::NoFollowSymlink)?;
        }
        if depth < DEEPEST {
            let inner = openat(folder, &*name, FOLDER, Mode::empty())?;
            has_moved |= empty(top, inner.as_fd(), depth + 1)?;
            unlinkat(folder, &*name, UnlinkatFlags::RemoveDir)?;
        } else {
            renameat(folder, &*name, top, &*format!(".deep-{}", about.st_ino))?;
            has_moved = true;
        }
    }
    Ok(has_moved)
}

fn names(folder: BorrowedFd) -> nix::Result<Vec<CString>> {
    let entries = Dir::openat(folder, ".", FOLDER, Mode::empty())?.into_iter();
    let mut names =
        entries.map(|entry| Ok(entry?.file_name().to_owned())).collect::<nix::Result<Vec<_>>>()?;
    names.retain(|name| ![c".", c".."].contains(&name.as_c_str()));
    names.sort();
    Ok(names)
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::os::unix::fs::symlink;

    use super::*;

    #[test]
    fn no_link_is_followed_and_no_pipe_is_waited_for() {
        let [inside, outside] = [(); 2].map(|()| tempfile::tempdir().unwrap());
        let (root, canary) = (inside.path(), outside.path().join("canary"));
        fs::write(&canary, "secret").unwrap();
        open(root, Path::new("a/b"), OFlag::O_WRONLY | OFlag::O_CREAT).unwrap();
        symlink(outside.path(), root.join("folder")).unwrap();
        symlink(&canary, root.join("a/file")).unwrap();
        nix::unistd::mkfifo(&root.join("pipe"), Mode::S_IRWXU).unwrap();
        for path in ["folder/canary", "a/file", "pipe", "a/../a/b", canary.to_str().unwrap(), ""] {
            for flags in [OFlag::O_RDONLY, OFlag::O_WRONLY | OFlag::O_CREAT | OFlag::O_TRUNC] {
                assert!(open(root, Path::new(path), flags).is_err(), "{path}");
            }
        }
        let mut seen = Vec::new();
        assert!(walk(root, &mut |path, _| {
            seen.push(path.to_str().unwrap().to_owned());
            true
        }));
        assert_eq!(seen, ["a", "a/b", "a/file", "folder", "pipe"]);
        remove(root).unwrap();
        assert_eq!(fs::read_to_string(canary).unwrap(), "secret");
    }

    #[test]
    fn a_tree_of_any_depth_is_noticed_and_removed() {
        let root = tempfile::tempdir().unwrap();
        let path = PathBuf::from_iter(["x"; 3000]);
        open(root.path(), &path, OFlag::O_WRONLY | OFlag::O_CREAT).unwrap();
        assert!(!walk(root.path(), &mut |_, _| true));
        remove(root.path()).unwrap();
        assert!(!root.path().exists());
    }
}
