//! Goals that are named directly, and what learning costs the user who is working meanwhile.

use std::fs;
use std::process::Command;
use std::time::{Duration, Instant};

use harness::Run;

use crate::report::Bound::{AtLeast, AtMost};
use crate::report::{Report, millis};
use crate::timing::Times;
use crate::{Checkout, FOLDER, JOBS, Job, zygotes};

const fn goal(name: &'static str, script: &'static str) -> Job {
    Job { name, script, edits: false, rounds: 5, least_gain: 4.0 }
}

const GOALS: [Job; 2] =
    [goal("checkstyle:check", "tool checkstyle:check"), goal("spotless:apply", "tool spotless:apply")];
const PATIENCE: Duration = Duration::from_secs(900);

/// The seconds for which the machine's processors have been busy.
fn busy_seconds() -> f64 {
    let stat = fs::read_to_string("/proc/stat").unwrap();
    stat.split_whitespace().skip(1).take(3).map(|ticks| ticks.parse::<f64>().unwrap()).sum::<f64>() / 100.0
}

/// The share of the processors that as many busy loops get, in a session other than the zygote's.
fn share_of_busy_loops() -> f64 {
    const SECONDS: f64 = 20.0;
    let count = std::thread::available_parallelism().unwrap().get();
    let loops = format!(
        "TIMEFORMAT='%U %S'; time {{ for _ in $(seq {count}); do timeout {SECONDS} sh -c 'while :; do :; done' & done; wait; }}"
    );
    let times = Command::new("bash").args(["-c", &loops]).run().err();
    times.split_whitespace().map(|time| time.parse::<f64>().unwrap()).sum::<f64>() / SECONDS / count as f64
}

pub fn named_goals(checkout: &Checkout, report: &mut Report) {
    checkout.edit("0");
    GOALS.iter().for_each(|job| _ = checkout.run_successfully(false, job));
    let alone = share_of_busy_loops();
    GOALS.iter().for_each(|job| _ = checkout.run_successfully(true, job));
    let started = Instant::now();
    while checkout.maven.zygote().unwrap()["warm"]["pids"].as_array().unwrap().len() <= 3 {
        assert!(started.elapsed() < PATIENCE, "no rehearsal starts");
        std::thread::sleep(Duration::from_secs(1));
    }
    std::thread::sleep(Duration::from_secs(5));
    let share = share_of_busy_loops() / alone;
    assert!(!checkout.maven.is_settled(), "the rehearsal has ended too early");
    report.target("share of the processors that other work keeps during a rehearsal", share, AtLeast(0.9));
    checkout.maven.settle();
    for job in &GOALS {
        let (java, warm) = (1..=job.rounds).map(|round| checkout.compare(job, round)).unzip();
        let [java, warm] = [java, warm].map(|times| Times::new(times).median());
        report.note(job.name, format!("java {} ms, warm {} ms", millis(java), millis(warm)));
        report.target(&format!("{}: java / warm", job.name), java / warm, AtLeast(job.least_gain));
    }
}

/// `java_times` has the median for each of the jobs.
pub fn day(checkout: &Checkout, java_times: &[f64], report: &mut Report) {
    const BUILDS: usize = 30;
    const DEPENDENCY: &str = "<dependency><groupId>commons-cli</groupId><artifactId>commons-cli</artifactId>\
                              <version>1.11.0</version></dependency>";
    // Each change is followed by the project's own formatter, since its build checks the POMs' form too.
    let switch_branch =
        "find . -name '*.java' -o -name pom.xml | xargs touch; echo \"<!-- $RANDOM -->\" >>pom.xml";
    let add_dependency = format!("sed -i '0,/<dependencies>/s||&{DEPENDENCY}|' maven-jxr/pom.xml");
    let changes = [
        "echo '<!-- a remark -->' >>pom.xml",
        switch_branch,
        "sed -i '0,/<properties>/s||&<unused>1</unused>|' pom.xml",
        &add_dependency,
        switch_branch,
    ];
    let sandbox = &checkout.maven.installation.sandbox;
    // A sample is never renewed in its first half hour, and this day is shorter than that.
    let aging =
        r#"sed -i 's/"secs_since_epoch":[0-9]*/"secs_since_epoch":1000000000/' ../cache/samples/*/*.json"#;
    sandbox.script(aging, &[]).run().ok();
    let (mut saved, mut background) = (0.0, 0.0);
    for build in 0..BUILDS {
        if let Some(change) = changes.get(build / 5).filter(|_| build % 5 == 4) {
            let script = format!("{change}; tool -q spotless:apply");
            checkout.maven.command(false, FOLDER, &script).run().ok();
        }
        let index = [1, 3, 1, 3, 2, 0][build % 6];
        JOBS[index].edits.then(|| checkout.edit(&build.to_string()));
        saved += (java_times[index] - checkout.run_successfully(true, &JOBS[index]).0) / 1000.0;
        let before = busy_seconds();
        zygotes::settle(sandbox, PATIENCE, drop);
        background += busy_seconds() - before;
    }
    report.note(
        "a working day",
        format!("{saved:.0} s saved, {background:.0} s of processor time in the background"),
    );
    report.target("a working day: background time / time saved", background / saved, AtMost(0.25));
}
