//! A worker that starts long after its template froze behaves like a restarted server.

use std::fs;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use harness::{Run, Sandbox, Way, classes, each_jdk, eventually, fetch, signal};
use nix::sys::signal::Signal::SIGKILL;

use crate::last_number;

/// The fixture's host is only ever looked up in this file.
const AGING: [&str; 3] = ["-Djdk.net.hosts.file=hosts", "-Djava.io.tmpdir=tmp", "fixture.Aging"];

fn prepare(sandbox: &Sandbox) {
    sandbox.write("hosts", "127.0.0.1 database.test\n");
    fs::create_dir(sandbox.path("tmp")).unwrap();
}

fn rename(sandbox: &Sandbox, old: &str, new: &str) {
    fs::rename(sandbox.path(old), sandbox.path(new)).unwrap();
}

#[test]
fn a_replacement_does_not_run_the_ticks_of_its_predecessor() {
    each_jdk(|sandbox| {
        let mut pool =
            sandbox.command(Way::Direct, &["--workers", "1", "--checkpoint", "fixture.Ticking"]).start();
        let first = last_number(&pool.line());
        // This is many of the fixture's periods.
        std::thread::sleep(Duration::from_millis(200));
        let killed = SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_millis();
        signal(first, SIGKILL);
        let line = pool.line();
        let due: Vec<u128> = line.split(' ').rev().skip(1).map(|time| time.parse().unwrap()).collect();
        assert_eq!(due.len(), if sandbox.jdk.version >= 25 { 3 } else { 2 });
        assert!(due.iter().all(|&time| time >= killed), "{due:?} are not all after {killed}");
    });
}

#[test]
fn a_replacement_has_the_current_logs_addresses_and_temporary_folders() {
    each_jdk(|sandbox| {
        prepare(sandbox);
        let words = sandbox
            .words(Way::Direct, &[&["--workers", "1", "--checkpoint"], &AGING[..], &["stay"]].concat());
        let _pool = sandbox.script(r#"exec "$@" >>out"#, &words).start();
        let report = || {
            eventually("a worker reports", || sandbox.read("out").ends_with('\n'));
            sandbox.read("out")
        };
        let first = last_number(&report());

        // Logrotate may create the next file, or leave that to the program.
        rename(sandbox, "app.log", "app.log.1");
        rename(sandbox, "out", "out.1");
        sandbox.write("app.log", "rotated\n");
        sandbox.write("hosts", "127.0.0.2 database.test\n");
        sandbox.script("rm -r tmp/*", &[]).run().ok();
        signal(first, SIGKILL);

        let report = report();
        let second = last_number(&report);
        assert_eq!(report, format!("127.0.0.2 rwx------ {second}\n"));
        assert_eq!(sandbox.read("app.log.1"), format!("{first}\n"));
        assert_eq!(sandbox.read("app.log"), format!("rotated\n{second}\n"));
    });
}

#[test]
fn a_preloaded_log_follows_its_name_and_is_kept_if_that_cannot_be_opened() {
    let sandbox = Sandbox::default();
    prepare(&sandbox);
    sandbox.write("classes.txt", "fixture.Aging");
    let run = || {
        let shown = sandbox.run(Way::Require, &[&["--preload", "classes.txt"], &AGING[..]].concat()).ok();
        format!("{}\n", last_number(&shown))
    };
    let first = run();
    // The spares exist before the rotation.
    sandbox.settled_zygote();
    rename(&sandbox, "app.log", "app.log.1");
    let second = run();
    assert_eq!((sandbox.read("app.log.1"), sandbox.read("app.log")), (first.clone(), second));

    fs::remove_file(sandbox.path("app.log")).unwrap();
    fs::create_dir(sandbox.path("app.log")).unwrap();
    let third = run();
    assert_eq!(sandbox.read("app.log.1"), first + &third);
}

#[test]
#[ignore = "downloads Logback"]
fn a_replacement_does_not_roll_over_the_archives_of_its_predecessor() {
    let source = r#"public class Main { public static void main(String[] arguments) throws Exception {
          org.slf4j.Logger log = org.slf4j.LoggerFactory.getLogger("main");
          log.info("booted");
          zygote.Zygote.checkpoint();
          long pid = ProcessHandle.current().pid();
          for (int line = 0; line < 2; line++) {
            Thread.sleep(1100);
            log.info(pid + " " + line);
          }
          System.out.println(pid);
          Thread.sleep(300_000);
        }}"#;
    let settings = r#"<configuration>
        <appender name="file" class="ch.qos.logback.core.rolling.RollingFileAppender">
          <file>logs/app.log</file><encoder><pattern>%m%n</pattern></encoder>
          <rollingPolicy class="ch.qos.logback.core.rolling.SizeAndTimeBasedRollingPolicy">
            <fileNamePattern>logs/%d{yyyy-MM-dd-HH-mm-ss}.%i.log</fileNamePattern><maxFileSize>1MB</maxFileSize>
          </rollingPolicy>
        </appender><root><appender-ref ref="file"/></root></configuration>"#;
    for version in ["1.2.13", "1.6.6"] {
        let sandbox = Sandbox::default();
        let jars = fetch::artifact(&format!("ch.qos.logback:logback-classic:{version}"));
        let class_path = format!("classes:{}/*:{}/api.jar", jars.display(), classes());
        sandbox.compile("classes", &["-cp", &class_path], &[("Main.java", source)]);
        sandbox.write("classes/logback.xml", settings);
        let mut pool = sandbox
            .command(Way::Direct, &["--workers", "1", "--checkpoint", "-cp", &class_path, "Main"])
            .start();
        let first = last_number(&pool.line());
        signal(first, SIGKILL);
        let second = pool.line();
        let lines = sandbox.script("cat logs/*", &[]).run().ok();
        assert_eq!(lines, format!("booted\n{first} 0\n{first} 1\n{second} 0\n{second} 1\n"), "{version}");
    }
}
