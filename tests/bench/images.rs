//! Runs that find no zygote, and are served from an image.

use std::fs::{self, File};
use std::path::PathBuf;

use harness::tools::Tool;
use harness::{Installation, Outcome, Run};
use nix::fcntl::{PosixFadviseAdvice, posix_fadvise};

use crate::report::Bound::AtLeast;
use crate::report::{Report, geometric_mean, millis};
use crate::timing::{Times, time_job};

const ROUNDS: usize = 3;
/// The first runs of a zygote find no spare that has faulted its pages in.
const SETTLING_RUNS: usize = 3;
const LATER_RUNS: usize = 9;

/// How many times faster each kind of run is than what it is compared with.
pub struct Gains {
    first: f64,
    uncached: f64,
    later: f64,
}

fn images(installation: &Installation) -> Vec<PathBuf> {
    let files = fs::read_dir(installation.sandbox.cache_dir().join("images")).expect("there is an image");
    files
        .map(|file| file.unwrap().path())
        .filter(|file| file.extension().is_some_and(|it| it == "image"))
        .collect()
}

/// The options that make the tool's JVM use JDK 25's AOT cache, which is trained on the job that is timed.
fn with_aot_cache(tool: &Tool, installation: &Installation) -> Option<String> {
    let (cache, job) = (installation.sandbox.path("aot"), tool.cases().remove(0).1);
    let option = |name| format!("export JAVA_TOOL_OPTIONS=-XX:{name}={};", cache.display());
    (installation.sandbox.jdk.version >= 25).then_some(())?;
    installation.lay_out("job");
    installation.script(false, "job", &(option("AOTCacheOutput") + &job)).run();
    cache.exists().then(|| option("AOTCache"))
}

/// The tool's zygote must be warm, with a template that has not been restored.
pub fn measure(tool: &Tool, installation: &Installation, report: &mut Report) -> Gains {
    let time = |is_activated, settings: &str| {
        installation.lay_out("job");
        time_job(tool, installation, is_activated, settings)
    };
    let expected: Outcome = time(false, "").1;
    let warm = || {
        let before = installation.warm_runs();
        let (millis, outcome) = time(true, "");
        assert_eq!(outcome, expected, "a run of {} differs from java", tool.name);
        assert_eq!(installation.warm_runs(), before + 1, "a run of {} was not warm", tool.name);
        millis
    };

    // A second zygote, from the image, runs alternately with the one that saved it.
    let other = installation.sandbox.path("runtime");
    let restored = format!("export LAUNCHER_RUNTIME_DIR={};", other.display());
    let later_run = || {
        let (millis, outcome) = time(true, &restored);
        assert_eq!(outcome, expected, "a restored run of {} differs from java", tool.name);
        millis
    };
    (0..SETTLING_RUNS).for_each(|_| _ = later_run());
    let (live, later) = (0..LATER_RUNS).map(|_| (warm(), later_run())).unzip();
    installation.sandbox.launcher(&["--stop"]).env("LAUNCHER_RUNTIME_DIR", other).run().ok();

    let first_run = |is_cached: bool| {
        installation.sandbox.stop();
        for image in images(installation).iter().filter(|_| !is_cached) {
            posix_fadvise(File::open(image).unwrap(), 0, 0, PosixFadviseAdvice::POSIX_FADV_DONTNEED).unwrap();
        }
        let millis = warm();
        installation.sandbox.stop();
        millis
    };
    installation.sandbox.stop();
    let aot_settings = with_aot_cache(tool, installation);
    let (mut java, mut first, mut uncached, mut aot) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
    for _ in 0..ROUNDS {
        java.push(time(false, "").0);
        uncached.push(first_run(false));
        first.push(first_run(true));
        aot.extend(aot_settings.as_ref().map(|settings| time(false, settings).0));
    }

    let [java, first, uncached, live, later] =
        [java, first, uncached, live, later].map(|it| Times::new(it).median());
    let size: u64 = images(installation).iter().map(|image| image.metadata().unwrap().len() >> 20).sum();
    let mut result = format!("{size} MiB");
    let aot = aot_settings.map(|_| ("AOT cache", Times::new(aot).median()));
    let times = [("java", java), ("first", first), ("uncached", uncached), ("later", later), ("live", live)];
    times.into_iter().chain(aot).for_each(|(name, time)| result += &format!(", {name} {} ms", millis(time)));
    eprintln!("{}'s image: {result}", tool.name);
    report.note(&format!("{}'s image", tool.name), result);
    Gains { first: java / first, uncached: java / uncached, later: live / later }
}

pub fn judge(all: &[Gains], report: &mut Report) {
    let mean = |pick: fn(&Gains) -> f64| geometric_mean(all.iter().map(pick));
    report.target("images: java / first run", mean(|gains| gains.first), AtLeast(5.0));
    report.target("images: java / first run, uncached", mean(|gains| gains.uncached), AtLeast(2.5));
    report.target("images: live / later runs", mean(|gains| gains.later), AtLeast(0.9));
}
