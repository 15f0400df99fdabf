//! The second observer: ptrace, for where the seccomp listener is taken or missing.
//!
//! A helper process is the tracer and passes each stopped call to us over a socket. So it alone
//! waits for "any child", and it can stay behind for processes that outlive the tool, which a
//! tracer cannot hand to another. Being forked, it makes nothing but system calls.
#![allow(unsafe_code)]

use std::ffi::{c_int, c_long};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;

use rustix::event::PollFlags;
use rustix::io::{Errno, retry_on_intr};
use rustix::net::{RecvFlags, SendFlags};
use rustix::process::{Pid, Signal, WaitOptions};

use super::filter::Filter;
use super::launch::{self, Prepared, StartError, checked};
use super::ptrace::{self, Stop};
use super::registers::Registers;
use super::session::{self, Call, Event, Observer};
use super::{Failure, detached, every_call};
use crate::signals;

/// Which of the tool's calls stop it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Stopping {
    /// Those that the filter picks; or as `EveryCall`, if no filter can be installed.
    Best,
    EveryCall,
}

impl Stopping {
    fn observer_name(self) -> &'static str {
        match self {
            Self::Best => "ptrace",
            Self::EveryCall => "ptrace-syscall",
        }
    }
}

#[derive(Clone, Copy, serde::Serialize, serde::Deserialize)]
enum Message {
    /// The process with this pid is ready for the next stage of its start.
    Ready(i32),
    Failed(StartError),
    Call(Call),
    Resume,
    Ended {
        status: i32,
        alone: bool,
    },
}

const MESSAGE_BYTES: usize = 128;

impl Message {
    fn send(self, channel: BorrowedFd<'_>) -> Option<()> {
        let mut buffer = [0; MESSAGE_BYTES];
        let bytes = postcard::to_slice(&self, &mut buffer).ok()?;
        retry_on_intr(|| rustix::net::send(channel, bytes, SendFlags::NOSIGNAL))
            .ok()
            .map(drop)
    }

    /// Gives nothing once the other end is closed.
    fn receive(channel: BorrowedFd<'_>) -> Option<Self> {
        let mut buffer = [0; MESSAGE_BYTES];
        let (length, _) =
            retry_on_intr(|| rustix::net::recv(channel, &mut buffer, RecvFlags::empty())).ok()?;
        postcard::from_bytes(&buffer[..length]).ok()
    }

    fn await_ready(channel: BorrowedFd<'_>) -> Result<Pid, StartError> {
        match Self::receive(channel) {
            Some(Self::Ready(pid)) => Pid::from_raw(pid).ok_or(StartError::refused(Errno::SRCH)),
            Some(Self::Failed(error)) => Err(error),
            _ => Err(StartError::refused(Errno::PIPE)),
        }
    }
}

pub(super) struct Tracer {
    channel: OwnedFd,
    helper: Pid,
    tool: Pid,
    stopping: Stopping,
    ended: bool,
}

impl Tracer {
    pub fn start(tool: &Prepared<'_>, stopping: Stopping) -> Result<Self, Failure> {
        let filter = tool.filter()?;
        match Self::fork(tool, filter, stopping) {
            // A call that an outer filter hides may be answered by another program, in any way.
            Err(StartError::Refused(_)) if stopping == Stopping::Best => {
                Self::fork(tool, filter, Stopping::EveryCall)
            }
            started => started,
        }
        .map_err(|error| error.into_failure(stopping.observer_name()))
    }

    fn fork(tool: &Prepared<'_>, filter: Filter, stopping: Stopping) -> Result<Self, StartError> {
        let program = filter.compile(libc::SECCOMP_RET_TRACE);
        let (channel, theirs) = session::channel().map_err(StartError::refused)?;
        let blocked = signals::Blocked::all();
        let helper = Helper {
            tool,
            filter,
            stopping,
            program: &program,
            blocked: &blocked,
            channel: theirs.as_fd(),
        };
        let helper = detached::fork(|| helper.run()).map_err(StartError::refused)?;
        drop((blocked, theirs));
        let tool = Message::await_ready(channel.as_fd()).inspect_err(|_| reap(helper))?;
        Ok(Self {
            channel,
            helper,
            tool,
            stopping,
            ended: false,
        })
    }
}

impl Observer for Tracer {
    fn name(&self) -> &'static str {
        self.stopping.observer_name()
    }

    fn tool(&self) -> Pid {
        self.tool
    }

    fn spins(&self) -> bool {
        true
    }

    fn descriptors(&self) -> [Option<BorrowedFd<'_>>; 2] {
        [Some(self.channel.as_fd()), None]
    }

    fn next(&mut self, [channel, _]: [PollFlags; 2]) -> Result<Event, Failure> {
        if channel.is_empty() {
            return Ok(Event::Nothing);
        }
        match Message::receive(self.channel.as_fd()) {
            Some(Message::Call(call)) => Ok(Event::Call(call)),
            Some(Message::Ended { status, alone }) => {
                self.ended = true;
                if alone {
                    reap(self.helper);
                }
                Ok(Event::Ended {
                    status: ExitStatus::from_raw(status),
                    alone,
                })
            }
            Some(Message::Failed(error)) => {
                reap(self.helper);
                Err(error.into_failure(self.name()))
            }
            _ if self.ended => Ok(Event::AllEnded),
            // The helper has been killed, and the kernel has killed the tool with it.
            _ => {
                reap(self.helper);
                Ok(Event::Ended {
                    status: ExitStatus::from_raw(libc::SIGKILL),
                    alone: true,
                })
            }
        }
    }

    fn resume(&mut self) -> bool {
        Message::Resume.send(self.channel.as_fd()).is_some()
    }
}

