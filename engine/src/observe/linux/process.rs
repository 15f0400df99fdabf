//! Looks into a stopped thread of the tool: its memory, descriptors and working directory.
#![allow(unsafe_code)]

use std::collections::hash_map::Entry;
use std::ffi::{OsString, c_long};
use std::fs::{self, File};
use std::io::{self, Read};
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::PathBuf;
use std::sync::LazyLock;

use bstr::ByteSlice;
use foldhash::HashMap;
use rustix::fs::{FileType, Mode, OFlags};
use rustix::io::Errno;
use rustix::process::{Pid, PidfdFlags, PidfdGetfdFlags, Signal};

use super::Failure;
use super::launch::checked;

/// No read crosses a multiple of this, since the next page may not be mapped.
const SMALLEST_PAGE: u64 = 4096;

/// Enough for nearly every path.
const CHUNK_BYTES: usize = 256;

/// Fails unless `/proc` shows processes under the numbers that we know them by.
pub(super) fn check_visible() -> Result<(), Failure> {
    match fs::read_link("/proc/self") {
        Ok(name) if name.as_os_str() == std::process::id().to_string().as_str() => Ok(()),
        _ => Err(Failure::Unavailable(
            "/proc does not show our processes".into(),
        )),
    }
}

/// The descriptors, past the standard three, that our caller left open and so every tool has.
pub(super) fn inherited_descriptors() -> &'static [i32] {
    static INHERITED: LazyLock<Vec<i32>> = LazyLock::new(|| {
        let entries = fs::read_dir("/proc/self/fd").into_iter().flatten();
        let open = entries.filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok());
        // SAFETY: the call takes no pointer. Our own descriptors are all closed on `execve`.
        let survives = |descriptor| unsafe { libc::fcntl(descriptor, libc::F_GETFD) } == 0;
        open.filter(|&descriptor| descriptor > 2 && survives(descriptor))
            .collect()
    });
    &INHERITED
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Thread(pub u32);

impl Thread {
    /// Fills `buffer` from the thread's memory. A bad address gives `EFAULT`.
    pub fn read(self, address: u64, buffer: &mut [u8]) -> Result<(), Errno> {
        let local = libc::iovec {
            iov_base: buffer.as_mut_ptr().cast(),
            iov_len: buffer.len(),
        };
        let remote = libc::iovec {
            iov_base: address as *mut _,
            iov_len: buffer.len(),
        };
        // SAFETY: the kernel writes only to `buffer`; `remote` is an address in the other process.
        match checked(unsafe { libc::process_vm_readv(self.0 as i32, &local, 1, &remote, 1, 0) }) {
            Ok(length) if length as usize == buffer.len() => Ok(()),
            Ok(_) | Err(Errno::FAULT) => Err(Errno::FAULT),
            // Containers often deny the call, but not the file. The file cannot be kept open,
            // since it stays with the old memory across `execve`.
            Err(_) => File::open(self.file("mem"))
                .map_err(|_| Errno::ACCESS)?
                .read_exact_at(buffer, address)
                .map_err(|_| Errno::FAULT),
        }
    }

    /// Reads a path, failing as the kernel would on one that is too long.
    pub fn read_path(self, mut address: u64) -> Result<PathBuf, Errno> {
        let mut text = Vec::new();
        let mut buffer = [0; CHUNK_BYTES];
        while text.len() < libc::PATH_MAX as usize {
            let left_in_page = (SMALLEST_PAGE - address % SMALLEST_PAGE) as usize;
            let chunk = &mut buffer[..left_in_page.min(CHUNK_BYTES)];
            self.read(address, chunk)?;
            if let Some(end) = memchr::memchr(0, chunk) {
                text.extend_from_slice(&chunk[..end]);
                return Ok(OsString::from_vec(text).into());
            }
            text.extend_from_slice(chunk);
            address = address.wrapping_add(chunk.len() as u64);
        }
        Err(Errno::NAMETOOLONG)
    }

    /// Reads the strings of an array that ends in a null, as `execve` takes them.
    pub fn read_strings(self, mut array: u64) -> Result<Vec<OsString>, Errno> {
        // They lie close together, so each page is fetched once.
        let mut pages: HashMap<u64, Vec<u8>> = HashMap::default();
        let mut read = |mut address: u64, is_done: &dyn Fn(&[u8]) -> Option<usize>| {
            let mut bytes = Vec::new();
            loop {
                let start = address - address % SMALLEST_PAGE;
                let page = match pages.entry(start) {
                    Entry::Occupied(page) => page.into_mut(),
                    Entry::Vacant(place) => {
                        let mut page = vec![0; SMALLEST_PAGE as usize];
                        self.read(start, &mut page)?;
                        place.insert(page)
                    }
                };
                let rest = &page[(address - start) as usize..];
                if let Some(end) = is_done(rest) {
                    bytes.extend_from_slice(&rest[..end]);
                    return Ok::<_, Errno>(bytes);
                }
                bytes.extend_from_slice(rest);
                address = start.wrapping_add(SMALLEST_PAGE);
            }
        };
        let mut strings = Vec::new();
        while array != 0 {
            let pointer = read(array, &|rest| Some(rest.len().min(size_of::<u64>())))?;
            match u64::from_ne_bytes(pointer.try_into().map_err(|_| Errno::FAULT)?) {
                0 => break,
                address => strings.push(OsString::from_vec(read(address, &|rest| {
                    memchr::memchr(0, rest)
                })?)),
            }
            array = array.wrapping_add(size_of::<u64>() as u64);
        }
        Ok(strings)
    }

