//! The first observer: seccomp's user notification.
#![allow(unsafe_code)]

use std::ffi::{c_int, c_void};
use std::io::IoSliceMut;
use std::mem::{self, MaybeUninit};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd, RawFd};
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;

use rustix::event::{PollFd, PollFlags, Timespec};
use rustix::io::Errno;
use rustix::net::{RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags};
use rustix::process::{Pid, WaitOptions};

use super::Failure;
use super::launch::{self, Prepared, StartError, checked};
use super::restart::Restarter;
use super::session::{self, Call, Event, Observer};
use crate::signals;

const NAME: &str = "seccomp";

/// `SECCOMP_USER_NOTIF_FD_SYNC_WAKE_UP`, of Linux 6.6.
const SYNC_WAKE_UP: libc::c_ulong = 1;

/// The first Linux whose listener says when no process is left under the filter.
const OLDEST_KERNEL: (u32, u32) = (5, 9);

const CHILD_STACK_BYTES: usize = 64 * 1024;

/// How to avoid waking an idle processor for every call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Waking {
    /// The kernel hands the processor back and forth if it can; otherwise as `Spin`.
    Best,
    /// We share a processor with the tool, or else stay awake for a moment after each call.
    Spin,
}

pub(super) struct Listener {
    listener: OwnedFd,
    tool: Pid,
    /// The tool's pidfd, until it has ended.
    running: Option<OwnedFd>,
    spins: bool,
    /// The id of the last notification. The kernel counts them up, so a gap is a call that a
    /// signal withdrew before we saw it.
    last_id: Option<u64>,
    missed_call: bool,
    /// Absent where the tool cannot be traced, as under strace.
    restarter: Option<Restarter>,
    /// The answer to the last call, if it is not to go on.
    error: c_int,
}

impl Listener {
    pub fn start(tool: &Prepared<'_>, waking: Waking) -> Result<Self, Failure> {
        let program = tool.filter()?.compile(libc::SECCOMP_RET_USER_NOTIF);
        if !is_supported() {
            return Err(Failure::Unavailable(format!(
                "{NAME}: the kernel is too old"
            )));
        }
        let (pid, running, listener) =
            spawn(tool, &program).map_err(|error| error.into_failure(NAME))?;
        Ok(Self {
            spins: waking == Waking::Spin || wake_synchronously(listener.as_fd()).is_err(),
            listener,
            tool: pid,
            running: Some(running),
            last_id: None,
            missed_call: false,
            restarter: Restarter::start(pid),
            error: 0,
        })
    }

    fn receive(&mut self) -> Result<Event, Errno> {
        let (id, call) = match receive(self.listener.as_fd()) {
            Err(Errno::INTR | Errno::NOENT) => return Ok(Event::Nothing),
            received => received?,
        };
        let last_id = self.last_id.replace(id);
        self.missed_call = last_id.is_some_and(|last| last.wrapping_add(1) != id)
            && !self.restarter.as_ref().is_some_and(Restarter::holds_all);
        self.error = self
            .restarter
            .as_ref()
            .map_or(0, |restarter| restarter.make_way(&call));
        Ok(Event::Call(call))
    }

    fn reap(&self) -> Result<ExitStatus, Errno> {
        reap(self.tool).or_else(|errno| {
            self.restarter
                .as_ref()
                .and_then(Restarter::status)
                .ok_or(errno)
        })
    }

    fn all_ended(&self) -> bool {
        let mut listener = [PollFd::new(&self.listener, PollFlags::IN)];
        rustix::event::poll(&mut listener, Some(&Timespec::default())).is_ok()
            && listener[0].revents().contains(PollFlags::HUP)
    }
}

impl Observer for Listener {
    fn name(&self) -> &'static str {
        if self.spins { "seccomp-spin" } else { NAME }
    }

    fn tool(&self) -> Pid {
        self.tool
    }

    fn spins(&self) -> bool {
        self.spins
    }

    fn is_direct(&self) -> bool {
        true
    }

    fn descriptors(&self) -> [Option<BorrowedFd<'_>>; 2] {
        [
            Some(self.listener.as_fd()),
            self.running.as_ref().map(AsFd::as_fd),
        ]
    }

    fn next(&mut self, [listener, tool]: [PollFlags; 2]) -> Result<Event, Failure> {
        let event = if listener.contains(PollFlags::IN) && tool.is_empty() {
            self.receive()
        } else if self.running.is_some() && (!tool.is_empty() || listener.contains(PollFlags::HUP))
        {
            self.running = None;
            self.reap().map(|status| Event::Ended {
                status,
                alone: self.all_ended(),
            })
        } else if listener.contains(PollFlags::HUP) {
            Ok(Event::AllEnded)
        } else {
            Ok(Event::Nothing)
        };
        event.map_err(|errno| Failure::Start(errno.into()))
    }

    fn resume(&mut self) -> bool {
        let id = self.last_id.unwrap_or_default();
        // The answer is refused if the id is no longer valid. That it is taken proves that the
        // caller was still waiting while we read its memory, so no separate check is needed.
        answer(self.listener.as_fd(), id, self.error).is_ok() && !self.missed_call
    }
}

