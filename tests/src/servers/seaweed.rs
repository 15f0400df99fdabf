//! SeaweedFS as an S3 server. The keys `writer` and `reader` have the same secret.

use std::fs;
use std::process::Command;

use serde_json::json;

use super::{Daemon, free_port};
use crate::fetch;

pub struct Seaweed {
    pub daemon: Daemon,
}

impl Seaweed {
    pub const SECRET: &str = "s3-secret-a7e914";

    /// It has the bucket `odin`, and the bucket `full`, for which no volume is left.
    pub fn start() -> Self {
        let weed = fetch::conda_package("seaweedfs=4.18").join("bin/weed");
        let daemon = Daemon::start(|folder, port| {
            let identity = |name: &str, actions: &[&str]| {
                let credentials = [json!({"accessKey": name, "secretKey": Self::SECRET})];
                json!({"name": name, "credentials": credentials, "actions": actions})
            };
            let identities = [
                identity("writer", &["Admin"]),
                identity("reader", &["Read", "List"]),
            ];
            fs::write(
                folder.join("s3.json"),
                json!({"identities": identities}).to_string(),
            )
            .unwrap();
            let ports = [
                "master.port",
                "master.port.grpc",
                "volume.port",
                "volume.port.grpc",
                "filer.port",
                "filer.port.grpc",
                "s3.port.grpc",
            ];
            let mut command = Command::new(weed);
            command
                .env_clear()
                .args(["server", "-ip=127.0.0.1", "-ip.bind=127.0.0.1", "-dir=."])
                .args(["-master.telemetry=false", "-master.peers=none"])
                .args([
                    "-volume.max=1",
                    "-volume.minFreeSpace=0",
                    "-filer.localSocket=filer",
                ])
                .args([
                    "-s3",
                    "-s3.config=s3.json",
                    "-s3.port.iceberg=0",
                    "-s3.localSocket=s3",
                ])
                .arg(format!("-s3.port={port}"))
                .args(ports.map(|name| format!("-{name}={}", free_port())));
            command
        });
        let server = Self { daemon };
        for path in ["odin", "odin/takes-the-volume", "full"] {
            let body = if path.contains('/') { "x" } else { "" };
            let mut put = server.request(path);
            let made = put.args([
                "--retry",
                "20",
                "--retry-delay",
                "1",
                "-X",
                "PUT",
                "-d",
                body,
            ]);
            assert!(made.status().unwrap().success(), "cannot make {path}");
        }
        server
    }

    pub fn endpoint(&self) -> String {
        format!("http://127.0.0.1:{}", self.daemon.port())
    }

    /// `curl`, set to make the writer's request for a bucket or an object.
    pub fn request(&self, path: &str) -> Command {
        let mut command = Command::new("curl");
        command
            .args([
                "-q",
                "-fsS",
                "--noproxy",
                "*",
                "--aws-sigv4",
                "aws:amz:us-east-1:s3",
            ])
            .args([
                "-H",
                "x-amz-content-sha256: UNSIGNED-PAYLOAD",
                "-H",
                "content-type: text/plain",
            ])
            .args(["-u", &format!("writer:{}", Self::SECRET)])
            .arg(format!("{}/{path}", self.endpoint()));
        command
    }
}
