//! Real tools, and jobs for them that no recipe contains.
//!
//! Each folder in `tests/tools` holds inputs. A line of its `NAME.cases` is an exit status and a script, in which
//! `tool` is the tool's command, and `exact_tool` is the same for a run that must not be warm. The benchmark
//! times the first line.

use std::fs;
use std::path::PathBuf;

use crate::{Jdk, all_jdks, repository};

#[derive(Clone, Copy)]
pub struct Tool {
    /// That of its bundled recipe, if it has one.
    pub name: &'static str,
    pub inputs: &'static str,
    /// Shell words. `$FETCHED` is the folder that holds the artifact.
    pub command: &'static str,
    /// What [`fetch`](crate::fetch::artifact) must get, unless the tool is installed.
    pub artifact: Option<&'static str>,
    /// A script that runs under `--train` first.
    pub training: Option<&'static str>,
    /// The oldest JDK that it runs on.
    pub jdk: u32,
}

pub(crate) const fn installed(name: &'static str, inputs: &'static str, command: &'static str) -> Tool {
    Tool { name, inputs, command, artifact: None, training: None, jdk: 17 }
}

impl Tool {
    pub const fn fetched(self, artifact: &'static str, command: &'static str) -> Self {
        Self { artifact: Some(artifact), command, ..self }
    }

    pub(crate) const fn trained(self, script: &'static str) -> Self {
        Self { training: Some(script), ..self }
    }

    pub const fn on(self, jdk: u32) -> Self {
        Self { jdk, ..self }
    }

    /// Whether it needs no download, and its command is there.
    pub fn is_installed(&self, jdk: &Jdk) -> bool {
        [jdk.home.join("bin"), "/usr/bin".into()].iter().any(|folder| folder.join(self.command).is_file())
    }

    pub fn suitable_jdk(&self) -> Option<&'static Jdk> {
        all_jdks().iter().find(|jdk| jdk.version >= self.jdk && jdk.can_compile())
    }

    /// Each case's exit status and script.
    pub fn cases(&self) -> Vec<(i32, String)> {
        let text =
            fs::read_to_string(folder().join(self.inputs).join(format!("{}.cases", self.name))).unwrap();
        let cases = text.lines().map(|line| line.split_once(' ').unwrap());
        cases.map(|(status, script)| (status.parse().unwrap(), script.into())).collect()
    }
}

pub const JAVAC: Tool = installed("javac", "java", "javac");
pub const SOURCE_FILE: Tool = installed("source-file", "java", "java");
pub const ECJ: Tool = installed("ecj", "java", "ecj");
pub const CLOJURE: Tool = installed("clojure", "clojure", "clojure");
pub const MAVEN: Tool = installed("maven", "maven", "mvn");
pub const ANT: Tool = installed("ant", "java", "ant");
pub const CHECKSTYLE: Tool = installed("checkstyle", "java", "checkstyle");
pub const GROOVY: Tool = installed("groovy", "groovy", "groovy");
pub const PLANTUML: Tool = installed("plantuml", "plantuml", "plantuml");
pub const SCALAC: Tool = installed("scalac", "scala", "scalac");
pub const KOTLINC: Tool = installed("kotlinc", "kotlin", "kotlinc");
pub const GOOGLE_JAVA_FORMAT: Tool = installed("google-java-format", "java", "")
    .fetched(
        "com.google.googlejavaformat:google-java-format:1.37.0:jar:all-deps",
        r#"java -jar "$FETCHED/google-java-format-all-deps.jar""#,
    )
    .on(21);
pub const KTLINT: Tool = installed("ktlint", "kotlin", "").fetched(
    "com.pinterest.ktlint:ktlint-cli:1.8.0:jar:all",
    r#"java --add-opens java.base/java.lang=ALL-UNNAMED -Xmx512m -jar "$FETCHED/ktlint-cli-all.jar""#,
);

pub const BUNDLED: [Tool; 13] = [
    JAVAC,
    SOURCE_FILE,
    ECJ,
    CLOJURE,
    MAVEN,
    ANT,
    CHECKSTYLE,
    GROOVY,
    PLANTUML,
    SCALAC,
    KOTLINC,
    GOOGLE_JAVA_FORMAT,
    KTLINT,
];

