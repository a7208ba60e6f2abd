//! Maven learns from a user's own builds, and stays right and warm through a working day.

use harness::builds::{Build, MAVEN_3_8, MAVEN_3_9, MAVEN_4, Maven};
use harness::tools::Tool;
use harness::{LESS_COMPILING, Run, available, thorough};

const SECRETS: &str = "TOKEN=word-from-variable tool -Dsonar.token=word-from-property";

/// On a busy machine, a run would otherwise do without the zygote.
const PATIENTLY: &str = "export LAUNCHER_OPTIONS='--warm --fork=require';";

struct Day {
    maven: Maven,
    /// Shell lines that come before each build.
    settings: String,
    /// How the row of `--explain` that lists the plug-ins begins, and the reason that it gives.
    plug_ins: [&'static str; 2],
}

impl Day {
    fn new(release: &Tool, settings: &str) -> Option<Self> {
        let jdk = release.suitable_jdk();
        available("a JDK 17 or later with a compiler", jdk.is_some());
        let day =
            Self { maven: Maven::new(release, jdk?), settings: settings.into(), plug_ins: ["  Warm", ""] };
        day.maven.installation.lay_out("project");
        // This downloads the plug-ins.
        assert_eq!(day.build(false, "tool clean install").status, Some(0));
        Some(day)
    }

    fn build(&self, is_activated: bool, script: &str) -> Build {
        let ran = self.maven.command(is_activated, "project", &format!("{}\n{script}", self.settings)).run();
        Build::new(&ran, &self.maven.installation.sandbox.path("project"))
    }

    fn shell(&self, script: &str) -> String {
        self.maven.command(false, "project", script).run().out()
    }

    fn recipes(&self) -> String {
        let sandbox = &self.maven.installation.sandbox;
        sandbox.launcher(&["--recipes"]).env("HOME", sandbox.path("home")).run().ok()
    }

    fn warm_up(&self, script: &str) {
        assert_eq!(self.build(true, &format!("{PATIENTLY} {script}")).status, Some(0));
        self.maven.settle();
    }

    /// The build must be warm, and the same as `java`'s. It starts from nothing, or edits what it builds.
    #[track_caller]
    fn compare(&self, status: i32, script: &str) {
        let before = self.maven.installation.warm_runs();
        let patient = format!("{PATIENTLY} {script}");
        let [warm, java] = [true, false].map(|is_activated| self.build(is_activated, &patient));
        assert_eq!(java.status, Some(status), "{script}: {:#?}", java.lines);
        assert_eq!(warm.differences(&java), [""; 0], "{script}");
        assert_eq!(self.maven.installation.warm_runs(), before + 1, "{script}: {}", self.recipes());
    }

