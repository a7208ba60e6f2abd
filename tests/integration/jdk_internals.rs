//! The launcher reaches into the JDK. A program must not, and a JDK that has changed must not be forked.

use harness::{Run, Sandbox, Way, each_jdk};

use crate::as_java_does;

#[test]
fn a_program_gets_no_access_that_java_denies_it() {
    let source = r#"import java.lang.reflect.*;
        public class Main {
          final Object constant = new Object();
          static boolean canOpen(String name) throws Exception {
            try {
              for (Method method : Class.forName(name).getDeclaredMethods()) if (method.trySetAccessible()) return true;
            } catch (ClassNotFoundException notForked) {}
            return false;
          }
          public static void main(String[] arguments) throws Exception {
            for (String name : arguments) System.out.println(name + " " + canOpen(name));
            System.out.println(Object.class.getModule().isOpen("java.lang", Main.class.getModule()));
            Field field = Main.class.getDeclaredField("constant");
            field.setAccessible(true);
            field.set(new Main(), "since JDK 26 this prints a warning");
          }
        }"#;
    each_jdk(|sandbox| {
        sandbox.compile("classes", &[], &[("Main.java", source)]);
        sandbox.write("classes.txt", "Main");
        let names = "zygote.fork.Internals zygote.fork.repair.Seeding jdk.internal.misc.Unsafe";
        for options in ["", "--preload classes.txt"] {
            let script = format!(
                "[[ $1 == */java ]] || set -- \"$@\" {options}; \"$@\" -cp classes Main {names} 2>&1 | sed 's/@[0-9a-f]*//'"
            );
            let shown = as_java_does(sandbox, &script);
            assert_eq!(shown.lines().filter(|line| line.ends_with(" false")).count(), 3, "{shown}");
            assert_eq!(shown.contains("WARNING: Final field"), sandbox.jdk.version >= 26, "{shown}");
        }
    });
}

#[test]
fn a_jdk_that_lacks_a_field_is_refused_by_name_and_runs_directly() {
    // It copies one of the JDK's classes, and gives a private field another name of the same length.
    let source = r#"import java.nio.file.*;
        import static java.nio.charset.StandardCharsets.ISO_8859_1;
        public class Rename { public static void main(String[] arguments) throws Exception {
          byte[] bytes = Object.class.getResourceAsStream("/java/lang/ProcessEnvironment.class").readAllBytes();
          Path copy = Files.createDirectories(Path.of("patch/java/lang")).resolve("ProcessEnvironment.class");
          Files.writeString(copy, new String(bytes, ISO_8859_1).replace("theEnvironment", "newEnvironment"), ISO_8859_1);
        }}"#;
    let sandbox = Sandbox::default();
    sandbox.compile("classes", &[], &[("Rename.java", source)]);
    sandbox.run(Way::Java, &["-cp", "classes", "Rename"]).ok();
    let words = ["--patch-module", "java.base=patch", "fixture.Greeter"];
    let reason = "cannot fork: this JDK lacks the field java.lang.ProcessEnvironment.theEnvironment";
    sandbox.run(Way::Require, &words).fails(125, &[reason]);
    assert_eq!(sandbox.command(Way::Fork, &words).run(), sandbox.run(Way::Java, &words));
}
