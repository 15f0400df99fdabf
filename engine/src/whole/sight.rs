//! Works out, from what is on the disk, what a call that has not been made yet will do.
//!
//! A call that is bound to fail only looks.

use std::path::Path;

use bstr::ByteSlice;
use rustix::fs::Access;

use super::disk::{self, End, Found, Shape, Walk, as_bytes, join, split};
use super::ledger::{Act, Deed};
use super::log::Kind;
use crate::observe::WriteMode;
use crate::observe::tree::{Operation, Thread};
use crate::step::Refusal;

/// The largest folder whose renaming is followed.
const MOST_MOVED: usize = 20_000;

/// What a process may read of itself. C libraries read these as they start.
const OWN_FILES: &[&[u8]] = &[b"exe", b"maps", b"fd"];

/// Kernel files that change only when the machine is set up anew. They are inputs like any other.
const STEADY_FILES: &[&str] = &[
    "/proc/filesystems",
    "/proc/sys/crypto/fips_enabled",
    "/proc/sys/kernel/cap_last_cap",
    "/proc/sys/kernel/ngroups_max",
    "/proc/sys/kernel/osrelease",
    "/proc/sys/kernel/pid_max",
    "/proc/sys/vm/overcommit_memory",
    "/sys/devices/system/cpu",
    "/sys/devices/system/cpu/online",
    "/sys/devices/system/cpu/possible",
    "/sys/kernel/mm/transparent_hugepage/enabled",
];

/// What one call amounts to.
#[derive(Default)]
pub(super) struct Sight {
    pub acts: Vec<Act>,
    /// What the build's log is to say of the call's path, and of its second one.
    pub kinds: [Option<Kind>; 2],
    pub takes_chance: bool,
    /// It goes by way of one of the process's descriptors.
    pub names_descriptor: bool,
    /// Why no trace can describe it.
    pub refusal: Option<Refusal>,
}

impl Sight {
    pub fn of(thread: Thread, path: &Path, follow: bool, operation: &Operation) -> Self {
        let mut sight = Self::default();
        if let Err(refusal) = sight.work_out(thread, as_bytes(path), follow, operation) {
            sight.refusal = Some(refusal);
        }
        sight
    }

    /// What a compiler, or a replay, does with an output: it makes it anew, whatever was there.
    pub fn of_product(path: &Path, spares: bool) -> Self {
        let mut sight = Self::default();
        if let Ok(Some(found)) = sight.walk(None, as_bytes(path), true) {
            sight.kinds[0] = Some(Kind::Write);
            sight.add(found, Deed::Produce { spares });
        }
        sight
    }

    fn add(&mut self, found: Found, deed: Deed) {
        self.acts.push(Act::new(found, deed));
    }

    /// Notes the way to a path, and gives what is at its end unless nothing need be noted of that.
    fn walk(
        &mut self,
        thread: Option<Thread>,
        path: &[u8],
        follow: bool,
    ) -> Result<Option<Found>, Refusal> {
        let Walk { trail, end } = Walk::of(path, follow);
        trail
            .into_iter()
            .for_each(|found| self.add(found, Deed::Probe));
        match end {
            End::At(found) => Ok(Some(found)),
            End::Blocked => {
                self.kinds[0].get_or_insert(Kind::Absent);
                Ok(None)
            }
            End::OfProcess(path) => {
                let by_number = || path.strip_prefix(format!("/proc/{}/", thread?.0).as_bytes());
                let own = path
                    .strip_prefix(b"/proc/self/")
                    .or_else(by_number)
                    .zip(thread);
                let (name, thread) = own.ok_or_else(|| Refusal::Device(path.clone()))?;
                let is_link = name.starts_with(b"fd/") || name.starts_with(b"cwd");
                self.names_descriptor |= name.starts_with(b"fd/");
                let link = format!("/proc/{}/{}", thread.0, name.as_bstr());
                match std::fs::read_link(link) {
                    _ if OWN_FILES.contains(&name) => Ok(None),
                    // A pipe's uses are seen through the descriptor that this gives.
                    Ok(target) if is_link && (target.is_relative() || !follow) => Ok(None),
                    Ok(target) if is_link && target.starts_with("/dev/pts") => Ok(None),
                    Ok(target) if is_link => self.walk(None, as_bytes(&target), true),
                    _ => Err(Refusal::Device(path.clone())),
                }
            }
        }
    }