    fn learn_and_work(&self) {
        self.warm_up(&format!("{SECRETS} clean install"));
        let listed = self.recipes();
        assert!(listed.contains("mvn ") && listed.contains("-Dsonar.token=... clean install"), "{listed}");
        assert!(listed.contains("project") && !listed.contains("refused"), "{listed}");
        let images = self.shell(r#"find "$LAUNCHER_CACHE_DIR" -type f -size +10M"#);
        assert!(!images.is_empty(), "there is no image to search: {:#?}", self.maven.zygote());
        let stored = self.shell(r#"grep -rla 'word-from-\|No build reads' "$LAUNCHER_CACHE_DIR""#);
        assert_eq!(stored, "", "the samples and the image hold no secret, and none of the project's files");
        assert_eq!(self.shell(r#"find "$LAUNCHER_CACHE_DIR"/samples -type f -printf %f"#), "sample.json");

        self.compare(0, "sed -i s/first/second/ pom.xml; SHOPPER=a tool clean install");
        self.compare(
            1,
            "sed -i 's/String name()/String title()/' src/main/java/shop/Item.java; tool clean test",
        );
        let zygotes = self.maven.installation.sandbox.zygotes();
        let serves_tests = |it: &serde_json::Value| it["warm"].is_null() && it["runs"].as_u64() > Some(0);
        assert!(zygotes.iter().any(serves_tests), "the JVM for tests is not forked: {zygotes:#?}");
        let explained = self.shell(&format!("{} --explain", harness::built("launcher").display()));
        let [label, reason] = self.plug_ins;
        let row = explained.lines().find(|line| line.starts_with(label)).unwrap_or_default();
        assert!(row.contains("maven-compiler-plugin") && explained.contains("It started"), "{explained}");
        assert!(explained.split_whitespace().collect::<Vec<_>>().join(" ").contains(reason), "{explained}");
        self.compare(1, "touch forbidden; tool compile");
        assert!(self.maven.is_settled(), "no change has started a rehearsal");
    }
}

fn briefly() -> String {
    format!("export LAUNCHER_MAX_ROUNDS=3 JAVA_TOOL_OPTIONS={LESS_COMPILING}")
}

#[test]
fn a_project_is_learned_and_its_builds_equal_javas() {
    if thorough("a rehearsal of a Maven build") {
        Day::new(&MAVEN_3_9, &briefly()).inspect(|day| day.learn_and_work());
    }
}

#[test]
#[ignore = "a rehearsal of the default length, which .ci/extended runs"]
fn maven_3_8() {
    Day::new(&MAVEN_3_8, "").inspect(|day| day.learn_and_work());
}

#[test]
#[ignore = "slow"]
fn maven_4() {
    // Its dependency injection generates classes in each loader, under names that differ between runs.
    let plug_ins = ["  Cold", "class loaders cannot be kept"];
    Day::new(&MAVEN_4, &briefly()).map(|day| Day { plug_ins, ..day }).inspect(|day| day.learn_and_work());
}

#[test]
#[ignore = "slow"]
fn the_wrapper_is_warm_whether_it_is_a_script_or_a_jar() {
    for kind in ["only-script", "bin"] {
        let Some(mut day) = Day::new(&MAVEN_3_9, &briefly()) else { return };
        let goal = "org.apache.maven.plugins:maven-wrapper-plugin:3.3.4:wrapper";
        assert_eq!(day.build(false, &format!("tool {goal} -Dtype={kind}")).status, Some(0));
        day.settings += "\nexport MAVEN_USER_HOME=$HOME/.m2; tool() { ./mvnw \"$@\"; }";
        assert_eq!(day.build(false, "tool validate").status, Some(0));
        day.learn_and_work();
    }
}

#[test]
#[ignore = "slow"]
fn learning_can_be_turned_off() {
    if let Some(day) = Day::new(&MAVEN_3_9, &format!("{} LAUNCHER_LEARN=0", briefly())) {
        day.warm_up("tool compile");
        day.compare(0, "tool clean compile");
        assert_eq!(day.shell(r#"find "$LAUNCHER_CACHE_DIR" -name sample.json"#), "");
    }
}

/// Surefire's filter for methods keeps none of these from running. Each test would fail under confinement.
#[test]
#[ignore = "slow"]
fn no_test_is_rehearsed() {
    let Some(day) = Day::new(&MAVEN_3_9, &briefly()) else { return };
    let sandbox = &day.maven.installation.sandbox;
    let dependency = |id: [&str; 3]| {
        format!(
            "<dependency><groupId>{}</groupId><artifactId>{}</artifactId><version>{}</version></dependency>",
            id[0], id[1], id[2]
        )
    };
    let dependencies = [
        ["com.tngtech.archunit", "archunit-junit5", "1.3.0"],
        ["org.junit.vintage", "junit-vintage-engine", "5.10.2"],
    ];
    let pom = format!(
        "<project><modelVersion>4.0.0</modelVersion><groupId>t</groupId><artifactId>t</artifactId><version>1</version>
         <properties><maven.compiler.release>17</maven.compiler.release></properties><dependencies>{}</dependencies>
         <build><plugins><plugin><artifactId>maven-failsafe-plugin</artifactId><version>3.5.4</version>
           <configuration><skipITs>false</skipITs></configuration>
           <executions><execution><goals><goal>integration-test</goal><goal>verify</goal></goals></execution></executions>
         </plugin></plugins></build></project>",
        dependencies.map(dependency).concat()
    );
    day.shell("rm -r src target");
    sandbox.write("project/pom.xml", pom);
    let mark = |name: &str| {
        let file = sandbox.path(name).display().to_string();
        format!(
            "try {{ new java.io.FileOutputStream(\"{file}\").close(); }} catch (Exception denied) {{ Runtime.getRuntime().halt(9); }}"
        )
    };
    let tests = [
        (
            "RulesTest",
            "@com.tngtech.archunit.junit.AnalyzeClasses(packages = \"p\")",
            "@com.tngtech.archunit.junit.ArchTest static void rule(com.tngtech.archunit.core.domain.JavaClasses all) { MARK }",
        ),
        (
            "SuiteTest",
            "",
            "public static junit.framework.Test suite() { MARK return new junit.framework.TestSuite(); }",
        ),
        ("StaticTest", "", "static { MARK } @org.junit.Test public void holds() {}"),
        ("OneIT", "", "@org.junit.Test public void holds() { MARK }"),
    ];
    for (name, annotation, body) in tests {
        let source = format!(
            "package p; {annotation} public class {name} {{ {} }}",
            body.replace("MARK", &mark(name))
        );
        sandbox.write(&format!("project/src/test/java/p/{name}.java"), source);
    }
    day.warm_up("tool verify surefire:test");
    assert!(tests.iter().all(|(name, ..)| sandbox.path(name).exists()), "the real build has run each test");
    let listed = day.recipes();
    // A sample that fails would have a row of its own, with a remark.
    let rows: Vec<_> = listed.lines().filter(|line| line.contains("/project ")).collect();
    assert!(matches!(rows[..], [row] if row.ends_with(" mvn verify surefire:test")), "{listed}");
    assert_eq!(sandbox.logs().matches("which exits with 0").count(), 2);
}
