//! `redis-server`, with a password, and a user `reader` who has the same one and may only read.

use std::fs;
use std::process::Command;

use super::{Daemon, free_port, tls};

pub struct Redis {
    pub daemon: Daemon,
    /// It wants a client certificate there.
    pub tls_port: u16,
}

impl Redis {
    pub const PASSWORD: &str = "redis-5be20d";

    pub fn start() -> Self {
        let (tls_port, password) = (free_port(), Self::PASSWORD);
        let daemon = Daemon::start(|folder, port| {
            tls::make_certificates(folder);
            let configuration = format!(
                "bind 127.0.0.1
                port {port}
                save \"\"
                requirepass {password}
                user reader on >{password} ~* +get
                tls-port {tls_port}
                tls-cert-file server.crt
                tls-key-file server.key
                tls-ca-cert-file authority.crt\n"
            );
            fs::write(folder.join("redis.conf"), configuration).unwrap();
            let mut command = Command::new("redis-server");
            command.arg("./redis.conf");
            command
        });
        Self { daemon, tls_port }
    }

    /// `redis-cli`, logged in.
    pub fn cli(&self) -> Command {
        let mut command = Command::new("redis-cli");
        command.env("REDISCLI_AUTH", Self::PASSWORD);
        command.args(["-h", "127.0.0.1", "-p", &self.daemon.port().to_string()]);
        command
    }
}
