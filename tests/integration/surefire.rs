//! The ways in which the real Surefire and Failsafe start their JVMs. `.ci/extended` runs these.

use std::time::{Duration, Instant};

use harness::builds::{Build, MAVEN_3_9, Maven};
use harness::{Run, all_jdks, available, eventually};
use serde_json::Value;

const PARENT: &str = r#"<groupId>example</groupId><artifactId>parent</artifactId><version>1</version>"#;
const TEST_CLASSES: [&str; 3] = ["FirstTest", "SecondTest", "WholeIT"];

/// Each module depends on the one before it, and on one of these.
const LIBRARIES: [[&str; 3]; 3] = [
    ["com.google.code.gson", "gson", "2.11.0"],
    ["org.apache.commons", "commons-lang3", "3.17.0"],
    ["commons-codec", "commons-codec", "1.17.1"],
];

struct Project {
    maven: Maven,
}

fn parent_pom(modules: usize) -> String {
    let modules: String = (0..modules).map(|number| format!("<module>m{number}</module>")).collect();
    format!(
        r#"<project><modelVersion>4.0.0</modelVersion>{PARENT}<packaging>pom</packaging><modules>{modules}</modules>
        <properties><maven.compiler.release>17</maven.compiler.release><project.build.sourceEncoding>UTF-8</project.build.sourceEncoding>
          <project.build.outputTimestamp>2020-01-01T00:00:00Z</project.build.outputTimestamp></properties>
        <dependencies><dependency><groupId>org.junit.jupiter</groupId><artifactId>junit-jupiter</artifactId>
          <version>5.11.4</version><scope>test</scope></dependency></dependencies>
        <build><plugins>
          <plugin><artifactId>maven-compiler-plugin</artifactId><version>3.16.0</version></plugin>
          <plugin><artifactId>maven-surefire-plugin</artifactId><version>3.6.1</version></plugin>
          <plugin><artifactId>maven-failsafe-plugin</artifactId><version>3.6.1</version>
            <executions><execution><goals><goal>integration-test</goal><goal>verify</goal></goals></execution></executions></plugin>
          <plugin><groupId>org.jacoco</groupId><artifactId>jacoco-maven-plugin</artifactId><version>0.8.14</version>
            <executions><execution><goals><goal>prepare-agent</goal></goals></execution></executions></plugin>
        </plugins></build>
        <profiles><profile><id>toolchain</id><build><plugins><plugin><artifactId>maven-surefire-plugin</artifactId>
          <configuration><jdkToolchain><version>[1,)</version></jdkToolchain></configuration></plugin></plugins></build></profile></profiles>
        </project>"#
    )
}

impl Project {
    fn new(modules: usize) -> Option<Self> {
        let jdk = MAVEN_3_9.suitable_jdk();
        available("a JDK 17 or later with a compiler", jdk.is_some());
        let project = Self { maven: Maven::new(&MAVEN_3_9, jdk?) };
        project.write("pom.xml", &parent_pom(modules));
        (0..modules).for_each(|number| project.add_module(number));
        Some(project)
    }

    fn write(&self, name: &str, text: &str) {
        self.maven.installation.sandbox.write(&format!("project/{name}"), text);
    }