/// Waits for the next stopped call, and gives its id too.
pub(super) fn receive(listener: BorrowedFd<'_>) -> Result<(u64, Call), Errno> {
    // SAFETY: the structure is plain integers, and the kernel wants it zeroed.
    let mut notice: libc::seccomp_notif = unsafe { mem::zeroed() };
    let request = libc::SECCOMP_IOCTL_NOTIF_RECV;
    // SAFETY: the request writes one `seccomp_notif`.
    checked(unsafe { libc::ioctl(listener.as_raw_fd(), request, &mut notice) })?;
    let call = Call {
        thread: notice.pid,
        architecture: notice.data.arch,
        number: notice.data.nr as u32,
        arguments: notice.data.args,
    };
    Ok((notice.id, call))
}

/// Fails a stopped call with `error`, or lets it go on if that is zero.
pub(super) fn answer(listener: BorrowedFd<'_>, id: u64, error: c_int) -> Result<c_int, Errno> {
    let go_on = libc::SECCOMP_USER_NOTIF_FLAG_CONTINUE as u32;
    let answer = libc::seccomp_notif_resp {
        id,
        val: 0,
        error: -error,
        flags: if error == 0 { go_on } else { 0 },
    };
    let request = libc::SECCOMP_IOCTL_NOTIF_SEND;
    rustix::io::retry_on_intr(|| {
        // SAFETY: the request reads one `seccomp_notif_resp`.
        checked(unsafe { libc::ioctl(listener.as_raw_fd(), request, &answer) })
    })
}

pub(super) fn is_supported() -> bool {
    kernel_version().is_none_or(|version| version >= OLDEST_KERNEL)
}

fn kernel_version() -> Option<(u32, u32)> {
    let system = rustix::system::uname();
    let mut numbers = system
        .release()
        .to_str()
        .ok()?
        .split(|c: char| !c.is_ascii_digit());
    Some((numbers.next()?.parse().ok()?, numbers.next()?.parse().ok()?))
}

pub(super) fn wake_synchronously(listener: BorrowedFd<'_>) -> Result<c_int, Errno> {
    let request = libc::SECCOMP_IOCTL_NOTIF_SET_FLAGS;
    // SAFETY: the request takes its flags by value.
    checked(unsafe { libc::ioctl(listener.as_raw_fd(), request, SYNC_WAKE_UP) })
}

fn reap(pid: Pid) -> Result<ExitStatus, Errno> {
    let ended =
        rustix::io::retry_on_intr(|| rustix::process::waitpid(Some(pid), WaitOptions::empty()))?;
    let (_, status) = ended.ok_or(Errno::CHILD)?;
    Ok(ExitStatus::from_raw(status.as_raw()))
}

/// What the new process works from. It runs in our memory while this thread is suspended.
struct Child<'a> {
    tool: &'a Prepared<'a>,
    program: &'a [libc::sock_filter],
    channel: BorrowedFd<'a>,
    blocked: signals::Blocked,
    error: Option<StartError>,
}