pub const CURRENT_CLOJURE: Tool = CLOJURE
    .fetched("org.clojure:clojure:1.12.7", r#"java -cp "$FETCHED/*${CLASSPATH:+:$CLASSPATH}" clojure.main"#);
pub const CURRENT_ANT: Tool = ANT.fetched(
    "org.apache.ant:ant:1.10.18",
    r#"java -cp "$FETCHED/ant-launcher.jar" -Dant.home="$FETCHED" -Dant.library.dir="$FETCHED" \
            org.apache.tools.ant.launch.Launcher -cp """#,
);
pub const CURRENT_GROOVY: Tool = GROOVY.fetched(
        "org.apache.groovy:groovy:5.1.3",
        r#"echo "load $FETCHED/*.jar" >"$HOME/starter.conf.$BASHPID"; mv -n "$HOME/starter.conf.$BASHPID" "$HOME/starter.conf"
            java -cp "$FETCHED/groovy.jar" org.codehaus.groovy.tools.GroovyStarter \
            --main groovy.ui.GroovyMain --conf "$HOME/starter.conf" --classpath ."#,
    );
pub const CURRENT_ECJ: Tool = ECJ.fetched("org.eclipse.jdt:ecj:3.46.100", r#"java -jar "$FETCHED/ecj.jar""#);
pub const CURRENT_MAVEN: Tool =
    MAVEN.fetched("org.apache.maven:apache-maven:3.9.16:tar.gz:bin", r#""$FETCHED/bin/mvn""#);
pub const CURRENT_CHECKSTYLE: Tool = CHECKSTYLE.on(21).fetched(
    "com.puppycrawl.tools:checkstyle:14.4.0",
    r#"java -cp "$FETCHED/*" com.puppycrawl.tools.checkstyle.Main"#,
);
pub const CURRENT_PLANTUML: Tool = PLANTUML.fetched(
    "net.sourceforge.plantuml:plantuml-mit:1.2026.10",
    // The JVM that has to create this folder says so.
    r#"mkdir -p "$HOME/.java/.userPrefs"
            java -Djava.util.prefs.userRoot="$HOME" -Djava.awt.headless=true -jar "$FETCHED/plantuml-mit.jar""#,
);
pub const CURRENT_SCALAC: Tool = SCALAC.fetched(
    "org.scala-lang:scala-compiler:2.13.18",
    r#"java -cp "$FETCHED/*" -Dscala.usejavacp=true scala.tools.nsc.Main"#,
);
pub const CURRENT_KOTLINC: Tool = Tool { name: "kotlin-compiler", ..KOTLINC }.fetched(
    "org.jetbrains.kotlin:kotlin-compiler:2.4.21",
    r#"ln -sn "$FETCHED" "$HOME/lib" 2>/dev/null
            java -Dkotlin.home="$HOME" -cp "$FETCHED/*" org.jetbrains.kotlin.cli.jvm.K2JVMCompiler"#,
);

/// The current release of each bundled tool.
pub const CURRENT: [Tool; 13] = [
    JAVAC,
    SOURCE_FILE,
    CURRENT_ECJ,
    CURRENT_CLOJURE,
    CURRENT_MAVEN,
    CURRENT_ANT,
    CURRENT_CHECKSTYLE,
    CURRENT_GROOVY,
    CURRENT_PLANTUML,
    CURRENT_SCALAC,
    CURRENT_KOTLINC,
    GOOGLE_JAVA_FORMAT,
    KTLINT,
];

/// It is trained on a clean build, and on one with nothing to do.
pub const MAVEN_BUILD: Tool = installed("maven-build", "maven-build", "mvn").trained(
    "cd notes; tool --offline --batch-mode compile jar:jar && tool --offline --batch-mode compile jar:jar",
);
pub const FOP: Tool = installed("fop", "fop", "fop").trained("tool -fo letter.fo -pdf letter.pdf");
pub const ANTLR: Tool = installed("antlr", "antlr", "")
    .fetched("org.antlr:antlr4:4.13.2:jar:complete", r#"java -jar "$FETCHED/antlr4-complete.jar""#)
    .trained("tool -o generated -visitor Sums.g4");
pub const SAXON: Tool = installed("saxon", "saxon", "")
    .fetched("net.sf.saxon:Saxon-HE:13.1", r#"java -cp "$FETCHED/*" net.sf.saxon.Transform"#)
    .trained("tool -s:stock.xml -xsl:stock.xsl -o:stock.html");
pub const CLOSURE: Tool = installed("closure", "closure", "")
    .fetched(
        "npm:google-closure-compiler-java:20261109.0.0",
        r#"java --sun-misc-unsafe-memory-access=allow -jar "$FETCHED/compiler.jar""#,
    )
    .trained("tool stock.js")
    .on(25);
pub const CLOSURE_NATIVE: Tool = installed("closure", "closure", "")
    .fetched("npm:google-closure-compiler-linux:20261109.0.0", r#""$FETCHED/compiler""#);

/// Tools that no recipe is for, so they are only forked exactly.
pub const GRADLE: Tool = installed("gradle", "gradle", "gradle");
pub const JRUBY: Tool = installed("jruby", "jruby", "jruby");
pub const JYTHON: Tool = installed("jython", "jython", "jython");
pub const JAR: Tool = installed("jar", "java", "jar");
pub const JAVAP: Tool = installed("javap", "java", "javap");
pub const JAVADOC: Tool = installed("javadoc", "java", "javadoc");
pub const JDEPS: Tool = installed("jdeps", "java", "jdeps");
pub const JSHELL: Tool = installed("jshell", "java", "jshell");
pub const KEYTOOL: Tool = installed("keytool", "java", "keytool");

pub(crate) fn folder() -> PathBuf {
    repository().join("tests/tools")
}