    /// One of the thread's files in `/proc`.
    pub fn read_file(self, name: &str) -> Option<Vec<u8>> {
        let mut bytes = Vec::with_capacity(SMALLEST_PAGE as usize);
        // Through `take`, the standard library does not ask for a size that such a file lacks.
        let mut file = File::open(self.file(name)).ok()?.take(u64::MAX);
        file.read_to_end(&mut bytes).ok().map(|_| bytes)
    }

    pub fn umask(self) -> Option<u32> {
        self.status_number(b"Umask:", 8)
    }

    /// Whether two of the thread's descriptors are known to share one offset.
    pub fn are_copies(self, one: i32, other: i32) -> bool {
        compare_files([self, self], [one, other]) == Ok(0)
    }

    pub fn directory(self) -> io::Result<PathBuf> {
        fs::read_link(self.file("cwd"))
    }

    /// What the kernel calls the file that a descriptor has open.
    pub fn descriptor_name(self, descriptor: i32) -> io::Result<PathBuf> {
        fs::read_link(self.descriptor(descriptor))
    }

    pub fn is_writing(self, descriptor: i32) -> bool {
        // The mode of the link shows how the file was opened.
        fs::symlink_metadata(self.descriptor(descriptor))
            .is_ok_and(|link| link.mode() & libc::S_IWUSR != 0)
    }

    /// Whether a descriptor of the thread's is a copy of one of ours, or may be.
    pub fn shares(self, theirs: i32, ours: i32) -> bool {
        let us = Self(std::process::id());
        match compare_files([us, self], [ours, theirs]) {
            Ok(order) => return order == 0,
            Err(Errno::BADF) => return false,
            Err(_) => {}
        }
        let identity = |link| fs::metadata(link).map(|file| (file.dev(), file.ino()));
        match (
            identity(us.descriptor(ours)),
            identity(self.descriptor(theirs)),
        ) {
            (Ok(ours), Ok(theirs)) => ours == theirs,
            (_, Err(error)) if error.kind() == io::ErrorKind::NotFound => false,
            _ => true,
        }
    }

    /// The status of the file that a descriptor has open.
    pub fn descriptor_status(self, descriptor: i32) -> Result<rustix::fs::Stat, Errno> {
        rustix::fs::stat(self.descriptor(descriptor))
    }

    /// A descriptor of ours for the same open file.
    ///
    /// Containers often deny the copy. A pipe or a terminal, which has no offset, is then opened anew.
    pub fn copy_descriptor(self, descriptor: i32) -> Result<OwnedFd, Errno> {
        let process = if self.is_leader() {
            Some(self.0)
        } else {
            self.process()
        };
        let process = process
            .and_then(|id| Pid::from_raw(id as i32))
            .ok_or(Errno::SRCH)?;
        let copy = rustix::process::pidfd_open(process, PidfdFlags::empty()).and_then(|process| {
            rustix::process::pidfd_getfd(process, descriptor, PidfdGetfdFlags::empty())
        });
        copy.or_else(|errno| {
            let kind = FileType::from_raw_mode(self.descriptor_status(descriptor)?.st_mode);
            if !kind.is_fifo() && !kind.is_char_device() {
                return Err(errno);
            }
            let access = if self.is_writing(descriptor) {
                OFlags::WRONLY
            } else {
                OFlags::RDONLY
            };
            let flags = access | OFlags::NONBLOCK | OFlags::NOCTTY | OFlags::CLOEXEC;
            rustix::fs::open(self.descriptor(descriptor), flags, Mode::empty())
        })
    }

    /// Whether this is the first thread of its process, whose number the process has.
    pub fn is_leader(self) -> bool {
        let id = c_long::from(self.0);
        // SAFETY: the call takes no pointer, and signal 0 is never sent.
        checked(unsafe { libc::syscall(libc::SYS_tgkill, id, id, 0usize) }) != Err(Errno::SRCH)
    }

    /// The number of the thread's process.
    pub fn process(self) -> Option<u32> {
        self.status_number(b"Tgid:", 10)
    }

    /// The thread that traces this one, or zero.
    pub fn tracer(self) -> Option<u32> {
        self.status_number(b"TracerPid:", 10)
    }

    /// Sends a signal to this very thread.
    pub fn signal(self, signal: Signal) {
        // SAFETY: the call takes no pointer.
        unsafe {
            libc::syscall(
                libc::SYS_tkill,
                c_long::from(self.0),
                c_long::from(signal.as_raw()),
            )
        };
    }

    fn status_number(self, label: &[u8], radix: u32) -> Option<u32> {
        let status = self.read_file("status")?;
        let number = status.lines().find_map(|line| line.strip_prefix(label))?;
        u32::from_str_radix(number.trim_ascii().to_str().ok()?, radix).ok()
    }

    pub fn descriptor(self, descriptor: i32) -> String {
        self.file(&format!("fd/{descriptor}"))
    }

    pub fn file(self, name: &str) -> String {
        format!("/proc/{}/{name}", self.0)
    }
}

/// Gives zero if two threads' descriptors are copies of one another.
fn compare_files(threads: [Thread; 2], descriptors: [i32; 2]) -> Result<c_long, Errno> {
    const KCMP_FILE: c_long = 0;
    let [first, second] = threads.map(|thread| c_long::from(thread.0));
    let [in_first, in_second] = descriptors.map(c_long::from);
    // SAFETY: the call takes no pointer.
    checked(unsafe {
        libc::syscall(
            libc::SYS_kcmp,
            first,
            second,
            KCMP_FILE,
            in_first,
            in_second,
        )
    })
}
