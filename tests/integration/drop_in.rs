//! One table of command lines, each compared byte for byte with what `java` makes of it.

use std::fs;

use harness::{Run, Sandbox, Way, classes, each_jdk, jdks, thorough};
use proptest::strategy::{Strategy, ValueTree};
use proptest::test_runner::TestRunner;

/// Bash, in which `j` is the program under test and `$CP` holds the fixtures.
const FORKED: &[&str] = &[
    // Class paths and class names.
    "j -cp $CP fixture.Echo",
    "j -classpath $CP fixture/Echo",
    "j --class-path $CP 'fixture.Echo$Nested'",
    "j --class-path=$CP -cp absent -cp $CP fixture.Echo",
    "CLASSPATH=$CP j fixture.Echo",
    "CLASSPATH=absent j -Djava.class.path=$CP fixture.Echo",
    "cd $CP; j fixture.Echo",
    "cd $CP; j -cp '' fixture.Echo; j -cp absent::other fixture.Echo",
    "j -cp 'lib/*:none/*' fixture.Echo resource note.txt",
    "cd lib; CLASSPATH='*' j fixture.Echo",
    "j -cp $(seq -s: -f 'entry%g.jar' 4000):$CP fixture.Echo",
    // Jars.
    "j -cp ignored -jar app.jar resource note.txt",
    "j -jar -Dx=1 opens.jar",
    "j -jar releases.jar resource note.txt",
    "j -jar zip64.jar",
    "j -jar script.jar",
    "j -jar native.jar native-access",
    // Modules and source files.
    "j -p mods -m app a b",
    "j --module-path=mods --module=app/demo.Main --fork",
    "j --module-path mods --add-modules app --add-reads app=java.sql --limit-modules java.sql,app --module app",
    "j --upgrade-module-path mods --patch-module app=patch -m app",
    "j -cp $CP --add-opens java.base/java.util=ALL-UNNAMED --add-exports java.base/sun.nio.ch=ALL-UNNAMED fixture.Echo",
    "j -cp $CP --enable-native-access ALL-UNNAMED fixture.Echo",
    "j Source.java a 'b c'",
    "j --source 11 script one; j '--source 11 -Dx=1' script two",
    // Kinds of main.
    "j -cp $CP 'fixture.Echo$NotStatic' a",
    "j -cp $CP 'fixture.Echo$NoArguments'",
    "j -cp $CP 'fixture.Echo$BadConstructor'",
    "j -cp $CP 'fixture.Echo$BadInitializer'",
    "j -cp $CP --enable-preview 'fixture.Echo$NotStatic'; j -cp $CP --enable-preview 'fixture.Echo$NoArguments'",
    // Options from elsewhere.
    "j @options @main @literal",
    "j -cp @class-path @<(echo fixture.Echo from a pipe) @@twice",
    "JDK_JAVA_OPTIONS=\"'-Dx=a b' @class-path-option\" j fixture.Echo",
    "JAVA_TOOL_OPTIONS=-Dx=tool _JAVA_OPTIONS=-ea j -cp $CP fixture.Echo properties",
    // VM options.
    "j -cp $CP -ea -server -Dx=é fixture.Echo properties",
    "j -cp $CP -Xss64m fixture.Echo deep; j -cp $CP -Xss300k fixture.Echo deep",
    "j -cp $CP -showversion -client fixture.Echo; j -cp $CP --show-version fixture.Echo",
    "j -cp $CP -noverify -mx64m -noclassgc -debug -XX:NativeMemoryTracking=summary fixture.Echo properties",
    // Arguments.
    "j -cp $CP fixture.Echo '' ' ' é 中 😀 $'\\xff\\xc3' -cp @options '*'",
    "LC_ALL=C j -cp $CP fixture.Echo é $'\\xff'",
    "j -cp $CP fixture.Echo $(seq 30000)",
    // Ways to end.
    "for way in 'exit 3' 'exit 256' 'exit -1' halt halt-in-hook; do j -cp $CP fixture.Echo $way; echo $?; done",
    "for way in throw handled linger late-exit; do j -cp $CP fixture.Echo $way; echo $?; done",
    // Mistakes that the VM or the JDK finds.
    "j -cp $CP Absent",
    "j Absent.java",
    "j -cp $CP 'fixture.Echo$NoMain'",
    "j -cp $CP/fixture Echo",
    "j -jar absent.jar; j -jar options; j -jar no-main.jar",
    "j -m absent; j -p mods -m app/Absent",
    "j -bogus Main; j --bogus=1 Main; j -XX:+Bogus Main; j -Xss1k Main; j -Xmx1 Main",
    // Mistakes in the command line.
    "j -cp; j -cp -ea Main; j -p; j --add-modules; j --add-opens; j --module-path= Main; j -m; j -d; j --source",
    "j --source 11 -jar app.jar",
    "j @absent; j -cp $CP --disable-@files @main",
    "for text in -jar Main '\"' @main -version; do JDK_JAVA_OPTIONS=$text j Main; done",
    "j -XXaltjvm=absent Main",
    // Queries.
    "j -version; j --version; j -fullversion; j --full-version",
    "j; j -jar; j -help; j -X; j --help-extra",
    "j --list-modules; j -d java.sql | sort; j -d absent; j -p mods --validate-modules",
    "j -cp $CP --dry-run fixture.Echo; j --dry-run Absent",
    "j -XshowSettings:properties -version; j -Xss2m -Xmx64m -XshowSettings:vm -version",
];

/// These need a VM of their own, so `--fork` runs them directly.
const NOT_FORKED: &[&str] = &[
    "j -javaagent:agent.jar=text -cp $CP fixture.Echo",
    "j -jar agent.jar",
    "j -XshowSettings:locale -cp $CP fixture.Echo",
    "j -Xrs -cp $CP fixture.Echo",
];

