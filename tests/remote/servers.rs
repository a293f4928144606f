//! The real servers that `tests/servers.sh` starts.

use std::fs;
use std::net::{TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::process::{Child, Command};

use tempfile::TempDir;

use crate::support::{eventually, text};

/// Dropping it ends the server.
struct Server {
    process: Child,
    directory: TempDir,
    ports: Vec<u16>,
}

impl Server {
    fn start(name: &str, port_count: usize) -> Self {
        let directory = tempfile::tempdir().unwrap();
        let reserved: Vec<_> =
            (0..port_count).map(|_| TcpListener::bind("127.0.0.1:0").unwrap()).collect();
        let ports: Vec<_> = reserved.iter().map(|free| free.local_addr().unwrap().port()).collect();
        drop(reserved);
        let log = directory.path().join("log");
        let process = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/servers.sh"))
            .arg(name)
            .arg(directory.path())
            .args(ports.iter().map(u16::to_string))
            .stderr(fs::File::create(&log).unwrap())
            .spawn()
            .unwrap();
        let mut server = Self { process, directory, ports };
        eventually("the server listens", || {
            let has_ended = server.process.try_wait().unwrap().is_some();
            assert!(!has_ended, "{name} does not start: {}", text(&fs::read(&log).unwrap()));
            TcpStream::connect(("127.0.0.1", server.ports[0])).is_ok()
        });
        server
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

pub struct Nginx {
    server: Server,
    pub http: String,
    pub https: String,
}

impl Nginx {
    /// It serves a copy of `file` under that file's name.
    pub fn serving(file: &Path) -> Self {
        let server = Server::start("nginx", 2);
        let http = format!("http://127.0.0.1:{}", server.ports[0]);
        let https = format!("https://127.0.0.1:{}", server.ports[1]);
        let nginx = Self { server, http, https };
        fs::copy(file, nginx.at("files").join(file.file_name().unwrap())).unwrap();
        nginx
    }

    pub fn at(&self, name: &str) -> PathBuf {
        self.server.directory.path().join(name)
    }

    /// The bytes of each answer since the last call.
    pub fn take_requests(&self) -> Vec<u64> {
        // Its one process has logged all that it has sent by the time that it answers again.
        assert!(curl(&["--head", &format!("{}/ping", self.http)]));
        let log = text(&fs::read(self.at("requests")).unwrap());
        fs::write(self.at("requests"), "").unwrap();
        let lines = log.lines().filter(|line| !line.ends_with(" /ping"));
        lines.map(|line| line.split_once(' ').unwrap().0.parse().unwrap()).collect()
    }
}

pub struct Seaweed {
    server: Server,
    pub endpoint: String,
}

impl Seaweed {
    pub fn start() -> Self {
        let server = Server::start("seaweedfs", 8);
        Self { endpoint: format!("http://127.0.0.1:{}", server.ports[0]), server }
    }

    /// `object` is `BUCKET/KEY`, escaped as in a URL.
    pub fn put(&self, object: &str, file: &Path) {
        let url = format!("http://127.0.0.1:{}/buckets/{object}", self.server.ports[1]);
        eventually("the object is stored", || {
            curl(&["--fail", "-T", file.to_str().unwrap(), &url])
        });
    }
}

impl Drop for Seaweed {
    /// No flag moves these sockets into its directory.
    fn drop(&mut self) {
        for (part, port) in ["s3", "filer", "master", "volume"].iter().zip(&self.server.ports[4..])
        {
            let _ = fs::remove_file(format!("/tmp/seaweedfs-{part}-grpc-{port}.sock"));
        }
    }
}

fn curl(arguments: &[&str]) -> bool {
    let output = Command::new("curl").args(["-q", "--noproxy", "*"]).args(arguments).output();
    output.expect("curl is needed").status.success()
}
