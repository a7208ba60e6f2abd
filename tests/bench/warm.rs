//! The benchmark of `--warm`: `cargo bench --bench warm -- [TOOL | bundled | trained | commons-lang | long-runs]... [25]`.
//! It prints Markdown, and fails if a target is missed. `docs/benchmarks.md` has the method.
#![allow(dead_code, reason = "it shares these modules with the other benchmark, and uses only a part")]

mod images;
mod report;
mod timing;

use std::process::ExitCode;
use std::time::Instant;

use harness::tools::{
    ANTLR, BUNDLED, CLOJURE, CLOSURE, CLOSURE_NATIVE, CURRENT, FOP, GROOVY, JAVAC, MAVEN_BUILD, SAXON,
    SOURCE_FILE, Tool,
};
use harness::trained_tools::TRAINED;
use harness::{Installation, Run};
use report::Bound::{AtLeast, AtMost};
use report::{Report, geometric_mean, millis};
use timing::{PAUSE, Times, time_job};

const ROUNDS: usize = 3;
/// Warm runs are short and vary more, so each round has several.
const WARM_RUNS_PER_ROUND: usize = 3;
/// Each run starts from the same finished build and makes the same edit, so that all can be compared with `java`.
const EDIT: &str = "cd ..; rm -r job; cp -a built job
    sed -i 's/int length;/int length; int added() { return length + 1; }/' job/routes/src/main/java/Routes.java";
const COMMONS_LANG: Tool = Tool { inputs: "commons-lang", ..JAVAC }
    .fetched("org.apache.commons:commons-lang3:3.17.0:jar:sources", "javac");

/// A tool whose zygote is warm.
struct Warmed {
    tool: Tool,
    installation: Installation,
    /// From the end of its first run.
    warm_after: f64,
}

/// Median times in milliseconds.
struct Medians {
    java: f64,
    warm: f64,
    rival: Option<f64>,
}

fn from_scratch(installation: &Installation) {
    installation.lay_out("job");
}

impl Warmed {
    fn new(tool: Tool) -> Self {
        Self::from(tool, Installation::new(&tool, tool.suitable_jdk().expect("a JDK that the tool runs on")))
    }

    fn from(tool: Tool, installation: Installation) -> Self {
        eprintln!("warming {}", tool.name);
        let installation = installation.without_learning();
        let use_tool = || {
            installation.lay_out("first");
            installation.script(true, "first", &tool.cases()[0].1).run();
        };
        use_tool();
        let started = Instant::now();
        installation.warm_up(use_tool).unwrap_or_else(|reason| panic!("{}: {reason}", tool.name));
        let warm_after = started.elapsed().as_secs_f64() * 1000.0;
        Self { tool, installation, warm_after }
    }

    /// Asked after the runs, because spares grow once they know which pages to fault in.
    fn memory_bytes(&self) -> u64 {
        std::thread::sleep(PAUSE);
        let zygotes = self.installation.sandbox.zygotes();
        let warm = zygotes.iter().find(|zygote| zygote["warm"]["state"] == "ready");
        warm.and_then(|zygote| zygote["memory_bytes"].as_u64()).expect("the zygote is still warm")
    }

    /// `rival` is another build of the tool. It follows each warm run, so that both meet the same load on the host.
    fn measure(
        &self,
        what: &str,
        prepare: &dyn Fn(&Installation),
        rival: Option<&Installation>,
        report: &mut Report,
    ) -> Medians {
        let (mut java, mut warm, mut rivals) = (Vec::new(), Vec::new(), Vec::new());
        let before = self.installation.warm_runs();
        let time = |installation: &Installation, is_activated| {
            prepare(installation);
            time_job(&self.tool, installation, is_activated, "")
        };
        for _ in 0..ROUNDS {
            let (millis, expected) = time(&self.installation, false);
            java.push(millis);
            for _ in 0..WARM_RUNS_PER_ROUND {
                let (millis, outcome) = time(&self.installation, true);
                assert_eq!(outcome, expected, "a warm run of {what} differs from java");
                warm.push(millis);
                rivals.extend(rival.map(|rival| time(rival, false).0));
            }
        }
        assert_eq!(self.installation.warm_runs() - before, warm.len(), "some runs of {what} were not warm");
        let [java, warm] = [java, warm].map(|times| Times::new(times).median());
        let result = format!(
            "java {} ms, warm {} ms, warm after {:.0} s, zygote {} MiB",
            millis(java),
            millis(warm),
            self.warm_after / 1000.0,
            self.memory_bytes() >> 20
        );
        eprintln!("{what}: {result}");
        report.jdk = self.installation.sandbox.jdk.version;
        report.note(what, result);
        Medians { java, warm, rival: rival.map(|_| Times::new(rivals).median()) }
    }

    /// Returns how many times faster than `java` the warm runs were.
    fn judge(&self, what: &str, prepare: &dyn Fn(&Installation), least: f64, report: &mut Report) -> f64 {
        let Medians { java, warm, .. } = self.measure(what, prepare, None, report);
        report.target(&format!("{what}: java / warm"), java / warm, AtLeast(least));
        report.target(&format!("{what}: time until warm / java"), self.warm_after / java, AtMost(60.0));
        java / warm
    }
}

