//! An application's time to its first answer, when every run follows an edit.

use harness::Jdk;

use crate::Choice;
use crate::applications::{APPLICATIONS, Application, Layout, Project};
use crate::report::Bound::{AtLeast, AtMost};
use crate::report::{Report, geometric_mean, millis};
use crate::server::{Served, serve};
use crate::timing::Times;
use crate::watch::{Faults, Watch};

const LEAST_SPEED_UP: f64 = 3.0;
/// In starts under `java`.
const MOST_PREPARATION: f64 = 4.0;
const FIRST_JDK_WITH_AOT_CACHE: u32 = 25;

pub fn names() -> Vec<&'static str> {
    APPLICATIONS.iter().map(|it| it.name).chain(Layout::ALL.map(Layout::name)).collect()
}

fn median(runs: &[Served], measure: fn(&Served) -> f64) -> f64 {
    Times::new(runs.iter().map(measure).collect()).median()
}

/// How many times faster than `java` one application was in one layout.
struct Gain {
    layout: Layout,
    launcher: f64,
    aot_cache: Option<f64>,
    faults: Faults,
}

/// The timed runs of one application in one layout.
#[derive(Default)]
struct Runs {
    java: Vec<Served>,
    launcher: Vec<Served>,
    aot_cache: Vec<Served>,
    /// The zygote's processor time until the third run, without its workers'.
    preparation_seconds: f64,
}

fn time_runs(project: &Project, aot_cache: Option<String>, rounds: usize, watch: &mut Watch) -> Runs {
    let (arguments, mut runs) = (project.arguments(), Runs::default());
    let edit_and_serve = |arguments: &str, supervisors: Option<&[i32]>| {
        project.edit();
        let served = serve(&project.installation, arguments, supervisors);
        let masked = project.masked(&served.answer);
        assert!(masked.is_some() || supervisors.is_some(), "java missed the edit: {}", served.answer);
        Served { answer: masked.unwrap_or_else(|| format!("stale: {}", served.answer)), ..served }
    };
    let mut first_runs = Vec::new();
    for _ in 0..2 {
        first_runs.push(edit_and_serve(&arguments, Some(&watch.supervisors())));
        watch.settle();
    }
    let of_workers: f64 = first_runs.iter().map(|run| run.worker_seconds).sum();
    runs.preparation_seconds = (watch.processor_seconds() - of_workers).max(0.0);
    for _ in 0..rounds {
        runs.launcher.push(edit_and_serve(&arguments, Some(&watch.supervisors())));
        watch.after_timed_run();
        runs.java.push(edit_and_serve(&arguments, None));
        runs.aot_cache.extend(aot_cache.iter().map(|arguments| edit_and_serve(arguments, None)));
    }
    for run in first_runs.iter().chain(&runs.launcher).chain(&runs.aot_cache) {
        watch.compare(&run.answer, &runs.java[0].answer);
    }
    runs
}

fn measure(
    application: &Application,
    layout: Layout,
    jdk: &'static Jdk,
    rounds: usize,
    report: &mut Report,
) -> Gain {
    let what = format!("{}, {}", application.name, layout.name());
    let project = Project::new(application, layout, jdk);
    // A rebuilt jar makes the cache invalid, so its best arrangement is the same for every layout.
    let has_peer = jdk.version >= FIRST_JDK_WITH_AOT_CACHE && layout == Layout::Directory;
    let mut watch = Watch::new(&project.installation.sandbox);
    let runs = time_runs(&project, has_peer.then(|| project.train_aot_cache()), rounds, &mut watch);

    let [java, launcher] = [&runs.java, &runs.launcher].map(|runs| median(runs, |run| run.millis));
    let aot_cache = has_peer.then(|| median(&runs.aot_cache, |run| run.millis));
    let start_seconds = median(&runs.java, |run| run.start_seconds);
    let result = format!(
        "java {} ms, launcher {} ms ({:.2} times), third run {} ms, {}{}, processor time {:.1} s to prepare and {start_seconds:.1} s for java's start",
        millis(java),
        millis(launcher),
        java / launcher,
        millis(runs.launcher[0].millis),
        aot_cache
            .map(|it| format!("AOT cache {} ms ({:.2} times), ", millis(it), java / it))
            .unwrap_or_default(),
        watch.summary(),
        runs.preparation_seconds,
    );
    eprintln!("JDK {}, {what}: {result}", jdk.version);
    report.note(&what, result);
    if layout != Layout::NestedJar {
        let preparation = runs.preparation_seconds / start_seconds;
        report.target(&format!("{what}: preparing / java's start"), preparation, AtMost(MOST_PREPARATION));
        if let Some(most) = application.most_mebibytes {
            report.target(&format!("{what}: zygote in MiB"), watch.mebibytes(), AtMost(most));
        }
    }
    Gain { layout, launcher: java / launcher, aot_cache: aot_cache.map(|it| java / it), faults: watch.faults }
}

/// Naming layouts narrows the chosen applications down to them. With no application named, it chooses all.
fn is_chosen(application: &Application, layout: Layout, choice: &Choice) -> bool {
    if !Layout::ALL.iter().any(|it| choice.is_named(it.name())) {
        return choice.includes("apps", application.name);
    }
    let names_none = !APPLICATIONS.iter().any(|it| choice.is_named(it.name));
    choice.is_named(layout.name()) && (names_none || choice.is_named(application.name))
}

pub fn run(jdk: &'static Jdk, choice: &Choice, report: &mut Report) {
    let mut gains = Vec::new();
    for application in &APPLICATIONS {
        for &layout in application.layouts.iter().filter(|&&it| is_chosen(application, it, choice)) {
            gains.push(measure(application, layout, jdk, choice.rounds, report));
        }
    }
    let groups = [
        ("class directories", &[Layout::Directory][..]),
        ("rebuilt jars", &[Layout::ThinJar, Layout::ShadedJar]),
    ];
    for (group, layouts) in groups {
        let ratios: Vec<_> =
            gains.iter().filter(|it| layouts.contains(&it.layout)).map(|it| it.launcher).collect();
        if !ratios.is_empty() {
            let what = format!("{group}: java / launcher, geometric mean of {}", ratios.len());
            report.target(&what, geometric_mean(ratios.into_iter()), AtLeast(LEAST_SPEED_UP));
        }
    }
    let of_peer: Vec<_> = gains.iter().filter_map(|it| it.aot_cache).collect();
    if !of_peer.is_empty() {
        let what = format!("java / AOT cache, geometric mean of {}", of_peer.len());
        report.note(&what, format!("{:.2}", geometric_mean(of_peer.into_iter())));
    }
    Faults::judge(&gains.iter().map(|it| it.faults).collect::<Vec<_>>(), "apps", report);
}
