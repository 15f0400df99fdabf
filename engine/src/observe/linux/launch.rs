//! The steps by which a new process becomes the tool under the filter.
//!
//! The new process shares our memory, or has a copy of it with other threads' locks held. So all
//! that it needs is prepared beforehand, and it makes nothing but system calls.
#![allow(unsafe_code)]

use std::ffi::{CString, OsStr, OsString, c_char, c_long, c_ulong};
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::os::fd::{BorrowedFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;

use rustix::io::Errno;
use rustix::process::Signal;

use super::calls::Architecture;
use super::filter::{Filter, MOST_INHERITED};
use super::{Failure, Launch, Options, process};
use crate::signals;

/// This process's environment with some variables set, each as `NAME=VALUE`.
pub(super) fn environment(variables: &[(OsString, OsString)]) -> impl Iterator<Item = Vec<u8>> {
    let is_set = |variables: &[(OsString, OsString)], name: &OsStr| {
        variables.iter().any(|(other, _)| other == name)
    };
    let inherited = std::env::vars_os().filter(move |(name, _)| !is_set(variables, name));
    let own = variables.iter().enumerate();
    let own = own.filter(move |(index, (name, _))| !is_set(&variables[index + 1..], name));
    inherited
        .chain(own.map(|(_, variable)| variable.clone()))
        .map(|(name, value)| [name.as_bytes(), value.as_bytes()].join(&b'='))
}

/// Strings as `execve` takes them.
pub(super) struct StringArray {
    _strings: Vec<CString>,
    pointers: Vec<*const c_char>,
}

impl StringArray {
    pub fn as_ptr(&self) -> *const *const c_char {
        self.pointers.as_ptr()
    }

    pub fn new(items: impl Iterator<Item = impl Into<Vec<u8>>>) -> io::Result<Self> {
        let strings = items.map(CString::new).collect::<Result<Vec<_>, _>>()?;
        let pointers = strings.iter().map(|string| string.as_ptr());
        let pointers = pointers.chain([std::ptr::null()]).collect();
        Ok(Self {
            _strings: strings,
            pointers,
        })
    }
}

/// Why a new process did not become the tool. Each number is an `errno`.
#[derive(Clone, Copy, Debug, serde::Serialize, serde::Deserialize)]
pub(super) enum StartError {
    /// The observer cannot be set up.
    Refused(i32),
    /// An outer filter hides the call with this number.
    Hidden(u32),
    Start(i32),
}

impl StartError {
    pub fn refused(errno: Errno) -> Self {
        Self::Refused(errno.raw_os_error())
    }

    fn start(errno: Errno) -> Self {
        Self::Start(errno.raw_os_error())
    }

    pub fn into_failure(self, observer: &str) -> Failure {
        let reason = match self {
            Self::Start(errno) => return Failure::Start(io::Error::from_raw_os_error(errno)),
            Self::Refused(libc::EBUSY) => "another program holds the listener".into(),
            Self::Refused(errno) => io::Error::from_raw_os_error(errno).to_string(),
            Self::Hidden(number) => format!("an outer filter hides system call {number}"),
        };
        Failure::Unavailable(format!("{observer}: {reason}"))
    }
}

/// A [`Launch`] in the form that the kernel takes.
pub(super) struct Prepared<'a> {
    program: CString,
    arguments: StringArray,
    environment: StringArray,
    directory: CString,
    stdin: Option<BorrowedFd<'a>>,
    /// The tool's standard output and error.
    outlets: [OwnedFd; 2],
    waive_readlink: bool,
    password: u64,
}

impl<'a> Prepared<'a> {
    pub fn new(launch: &Launch<'a>, outlets: [OwnedFd; 2], options: Options) -> io::Result<Self> {
        let arguments = launch.arguments.iter().map(|argument| argument.as_bytes());
        Ok(Self {
            program: CString::new(launch.program.as_os_str().as_bytes())?,
            arguments: StringArray::new([launch.name().as_bytes()].into_iter().chain(arguments))?,
            environment: StringArray::new(environment(launch.variables))?,
            directory: CString::new(launch.directory.as_os_str().as_bytes())?,
            stdin: launch.stdin,
            outlets,
            waive_readlink: options.waive_readlink,
            password: RandomState::new().hash_one(std::process::id()),
        })
    }

