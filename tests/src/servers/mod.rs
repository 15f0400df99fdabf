//! Real servers for a shared cache and for execution, and things to put in front of them. All listen on
//! 127.0.0.1 alone, and end when dropped.

mod buildgrid;
mod casd;
mod delay;
mod nginx;
mod redis;
mod seaweed;
mod tinyproxy;
mod tls;

use std::fs::{self, File};
use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::thread::sleep;
use std::time::{Duration, Instant};

use tempfile::TempDir;

pub use buildgrid::BuildGrid;
pub use casd::Casd;
pub use delay::{DelayProxy, Traffic};
pub use nginx::Nginx;
pub use redis::Redis;
pub use seaweed::Seaweed;
pub use tinyproxy::Tinyproxy;
pub use tls::TlsFront;

/// A server's processes, and a folder for its files.
pub struct Daemon {
    child: Child,
    port: u16,
    folder: TempDir,
}

impl Daemon {
    /// Starts the command that `prepare` gives for a folder and a port, and waits until it listens.
    pub fn start(prepare: impl FnOnce(&Path, u16) -> Command) -> Self {
        let folder = tempfile::Builder::new().prefix("server").tempdir().unwrap();
        let port = free_port();
        let log_path = folder.path().join("log");
        let log = File::create(&log_path).unwrap();
        let mut command = prepare(folder.path(), port);
        command
            .env("TMPDIR", folder.path())
            .current_dir(folder.path())
            .process_group(0);
        command
            .stdin(Stdio::null())
            .stdout(log.try_clone().unwrap())
            .stderr(log);
        let child = command
            .spawn()
            .unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
        let mut daemon = Self {
            child,
            port,
            folder,
        };
        let deadline = Instant::now() + Duration::from_secs(120);
        while TcpStream::connect((Ipv4Addr::LOCALHOST, port)).is_err() {
            let starting = daemon.child.try_wait().unwrap().is_none() && Instant::now() < deadline;
            assert!(
                starting,
                "{command:?} does not listen:\n{}",
                fs::read_to_string(&log_path).unwrap()
            );
            sleep(Duration::from_millis(10));
        }
        daemon
    }

    pub fn port(&self) -> u16 {
        self.port
    }

    /// A file in its folder.
    pub fn file(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Ends the server with no warning.
    pub fn kill(&self) {
        self.signal("KILL");
    }

    /// Stops the server, which then accepts connections and answers nothing.
    pub fn hang(&self) {
        self.signal("STOP");
    }

    /// Signals the server and the processes that it started.
    fn signal(&self, name: &str) {
        let script = format!("kill -s {name} -- -{}", self.child.id());
        Command::new("bash").args(["-c", &script]).output().unwrap();
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        self.signal("KILL");
        let _ = self.child.wait();
    }
}

/// An ordinary user's `PATH` lacks `/usr/sbin`.
fn system_program(name: &str) -> PathBuf {
    which::which(name).unwrap_or(Path::new("/usr/sbin").join(name))
}

fn free_port() -> u16 {
    listen().local_addr().unwrap().port()
}

fn listen() -> TcpListener {
    TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap()
}
