//! nginx with WebDAV. Three paths lead to the same files: `/odin`, `/read-only` and `/full`.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use super::{Daemon, free_port, system_program, tls};

pub struct Nginx {
    pub daemon: Daemon,
    /// It wants a client certificate there.
    pub tls_port: u16,
}

impl Nginx {
    /// The password of the user `ci`.
    pub const PASSWORD: &str = "dav-91c3f7";

    pub fn start() -> Self {
        let tls_port = free_port();
        let daemon = Daemon::start(|folder, port| {
            tls::make_certificates(folder);
            fs::write(
                folder.join("users"),
                format!("ci:{{PLAIN}}{}\n", Self::PASSWORD),
            )
            .unwrap();
            Self::command(folder, &server(port, tls_port))
        });
        Self { daemon, tls_port }
    }

    /// The command that runs one `server` block, and keeps all its files in `folder`.
    pub fn command(folder: &Path, server: &str) -> Command {
        let buffers = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
            .map(|kind| format!("{kind}_temp_path {kind};"))
            .concat();
        let configuration = format!(
            "daemon off; master_process off; pid nginx.pid; events {{}}
            http {{ {buffers} access_log off; {server} }}\n"
        );
        fs::write(folder.join("nginx.conf"), configuration).unwrap();
        let mut command = Command::new(system_program("nginx"));
        command
            .args(["-e", "stderr", "-c", "nginx.conf", "-p"])
            .arg(folder);
        command
    }

    /// The folder that holds what was put.
    pub fn files(&self) -> PathBuf {
        self.daemon.file("files/odin")
    }
}

fn server(port: u16, tls_port: u16) -> String {
    format!(
        "server {{
            listen 127.0.0.1:{port};
            listen 127.0.0.1:{tls_port} ssl;
            ssl_certificate server.crt;
            ssl_certificate_key server.key;
            ssl_client_certificate authority.crt;
            ssl_verify_client on;
            auth_basic odin;
            auth_basic_user_file users;
            location /odin/ {{ root files; dav_methods PUT; create_full_put_path on; }}
            location /read-only/ {{ alias files/odin/; if ($request_method = PUT) {{ return 405; }} }}
            location /full/ {{ alias files/odin/; if ($request_method = PUT) {{ return 507; }} }}
        }}"
    )
}
