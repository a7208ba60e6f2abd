//! Bundled and trained recipes: a warm tool must do what it does under `java`, on jobs that it has not rehearsed.

use std::fs;

use harness::tools::*;
use harness::{LESS_COMPILING, Ran, Run, available, thorough};

/// These are followed by a time.
const CLOCK_LABELS: [&str; 2] = ["Total time:", "Finished at:"];
/// A line of a log has the time before this.
const LOGGING_THREAD: &str = " [main] ";

fn without_time(line: &str) -> &str {
    match CLOCK_LABELS.iter().find(|label| line.contains(**label)) {
        Some(label) => label,
        None => line.split_once(LOGGING_THREAD).map_or(line, |(_, message)| message),
    }
}

fn without_clock(mut ran: Ran) -> Ran {
    for stream in [&mut ran.stdout, &mut ran.stderr] {
        *stream = String::from_utf8_lossy(stream)
            .split_inclusive('\n')
            .map(without_time)
            .collect::<String>()
            .into();
    }
    ran
}

/// The checksum of each file below a directory. A jar holds the time, so what is in it counts.
fn files(installation: &Installation, directory: &str) -> String {
    let script = r#"for jar in $(find . -name '*.jar'); do unzip -q "$jar" -d "$jar.d" && rm "$jar"; done
        find . -type f -exec cksum {} + | sort -k 3"#;
    installation.script(false, directory, script).run().ok()
}

/// A short rehearsal without the optimizing compiler, which keeps the many comparisons affordable.
const BRIEFLY: &[(&str, &str)] = &[("JAVA_TOOL_OPTIONS", LESS_COMPILING), ("LAUNCHER_MAX_ROUNDS", "3")];

fn compare(tool: &Tool, variables: &[(&str, &str)]) {
    let Some(jdk) = tool.suitable_jdk() else {
        available(&format!("a JDK {} or later with a compiler", tool.jdk), false);
        return;
    };
    let (installation, cases) = (Installation::new(tool, jdk), tool.cases());
    let start = |is_activated, directory: &str, script: &str| {
        installation.lay_out(directory);
        let mut script = installation.script(is_activated, directory, script);
        script.envs(variables.iter().copied()).start()
    };
    let warmed = installation.warm_up(|| drop(start(true, "first", &cases[0].1).finish()));
    warmed.unwrap_or_else(|reason| panic!("{} is not warm: {reason}", tool.name));

    fs::remove_file(installation.sandbox.path("home/runs")).unwrap();
    let cases: Vec<_> =
        cases.iter().enumerate().map(|(index, case)| (format!("case-{index}"), case)).collect();
    let before = installation.warm_runs();
    let all_at_once: Vec<_> =
        cases.iter().map(|(directory, (_, script))| start(true, directory, script)).collect();
    let results: Vec<_> = all_at_once.into_iter().map(|mut running| running.finish()).collect();
    let (warm_runs, runs) = (installation.warm_runs() - before, installation.sandbox.read("home/runs").len());

    for ((directory, (status, script)), ran) in cases.iter().zip(results) {
        let written = files(&installation, directory);
        let expected = start(false, directory, script).finish();
        assert_eq!(expected.status.code(), Some(*status), "{script}: {expected:?}");
        assert_eq!(without_clock(ran), without_clock(expected), "{script}");
        assert_eq!(written, files(&installation, directory), "{script}");
    }
    assert_eq!(warm_runs, runs, "some runs were not warm");
}

macro_rules! comparisons {
    ($($name:ident: $tool:expr,)*) => {
        const COMPARED: &[Tool] = &[$($tool),*];

        $(#[test]
        fn $name() {
            if thorough("a warm tool against java") {
                compare(&$tool, BRIEFLY);
            }
        })*
    };
}

