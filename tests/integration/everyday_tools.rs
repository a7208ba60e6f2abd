//! After the one line of set-up, real tools are forked through their own wrappers, in any directory.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use harness::{LESS_COMPILING, Ran, Run, Sandbox, all_jdks, available, eventually, thorough};

use crate::activate::{ACTIVATE, shell};

/// A small job for one tool. In its files, `NAME` becomes the name of the project's directory.
struct Job<'a> {
    script: &'a str,
    files: &'a [(&'a str, &'a str)],
    status: i32,
    /// Text that shows that the tool did its work, in its output or in the name of a file that it made.
    proof: &'a str,
}

const SOURCE: (&str, &str) = ("A.java", "/** In NAME. */ public class A { public int NAME=1; }\n");

/// Runs the job in a new copy of its project, and returns the files that it leaves there too.
fn run_in(sandbox: &Sandbox, project: &str, set_up: &str, job: &Job) -> (Ran, BTreeMap<PathBuf, Vec<u8>>) {
    let _ = fs::remove_dir_all(sandbox.path(project));
    for (name, text) in job.files {
        sandbox.write(&format!("{project}/{name}"), text.replace("NAME", project));
    }
    let mut bash =
        shell(sandbox, "bash", &format!("set -o pipefail; {set_up}; cd {project}; {}", job.script));
    // Java takes the home directory from the user database, and these tools keep caches there.
    let ran = bash
        .env("JAVA_TOOL_OPTIONS", format!("{LESS_COMPILING} -Duser.home={}", sandbox.path("home").display()))
        .run();
    let entries = walkdir::WalkDir::new(sandbox.path(project)).into_iter().map(Result::unwrap);
    let files = entries.filter(|entry| entry.file_type().is_file());
    (ran, files.map(|file| (file.path().into(), fs::read(file.path()).unwrap())).collect())
}

fn forked_runs(sandbox: &Sandbox) -> u64 {
    sandbox.zygotes().iter().filter_map(|zygote| zygote["runs"].as_u64()).sum()
}

#[track_caller]
fn check(tool: &str, job: Job) {
    if !thorough("the tools of a whole machine") {
        return;
    }
    // Debian builds these tools for its default JDK, and several of them fail on a newer one.
    let default = Path::new("/usr/lib/jvm/default-java").canonicalize().unwrap_or_default();
    let jdk = all_jdks().iter().find(|jdk| jdk.home == default && jdk.can_compile());
    let is_installed = jdk.is_some() && Path::new("/usr/bin").join(tool).exists();
    let (true, Some(jdk)) = (available(&format!("Debian's default JDK and {tool}"), is_installed), jdk)
    else {
        return;
    };
    let sandbox = Sandbox::with(jdk);
    run_in(&sandbox, "first", ACTIVATE, &job);

    let (expected, expected_files) = run_in(&sandbox, "second", "PATH=$JAVA_HOME/bin:$PATH", &job);
    let evidence = format!("{}{}{:?}", expected.out(), expected.err(), expected_files.keys());
    assert!(expected.status.code() == Some(job.status) && evidence.contains(job.proof), "{expected:?}");

    eventually("the zygote has booted", || {
        sandbox.zygotes().iter().all(|zygote| zygote["state"] != "starting")
    });
    let before = forked_runs(&sandbox);
    let (ran, files) = run_in(&sandbox, "second", ACTIVATE, &job);
    assert_eq!(forked_runs(&sandbox), before + 1, "{}", sandbox.launcher(&["--status"]).run().ok());
    assert_eq!(ran, expected);
    assert!(files == expected_files, "the files differ: {:?} and {:?}", files.keys(), expected_files.keys());
}

#[test]
fn maven() {
    let pom = "<project><modelVersion>4.0.0</modelVersion>
        <groupId>test</groupId><artifactId>NAME</artifactId><version>1</version></project>";
    let script = "mvn --offline --batch-mode validate | grep -v 'Total time\\|Finished at'";
    check("mvn", Job { script, files: &[("pom.xml", pom)], status: 0, proof: "Building second 1" });
}

#[test]
fn gradle() {
    let script = "gradle --offline --no-daemon --quiet --project-cache-dir ~/cache/${PWD##*/} note";
    let build = "task note { doLast { file('NAME.txt').text = projectDir; println project.name } }";
    check("gradle", Job { script, files: &[("build.gradle", build)], status: 0, proof: "second.txt" });
}

#[test]
fn ant() {
    let build = r#"<project default="all"><target name="all"><echo message="${basedir}"/>
        <javac srcdir="." includeantruntime="false"/></target></project>"#;
    let script = "ant | grep -v 'Total time'";
    check("ant", Job { script, files: &[("build.xml", build), SOURCE], status: 0, proof: "A.class" });
}

