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
use super::launch::{self, Prepared, Setback, checked};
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
}

impl Listener {
    pub fn start(tool: &Prepared<'_>, waking: Waking) -> Result<Self, Failure> {
        let program = tool.filter()?.compile(libc::SECCOMP_RET_USER_NOTIF);
        if kernel_version().is_some_and(|version| version < OLDEST_KERNEL) {
            return Err(Failure::Unavailable(format!(
                "{NAME}: the kernel is too old"
            )));
        }
        let (pid, running, listener) =
            spawn(tool, &program).map_err(|setback| setback.into_failure(NAME))?;
        Ok(Self {
            spins: waking == Waking::Spin || wake_synchronously(listener.as_fd()).is_err(),
            listener,
            tool: pid,
            running: Some(running),
            last_id: None,
            missed_call: false,
        })
    }

    fn receive(&mut self) -> Result<Event, Errno> {
        // SAFETY: the structure is plain integers, and the kernel wants it zeroed.
        let mut notice: libc::seccomp_notif = unsafe { mem::zeroed() };
        let listener = self.listener.as_raw_fd();
        // SAFETY: the request writes one `seccomp_notif`.
        match checked(unsafe { libc::ioctl(listener, libc::SECCOMP_IOCTL_NOTIF_RECV, &mut notice) })
        {
            Ok(_) => {}
            Err(Errno::INTR | Errno::NOENT) => return Ok(Event::Nothing),
            Err(errno) => return Err(errno),
        }
        let last_id = self.last_id.replace(notice.id);
        self.missed_call = last_id.is_some_and(|last| last.wrapping_add(1) != notice.id);
        Ok(Event::Call(Call {
            thread: notice.pid,
            architecture: notice.data.arch,
            number: notice.data.nr as u32,
            arguments: notice.data.args,
        }))
    }

    fn is_deserted(&self) -> bool {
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
            reap(self.tool).map(|status| Event::Ended {
                status,
                alone: self.is_deserted(),
            })
        } else if listener.contains(PollFlags::HUP) {
            Ok(Event::Deserted)
        } else {
            Ok(Event::Nothing)
        };
        event.map_err(|errno| Failure::Start(errno.into()))
    }

    fn resume(&mut self) -> bool {
        let answer = libc::seccomp_notif_resp {
            id: self.last_id.unwrap_or_default(),
            val: 0,
            error: 0,
            flags: libc::SECCOMP_USER_NOTIF_FLAG_CONTINUE as u32,
        };
        let listener = self.listener.as_raw_fd();
        // The answer is refused if the id is no longer valid. That it is taken proves that the
        // caller was still waiting while we read its memory, so no separate check is needed.
        let sent = rustix::io::retry_on_intr(|| {
            // SAFETY: the request reads one `seccomp_notif_resp`.
            checked(unsafe { libc::ioctl(listener, libc::SECCOMP_IOCTL_NOTIF_SEND, &answer) })
        });
        sent.is_ok() && !self.missed_call
    }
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

fn wake_synchronously(listener: BorrowedFd<'_>) -> Result<c_int, Errno> {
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
    setback: Option<Setback>,
}

/// Starts the tool as `vfork` would, and gives its pid, its pidfd and the filter's listener.
fn spawn(
    tool: &Prepared<'_>,
    program: &[libc::sock_filter],
) -> Result<(Pid, OwnedFd, OwnedFd), Setback> {
    extern "C" fn enter(child: *mut c_void) -> c_int {
        // SAFETY: `spawn` passes its `Child`, and does not run again until we exec or exit.
        let child = unsafe { &mut *child.cast::<Child<'_>>() };
        child.setback = Some(match child.hand_over_listener() {
            Ok(()) => child.tool.execute(&child.blocked),
            Err(setback) => setback,
        });
        child.tool.give_up()
    }

    let (ours, theirs) = session::channel().map_err(Setback::refused)?;
    let mut stack = Box::<[u128]>::new_uninit_slice(CHILD_STACK_BYTES / size_of::<u128>());
    let mut child = Child {
        tool,
        program,
        channel: theirs.as_fd(),
        blocked: signals::Blocked::all(),
        setback: None,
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
        .map_err(Setback::refused)?;
    // SAFETY: `CLONE_PIDFD` has opened this descriptor for us.
    let pidfd = unsafe { OwnedFd::from_raw_fd(pidfd) };
    let setback = child.setback;
    drop(child);
    // Closing makes room for the listener, which must not be lost now that the tool runs.
    drop(theirs);
    match setback.map_or_else(
        || receive_descriptor(ours.as_fd()).map_err(Setback::refused),
        Err,
    ) {
        Ok(listener) => Ok((pid, pidfd, listener)),
        Err(setback) => {
            let _ = rustix::process::kill_process(pid, rustix::process::Signal::KILL);
            let _ = reap(pid);
            Err(setback)
        }
    }
}

impl Child<'_> {
    fn hand_over_listener(&self) -> Result<(), Setback> {
        self.tool.settle()?;
        let listen = libc::SECCOMP_FILTER_FLAG_NEW_LISTENER;
        // Since Linux 5.19, signals can be kept from interrupting a call that we have received.
        let patient = libc::SECCOMP_FILTER_FLAG_WAIT_KILLABLE_RECV;
        match launch::install(self.program, listen | patient) {
            Err(Errno::INVAL) => launch::install(self.program, listen),
            installed => installed,
        }
        .and_then(|listener| self.send_descriptor(listener as RawFd))
        .map_err(Setback::refused)
    }

    fn send_descriptor(&self, descriptor: RawFd) -> Result<(), Errno> {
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
        let arguments = [
            self.channel.as_raw_fd() as usize,
            &raw const message as usize,
            0,
        ];
        // SAFETY: the message has no data, and its one control block outlives the call.
        unsafe { self.tool.call_unseen(libc::SYS_sendmsg, arguments) }.map(drop)
    }
}

fn receive_descriptor(channel: BorrowedFd<'_>) -> Result<OwnedFd, Errno> {
    let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
    let mut control = RecvAncillaryBuffer::new(&mut space);
    let flags = RecvFlags::DONTWAIT | RecvFlags::CMSG_CLOEXEC;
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