/// Starts the tool as `vfork` would, and gives its pid, its pidfd and the filter's listener.
fn spawn(
    tool: &Prepared<'_>,
    program: &[libc::sock_filter],
) -> Result<(Pid, OwnedFd, OwnedFd), StartError> {
    extern "C" fn enter(child: *mut c_void) -> c_int {
        // SAFETY: `spawn` passes its `Child`, and does not run again until we exec or exit.
        let child = unsafe { &mut *child.cast::<Child<'_>>() };
        child.error = Some(match child.hand_over_listener() {
            Ok(()) => child.tool.execute(&child.blocked),
            Err(error) => error,
        });
        child.tool.give_up()
    }

    let (ours, theirs) = session::channel().map_err(StartError::refused)?;
    let mut stack = Box::<[u128]>::new_uninit_slice(CHILD_STACK_BYTES / size_of::<u128>());
    let mut child = Child {
        tool,
        program,
        channel: theirs.as_fd(),
        blocked: signals::Blocked::all(),
        error: None,
    };
    let flags = libc::CLONE_VM | libc::CLONE_VFORK | libc::CLONE_PIDFD | libc::SIGCHLD;
    let mut pidfd: RawFd = -1;
    // SAFETY: the stack and `child` outlive the new process's use of our memory, because of
    // `CLONE_VFORK`. No handler of ours runs there: signals stay blocked until they are reset.
    let pid = checked(unsafe {
        libc::clone(
            enter,
            stack.as_mut_ptr_range().end.cast(),
            flags,
            (&raw mut child).cast(),
            &raw mut pidfd,
        )
    });
    let pid = pid
        .and_then(|pid| Pid::from_raw(pid).ok_or(Errno::SRCH))
        .map_err(StartError::refused)?;
    // SAFETY: `CLONE_PIDFD` has opened this descriptor for us.
    let pidfd = unsafe { OwnedFd::from_raw_fd(pidfd) };
    let error = child.error;
    drop(child);
    // Closing makes room for the listener, which must not be lost now that the tool runs.
    drop(theirs);
    match error.map_or_else(
        || receive_descriptor(ours.as_fd(), RecvFlags::DONTWAIT).map_err(StartError::refused),
        Err,
    ) {
        Ok(listener) => Ok((pid, pidfd, listener)),
        Err(error) => {
            let _ = rustix::process::kill_process(pid, rustix::process::Signal::KILL);
            let _ = reap(pid);
            Err(error)
        }
    }
}

impl Child<'_> {
    fn hand_over_listener(&self) -> Result<(), StartError> {
        self.tool.set_up()?;
        let password = self.tool.password();
        install(self.program)
            .and_then(|listener| send_descriptor(self.channel, listener as RawFd, password))
            .map_err(StartError::refused)
    }
}

/// Puts the calling thread under `program`, and gives the listener's descriptor.
pub(super) fn install(program: &[libc::sock_filter]) -> Result<libc::c_long, Errno> {
    let listen = libc::SECCOMP_FILTER_FLAG_NEW_LISTENER;
    // Since Linux 5.19, signals can be kept from interrupting a call that we have received.
    let patient = libc::SECCOMP_FILTER_FLAG_WAIT_KILLABLE_RECV;
    match launch::install(program, listen | patient) {
        Err(Errno::INVAL) => launch::install(program, listen),
        installed => installed,
    }
}

pub(super) fn send_descriptor(
    channel: BorrowedFd<'_>,
    descriptor: RawFd,
    password: u64,
) -> Result<(), Errno> {
    #[repr(C)]
    struct Rights {
        header: libc::cmsghdr,
        descriptor: RawFd,
    }

    // SAFETY: both structures are integers and pointers, for which zero is valid.
    let (mut message, header): (libc::msghdr, _) = unsafe { (mem::zeroed(), mem::zeroed()) };
    let mut rights = Rights { header, descriptor };
    rights.header.cmsg_len = (size_of::<libc::cmsghdr>() + size_of::<RawFd>()) as _;
    rights.header.cmsg_level = libc::SOL_SOCKET;
    rights.header.cmsg_type = libc::SCM_RIGHTS;
    message.msg_control = (&raw mut rights).cast();
    message.msg_controllen = size_of::<Rights>() as _;
    let arguments = [channel.as_raw_fd() as usize, &raw const message as usize, 0];
    // SAFETY: the message has no data, and its one control block outlives the call.
    unsafe { launch::call_unseen(password, libc::SYS_sendmsg, arguments) }.map(drop)
}

pub(super) fn receive_descriptor(
    channel: BorrowedFd<'_>,
    flags: RecvFlags,
) -> Result<OwnedFd, Errno> {
    let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
    let mut control = RecvAncillaryBuffer::new(&mut space);
    let flags = flags | RecvFlags::CMSG_CLOEXEC;
    rustix::net::recvmsg(
        channel,
        &mut [IoSliceMut::new(&mut [0])],
        &mut control,
        flags,
    )?;
    match control.drain().next() {
        Some(RecvAncillaryMessage::ScmRights(mut descriptors)) => descriptors.next(),
        _ => None,
    }
    .ok_or(Errno::MFILE)
}