    pub fn filter(&self) -> Result<Filter, Failure> {
        let architecture = Architecture::NATIVE
            .ok_or_else(|| Failure::Unavailable("no call table for this processor".into()))?;
        let inherited = process::inherited_descriptors();
        if inherited.len() > MOST_INHERITED {
            return Err(Failure::Unavailable(
                "the caller left too many descriptors open".into(),
            ));
        }
        Ok(Filter {
            architecture,
            waive_readlink: self.waive_readlink,
            inherited,
            password: self.password,
        })
    }

    /// In the new process: takes on the tool's descriptors and directory.
    pub fn set_up(&self) -> Result<(), StartError> {
        // Without its observer, every stopped call of the tool would fail.
        rustix::process::set_parent_process_death_signal(Some(Signal::KILL))
            .and_then(|()| rustix::thread::set_no_new_privs(true))
            .map_err(StartError::refused)?;
        self.stdin
            .map_or(Ok(()), rustix::stdio::dup2_stdin)
            .and_then(|()| rustix::stdio::dup2_stdout(&self.outlets[0]))
            .and_then(|()| rustix::stdio::dup2_stderr(&self.outlets[1]))
            .and_then(|()| rustix::process::chdir(self.directory.as_c_str()))
            .map_err(StartError::start)
    }

    /// In the new process: becomes the tool, with the signals that `blocked` put aside.
    pub fn execute(&self, blocked: &signals::Blocked) -> StartError {
        blocked.release_in_child();
        let arguments = [
            self.program.as_ptr() as usize,
            self.arguments.as_ptr() as usize,
            self.environment.as_ptr() as usize,
        ];
        // SAFETY: a string and two null-terminated arrays of strings, all owned by `self`.
        let result = unsafe { call_unseen(self.password, libc::SYS_execve, arguments) };
        StartError::start(result.err().unwrap_or(Errno::NOEXEC))
    }

    /// In the new process: ends it, after an error.
    pub fn give_up(&self) -> ! {
        loop {
            // SAFETY: the call takes no pointer.
            let _ = unsafe { call_unseen(self.password, libc::SYS_exit_group, [127, 0, 0]) };
        }
    }

    pub fn password(&self) -> u64 {
        self.password
    }
}

/// Makes a call that the filter with this password lets pass.
///
/// # Safety
/// The arguments must be valid for the call.
pub(super) unsafe fn call_unseen(
    password: u64,
    number: c_long,
    [a, b, c]: [usize; 3],
) -> Result<c_long, Errno> {
    // SAFETY: passed on to the caller.
    checked(unsafe { libc::syscall(number, a, b, c, 0usize, 0usize, password) })
}

/// Puts the calling thread, and all that it starts, under `program`.
pub(super) fn install(program: &[libc::sock_filter], flags: c_ulong) -> Result<c_long, Errno> {
    let program = libc::sock_fprog {
        len: program.len() as u16,
        filter: program.as_ptr().cast_mut(),
    };
    // Some kernels otherwise turn off speculative stores under a filter, which slows compilers.
    let flags = flags | libc::SECCOMP_FILTER_FLAG_SPEC_ALLOW;
    // SAFETY: the kernel only copies the program, which outlives the call.
    checked(unsafe {
        libc::syscall(
            libc::SYS_seccomp,
            libc::SECCOMP_SET_MODE_FILTER,
            flags,
            &program,
        )
    })
}

/// Turns the C library's -1 into the error that it stands for.
pub(super) fn checked<T: PartialEq + From<i8>>(result: T) -> Result<T, Errno> {
    if result == T::from(-1) {
        Err(Errno::from_io_error(&io::Error::last_os_error()).unwrap_or(Errno::IO))
    } else {
        Ok(result)
    }
}
