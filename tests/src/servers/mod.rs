//! Real servers of the Remote Execution API, and things to put in front of them. All listen on
//! 127.0.0.1 alone, and end when dropped.

mod buildgrid;
mod casd;
mod delay;
mod tls;

use std::fs::{self, File};
use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::thread::sleep;
use std::time::{Duration, Instant};

use tempfile::TempDir;

pub use buildgrid::BuildGrid;
pub use casd::Casd;
pub use delay::{DelayProxy, Traffic};
pub use tls::TlsFront;

/// A server's processes, and a folder for its files.
struct Daemon {
    child: Child,
    port: u16,
    folder: TempDir,
}

impl Daemon {
    /// Starts the command that `prepare` gives for a folder and a port, and waits until it listens.
    fn start(prepare: impl FnOnce(&Path, u16) -> Command) -> Self {
        let folder = tempfile::Builder::new().prefix("server").tempdir().unwrap();
        let port = listen().local_addr().unwrap().port();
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

fn listen() -> TcpListener {
    TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap()
}
