//! The system calls that the observer stops, with their numbers and what their arguments mean.
//!
//! A call with no row either names no path or is newer than [`LAST_KNOWN`].

use super::Access;
use Meaning::*;

/// The highest call number that the table has been read against: `file_setattr`, of Linux 6.17.
///
/// Higher numbers are stopped as unknown. So are the x32 calls, which have bit 30 set.
pub(super) const LAST_KNOWN: u32 = 469;

/// The position of an argument.
pub(super) type Argument = usize;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Architecture {
    X86_64,
    Aarch64,
}

impl Architecture {
    pub const NATIVE: Option<Self> =
        if cfg!(all(target_arch = "x86_64", target_pointer_width = "64")) {
            Some(Self::X86_64)
        } else if cfg!(all(target_arch = "aarch64", target_endian = "little")) {
            Some(Self::Aarch64)
        } else {
            None
        };

    /// The `AUDIT_ARCH_*` value by which the kernel tells a native call from a 32-bit one.
    pub fn audit_code(self) -> u32 {
        match self {
            Self::X86_64 => 0xc000_003e,
            Self::Aarch64 => 0xc000_00b7,
        }
    }

    /// The rows that exist on this architecture, each with its number.
    pub fn calls(self) -> impl Iterator<Item = (u32, &'static Row)> {
        TABLE.iter().filter_map(move |row| {
            let number = match self {
                Self::X86_64 => row.x86_64,
                Self::Aarch64 => row.aarch64,
            };
            (number != NONE).then_some((number, row))
        })
    }
}

/// Where a call has a path, and the descriptor of the directory that it starts from.
#[derive(Clone, Copy, Debug)]
pub(super) struct Operand {
    pub directory: Option<Argument>,
    pub path: Argument,
}

const fn plain(path: Argument) -> Operand {
    Operand {
        directory: None,
        path,
    }
}

/// A descriptor followed by a path, as in the `*at` calls.
pub(super) const fn at(directory: Argument) -> Operand {
    Operand {
        directory: Some(directory),
        path: directory + 1,
    }
}

/// Whether a symbolic link in the last place is followed.
#[derive(Clone, Copy, Debug)]
pub(super) enum Follow {
    Always,
    Never,
    /// Unless this argument has `AT_SYMLINK_NOFOLLOW`. With `AT_EMPTY_PATH` there, an empty path
    /// means the descriptor's own file.
    Unless(Argument),
}