    fn add_module(&self, n: usize) {
        let dependency = |[group, artifact, version]: [&str; 3]| {
            format!(
                "<dependency><groupId>{group}</groupId><artifactId>{artifact}</artifactId><version>{version}</version></dependency>"
            )
        };
        let earlier = (!n.is_multiple_of(10)).then(|| dependency(["example", &format!("m{}", n - 1), "1"]));
        let dependencies = dependency(LIBRARIES[n / 10 % LIBRARIES.len()]) + &earlier.unwrap_or_default();
        let pom = format!(
            "<project><modelVersion>4.0.0</modelVersion><parent>{PARENT}</parent><artifactId>m{n}</artifactId>
             <dependencies>{dependencies}</dependencies></project>"
        );
        self.write(&format!("m{n}/pom.xml"), &pom);
        let code = format!("package m{n}; public class Code {{ static int calls; }}");
        self.write(&format!("m{n}/src/main/java/m{n}/Code.java"), &code);
        for name in TEST_CLASSES {
            let test = format!(
                r#"package m{n}; class {name} {{ @org.junit.jupiter.api.Test void tellsWhereItRuns() {{
                  System.out.println(++Code.calls > 0 ? Code.class.getModule().getName() + " " + Runtime.version().feature() : ""); }} }}"#
            );
            self.write(&format!("m{n}/src/test/java/m{n}/{name}.java"), &test);
        }
    }

    /// The zygotes of the JVMs for tests.
    fn zygotes(&self) -> Vec<Value> {
        let mut zygotes = self.maven.installation.sandbox.zygotes();
        zygotes.retain(|zygote| zygote["program"].as_str().is_some_and(|it| it.contains("surefire")));
        zygotes
    }

    fn forked_jvms(&self) -> u64 {
        self.zygotes().iter().filter_map(|zygote| zygote["runs"].as_u64()).sum()
    }

    /// The lines are sorted, since several JVMs may write them at once.
    fn build(&self, is_activated: bool, arguments: &str) -> (Build, Duration) {
        let script = format!("export LAUNCHER_LEARN=0 LAUNCHER_MAX_ROUNDS=3; tool --batch-mode {arguments}");
        let started = Instant::now();
        let ran = self.maven.command(is_activated, "project", &script).run();
        let (time, mut build) =
            (started.elapsed(), Build::new(&ran, &self.maven.installation.sandbox.path("project")));
        assert_eq!(build.status, Some(0), "{ran:?}");
        build.lines.sort();
        eventually("the zygotes are ready", || {
            self.zygotes().iter().all(|zygote| zygote["state"] == "ready")
        });
        (build, time)
    }

    /// The third build must fork this many JVMs, from zygotes that have learned the libraries.
    fn compare(&self, arguments: &str, jvms: u64) {
        self.build(false, arguments);
        (0..2).for_each(|_| drop(self.build(true, arguments)));
        let before = self.forked_jvms();
        let [(forked, time), (java, time_of_java)] = [true, false].map(|it| self.build(it, arguments));
        eprintln!("{arguments}: {time:.1?}, and {time_of_java:.1?} under java");
        assert_eq!(forked.differences(&java), [""; 0], "{arguments}");
        let zygotes = self.zygotes();
        assert_eq!(self.forked_jvms() - before, jvms, "{arguments}: {zygotes:#?}");
        assert!(zygotes.iter().any(|zygote| zygote["learned_classes"].as_u64() > Some(1000)), "{zygotes:#?}");
    }
}

#[test]
#[ignore = "slow"]
fn several_jvms_of_one_build_and_those_of_failsafe_share_a_zygote() {
    let Some(project) = Project::new(2) else { return };
    project.compare("verify -DforkCount=2 -DreuseForks=false", 2 * TEST_CLASSES.len() as u64);
    assert_eq!(project.zygotes().len(), 1);
}

#[test]
#[ignore = "slow"]
fn a_module_is_tested_on_the_jdk_of_a_toolchain() {
    let Some(project) = Project::new(1) else { return };
    project.write("m0/src/main/java/module-info.java", "module m.zero { requires com.google.gson; }");
    let home = all_jdks().iter().rfind(|jdk| jdk.can_compile()).unwrap().home.display();
    let toolchain = format!(
        "<toolchains><toolchain><type>jdk</type><provides><version>99</version></provides>
         <configuration><jdkHome>{home}</jdkHome></configuration></toolchain></toolchains>"
    );
    project.write("toolchains.xml", &toolchain);
    project.compare("test -Ptoolchain --toolchains toolchains.xml", 1);
}

#[test]
#[ignore = "slow"]
fn fifty_modules_need_one_zygote_for_each_set_of_libraries() {
    if let Some(project) = Project::new(50) {
        project.compare("test", 50);
        assert_eq!(project.zygotes().len(), LIBRARIES.len());
    }
}
