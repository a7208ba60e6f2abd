//! Tomcat, Jetty, Netty, jwebserver and Spring Boot as their authors ship them. Maven fetches the jars.

use std::net::SocketAddr;
use std::process::Command;

use harness::{
    Run, Sandbox, available, built, eventually, fetch, is_alive, newest_jdk, repository, signal, thorough,
};
use nix::sys::signal::Signal::{SIGHUP, SIGKILL, SIGTERM};

use super::http::{get, own_address};
use super::load::Load;
use super::postgres::Postgres;
use super::{await_workers, deploy, first_answer, logged};
use crate::last_number;

fn can_run(what: &str) -> bool {
    thorough(what)
        && available("JDK 18 or later", newest_jdk().version >= 18)
        && available("Maven", Command::new("mvn").arg("--version").output().is_ok())
}

fn class_path() -> String {
    format!("{0}/classes:{0}/lib/*", fetch::package("tests/servers").display())
}

/// Takes a pool through a bad release, a good one and a killed worker, under load. The sandbox must
/// have the releases `v1`, `v2` and `bad`, whose answers start as `answers` says.
fn endure(sandbox: &Sandbox, address: SocketAddr, arguments: &[&str], answers: [&str; 2], drains: bool) {
    deploy(sandbox, "v1");
    let (current, temporary) =
        (sandbox.path("current"), format!("-Djava.io.tmpdir={}", sandbox.path("").display()));
    let mut launcher =
        sandbox.launcher(&[&["--workers", "2", "--ready-timeout", "110", &temporary], arguments].concat());
    let mut pool = launcher.current_dir(&current).env("PWD", &current).start();
    assert!(first_answer(address).starts_with(answers[0]));
    let (load, old) = (Load::start(address), await_workers(&pool, 2));

    deploy(sandbox, "bad");
    signal(pool.pid(), SIGHUP);
    logged(&mut pool, "the reload failed, so the old workers stay");
    load.await_answers(answers[0], 1);
    assert!(old.iter().all(|&pid| is_alive(pid)));
    load.assert_none_lost();

    deploy(sandbox, "v2");
    signal(pool.pid(), SIGHUP);
    assert!(logged(&mut pool, "reload").contains("reloaded"));
    eventually("the old workers have gone", || !old.iter().any(|&pid| is_alive(pid)));
    load.await_answers(answers[1], 1);
    if drains {
        load.assert_none_lost();
    }

    signal(await_workers(&pool, 2)[0], SIGKILL);
    logged(&mut pool, "is ready");
    load.await_answers(answers[1], 1);
    load.assert_none_refused(if drains { 1 } else { 2 });
    drop(load);
    signal(pool.pid(), SIGTERM);
    pool.finish().ok();
}

fn endure_embedded(options: &[&str], main: &str) {
    if can_run(main) {
        let (sandbox, address) = (Sandbox::default(), own_address());
        sandbox.write("v1/release", "one");
        sandbox.write("v2/release", "two");
        sandbox.write("bad/empty", "");
        let program = ["-cp", &class_path(), main, &address.ip().to_string(), &address.port().to_string()];
        endure(&sandbox, address, &[options, &program].concat(), ["one", "two"], true);
    }
}

#[test]
fn tomcat() {
    endure_embedded(&[], "TomcatServer");
}

#[test]
fn jetty() {
    endure_embedded(&[], "JettyServer");
}

#[test]
fn netty() {
    endure_embedded(&[], "NettyServer");
}

#[test]
fn netty_with_its_native_transport() {
    endure_embedded(&["-Dnative=true"], "NettyServer");
}

#[test]
fn netty_with_an_event_loop_that_runs_through_the_checkpoint() {
    endure_embedded(&["--checkpoint", "-Dcheckpoint=true", "-Dnative=true"], "NettyServer");
}

#[test]
fn jwebserver() {
    if can_run("jwebserver") {
        let (sandbox, address) = (Sandbox::default(), own_address());
        sandbox.write("v1/site/index.html", "one");
        sandbox.write("v2/site/index.html", "two");
        sandbox.write("bad/empty", "");
        let (host, port) = (address.ip().to_string(), address.port().to_string());
        // Each worker reaches the site through its own directory, which a new link does not change.
        let arguments =
            ["-m", "jdk.httpserver", "-b", &host, "-p", &port, "-d", "/proc/self/cwd/site", "-o", "none"];
        endure(&sandbox, address, &arguments, ["one", "two"], false);
    }
}

/// Writes the example's settings to the folder of a release. Returns the arguments that start it.
fn spring_boot(sandbox: &Sandbox, release: &str, address: SocketAddr, database: &Postgres) -> [String; 4] {
    let [(_, url)] = database.settings();
    let (host, port) = (address.ip(), address.port());
    let settings = format!("server.address={host}\nserver.port={port}\nspring.datasource.url={url}\n");
    sandbox.write(&format!("{release}/application.properties"), settings);
    let jar = fetch::package("examples/spring-boot").join("greeter.jar");
    ["--checkpoint", "-Dspring.context.checkpoint=onRefresh", "-jar", jar.to_str().unwrap()].map(String::from)
}

