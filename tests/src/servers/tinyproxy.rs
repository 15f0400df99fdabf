//! An HTTP proxy that serves only 127.0.0.1, in both directions.

use std::fs;
use std::process::Command;

use super::Daemon;

pub struct Tinyproxy(Daemon);

impl Tinyproxy {
    pub fn start() -> Self {
        Self(Daemon::start(|folder, port| {
            let configuration = format!(
                "Listen 127.0.0.1\nPort {port}\nBasicAuth me secret\nLogLevel Connect\n\
                 Filter \"hosts\"\nFilterDefaultDeny Yes\n"
            );
            fs::write(folder.join("hosts"), "^127\\.0\\.0\\.1$\n").unwrap();
            fs::write(folder.join("proxy.conf"), configuration).unwrap();
            let mut command = Command::new("stdbuf");
            command.args(["-o0", "tinyproxy", "-d", "-c", "proxy.conf"]);
            command
        }))
    }

    pub fn url(&self) -> String {
        format!("http://me:secret@127.0.0.1:{}", self.0.port)
    }

    /// How many connections it has made to servers.
    pub fn connections(&self) -> usize {
        let log = fs::read_to_string(self.0.file("log")).unwrap();
        log.matches("Established connection").count()
    }
}