comparisons! {
    javac: JAVAC,
    javac_25: JAVAC.on(25),
    source_file: SOURCE_FILE,
    source_file_25: SOURCE_FILE.on(25),
    ecj: ECJ,
    ecj_current: ECJ.fetched("org.eclipse.jdt:ecj:3.46.100", r#"java -jar "$FETCHED/ecj.jar""#),
    clojure: CLOJURE,
    clojure_current: CLOJURE.fetched("org.clojure:clojure:1.12.7", r#"java -cp "$FETCHED/*" clojure.main"#),
    maven: MAVEN,
    maven_current: MAVEN.fetched("org.apache.maven:apache-maven:3.9.16:tar.gz:bin", r#""$FETCHED/bin/mvn""#),
    ant: ANT,
    ant_current: ANT.fetched(
        "org.apache.ant:ant:1.10.18",
        r#"java -cp "$FETCHED/ant-launcher.jar" -Dant.home="$FETCHED" -Dant.library.dir="$FETCHED" \
            org.apache.tools.ant.launch.Launcher -cp """#,
    ),
    google_java_format: GOOGLE_JAVA_FORMAT,
    checkstyle: CHECKSTYLE,
    checkstyle_current: CHECKSTYLE.on(21).fetched(
        "com.puppycrawl.tools:checkstyle:14.4.0",
        r#"java -cp "$FETCHED/*" com.puppycrawl.tools.checkstyle.Main"#,
    ),
    groovy: GROOVY,
    groovy_current: GROOVY.fetched(
        "org.apache.groovy:groovy:5.1.3",
        r#"echo "load $FETCHED/*.jar" >"$HOME/starter.conf.$BASHPID"; mv -n "$HOME/starter.conf.$BASHPID" "$HOME/starter.conf"
            java -cp "$FETCHED/groovy.jar" org.codehaus.groovy.tools.GroovyStarter \
            --main groovy.ui.GroovyMain --conf "$HOME/starter.conf" --classpath ."#,
    ),
    plantuml: PLANTUML,
    plantuml_current: PLANTUML.fetched(
        "net.sourceforge.plantuml:plantuml-mit:1.2026.10",
        r#"java -Djava.awt.headless=true -jar "$FETCHED/plantuml-mit.jar""#,
    ),
    scalac: SCALAC,
    scalac_current: SCALAC.fetched(
        "org.scala-lang:scala-compiler:2.13.18",
        r#"java -cp "$FETCHED/*" -Dscala.usejavacp=true scala.tools.nsc.Main"#,
    ),
    scalac_3: SCALAC.fetched(
        "org.scala-lang:scala3-compiler_3:3.3.9",
        r#"java -cp "$FETCHED/*" -Dscala.usejavacp=true dotty.tools.dotc.Main"#,
    ),
    kotlinc: KOTLINC,
    kotlinc_current: Tool { name: "kotlin-compiler", ..KOTLINC }.fetched(
        "org.jetbrains.kotlin:kotlin-compiler:2.4.21",
        r#"ln -sn "$FETCHED" "$HOME/lib" 2>/dev/null
            java -Dkotlin.home="$HOME" -cp "$FETCHED/*" org.jetbrains.kotlin.cli.jvm.K2JVMCompiler"#,
    ),
    ktlint: KTLINT,
    trained_maven: MAVEN_BUILD,
    trained_fop: FOP,
    trained_antlr: ANTLR,
    trained_saxon: SAXON,
    trained_closure: CLOSURE,
}

/// Optimized code leaves out the branches that no sample took, and the failing cases take them.
#[test]
fn javac_with_optimized_code() {
    if thorough("a warm tool against java") {
        compare(&JAVAC, &[("LAUNCHER_MAX_ROUNDS", "20")]);
    }
}

#[test]
fn every_bundled_recipe_is_compared() {
    let folders =
        fs::read_dir(harness::repository().join("recipes")).unwrap().map(|entry| entry.unwrap().path());
    for folder in folders.filter(|folder| folder.is_dir()) {
        assert!(COMPARED.iter().any(|tool| folder.ends_with(tool.name)), "{folder:?}");
    }
}
