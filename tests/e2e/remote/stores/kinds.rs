//! How the suite reaches each kind of store, looks into it, and makes it fail.

use std::cell::OnceCell;
use std::io::{Seek, Write};
use std::path::Path;
use std::process::Command;

use odin_tests::{Casd, Daemon, Nginx, Redis, Sandbox, Seaweed, TlsFront};
use tempfile::TempDir;

use super::{Fault, Store, sharing};

const DENIED: &str = "not read: access is denied";
const FULL: &str = "not written: the store is full";
const READ_ONLY: &str = "not written: the store is read-only";
const HUNG: &str = "not read: the server is too slow or hung";
const ABSENT: &str = "not read: the server cannot be reached";

/// Hangs or kills a server.
fn stop(daemon: &Daemon, fault: Fault) -> &'static str {
    if fault == Fault::Hung {
        daemon.hang();
        HUNG
    } else {
        daemon.kill();
        ABSENT
    }
}

#[track_caller]
fn output(command: &mut Command, input: &[u8]) -> Vec<u8> {
    let mut file = tempfile::tempfile().unwrap();
    file.write_all(input).and_then(|()| file.rewind()).unwrap();
    let output = command.stdin(file).output().unwrap();
    assert!(output.status.success(), "{command:?}: {output:?}");
    output.stdout
}

fn lines(command: &mut Command) -> Vec<String> {
    let text = String::from_utf8(output(command, &[])).unwrap();
    text.lines().map(Into::into).collect()
}

fn files_below(folder: &Path) -> Vec<String> {
    lines(Command::new("find").arg(folder).args(["-type", "f"]))
}

pub struct Folder(TempDir);

impl Folder {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }
}

/// Runs a command while it holds leases on all files below a folder, so that opening one waits.
const LEASES: &str = "import fcntl, glob, os, signal, subprocess, sys
signal.signal(signal.SIGIO, lambda *_: None)
for path in glob.glob(sys.argv[1] + '/*/*/*'):
    fcntl.fcntl(os.open(path, os.O_RDONLY), fcntl.F_SETLEASE, fcntl.F_WRLCK)
sys.exit(subprocess.call(sys.argv[2:]))";

impl Store for Folder {
    fn client(&self) -> Sandbox {
        sharing(&format!("file://{}", self.0.path().display()))
    }

    fn fail(&self, fault: Fault, client: &mut Sandbox) -> &'static str {
        client
            .set_env("STORE", self.0.path())
            .write("leases.py", LEASES);
        let mounting = |options| {
            format!(
                "exec unshare -rm sh -ec 'mount {options} $STORE
                 exec setpriv --bounding-set=-all \"$@\"' sh \"$@\""
            )
        };
        let (script, reason) = match fault {
            Fault::Refusing => (mounting("-t tmpfs -o mode=0 none"), DENIED),
            Fault::ReadOnly => (mounting("--bind -o ro $STORE"), READ_ONLY),
            Fault::Full => (mounting("-t tmpfs -o size=64k none"), FULL),
            Fault::Hung => ("exec python3 leases.py $STORE \"$@\"".into(), HUNG),
            Fault::Absent => (
                "rm -r $STORE; touch $STORE; \"$@\" && rm $STORE".into(),
                ABSENT,
            ),
        };
        client.script("enter", &script);
        reason
    }

    fn objects(&self) -> Vec<String> {
        files_below(self.0.path())
    }
}

impl Store for Nginx {
    fn client(&self) -> Sandbox {
        sharing(&nginx_url(self, Self::PASSWORD, "odin"))
    }

    fn fail(&self, fault: Fault, client: &mut Sandbox) -> &'static str {
        let (password, path, reason) = match fault {
            Fault::Refusing => ("wrong", "odin", DENIED),
            Fault::ReadOnly => (Self::PASSWORD, "read-only", READ_ONLY),
            Fault::Full => (Self::PASSWORD, "full", FULL),
            _ => return stop(&self.daemon, fault),
        };
        client.set_env("ODINREMOTE", nginx_url(self, password, path));
        reason
    }

    fn objects(&self) -> Vec<String> {
        files_below(&self.files())
    }
}

fn nginx_url(server: &Nginx, password: &str, path: &str) -> String {
    format!(
        "http://ci:{password}@127.0.0.1:{}/{path}",
        server.daemon.port()
    )
}

impl Store for Redis {
    fn client(&self) -> Sandbox {
        let mut sandbox = sharing(&format!("redis://127.0.0.1:{}", self.daemon.port()));
        sandbox.set_env("REDISCLI_AUTH", Self::PASSWORD);
        sandbox
    }

