//! The memory of a pool against that of as many separate JVMs.

use harness::{Jdk, Run, Sandbox, Way, children_of, kilobytes_of};

use crate::contenders::Program;
use crate::programs::fixture;
use crate::report::Bound::AtMost;
use crate::report::Report;

/// The proportional set size, in MB.
fn megabytes(pids: impl IntoIterator<Item = i32>) -> f64 {
    std::thread::sleep(std::time::Duration::from_secs(1));
    pids.into_iter().filter_map(|pid| kilobytes_of(pid, "Pss")).sum::<usize>() as f64 / 1024.0
}

fn separate(program: &Program, count: usize, options: &[&str]) -> f64 {
    let mut jvms: Vec<_> =
        (0..count).map(|_| program.command(Way::Java, options, &["wait".into()]).start()).collect();
    jvms.iter_mut().for_each(|jvm| drop(jvm.line()));
    megabytes(jvms.iter().map(|jvm| jvm.pid()))
}

/// Counts the launcher, the template and the spare too.
fn pooled(program: &Program, count: usize, options: &[&str], behaviour: &str) -> f64 {
    let size = count.to_string();
    let options = [options, &["--workers", &size, "--preload", "classes.txt"]].concat();
    let mut pool = program.command(Way::Direct, &options, &[behaviour.into()]).start();
    (0..count).for_each(|_| drop(pool.line()));
    megabytes(children_of(pool.pid()).into_iter().chain([pool.pid()]))
}

pub fn pools(jdk: &'static Jdk, report: &mut Report) {
    let sandbox = Sandbox::with(jdk);
    let program = fixture(&sandbox, "fixture.Resident");
    sandbox.write("classes.txt", "fixture.Resident");
    for (count, data, most) in [(8, 0, 0.5), (16, 200, 0.25)] {
        let (what, data) = (format!("{count} workers, {data} MB preloaded"), format!("-Dmegabytes={data}"));
        let options = [&*data];
        let alone = separate(&program, count, &options);
        let [pool, collected] =
            ["wait", "collect"].map(|behaviour| pooled(&program, count, &options, behaviour));
        report.note(
            &what,
            format!(
                "separate JVMs {alone:.0} MB, pool {pool:.0} MB, after a full GC in each {collected:.0} MB"
            ),
        );
        report.target(&format!("{what}: pool / separate JVMs"), pool / alone, AtMost(most));
    }
}