fn reap(pid: Pid) {
    let _ = retry_on_intr(|| rustix::process::waitpid(Some(pid), WaitOptions::empty()));
}

/// The helper process: the tool's parent and tracer. All its signals stay blocked.
struct Helper<'a> {
    tool: &'a Prepared<'a>,
    filter: Filter,
    stopping: Stopping,
    program: &'a [libc::sock_filter],
    blocked: &'a signals::Blocked,
    channel: BorrowedFd<'a>,
}

impl Helper<'_> {
    fn run(&self) {
        match self.start_tool() {
            Ok(tool) => {
                detached::close_all_but(&mut [Some(self.channel)]);
                self.trace(tool);
            }
            Err(error) => _ = Message::Failed(error).send(self.channel),
        }
    }

    fn start_tool(&self) -> Result<Pid, StartError> {
        let (ours, theirs) = session::channel().map_err(StartError::refused)?;
        let tool =
            detached::fork(|| self.become_tool(theirs.as_fd())).map_err(StartError::refused)?;
        drop(theirs);
        let pid = tool.as_raw_pid();
        Message::await_ready(ours.as_fd())
            .and_then(|_| self.seize(pid).map_err(StartError::refused))
            .inspect_err(|_| {
                let _ = rustix::process::kill_process(tool, Signal::KILL);
                reap(tool);
            })?;
        Message::Ready(pid).send(self.channel);
        Message::Resume.send(ours.as_fd());
        Ok(tool)
    }

    fn seize(&self, tool: c_int) -> Result<(), Errno> {
        let options = ptrace::FOLLOW_CHILDREN | libc::PTRACE_O_EXITKILL;
        match self.stopping {
            Stopping::Best => ptrace::seize(tool, options | libc::PTRACE_O_TRACESECCOMP),
            Stopping::EveryCall => every_call::seize(tool, options),
        }
    }

    /// In the tool's process: installs the filter, waits to be traced, and runs the program.
    fn become_tool(&self, helper: BorrowedFd<'_>) {
        let filtered = self.tool.set_up().and_then(|()| match self.stopping {
            Stopping::Best => {
                launch::install(self.program, 0).map_err(StartError::refused)?;
                check_calls_are_seen(self.filter)
            }
            Stopping::EveryCall => Ok(()),
        });
        let ready = Message::Ready(rustix::process::getpid().as_raw_pid());
        filtered
            .map_or_else(Message::Failed, |()| ready)
            .send(helper);
        if filtered.is_ok() && Message::receive(helper).is_some() {
            Message::Failed(self.tool.execute(self.blocked)).send(self.channel);
        }
        self.tool.give_up()
    }

    /// Serves the traced processes until none is left.
    fn trace(&self, tool: Pid) {
        let mut tool = Some(tool);
        let mut status = 0;
        // SAFETY: the call writes one integer.
        while let Ok(pid) = checked(unsafe { libc::waitpid(-1, &mut status, libc::__WALL) }) {
            if libc::WIFSTOPPED(status) {
                let is_heard = self.serve(pid, status);
                if let (false, Some(tool)) = (is_heard, tool) {
                    let _ = rustix::process::kill_process(tool, Signal::KILL);
                }
            } else if tool.take_if(|tool| tool.as_raw_pid() == pid).is_some() {
                let alone = !ptrace::has_tracees();
                detached::leave_session();
                Message::Ended { status, alone }.send(self.channel);
            }
        }
    }

    /// Deals with one stop. Returns false if the process that started us is gone.
    fn serve(&self, pid: c_int, status: c_int) -> bool {
        let stop = Stop::of(status);
        let call = match stop {
            Stop::Call => Some(filtered_call(pid)),
            Stop::CallBoundary => every_call::call_of_interest(pid, self.program),
            _ => None,
        };
        let is_heard = call.is_none_or(|call| {
            Message::Call(call).send(self.channel).is_some()
                && Message::receive(self.channel).is_some()
        });
        match self.stopping {
            Stopping::Best => stop.resume(pid),
            Stopping::EveryCall => stop.resume_until_call(pid),
        }
        is_heard
    }
}

/// The call that the filter has stopped. Before Linux 5.3, only the registers tell.
fn filtered_call(thread: c_int) -> Call {
    ptrace::stopped_call(thread)
        .or_else(|| Some(Registers::of(thread)?.entered_call()))
        .unwrap_or(Call::unknown(thread))
}

/// Proves that no outer filter takes a path call away from us, as its notification would.
///
/// With no tracer attached yet, a call that our filter wins fails with `ENOSYS`. One that gets
/// past it reaches the kernel proper, and fails there on its bad pointers.
pub(super) fn check_calls_are_seen(filter: Filter) -> Result<(), StartError> {
    const UNMAPPED: usize = 1;
    let waived = |meaning: super::calls::Meaning| filter.waive_readlink && meaning.is_waivable();
    for (number, row) in filter.architecture.calls() {
        if !row.meaning.names_path() || waived(row.meaning) {
            continue;
        }
        let first = libc::AT_FDCWD as c_long;
        // SAFETY: no argument points to mapped memory, so the call can only fail.
        let result = unsafe {
            libc::syscall(
                number.into(),
                first,
                UNMAPPED,
                UNMAPPED,
                UNMAPPED,
                UNMAPPED,
                0usize,
            )
        };
        // A call that an outer filter denies outright does nothing that we could miss.
        if !matches!(checked(result), Err(Errno::NOSYS | Errno::PERM)) {
            return Err(StartError::Hidden(number));
        }
    }
    Ok(())
}