#[test]
fn groovy() {
    let files = &[(
        "a.groovy",
        "new File('NAME.txt').text = new File('.').canonicalPath; println 6 * 7; System.exit 3",
    )];
    check("groovy", Job { script: "groovy a.groovy", files, status: 3, proof: "second.txt" });
}

#[test]
fn jruby() {
    let files = &[("a.rb", "File.write('NAME.txt', Dir.pwd); puts $stdin.read.upcase; exit 3")];
    check("jruby", Job { script: "echo piped | jruby a.rb", files, status: 3, proof: "PIPED" });
}

#[test]
fn jython() {
    let files = &[(
        "a.py",
        "import os, sys\nwith open('NAME.txt', 'w') as f: f.write(os.getcwd())\nprint 6 * 7\nsys.exit(3)\n",
    )];
    check("jython", Job { script: "jython a.py", files, status: 3, proof: "second.txt" });
}

#[test]
fn scalac() {
    let files = &[("A.scala", "object NAME { def twice(x: Int) = 2 * x }")];
    check("scalac", Job { script: "scalac A.scala", files, status: 0, proof: "second$.class" });
}

#[test]
fn kotlinc() {
    let files = &[("a.kt", "class NAME(val x: Int)")];
    check("kotlinc", Job { script: "kotlinc a.kt -d out", files, status: 0, proof: "second.class" });
}

#[test]
fn plantuml() {
    let files = &[("a.puml", "@startuml\nAlice -> Bob: NAME\n@enduml\n")];
    check("plantuml", Job { script: "plantuml -tpng -nometadata a.puml", files, status: 0, proof: "a.png" });
}

#[test]
fn fop() {
    let page = r#"<root xmlns="http://www.w3.org/1999/XSL/Format"><layout-master-set>
        <simple-page-master master-name="page"><region-body/></simple-page-master></layout-master-set>
        <page-sequence master-reference="page"><flow flow-name="xsl-region-body"><block>NAME</block></flow>
        </page-sequence></root>"#;
    check(
        "fop",
        Job { script: "fop -fo a.fo -txt a.txt", files: &[("a.fo", page)], status: 0, proof: "a.txt" },
    );
}

#[test]
fn checkstyle() {
    let rules = r#"<!DOCTYPE module PUBLIC "-//Checkstyle//DTD Checkstyle Configuration 1.3//EN" "configuration_1_3.dtd">
        <module name="Checker"><module name="TreeWalker"><module name="WhitespaceAround"/></module></module>"#;
    let (script, files) = ("checkstyle -c rules.xml A.java", &[("rules.xml", rules), SOURCE]);
    check("checkstyle", Job { script, files, status: 2, proof: "second/A.java" });
}

#[test]
fn ecj() {
    check(
        "ecj",
        Job { script: "ecj -11 -proc:none -d out A.java", files: &[SOURCE], status: 0, proof: "out/A.class" },
    );
}

#[test]
fn clojure() {
    let files = &[(
        "a.clj",
        r#"(spit "NAME.txt" (System/getProperty "user.dir")) (println (* 6 7)) (System/exit 3)"#,
    )];
    check("clojure", Job { script: "clojure a.clj", files, status: 3, proof: "second.txt" });
}

#[test]
fn javac() {
    check("javac", Job { script: "javac -d out A.java", files: &[SOURCE], status: 0, proof: "out/A.class" });
}

#[test]
fn java_with_a_source_file() {
    let files = &[(
        "A.java",
        r#"class A { public static void main(String[] a) { System.out.println("in NAME"); } }"#,
    )];
    check("java", Job { script: "java A.java", files, status: 0, proof: "in second" });
}

#[test]
fn jar() {
    let script = "touch -d 2020-01-01 A.java; jar --create --verbose --no-manifest --file a.jar A.java";
    check("jar", Job { script, files: &[SOURCE], status: 0, proof: "adding: A.java" });
}

#[test]
fn javap() {
    let script = "/usr/lib/jvm/default-java/bin/javac A.java; javap -c A";
    check("javap", Job { script, files: &[SOURCE], status: 0, proof: "public int second;" });
}

#[test]
fn javadoc() {
    let script = "javadoc -notimestamp -d out A.java";
    check("javadoc", Job { script, files: &[SOURCE], status: 0, proof: "out/A.html" });
}

#[test]
fn jdeps() {
    let script = "/usr/lib/jvm/default-java/bin/javac A.java; jdeps A.class";
    check("jdeps", Job { script, files: &[SOURCE], status: 0, proof: "A.class -> java.base" });
}

#[test]
fn jshell() {
    let files = &[("a.jsh", "System.out.println(\"in NAME\")\n/exit 3\n")];
    check("jshell", Job { script: "jshell a.jsh", files, status: 3, proof: "in second" });
}

#[test]
fn keytool() {
    let script = "keytool -list -keystore store -storepass password";
    check(
        "keytool",
        Job { script, files: &[("store", "not a key store")], status: 1, proof: "keytool error" },
    );
}
