//! HAProxy in front of a server that has no TLS of its own. It wants a client certificate and a token.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use super::{Daemon, system_program};

const CERTIFICATES: &str = "
make_certificate() {
    name=$1; shift
    openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 \
        -subj /CN=$name -keyout $name.key -out $name.crt \"$@\"
}
make_certificate authority
make_certificate stranger
for name in server client; do
    make_certificate $name -CA authority.crt -CAkey authority.key \
        -addext basicConstraints=CA:FALSE -addext subjectAltName=IP:127.0.0.1,DNS:localhost
done
cat server.crt server.key > server.pem
";

pub(super) fn make_certificates(folder: &Path) {
    let made = Command::new("sh")
        .args(["-ec", CERTIFICATES])
        .current_dir(folder)
        .output();
    assert!(
        made.as_ref().is_ok_and(|made| made.status.success()),
        "{made:?}"
    );
}

pub struct TlsFront(Daemon);

impl TlsFront {
    /// The bearer token that opens everything.
    pub const TOKEN: &str = "writers-4f1c9b";
    /// The bearer token that may not change the action cache.
    pub const READING_TOKEN: &str = "readers-77d2e0";

    pub fn start(server_port: u16) -> Self {
        Self(Daemon::start(|folder, port| {
            make_certificates(folder);
            fs::write(folder.join("haproxy.cfg"), configuration(port, server_port)).unwrap();
            let mut command = Command::new(system_program("haproxy"));
            command.args(["-db", "-f", "haproxy.cfg"]);
            command
        }))
    }

    pub fn url(&self) -> String {
        format!("grpcs://127.0.0.1:{}", self.0.port)
    }

    /// `authority.crt`, `client.crt`, `client.key`, or `stranger.crt`, which has signed nothing.
    pub fn file(&self, name: impl AsRef<Path>) -> PathBuf {
        self.0.folder.path().join(name)
    }
}

fn configuration(port: u16, server_port: u16) -> String {
    let (writer, reader) = (TlsFront::TOKEN, TlsFront::READING_TOKEN);
    format!(
        "global
            maxconn 256
        listen cache
            mode http
            timeout connect 60s
            timeout client 60s
            timeout server 60s
            bind 127.0.0.1:{port} ssl crt server.pem alpn h2 ca-file authority.crt verify required
            acl writer req.hdr(authorization) -m str 'Bearer {writer}'
            acl reader req.hdr(authorization) -m str 'Bearer {reader}'
            http-request return status 401 if !writer !reader
            http-request return status 403 if !writer {{ path_end /UpdateActionResult }}
            server casd 127.0.0.1:{server_port} proto h2\n"
    )
}
