//! After the one line of set-up, a real tool must do what it does under `java`, through its own wrapper, on jobs
//! that it has not rehearsed, and in other directories than that of its first run.

use std::fs;

use harness::tools::*;
use harness::trained_tools::*;
use harness::{Installation, LESS_COMPILING, Run, available, eventually, thorough};

const JOBS_AT_ONCE: usize = 6;

#[derive(Clone, Copy, PartialEq)]
enum Mode {
    /// Plain `--fork`, on the tool's first job only.
    Exact,
    /// A short rehearsal without the optimizing compiler, which is cheap enough for every run of CI.
    BrieflyWarm,
    /// Every setting has its default, as for a user.
    Warm,
}

impl Mode {
    fn settings(self) -> String {
        match self {
            // Java takes the home directory from the user database, and some tools keep caches there.
            Self::Exact => format!(
                "export LAUNCHER_OPTIONS=--fork JAVA_TOOL_OPTIONS=\"{LESS_COMPILING} -Duser.home=$HOME\";"
            ),
            Self::BrieflyWarm => format!("export LAUNCHER_MAX_ROUNDS=3 JAVA_TOOL_OPTIONS={LESS_COMPILING};"),
            Self::Warm => String::new(),
        }
    }
}

fn compare(tool: &Tool, mode: Mode) {
    let jdk = tool.suitable_jdk().filter(|jdk| tool.artifact.is_some() || tool.is_installed(jdk));
    let needs = format!("{} and a JDK {} or later with a compiler", tool.name, tool.jdk);
    let (true, Some(jdk)) = (available(&needs, jdk.is_some()), jdk) else { return };
    let (installation, mut cases) = (Installation::new(tool, jdk), tool.cases());
    let start = |is_activated, directory: &str, script: &str| {
        installation.lay_out(directory);
        installation.script(is_activated, directory, &(mode.settings() + script)).start()
    };
    let first_run = || drop(start(true, "first", &cases[0].1).finish());
    if mode == Mode::Exact {
        first_run();
        let has_booted = || installation.sandbox.zygotes().iter().all(|zygote| zygote["state"] != "starting");
        eventually("the zygote has booted", has_booted);
        cases.truncate(1);
    } else {
        installation
            .warm_up(first_run)
            .unwrap_or_else(|reason| panic!("{} is not warm: {reason}", tool.name));
    }

    fs::remove_file(installation.sandbox.path("home/runs")).unwrap();
    let served = || if mode == Mode::Exact { installation.forked_runs() } else { installation.warm_runs() };
    let directories: Vec<_> = (0..cases.len()).map(|index| format!("case-{index}")).collect();
    let (jobs, before) = (directories.iter().zip(&cases), served());
    let mut results = Vec::new();
    for batch in jobs.clone().collect::<Vec<_>>().chunks(JOBS_AT_ONCE) {
        let running: Vec<_> =
            batch.iter().map(|(directory, (_, script))| start(true, directory, script)).collect();
        results.extend(running.into_iter().map(|mut running| running.finish()));
    }
    let (served, runs) = (served() - before, installation.sandbox.read("home/runs").len());

    for ((directory, (status, script)), ran) in jobs.zip(results) {
        let outcome = installation.outcome(directory, ran);
        let expected = installation.outcome(directory, start(false, directory, script).finish());
        assert_eq!(expected.ran.status.code(), Some(*status), "{script}: {expected:?}");
        assert_eq!(outcome, expected, "{script}");
    }
    let status = installation.sandbox.launcher(&["--status"]).run().out();
    assert_eq!(served, runs, "some runs did not use the template:\n{status}");
}

/// Makes a module with one test for each tool.
macro_rules! comparisons {
    ($module:ident, $mode:expr, is_slow: $is_slow:tt, $($name:ident: $tool:expr,)*) => {
        mod $module {
            use super::*;

            #[allow(dead_code, reason = "only one of the lists is checked for gaps")]
            pub const TOOLS: &[Tool] = &[$($tool),*];

            $(#[test]
            #[cfg_attr($is_slow, ignore = "slow, so .ci/extended runs it")]
            fn $name() {
                if $is_slow || thorough("a real tool against java") {
                    compare(&$tool, $mode);
                }
            })*
        }
    };
}

