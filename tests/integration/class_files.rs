//! The editor of class files, on every class of real jars. Each instruction is moved, and the JVM must not notice.

use std::fs::File;
use std::path::Path;

use harness::{Run, Sandbox, Way, fetch, thorough};
use jvm::class_file::ClassFile;
use jvm::class_file::code::{Additions, IFNE, NOP, TooLong};

/// Links each class below a folder, which verifies it, and prints those that fail.
const VERIFIER: &str = r#"import java.nio.file.*;
    public class Verifier { public static void main(String[] arguments) throws Exception {
      Path root = Path.of(arguments[0]);
      ClassLoader loader = new java.net.URLClassLoader(new java.net.URL[] {root.toUri().toURL()});
      int linked = 0;
      for (Path file : (Iterable<Path>) Files.walk(root).filter(Files::isRegularFile).sorted()::iterator) {
        String name = root.relativize(file).toString().replace('/', '.');
        try {
          if (name.endsWith(".class") && Class.forName(name.replaceAll(".class$", ""), false, loader).getDeclaredConstructors() != null) linked++;
        } catch (LinkageError failure) {
          System.out.println(name + " " + failure.getClass());
        }
      }
      System.out.println(linked);
    } }"#;

/// The lengths differ, so that switches get every alignment.
fn padded(bytes: &[u8]) -> Vec<u8> {
    const ICONST_1: u8 = 0x04;
    let class = ClassFile::parse(bytes).unwrap();
    let mut editor = class.edit();
    for method in class.methods.iter().filter(|method| method.has_content()) {
        let instructions = class.instructions(method).unwrap();
        let insertions = instructions.iter().map(|it| (it.offset, vec![NOP; 1 + it.offset % 3])).collect();
        let additions =
            Additions { prologue: vec![ICONST_1, IFNE, 0, 3, NOP], jump_target: Some(4), insertions };
        if let Err(error) = editor.add(method, &additions) {
            assert!(error.is::<TooLong>() && instructions.len() > 4000, "{}: {error}", class.name);
        }
    }
    editor.finish().unwrap()
}

/// Unpacks the jar to `original` and `edited`, and has the JVM verify both.
fn edit_and_verify(sandbox: &Sandbox, jar: &Path) {
    let unpack = |name: &[u8], content: Vec<u8>| {
        let name = String::from_utf8_lossy(name);
        sandbox.write(&format!("original/{name}"), &content);
        sandbox.write(
            &format!("edited/{name}"),
            if name.ends_with(".class") { padded(&content) } else { content },
        );
        Ok(true)
    };
    jvm::jar::read_entries(File::open(jar).unwrap(), |name| !name.ends_with(b"/"), unpack).unwrap();
    sandbox.compile("verifier", &[], &[("Verifier.java", VERIFIER)]);
    let [original, edited] = ["original", "edited"]
        .map(|folder| sandbox.run(Way::Java, &["-cp", "verifier", "Verifier", folder]).ok());
    assert_eq!(edited, original, "{jar:?}");
    assert!(crate::last_number(original.lines().last().unwrap()) > 400, "{original}");
}

#[test]
fn an_edited_interpreter_gives_the_same_results_and_stack_traces() {
    if !thorough("a jar from Maven Central") {
        return;
    }
    let sandbox = Sandbox::default();
    edit_and_verify(&sandbox, &fetch::file("org.mozilla:rhino:1.7.15:jar"));
    let script = "print(JSON.stringify('a1b22'.split(/\\d+/).map(it => it + 1 / 3)));
        try { java.lang.Integer.parseInt('x') } catch (failure) { failure.javaException.printStackTrace() }";
    let [original, edited] = ["original", "edited"].map(|folder| {
        let words = ["-cp", folder, "org.mozilla.javascript.tools.shell.Main", "-opt", "-1", "-e", script];
        sandbox.command(Way::Java, &words).run()
    });
    assert!(original.err().contains("(Interpreter.java:"), "{original:?}");
    assert_eq!(edited, original);
}

#[test]
#[ignore = "slow, so .ci/extended runs it"]
fn every_class_of_large_jars_from_several_compilers_still_verifies() {
    for jar in [
        "org.jetbrains.kotlin:kotlin-compiler:2.2.21:jar",
        "org.scala-lang:scala-library:2.13.16:jar",
        "org.clojure:clojure:1.12.4:jar",
        "org.apache.groovy:groovy:4.0.28:jar",
        "org.eclipse.jdt:ecj:3.40.0:jar",
        // Its old class files have subroutines, and no frames.
        "xalan:xalan:2.7.1:jar",
    ] {
        edit_and_verify(&Sandbox::default(), &fetch::file(jar));
    }
}