/// Where an opening call has its `O_*` flags.
#[derive(Clone, Copy, Debug)]
pub(super) enum Flags {
    /// In this argument. The next has the mode.
    Word(Argument),
    /// In the `struct open_how` that this argument points to.
    How(Argument),
    /// Nowhere: they are those of `creat`.
    Create,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Meaning {
    Path(Operand, Follow, Access<'static>),
    Open(Operand, Flags),
    /// Takes a descriptor and a path. It is also how C libraries spell `fstat`.
    Stat {
        flags: Argument,
    },
    /// Takes a path, followed by a mode.
    MakeDirectory(Operand),
    /// Takes a path and a length.
    Truncate,
    /// Takes a descriptor, a path that may be null, and times that may be null.
    SetTimes(Follow),
    /// From, to, and the `RENAME_*` flags.
    Rename(Operand, Operand, Option<Argument>),
    /// From, to, and the `AT_*` flags.
    Link(Operand, Operand, Option<Argument>),
    /// Changes the file that its first argument has open.
    Descriptor(Access<'static>),
    AskDirectory,
    ChangeDirectory(Option<Operand>),
    /// Reads the file of one descriptor, writes that of another, or both.
    Transfer {
        from: Option<Argument>,
        to: Option<Argument>,
    },
    /// Copies the descriptor in its first argument.
    Duplicate,
    /// `fcntl`, which is stopped when it copies a descriptor.
    Control,
    /// `ioctl`, which is stopped for the requests in [`CLONING`].
    DeviceControl,
    /// `mmap`, which is also stopped when it maps code from any file.
    Map,
    /// `lseek`, which is stopped unless it only asks for the offset.
    Seek,
    Connect,
    /// Stopped when it has an address, or a descriptor that the caller gave.
    SendTo,
    Socket,
    ExitThread,
    ExitProcess,
    Unmodelled,
}

impl Meaning {
    /// Whether the call is one that a trace is made from.
    pub fn names_path(self) -> bool {
        matches!(
            self,
            Path(..)
                | Open(..)
                | Stat { .. }
                | MakeDirectory(_)
                | Truncate
                | SetTimes(_)
                | Rename(..)
                | Link(..)
                | ChangeDirectory(Some(_))
        )
    }

    /// Whether [`super::Options::waive_readlink`] lets the call pass.
    pub fn is_waivable(self) -> bool {
        matches!(self, AskDirectory | Path(_, _, Access::ReadLink))
    }
}

#[derive(Debug)]
pub(super) struct Row {
    pub name: &'static str,
    x86_64: u32,
    aarch64: u32,
    pub meaning: Meaning,
}

const fn row(name: &'static str, x86_64: u32, aarch64: u32, meaning: Meaning) -> Row {
    Row {
        name,
        x86_64,
        aarch64,
        meaning,
    }
}

const NONE: u32 = u32::MAX;
const METADATA: Access<'static> = Access::ChangeMetadata;
const READS: Meaning = Transfer {
    from: Some(0),
    to: None,
};
const WRITES: Meaning = Transfer {
    from: None,
    to: Some(0),
};

const fn copies(from: Argument, to: Argument) -> Meaning {
    Transfer {
        from: Some(from),
        to: Some(to),
    }
}

/// `FICLONE` and `FICLONERANGE`, by which `cp` fills a file without writing to it.
pub(super) const CLONING: [u32; 2] = [0x4004_9409, 0x4020_940d];

/// The `ioctl`s that only ask about a terminal.
pub(super) const TERMINAL_QUERIES: [u32; 4] = [
    libc::TCGETS as u32,
    libc::TCGETS2 as u32,
    libc::TIOCGWINSZ as u32,
    libc::TIOCGPGRP as u32,
];

/// The row for a call number of this machine's architecture.
pub(super) fn native_row(number: u32) -> Option<&'static Row> {
    static BY_NUMBER: [Option<&Row>; LAST_KNOWN as usize + 1] = {
        let (mut rows, mut index) = ([None; _], 0);
        while index < TABLE.len() {
            let row = &TABLE[index];
            let number = if cfg!(target_arch = "x86_64") {
                row.x86_64
            } else {
                row.aarch64
            };
            if number != NONE {
                rows[number as usize] = Some(row);
            }
            index += 1;
        }
        rows
    };
    *BY_NUMBER.get(number as usize)?
}

#[rustfmt::skip]
static TABLE: &[Row] = &[
    // Opening.
    row("open",                2, NONE, Open(plain(0), Flags::Word(1))),
    row("creat",              85, NONE, Open(plain(0), Flags::Create)),
    row("openat",            257,   56, Open(at(0), Flags::Word(2))),
    row("openat2",           437,  437, Open(at(0), Flags::How(2))),
    row("truncate",           76,   45, Truncate),
    row("execve",             59,  221, Path(plain(0), Follow::Always, Access::Execute)),
    row("execveat",          322,  281, Path(at(0), Follow::Unless(4), Access::Execute)),
    // Asking.
    row("stat",                4, NONE, Path(plain(0), Follow::Always, Access::Stat)),
    row("lstat",               6, NONE, Path(plain(0), Follow::Never, Access::Stat)),
    row("newfstatat",        262,   79, Stat { flags: 3 }),
    row("statx",             332,  291, Stat { flags: 2 }),
    row("access",             21, NONE, Path(plain(0), Follow::Always, Access::Probe)),
    row("faccessat",         269,   48, Path(at(0), Follow::Always, Access::Probe)),
    row("faccessat2",        439,  439, Path(at(0), Follow::Unless(3), Access::Probe)),
    row("statfs",            137,   43, Path(plain(0), Follow::Always, Access::Probe)),
    row("getxattr",          191,    8, Path(plain(0), Follow::Always, Access::Probe)),
    row("lgetxattr",         192,    9, Path(plain(0), Follow::Never, Access::Probe)),
    row("getxattrat",        464,  464, Path(at(0), Follow::Unless(2), Access::Probe)),
    row("listxattr",         194,   11, Path(plain(0), Follow::Always, Access::Probe)),
    row("llistxattr",        195,   12, Path(plain(0), Follow::Never, Access::Probe)),
    row("listxattrat",       465,  465, Path(at(0), Follow::Unless(2), Access::Probe)),
    row("file_getattr",      468,  468, Path(at(0), Follow::Unless(4), Access::Probe)),
    row("readlink",           89, NONE, Path(plain(0), Follow::Never, Access::ReadLink)),
    row("readlinkat",        267,   78, Path(at(0), Follow::Never, Access::ReadLink)),
    // The working directory.
    row("getcwd",             79,   17, AskDirectory),
    row("chdir",              80,   49, ChangeDirectory(Some(plain(0)))),
    row("fchdir",             81,   50, ChangeDirectory(None)),
    // Changing names.
    row("mkdir",              83, NONE, MakeDirectory(plain(0))),
    row("mkdirat",           258,   34, MakeDirectory(at(0))),
    row("rmdir",              84, NONE, Path(plain(0), Follow::Never, Access::Remove)),
    row("unlink",             87, NONE, Path(plain(0), Follow::Never, Access::Remove)),
    row("unlinkat",          263,   35, Path(at(0), Follow::Never, Access::Remove)),
    row("symlink",            88, NONE, Path(plain(1), Follow::Never, Access::Symlink)),
    row("symlinkat",         266,   36, Path(at(1), Follow::Never, Access::Symlink)),
    row("rename",             82, NONE, Rename(plain(0), plain(1), None)),
    row("renameat",          264,   38, Rename(at(0), at(2), None)),
    row("renameat2",         316,  276, Rename(at(0), at(2), Some(4))),
    row("link",               86, NONE, Link(plain(0), plain(1), None)),
    row("linkat",            265,   37, Link(at(0), at(2), Some(4))),
    // Changing metadata.
    row("chmod",              90, NONE, Path(plain(0), Follow::Always, Access::ChangeMode)),
    row("fchmod",             91,   52, Descriptor(Access::ChangeMode)),
    row("fchmodat",          268,   53, Path(at(0), Follow::Always, Access::ChangeMode)),
    row("fchmodat2",         452,  452, Path(at(0), Follow::Unless(3), Access::ChangeMode)),
    row("chown",              92, NONE, Path(plain(0), Follow::Always, METADATA)),
    row("lchown",             94, NONE, Path(plain(0), Follow::Never, METADATA)),
    row("fchown",             93,   55, Descriptor(METADATA)),
    row("fchownat",          260,   54, Path(at(0), Follow::Unless(4), METADATA)),
    row("utime",             132, NONE, Path(plain(0), Follow::Always, METADATA)),
    row("utimes",            235, NONE, Path(plain(0), Follow::Always, METADATA)),
    row("futimesat",         261, NONE, SetTimes(Follow::Always)),
    row("utimensat",         280,   88, SetTimes(Follow::Unless(3))),
    row("setxattr",          188,    5, Path(plain(0), Follow::Always, METADATA)),
    row("lsetxattr",         189,    6, Path(plain(0), Follow::Never, METADATA)),
    row("fsetxattr",         190,    7, Descriptor(METADATA)),
    row("setxattrat",        463,  463, Path(at(0), Follow::Unless(2), METADATA)),
    row("removexattr",       197,   14, Path(plain(0), Follow::Always, METADATA)),
    row("lremovexattr",      198,   15, Path(plain(0), Follow::Never, METADATA)),
    row("fremovexattr",      199,   16, Descriptor(METADATA)),
    row("removexattrat",     466,  466, Path(at(0), Follow::Unless(2), METADATA)),
    row("file_setattr",      469,  469, Path(at(0), Follow::Unless(4), METADATA)),
    // Using descriptors, which matters for those that the caller gave.
    row("read",                0,   63, READS),
    row("readv",              19,   65, READS),
    row("pread64",            17,   67, READS),
    row("preadv",            295,   69, READS),
    row("preadv2",           327,  286, READS),
    row("recvfrom",           45,  207, READS),
    row("recvmsg",            47,  212, READS),
    row("recvmmsg",          299,  243, READS),
    row("write",               1,   64, WRITES),
    row("writev",             20,   66, WRITES),
    row("pwrite64",           18,   68, WRITES),
    row("pwritev",           296,   70, WRITES),
    row("pwritev2",          328,  287, WRITES),
    row("ftruncate",          77,   46, WRITES),
    row("fallocate",         285,   47, WRITES),
    row("sendfile",           40,   71, copies(1, 0)),
    row("splice",            275,   76, copies(0, 2)),
    row("vmsplice",          278,   75, copies(0, 0)),
    row("tee",               276,   77, copies(0, 1)),
    row("copy_file_range",   326,  285, copies(0, 2)),
    row("dup",                32,   23, Duplicate),
    row("dup2",               33, NONE, Duplicate),
    row("dup3",              292,   24, Duplicate),
    row("fcntl",              72,   25, Control),
    row("ioctl",              16,   29, DeviceControl),
    row("mmap",                9,  222, Map),
    row("lseek",               8,   62, Seek),
    // Sockets.
    row("connect",            42,  203, Connect),
    row("sendto",             44,  206, SendTo),
    row("sendmsg",            46,  211, Socket),
    row("sendmmsg",          307,  269, Socket),
    row("bind",               49,  200, Socket),
    row("listen",             50,  201, Socket),
    // The end of a process.
    row("exit",               60,   93, ExitThread),
    row("exit_group",        231,   94, ExitProcess),
    // Other ways to files.
    row("mknod",             133, NONE, Unmodelled),
    row("mknodat",           259,   33, Unmodelled),
    row("uselib",            134, NONE, Unmodelled),
    row("name_to_handle_at", 303,  264, Unmodelled),
    row("open_by_handle_at", 304,  265, Unmodelled),
    row("inotify_add_watch", 254,   27, Unmodelled),
    row("fanotify_init",     300,  262, Unmodelled),
    row("fanotify_mark",     301,  263, Unmodelled),
    row("io_setup",          206,    0, Unmodelled),
    row("io_uring_setup",    425,  425, Unmodelled),
    row("io_uring_enter",    426,  426, Unmodelled),
    row("io_uring_register", 427,  427, Unmodelled),
    row("acct",              163,   89, Unmodelled),
    row("swapon",            167,  224, Unmodelled),
    row("swapoff",           168,  225, Unmodelled),
    row("quotactl",          179,   60, Unmodelled),
    row("bpf",               321,  280, Unmodelled),
    // Changes to what paths mean.
    row("chroot",            161,   51, Unmodelled),
    row("pivot_root",        155,   41, Unmodelled),
    row("unshare",           272,   97, Unmodelled),
    row("setns",             308,  268, Unmodelled),
    row("mount",             165,   40, Unmodelled),
    row("umount2",           166,   39, Unmodelled),
    row("open_tree",         428,  428, Unmodelled),
    row("open_tree_attr",    467,  467, Unmodelled),
    row("move_mount",        429,  429, Unmodelled),
    row("fsopen",            430,  430, Unmodelled),
    row("fsconfig",          431,  431, Unmodelled),
    row("fsmount",           432,  432, Unmodelled),
    row("fspick",            433,  433, Unmodelled),
    row("mount_setattr",     442,  442, Unmodelled),
    row("statmount",         457,  457, Unmodelled),
    row("listmount",         458,  458, Unmodelled),
    // State shared with other processes, and ways to hide calls from us.
    row("shmget",             29,  194, Unmodelled),
    row("shmat",              30,  196, Unmodelled),
    row("semget",             64,  190, Unmodelled),
    row("msgget",             68,  186, Unmodelled),
    row("mq_open",           240,  180, Unmodelled),
    row("mq_unlink",         241,  181, Unmodelled),
    row("add_key",           248,  217, Unmodelled),
    row("request_key",       249,  218, Unmodelled),
    row("keyctl",            250,  219, Unmodelled),
    row("pidfd_getfd",       438,  438, Unmodelled),
    row("process_vm_readv",  310,  270, Unmodelled),
    row("process_vm_writev", 311,  271, Unmodelled),
    row("ptrace",            101,  117, Unmodelled),
    row("seccomp",           317,  277, Unmodelled),
];

#[cfg(test)]
mod tests {
    use std::collections::{HashMap, HashSet};
    use std::io::Write;
    use std::process::{Command, Stdio};

    use super::*;

    /// From here on, a call has the same number on every architecture.
    const FIRST_COMMON: u32 = 424;

    /// The numbers that one of the kernel's headers gives to the table's calls.
    fn numbers_in(header: &str) -> HashMap<&'static str, u32> {
        let mut preprocessor = Command::new("cc")
            .args([
                "-E",
                "-P",
                "-D__ARCH_WANT_RENAMEAT",
                "-D__ARCH_WANT_NEW_STAT",
                "-include",
                header,
                "-",
            ])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let names: String = TABLE
            .iter()
            .map(|row| format!("__NR_{}\n", row.name))
            .collect();
        preprocessor
            .stdin
            .take()
            .unwrap()
            .write_all(names.as_bytes())
            .unwrap();
        let output = String::from_utf8(preprocessor.wait_with_output().unwrap().stdout).unwrap();
        let numbers = TABLE.iter().zip(output.split_whitespace());
        numbers
            .filter_map(|(row, number)| Some((row.name, number.parse().ok()?)))
            .collect()
    }

    fn check_against(header: &str, architecture: Architecture) {
        let in_header = numbers_in(header);
        let newest = *in_header.values().max().unwrap();
        let known = architecture.calls().filter(|&(number, _)| number <= newest);
        let in_table: HashMap<_, _> = known.map(|(number, row)| (row.name, number)).collect();
        assert_eq!(in_table, in_header);
    }

    #[test]
    fn aarch64_numbers_are_the_kernels() {
        check_against("asm-generic/unistd.h", Architecture::Aarch64);
    }

    #[test]
    fn native_numbers_are_the_kernels() {
        check_against("asm/unistd.h", Architecture::NATIVE.unwrap());
    }

    #[test]
    fn new_calls_have_one_number_everywhere() {
        for row in TABLE.iter().filter(|row| row.x86_64 >= FIRST_COMMON) {
            assert_eq!(row.x86_64, row.aarch64, "{}", row.name);
            assert!(row.x86_64 <= LAST_KNOWN, "{}", row.name);
        }
    }

    #[test]
    fn no_number_has_two_rows() {
        for architecture in [Architecture::X86_64, Architecture::Aarch64] {
            let mut numbers = HashSet::new();
            assert!(
                architecture
                    .calls()
                    .all(|(number, _)| numbers.insert(number))
            );
        }
    }
}