    fn fail(&self, fault: Fault, client: &mut Sandbox) -> &'static str {
        match fault {
            Fault::Refusing => {
                client.set_env("REDISCLI_AUTH", "wrong");
                DENIED
            }
            Fault::ReadOnly => {
                let url = format!("redis://reader@127.0.0.1:{}", self.daemon.port());
                client.set_env("ODINREMOTE", url);
                "not written: access is denied"
            }
            Fault::Full => {
                lines(self.cli().args(["config", "set", "maxmemory", "1"]));
                FULL
            }
            _ => stop(&self.daemon, fault),
        }
    }

    fn objects(&self) -> Vec<String> {
        lines(self.cli().arg("--scan"))
    }

    fn read(&self, object: &str) -> Vec<u8> {
        let mut line = output(self.cli().args(["get", object]), &[]);
        line.pop();
        line
    }

    fn write(&self, object: &str, bytes: &[u8]) {
        output(self.cli().args(["-x", "set", object]), bytes);
    }
}

impl Store for Seaweed {
    fn client(&self) -> Sandbox {
        let mut sandbox = sharing("s3://odin/team/c++");
        sandbox
            .set_env("AWS_EC2_METADATA_DISABLED", "true")
            .set_env("AWS_ENDPOINT_URL", self.endpoint())
            .set_env("AWS_ACCESS_KEY_ID", "writer")
            .set_env("AWS_SECRET_ACCESS_KEY", Self::SECRET);
        sandbox
    }

    fn fail(&self, fault: Fault, client: &mut Sandbox) -> &'static str {
        let (variable, value, reason) = match fault {
            Fault::Refusing => ("AWS_SECRET_ACCESS_KEY", "wrong", DENIED),
            Fault::ReadOnly => (
                "AWS_ACCESS_KEY_ID",
                "reader",
                "not written: access is denied",
            ),
            Fault::Full => ("ODINREMOTE", "s3://full", "not written: the server is"),
            _ => return stop(&self.daemon, fault),
        };
        if fault == Fault::Full {
            // It waits for a volume to turn up.
            client.set_env("ODINREMOTETIMEOUT", "2");
        }
        client.set_env(variable, value);
        reason
    }

    fn objects(&self) -> Vec<String> {
        let listing = lines(&mut self.request("odin")).concat();
        let keys = listing
            .split("<Key>")
            .filter_map(|part| part.split_once("</Key>"));
        keys.map(|(key, _)| format!("odin/{}", key.replace('+', "%2B")))
            .collect()
    }

    fn read(&self, object: &str) -> Vec<u8> {
        output(&mut self.request(object), &[])
    }

    fn write(&self, object: &str, bytes: &[u8]) {
        output(
            self.request(object)
                .args(["-X", "PUT", "--data-binary", "@-"]),
            bytes,
        );
    }
}

/// The server has no users, so HAProxy gives it some.
pub struct Grpc {
    server: Casd,
    front: TlsFront,
    small: OnceCell<Casd>,
}

impl Grpc {
    pub fn start() -> Self {
        let server = Casd::start();
        Self {
            front: TlsFront::start(server.port()),
            small: OnceCell::new(),
            server,
        }
    }
}

impl Store for Grpc {
    fn client(&self) -> Sandbox {
        sharing(&self.server.url())
    }

    fn fail(&self, fault: Fault, client: &mut Sandbox) -> &'static str {
        let mut use_token = |token: &str| {
            client
                .set_env("ODINREMOTE", self.front.url())
                .set_env("ODINREMOTEROOTS", self.front.file("authority.crt"))
                .set_env("ODINREMOTECERT", self.front.file("client.crt"))
                .set_env("ODINREMOTEKEY", self.front.file("client.key"))
                .set_env("ODINREMOTEHEADERS", format!("authorization=Bearer {token}"));
        };
        match fault {
            Fault::Refusing => {
                use_token("wrong");
                "not read: the server answered Unauthenticated"
            }
            Fault::ReadOnly => {
                use_token(TlsFront::READING_TOKEN);
                "not written: the server answered PermissionDenied"
            }
            Fault::Full => {
                let small = self.small.get_or_init(|| Casd::start_with_quota("512K"));
                client.set_env("ODINREMOTE", small.url());
                "not written: the server answered Internal"
            }
            Fault::Hung => {
                self.server.hang();
                HUNG
            }
            Fault::Absent => {
                self.server.kill();
                ABSENT
            }
        }
    }

    fn objects(&self) -> Vec<String> {
        let paths = self.server.blobs().into_iter();
        paths.map(|path| path.display().to_string()).collect()
    }
}