fn prepare(sandbox: &Sandbox) {
    let fixtures = ["-C", classes(), "fixture"];
    let main = "Main-Class: fixture.Echo";
    sandbox.write("note.txt", "base");
    sandbox.write("META-INF/versions/11/note.txt", "for 11");
    sandbox.jar("lib/fixtures.jar", "", &fixtures);
    sandbox.jar("lib/with space.JAR", "", &["note.txt"]);
    sandbox.jar("no-main.jar", "", &["note.txt"]);
    let linked = format!("{main}\nClass-Path: lib/fixtures.jar lib/with%20space.JAR");
    sandbox.jar("app.jar", &linked, &[]);
    sandbox.jar(
        "opens.jar",
        &format!("{linked}\nAdd-Opens: java.base/java.util\nAdd-Exports: java.base/sun.nio.ch"),
        &[],
    );
    sandbox.jar("native.jar", &format!("{linked}\nEnable-Native-Access: ALL-UNNAMED"), &[]);
    sandbox.jar(
        "releases.jar",
        &format!("{linked}\nMulti-Release: true"),
        &["note.txt", "META-INF/versions"],
    );
    let agent = "Premain-Class: fixture.Echo$Agent\nLauncher-Agent-Class: fixture.Echo$Agent";
    sandbox.jar("agent.jar", &format!("{main}\n{agent}"), &fixtures);
    sandbox.write(
        "script.jar",
        [&b"#!/bin/sh\nexec java -jar $0\n"[..], &fs::read(sandbox.path("app.jar")).unwrap()].concat(),
    );
    let zip64 = r#"import java.util.jar.*; class Zip { public static void main(String[] a) throws Exception {
        Manifest manifest = new JarFile("app.jar").getManifest();
        try (var out = new JarOutputStream(new java.io.BufferedOutputStream(new java.io.FileOutputStream("zip64.jar")), manifest)) {
            for (int i = 0; i < 70000; i++) out.putNextEntry(new JarEntry(i + "/"));
        }}}"#;
    sandbox.write("Zip.java", zip64);
    harness::newest_jdk().tool("java").arg("Zip.java").current_dir(sandbox.path("")).run().ok();

    let program = r#"public class Main { public static void main(String[] a) {
        System.out.println(java.util.List.of(a) + System.getProperty("sun.java.command") + System.getProperty("x")
            + System.getProperty("java.class.path") + Main.class.getModule().isNamed()); }}"#;
    sandbox.compile(
        "app",
        &[],
        &[("module-info.java", "module app {}"), ("Main.java", &format!("package demo; {program}"))],
    );
    sandbox.jar("mods/app.jar", "", &["--main-class", "demo.Main", "-C", "app", "."]);
    sandbox.write("patch/note.txt", "");
    sandbox.write("Source.java", program);
    sandbox.write("script", format!("#!/usr/bin/java --source 11\n{program}"));

    sandbox.write("options", format!("# comment\r\n-cp \"{}\"\r\n'-Dx=a \\\n   b\\t'\n", classes()));
    sandbox.write("main", "fixture.Echo one");
    sandbox.write("class-path", classes());
    sandbox.write("class-path-option", format!("-cp {}", classes()));
}

fn compare(sandbox: &Sandbox, case: &str, ways: &[Way]) -> Vec<String> {
    let script = format!("program=(\"$@\"); j() {{ \"${{program[@]}}\" -Xcheck:jni \"$@\"; }}; {case}");
    let run = |way| sandbox.script(&script, &sandbox.bare_words(way)).env("CP", classes()).run();
    let expected = run(Way::Java);
    assert!(!expected.stdout.is_empty() || !expected.stderr.is_empty(), "{case} shows nothing");
    let differing = ways.iter().map(|&way| (way, run(way))).filter(|(_, found)| *found != expected);
    differing
        .take(1)
        .map(|(way, found)| {
            format!("JDK {} {way:?}: {case}\njava: {expected:?}\nours: {found:?}", sandbox.jdk.version)
        })
        .collect()
}

/// Every `parts`th case, so that the table runs on several cores. A quick run takes a sixth of those.
fn check_table(part: usize, parts: usize) {
    let step = if thorough("most of the command lines") { parts } else { 6 * parts };
    let mut differences = Vec::new();
    let mut sandbox = Sandbox::default();
    prepare(&sandbox);
    for jdk in jdks() {
        sandbox.jdk = jdk;
        for case in FORKED.iter().skip(part).step_by(step) {
            differences.extend(compare(&sandbox, case, &[Way::Direct, Way::Require, Way::Fork]));
        }
        for case in NOT_FORKED.iter().skip(part).step_by(step) {
            differences.extend(compare(&sandbox, case, &[Way::Direct, Way::Fork, Way::Fork]));
        }
        sandbox.stop();
    }
    assert!(differences.is_empty(), "{}", differences.join("\n\n"));
}

#[test]
fn even_cases_match_java() {
    check_table(0, 2);
}

#[test]
fn odd_cases_match_java() {
    if !thorough("the other half of the table") {
        return;
    }
    check_table(1, 2);
}

#[test]
fn random_argfiles_split_as_java_splits_them() {
    each_jdk(|sandbox| {
        let mut runner = TestRunner::deterministic();
        for _ in 0..12 {
            let text = "[abnt \t\r\n\x0c#'\"\\\\]{150}".new_tree(&mut runner).unwrap().current();
            sandbox.write("random", format!("fixture.Echo {text}"));
            assert_eq!(compare(sandbox, "j -cp $CP @random", &[Way::Direct]), [""; 0], "{text:?}");
        }
    });
}
