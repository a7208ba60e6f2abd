//! The ways to start one program.

use std::net::TcpListener;
use std::path::Path;
use std::process::Command;

use harness::{Run, Running, Sandbox, Way, available, eventually};

const NAILGUN_SERVER: &str = "/usr/share/java/nailgun-server.jar";
/// It traps `System.exit` with a security manager, which later JDKs lack.
const LAST_JDK_FOR_NAILGUN: u32 = 23;

pub struct Program<'a> {
    pub sandbox: &'a Sandbox,
    /// Jars only, since class-data archives need that. Empty for a module of the JDK.
    pub class_path: String,
    /// A class, or `MODULE/CLASS`.
    pub main: &'static str,
}

impl Program<'_> {
    pub fn command(&self, way: Way, options: &[&str], arguments: &[String]) -> Command {
        let words = self.sandbox.bare_words(way);
        let mut command = self.sandbox.program(&words[0]);
        let target = if self.class_path.is_empty() {
            &["-m", self.main][..]
        } else {
            &["-cp", &self.class_path, self.main]
        };
        command.args(&words[1..]).args(options).args(target).args(arguments);
        command
    }

    /// Trains an archive, and returns its label and the option that uses it.
    pub fn archive(&self, arguments: &[String]) -> (&'static str, &'static str) {
        let (label, train, load) = match self.sandbox.jdk.version {
            25.. => ("AOT cache", "-XX:AOTCacheOutput=archive", "-XX:AOTCache=archive"),
            _ => ("class-data archive", "-XX:ArchiveClassesAtExit=archive", "-XX:SharedArchiveFile=archive"),
        };
        let trained = self.command(Way::Java, &[train], arguments).run();
        assert!(self.sandbox.path("archive").exists(), "{trained:?}");
        (label, load)
    }

    /// Writes a warm-up file, and returns the options that use it.
    pub fn warmed(&self, arguments: &[String], runs: usize) -> [String; 4] {
        self.sandbox
            .write("warmup.txt", arguments.iter().map(|word| format!("'{word}' ")).collect::<String>());
        ["--warmup".into(), "warmup.txt".into(), "--warmup-runs".into(), runs.to_string()]
    }

    /// Lets plain `--fork` learn from a few runs, as it would in use.
    pub fn settle(&self, options: &[&str], arguments: &[String]) {
        for _ in 0..3 {
            self.command(Way::Require, options, arguments).run();
            eventually("learning is over", || {
                self.sandbox.zygotes().iter().all(|zygote| zygote["state"] == "ready")
            });
        }
    }

    pub fn nailgun(&self) -> Option<Nailgun<'_>> {
        if self.sandbox.jdk.version > LAST_JDK_FOR_NAILGUN
            || !available("nailgun", Path::new(NAILGUN_SERVER).exists())
        {
            return None;
        }
        let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
        let mut server = self.sandbox.program(self.sandbox.jdk.home.join("bin/java"));
        server.args([
            "-Djava.security.manager=allow",
            "-cp",
            &format!("{NAILGUN_SERVER}:{}", self.class_path),
        ]);
        let mut server =
            server.args(["com.martiansoftware.nailgun.NGServer", &format!("127.0.0.1:{port}")]).start();
        assert!(server.line().contains("started"));
        Some(Nailgun { program: self, port, _server: server })
    }
}

pub struct Nailgun<'a> {
    program: &'a Program<'a>,
    port: u16,
    _server: Running,
}

impl Nailgun<'_> {
    pub fn command(&self, arguments: &[String]) -> Command {
        let mut client = self.program.sandbox.program("ng-nailgun");
        client.args(["--nailgun-server", "127.0.0.1", "--nailgun-port", &self.port.to_string()]);
        client.args(self.program.main.rsplit('/').next()).args(arguments);
        client
    }
}