comparisons! {
    exact, Mode::Exact, is_slow: false,
    javac: JAVAC,
    source_file: SOURCE_FILE,
    clojure: CLOJURE,
    maven: MAVEN,
    ant: ANT,
    jar: JAR,
    keytool: KEYTOOL,
}

comparisons! {
    more_exact, Mode::Exact, is_slow: true,
    ecj: ECJ,
    checkstyle: CHECKSTYLE,
    groovy: GROOVY,
    plantuml: PLANTUML,
    scalac: SCALAC,
    kotlinc: KOTLINC,
    gradle: GRADLE,
    jruby: JRUBY,
    jython: JYTHON,
    javap: JAVAP,
    javadoc: JAVADOC,
    jdeps: JDEPS,
    jshell: JSHELL,
    // Its training is refused, because two of its jars have different versions of one package.
    proguard: Tool { training: None, ..PROGUARD },
    // Its training is refused, because it loads a native library.
    jython_standalone: Tool { training: None, ..JYTHON_STANDALONE },
    fop: Tool { training: None, ..FOP },
}

comparisons! {
    briefly_warm, Mode::BrieflyWarm, is_slow: false,
    javac: JAVAC,
    source_file_25: SOURCE_FILE.on(25),
    clojure: CLOJURE,
    maven: MAVEN,
    ant: ANT,
    groovy: GROOVY,
    trained_fop: FOP,
}

comparisons! {
    warm, Mode::Warm, is_slow: true,
    javac: JAVAC,
    javac_25: JAVAC.on(25),
    source_file: SOURCE_FILE,
    source_file_25: SOURCE_FILE.on(25),
    ecj: ECJ,
    ecj_current: CURRENT_ECJ,
    clojure: CLOJURE,
    clojure_current: CURRENT_CLOJURE,
    clojure_scripts: Tool { inputs: "clojure-scripts", ..CLOJURE },
    clojure_scripts_current: Tool { inputs: "clojure-scripts", ..CURRENT_CLOJURE },
    maven: MAVEN,
    maven_current: CURRENT_MAVEN,
    ant: ANT,
    ant_current: CURRENT_ANT,
    ant_scripts: Tool { inputs: "ant-scripts", ..ANT },
    ant_scripts_current: Tool { inputs: "ant-scripts", ..CURRENT_ANT },
    google_java_format: GOOGLE_JAVA_FORMAT,
    checkstyle: CHECKSTYLE,
    checkstyle_current: CURRENT_CHECKSTYLE,
    groovy: GROOVY,
    groovy_current: CURRENT_GROOVY,
    groovy_scripts: Tool { inputs: "groovy-scripts", ..GROOVY },
    groovy_scripts_current: Tool { inputs: "groovy-scripts", ..CURRENT_GROOVY },
    plantuml: PLANTUML,
    plantuml_current: CURRENT_PLANTUML,
    scalac: SCALAC,
    scalac_current: CURRENT_SCALAC,
    scalac_3: SCALAC.fetched(
        "org.scala-lang:scala3-compiler_3:3.3.9",
        r#"java -cp "$FETCHED/*" -Dscala.usejavacp=true dotty.tools.dotc.Main"#,
    ),
    kotlinc: KOTLINC,
    kotlinc_current: CURRENT_KOTLINC,
    ktlint: KTLINT,
    trained_maven: MAVEN_BUILD,
    trained_fop: FOP,
    trained_antlr: ANTLR,
    trained_saxon: SAXON,
    trained_closure: CLOSURE,
    trained_h2: H2,
    trained_lombok: LOMBOK,
    trained_fmpp: FMPP,
    trained_ktfmt: KTFMT,
    trained_rhino: RHINO,
    trained_liquibase: LIQUIBASE,
    trained_vineflower: VINEFLOWER,
    trained_javacc: JAVACC,
    trained_jing: JING,
    trained_pdfbox: PDFBOX,
    trained_openapi_generator: OPENAPI_GENERATOR,
}

#[test]
fn every_bundled_recipe_is_compared_with_default_settings() {
    let folders =
        fs::read_dir(harness::repository().join("recipes")).unwrap().map(|entry| entry.unwrap().path());
    for folder in folders.filter(|folder| folder.is_dir()) {
        assert!(warm::TOOLS.iter().any(|tool| folder.ends_with(tool.name)), "{folder:?}");
    }
}