fn maven_build(report: &mut Report) {
    let maven = Warmed::new(MAVEN_BUILD);
    from_scratch(&maven.installation);
    time_job(&maven.tool, &maven.installation, false, "");
    maven.judge("trained Maven, nothing changed", &|_| {}, 8.0, report);
    maven.installation.script(false, "job", "cp -a . ../built").run().ok();
    let edit = |installation: &Installation| _ = installation.script(false, "job", EDIT).run().ok();
    maven.judge("trained Maven, one file edited", &edit, 5.0, report);
}

fn commons_lang(report: &mut Report) {
    let unpack = |installation: &Installation| {
        from_scratch(installation);
        let script = r#"unzip -q "$FETCHED"/*.jar '*.java'; find org -name '*.java' | sort >sources.txt"#;
        installation.script(false, "job", script).run().ok();
    };
    let Medians { java, warm, .. } =
        Warmed::new(COMMONS_LANG).measure("commons-lang3", &unpack, None, report);
    report.note("commons-lang3: java / warm", format!("{:.1}", java / warm));
}

/// A tool that cannot be rehearsed is only compiled ahead, which the benchmark `ahead` measures.
fn trained_tools(tools: &[Tool], report: &mut Report) {
    let mut ratios = Vec::new();
    for tool in tools {
        let what = format!("trained {}", tool.name);
        let has_target = [FOP, ANTLR, SAXON].iter().any(|it| it.name == tool.name);
        match Installation::try_training(tool, tool.suitable_jdk().expect("a JDK that the tool runs on")) {
            Ok(installation) if has_target => {
                ratios.push(Warmed::from(*tool, installation).judge(&what, &from_scratch, 6.0, report));
            }
            Ok(installation) => {
                let Medians { java, warm, .. } =
                    Warmed::from(*tool, installation).measure(&what, &from_scratch, None, report);
                ratios.push(java / warm);
            }
            Err(reason) if has_target => panic!("{what}: {reason}"),
            Err(reason) => report.note(&what, reason),
        }
    }
    if tools.len() == TRAINED.len() {
        report.target("trained tools that are warm", ratios.len() as f64, AtLeast(13.0));
        report.note("trained tools: geometric mean", format!("{:.1}", geometric_mean(ratios.into_iter())));
    }
}

fn closure(report: &mut Report) {
    let closure = Warmed::new(CLOSURE);
    let image = Installation::new(&CLOSURE_NATIVE, closure.installation.sandbox.jdk);
    let Medians { warm, rival, .. } = closure.measure("trained closure", &from_scratch, Some(&image), report);
    let native = rival.expect("the native image was timed");
    report.note("closure's native image", format!("{} ms", millis(native)));
    report.target("trained closure: native image / warm", native / warm, AtLeast(2.0));
}

/// Where start-up does not count, a warm run must not lose what it gains elsewhere.
fn long_runs(tool: Tool, report: &mut Report) {
    const PAIRS: usize = 3;
    let Warmed { tool, installation, .. } = Warmed::new(Tool { inputs: "long-runs", ..tool });
    from_scratch(&installation);
    for work in ["computing", "throwing", "allocating"] {
        let (before, settings) = (installation.warm_runs(), format!("WORK={work};"));
        let time_both = |_| {
            let [java, warm] =
                [false, true].map(|is_warm| time_job(&tool, &installation, is_warm, &settings));
            assert_eq!(warm.1, java.1, "a warm run differs from java");
            (java.0, warm.0)
        };
        let (java, warm) = (0..PAIRS).map(time_both).unzip();
        assert_eq!(installation.warm_runs() - before, PAIRS, "some runs were not warm");
        let ratio = Times::new(java).median() / Times::new(warm).median();
        report.target(&format!("{}, {work}: java / warm", tool.name), ratio, AtLeast(0.9));
    }
}

fn main() -> ExitCode {
    let mut names: Vec<String> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    let is_on_25 = names.extract_if(.., |name| name == "25").count() > 0;
    let is_named = |word: &str| names.is_empty() || names.iter().any(|name| name == word);
    let is_chosen = |tool: &Tool| is_named(tool.name);
    let mut report = Report::default();
    let bundled = if is_on_25 { CURRENT.map(|tool| tool.on(25)) } else { BUNDLED };
    let (mut ratios, mut of_images) = (Vec::new(), Vec::new());
    for tool in bundled.into_iter().filter(|tool| is_chosen(tool) || is_named("bundled")) {
        let warmed = Warmed::new(tool);
        ratios.push(warmed.judge(tool.name, &from_scratch, 4.0, &mut report));
        of_images.push(images::measure(&tool, &warmed.installation, &mut report));
    }
    if ratios.len() == BUNDLED.len() {
        report.jdk = bundled[0].suitable_jdk().map_or(0, |jdk| jdk.version);
        report.target("bundled tools: geometric mean", geometric_mean(ratios.into_iter()), AtLeast(12.0));
        images::judge(&of_images, &mut report);
    }
    if is_chosen(&MAVEN_BUILD) {
        maven_build(&mut report);
    }
    if is_named("commons-lang") {
        commons_lang(&mut report);
    }
    let trained: Vec<_> = TRAINED.into_iter().filter(|tool| is_chosen(tool) || is_named("trained")).collect();
    trained_tools(&trained, &mut report);
    if is_chosen(&CLOSURE) {
        closure(&mut report);
    }
    if is_named("long-runs") {
        [SOURCE_FILE, CLOJURE, GROOVY].into_iter().for_each(|tool| long_runs(tool, &mut report));
    }
    report.print();
    if report.all_met() { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
