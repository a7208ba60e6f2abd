//! A PostgreSQL server of one's own, from Debian's package, for the Spring Boot example.

use std::fs::{self, File};
use std::net::SocketAddr;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Child, Command};

use harness::{Run, eventually, signal};
use nix::sys::signal::Signal::SIGINT;
use nix::unistd::{User, geteuid};
use tempfile::TempDir;

use super::http::own_address;

/// It stops when dropped.
pub struct Postgres {
    address: SocketAddr,
    folder: TempDir,
    /// PostgreSQL refuses to run as root.
    user: Option<User>,
    server: Option<Child>,
}

impl Postgres {
    pub fn create() -> Self {
        let user = geteuid().is_root().then(|| User::from_name("nobody").unwrap().unwrap());
        let folder = tempfile::Builder::new().prefix("launcher-test-").tempdir().unwrap();
        std::os::unix::fs::chown(&folder, user.as_ref().map(|user| user.uid.as_raw()), None).unwrap();
        let mut database = Self { address: own_address(), folder, user, server: None };
        database
            .command("initdb")
            .args(["--no-sync", "--auth=trust", "--username=greeter", "data"])
            .run()
            .ok();
        database.start();
        database
    }

    /// The variables that point the example at this server.
    pub fn settings(&self) -> [(&'static str, String); 1] {
        [("SPRING_DATASOURCE_URL", format!("jdbc:postgresql://{}/postgres?user=greeter", self.address))]
    }

    pub fn start(&mut self) {
        let (host, port) = (self.address.ip().to_string(), self.address.port().to_string());
        let place = ["-h", &host, "-p", &port];
        let log = self.folder.path().join("log");
        let mut server = self.command("postgres");
        server.args(["-D", "data", "-F", "-k", ""]).args(place).stderr(File::create(&log).unwrap());
        self.server = Some(server.spawn().unwrap());
        eventually("PostgreSQL is ready", || {
            let has_ended = self.server.as_mut().unwrap().try_wait().unwrap().is_some();
            assert!(!has_ended, "{}", fs::read_to_string(&log).unwrap());
            self.command("pg_isready").args(place).run().status.success()
        });
    }

    /// Ends every connection.
    pub fn stop(&mut self) {
        if let Some(mut server) = self.server.take()
            && matches!(server.try_wait(), Ok(None))
        {
            signal(server.id() as i32, SIGINT);
            let _ = server.wait();
        }
    }

    fn command(&self, name: &str) -> Command {
        let mut command = Command::new(programs().join(name));
        command.env_clear().current_dir(&self.folder);
        if let Some(user) = &self.user {
            command.uid(user.uid.as_raw()).gid(user.gid.as_raw());
        }
        command
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        self.stop();
    }
}

/// Debian keeps the server's programs off `PATH`.
fn programs() -> PathBuf {
    let versions = fs::read_dir("/usr/lib/postgresql").into_iter().flatten().flatten();
    let folders = versions.map(|version| version.path().join("bin"));
    folders.filter(|bin| bin.join("initdb").exists()).max().expect("install Debian's package postgresql")
}