    fn work_out(
        &mut self,
        thread: Thread,
        path: &[u8],
        follow: bool,
        operation: &Operation,
    ) -> Result<(), Refusal> {
        // This is how bash asks whether there is a terminal. A use of it would show later.
        if path == b"/dev/tty" && matches!(operation, Operation::Write(mode) if mode.nonblocking) {
            return Ok(());
        }
        let Some(found) = self.walk(Some(thread), path, follow)? else {
            return Ok(());
        };
        let unusual = || Err(Refusal::UnusualWrite(found.path.clone()));
        let (kind, deed) = match (operation, &found.shape) {
            (_, Shape::Hidden) => return Err(Refusal::UnreadableInput(found.path)),
            (&Operation::Write(mode), Shape::Absent) if mode.create => {
                let appends = mode.append && !mode.truncate;
                let kind = if appends { Kind::Append } else { Kind::Write };
                (kind, Deed::Write(mode))
            }
            (Operation::MakeFolder, Shape::Absent) => (Kind::MakeFolder, Deed::Create),
            (Operation::MakeFolder, _) => (Kind::MakeFolder, Deed::Probe),
            (Operation::MakeSymlink, Shape::Absent) => (Kind::Write, Deed::Create),
            (_, Shape::Absent) => (Kind::Absent, Deed::Probe),
            (Operation::Stat, _) if !found.is_of_kernel() => (Kind::Stat, Deed::Examine),
            (Operation::Probe | Operation::Stat | Operation::MakeSymlink, _) => {
                (Kind::Stat, Deed::Probe)
            }
            (Operation::Read | Operation::Write(_), _) if found.is_void() || found.is_random() => {
                self.takes_chance = found.is_random();
                (Kind::Stat, Deed::Probe)
            }
            (Operation::Read | Operation::Write(_), Shape::Device(_) | Shape::Special) => {
                return Err(Refusal::Device(found.path));
            }
            (Operation::Read | Operation::List, _)
                if found.is_of_kernel() && !STEADY_FILES.iter().any(|&file| found.path == file) =>
            {
                return Err(Refusal::Device(found.path));
            }
            (Operation::Read, Shape::File { .. }) => (Kind::Read, Deed::Read),
            (Operation::Execute, Shape::File { .. }) => (Kind::Execute, Deed::Execute),
            (Operation::List, Shape::Folder(_)) => (Kind::List, listing(&found)?),
            (Operation::Read | Operation::Execute | Operation::List, _) => {
                (Kind::Stat, Deed::Probe)
            }
            _ if found.is_of_kernel() => return unusual(),
            (&Operation::Write(mode), Shape::File { .. }) if may_write(&found, mode) => {
                // Should a replay have to create the file, it is to get what this call would give.
                let permissions = mode.permissions & !thread.umask().unwrap_or_default();
                let kind = if mode.truncate {
                    Kind::Write
                } else {
                    Kind::Append
                };
                (
                    kind,
                    Deed::Write(WriteMode {
                        permissions,
                        ..mode
                    }),
                )
            }
            (Operation::Write(_), _) | (Operation::Unlink, Shape::Folder(_)) => {
                (Kind::Stat, Deed::Probe)
            }
            (Operation::RemoveFolder, Shape::Folder(_)) => {
                let is_empty = self.note_listing(&found)?.is_empty();
                match is_empty {
                    true => (Kind::Remove, Deed::Remove),
                    false => (Kind::Stat, Deed::Probe),
                }
            }
            (Operation::RemoveFolder, _) => (Kind::Stat, Deed::Probe),
            (_, Shape::Device(_) | Shape::Special) => return unusual(),
            (Operation::Unlink, _) => (Kind::Remove, Deed::Remove),
            (Operation::Rename(to) | Operation::HardLink(to), _) => {
                let is_link = matches!(operation, Operation::HardLink(_));
                return self.give_name(found, as_bytes(to), is_link);
            }
            (Operation::SetMode, _) => (Kind::Stat, Deed::SetMode),
            (&Operation::SetTime(timing), _) => (Kind::Write, Deed::SetTime(timing)),
            (Operation::SetAttribute, _) => (Kind::Stat, Deed::SetAttribute),
        };
        self.kinds[0] = Some(kind);
        self.add(found, deed);
        Ok(())
    }

    fn note_listing(&mut self, folder: &Found) -> Result<disk::Listing, Refusal> {
        let unreadable = |_| Refusal::UnreadableInput(folder.path.clone());
        let names = disk::list(folder.as_path()).map_err(unreadable)?;
        self.add(folder.clone(), Deed::List(names.clone()));
        Ok(names)
    }

    /// A rename, or a hard link.
    fn give_name(&mut self, from: Found, to: &[u8], is_link: bool) -> Result<(), Refusal> {
        self.kinds[0] = Some(Kind::Stat);
        self.add(from.clone(), Deed::Probe);
        let Some(to) = self.walk(None, to, false)? else {
            return Ok(());
        };
        self.add(to.clone(), Deed::Probe);
        let is_in_the_way = match to.shape {
            Shape::Absent => is_link && from.is_folder(),
            _ if is_link || to.inode == from.inode || to.is_folder() != from.is_folder() => true,
            Shape::Folder(_) => !self.note_listing(&to)?.is_empty(),
            _ => false,
        };
        let is_elsewhere =
            Found::at(split(&to.path).0).inode.0 != Found::at(split(&from.path).0).inode.0;
        if is_in_the_way || is_elsewhere || to.path.starts_with(&join(&from.path, b"")) {
            return Ok(());
        }
        let source = if is_link { Kind::Read } else { Kind::Remove };
        self.kinds = [Some(source), Some(Kind::Write)];
        if to.exists() {
            self.add(to.clone(), Deed::Remove);
        }
        self.carry(from, &to.path, is_link)
    }

    /// Gives an entry, and all below it, a name that is free.
    fn carry(&mut self, from: Found, to: &[u8], keeps_old: bool) -> Result<(), Refusal> {
        let target = Found::absent(to);
        match from.shape {
            _ if self.acts.len() > MOST_MOVED => return Err(Refusal::UnusualWrite(to.into())),
            Shape::File { .. } => self.add(target, Deed::Adopt(Box::new(from.clone()))),
            Shape::Symlink(_) if !keeps_old => self.add(target, Deed::Create),
            Shape::Folder(_) => {
                self.add(target, Deed::Create);
                for name in self.note_listing(&from)?.keys() {
                    self.carry(Found::at(&join(&from.path, name)), &join(to, name), false)?;
                }
            }
            _ => return Err(Refusal::UnusualWrite(from.path)),
        }
        if !keeps_old {
            self.add(from, Deed::Remove);
        }
        Ok(())
    }
}

fn listing(folder: &Found) -> Result<Deed, Refusal> {
    let names = disk::list(folder.as_path());
    names
        .map(Deed::List)
        .map_err(|_| Refusal::UnreadableInput(folder.path.clone()))
}

fn may_write(file: &Found, mode: WriteMode) -> bool {
    !mode.exclusive && rustix::fs::access(file.as_path(), Access::WRITE_OK).is_ok()
}