#[test]
#[ignore = "slow, and needs PostgreSQL"]
fn spring_boot_from_a_checkpoint() {
    let (sandbox, address, database) = (Sandbox::default(), own_address(), Postgres::create());
    let [arguments, _] = ["v1", "v2"].map(|release| spring_boot(&sandbox, release, address, &database));
    sandbox.write("bad/application.properties", "spring.main.banner-mode=unheard-of");
    endure(&sandbox, address, &arguments.each_ref().map(String::as_str), ["Hello, visitor"; 2], true);
}

#[test]
#[ignore = "slow, and needs PostgreSQL"]
fn spring_boot_survives_a_restart_of_its_database() {
    let (sandbox, address, mut database) = (Sandbox::default(), own_address(), Postgres::create());
    let temporary = format!("-Djava.io.tmpdir={}", sandbox.path("").display());
    let mut launcher = sandbox.launcher(&["--workers", "2", "--ready-timeout", "110", &temporary]);
    let mut pool = launcher.args(spring_boot(&sandbox, ".", address, &database)).start();
    let await_answers_of = |workers: &[i32]| {
        let mut silent = workers.to_vec();
        eventually("each worker answers from the database", || {
            let answered = get(address, "/").map(|answer| last_number(&answer)).ok();
            silent.retain(|&worker| Some(worker) != answered);
            silent.is_empty()
        });
    };
    let before = await_workers(&pool, 2);
    await_answers_of(&before);

    // One worker loses its connections, and the other starts while there is no database.
    database.stop();
    sandbox.script("rm -r tomcat*", &[]).run().ok();
    signal(before[0], SIGKILL);
    logged(&mut pool, "is ready");
    assert_eq!(sandbox.script("ls -d tomcat* | wc -l", &[]).run().ok(), "2\n");
    database.start();
    let after = await_workers(&pool, 2);
    assert!(after.contains(&before[1]));
    await_answers_of(&after);
    signal(pool.pid(), SIGTERM);
    pool.finish().ok();
}

#[test]
#[ignore = "slow, and needs PostgreSQL"]
fn spring_boot_from_a_saved_file() {
    let (sandbox, address, database) = (Sandbox::default(), own_address(), Postgres::create());
    let temporary = format!("-Djava.io.tmpdir={}", sandbox.path("").display());
    let mut launcher = sandbox.launcher(&["--save", "app.image", "--ready-timeout", "110", &temporary]);
    assert!(launcher.args(spring_boot(&sandbox, ".", address, &database)).run().status.success());
    for options in [&[][..], &["--workers", "2"]] {
        let mut server = sandbox.launcher(&["--restore", "app.image"]).args(options).start();
        let answer = super::first_answer(address);
        assert!(answer.starts_with("Hello, visitor"), "{answer}");
        assert_eq!(last_number(&answer) == server.pid(), options.is_empty());
        signal(server.pid(), SIGTERM);
        server.finish();
    }
}

#[test]
fn org_crac_resources_are_called_in_order() {
    if can_run("org.crac") {
        let (sandbox, class_path) = (Sandbox::default(), class_path());
        let run = |failing| {
            sandbox
                .launcher(&["--workers", "1", "--checkpoint", "-cp", &class_path, "CracResources", failing])
                .run()
        };
        let calls = "before c\nbefore b\nbefore a\nafter a\nafter b\nafter c\n";
        assert_eq!(run("none").ok(), format!("{calls}only once\n"));
        assert_eq!(run("after b").ok(), format!("{calls}not restored: after b failed\nonly once\n"));
        let save = ["--checkpoint", "--save", "app.image", "-cp", &class_path, "CracResources", "none"];
        let [saved, restored] =
            [&save[..], &["--restore", "app.image"]].map(|it| sandbox.launcher(it).run().ok());
        assert_eq!(saved + &restored, format!("{calls}only once\n"));
        run("before b").fails(125, &["before b failed", "CracResources.beforeCheckpoint("]);
    }
}

#[test]
fn the_examples_units_are_valid() {
    let sandbox = Sandbox::default();
    if available("systemd-analyze", sandbox.program("systemd-analyze").arg("--version").output().is_ok()) {
        // The check requires the program to exist, and this launcher is not installed.
        let copy = |name: &str| {
            let unit = std::fs::read_to_string(repository().join("examples/spring-boot").join(name)).unwrap();
            sandbox.write(name, unit.replace("/usr/bin/launcher", built("launcher").to_str().unwrap()))
        };
        let units = ["greeter.service", "greeter.socket"].map(copy);
        let ran = sandbox.program("systemd-analyze").arg("verify").args(units).run();
        assert!(ran.status.success() && !ran.err().contains("greeter"), "{ran:?}");
    }
}
