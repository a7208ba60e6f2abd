//! The JDK's other commands. Each is `java` with a fixed main module, and takes VM options after `-J`.

use anyhow::{Result, ensure};
use os::failure::like_java;
use os::words::{self, Word};

use super::wildcards;
use crate::jdk::Jdk;

pub struct Tool {
    pub name: &'static str,
    main: &'static str,
    /// Whether it runs annotation processors or doclets, which may use any module of the JDK.
    needs_all_modules: bool,
    /// Whether `dir/*` is expanded in a class path among the tool's own arguments.
    expands_wildcards: bool,
}

/// These are the same from JDK 11 to 25.
pub static TOOLS: [Tool; 7] = [
    Tool::new("javac", "jdk.compiler/com.sun.tools.javac.Main").with_wildcards().with_all_modules(),
    Tool::new("javadoc", "jdk.javadoc/jdk.javadoc.internal.tool.Main").with_wildcards().with_all_modules(),
    Tool::new("javap", "jdk.jdeps/com.sun.tools.javap.Main").with_wildcards(),
    Tool::new("jdeps", "jdk.jdeps/com.sun.tools.jdeps.Main").with_wildcards(),
    Tool::new("jshell", "jdk.jshell/jdk.internal.jshell.tool.JShellToolProvider").with_wildcards(),
    Tool::new("jar", "jdk.jartool/sun.tools.jar.Main"),
    Tool::new("keytool", "java.base/sun.security.tools.keytool.Main"),
];

impl Tool {
    const fn new(name: &'static str, main: &'static str) -> Self {
        Self { name, main, needs_all_modules: false, expands_wildcards: false }
    }

    const fn with_wildcards(self) -> Self {
        Self { expands_wildcards: true, ..self }
    }

    const fn with_all_modules(self) -> Self {
        Self { needs_all_modules: true, ..self }
    }

    pub fn named(name: &[u8]) -> Option<&'static Self> {
        TOOLS.iter().find(|tool| tool.name.as_bytes() == name)
    }

    /// The VM options that come before the user's. `CLASSPATH` is for the tool to read, not for its VM.
    pub fn vm_options(&self, jdk: &Jdk, class_path: Option<Word>) -> Vec<Word> {
        let class_path =
            class_path.map(|path| [b"-Denv.class.path=", &wildcards::expand(&path)[..]].concat());
        let mut options = Vec::from_iter(class_path);
        options.push([b"-Dapplication.home=", words::of(&jdk.home)].concat());
        options.extend(self.needs_all_modules.then(|| "--add-modules=ALL-DEFAULT".into()));
        options.push("-Xms8m".into());
        options
    }

    /// The arguments for `java` that do what these do for the tool. The tool reads `@argfiles` itself.
    pub fn java_arguments(&self, arguments: &[Word]) -> Result<Vec<Word>> {
        let mut java: Vec<Word> =
            arguments.iter().filter_map(|word| word.strip_prefix(b"-J")).map(Word::from).collect();
        java.extend(["-m".into(), self.main.into()]);
        let mut rest = arguments.iter();
        while let Some(word) = rest.next() {
            ensure!(word != b"-J", like_java("Error: The -J option should not be followed by a space.", &[]));
            match word.strip_prefix(b"--class-path=") {
                Some(path) if self.expands_wildcards => {
                    java.push([b"--class-path=", &wildcards::expand(path)[..]].concat());
                }
                _ if word.starts_with(b"-J") => {}
                _ => java.push(word.clone()),
            }
            if self.expands_wildcards && matches!(words::name(word), "-cp" | "-classpath" | "--class-path") {
                java.extend(rest.next().map(|path| wildcards::expand(path)));
            }
        }
        Ok(java)
    }
}
