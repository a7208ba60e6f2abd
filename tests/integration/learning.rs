//! Loading classes ahead of a run must not show.

use harness::{Run, Sandbox, Way, newest_jdk, thorough};

/// Loads enough classes of the JDK for a zygote to build a new template.
const LOAD_MANY: &str = "java.time.ZonedDateTime.now().toString();";

fn main_class(body: &str) -> String {
    format!(
        "public class Main {{ public static void main(String[] a) throws Exception {{ {LOAD_MANY} {body} }} }}"
    )
}

/// Compares a worker with `java` in a new zygote, in one that has learned, and in one that starts from the saved list.
/// The script gets the number of the round in `$N`.
#[track_caller]
fn same_before_and_after_learning(sandbox: &Sandbox, script: &str) {
    for round in 1..=3 {
        let run = |way| sandbox.script(script, &sandbox.bare_words(way)).env("N", round.to_string()).run();
        let forked = run(Way::Require);
        let zygote = sandbox.settled_zygote();
        assert_eq!(forked.ok(), run(Way::Java).ok(), "round {round}");
        if round == 2 {
            assert!(zygote["learned_classes"].as_u64().unwrap() >= 20);
            sandbox.stop();
        }
    }
}

#[test]
fn a_class_that_the_run_writes_is_the_one_that_it_loads() {
    if !thorough("several rounds of learning") {
        return;
    }
    let sandbox = Sandbox::default();
    for n in 1..=3 {
        let generated = format!("public class Gen {{ public String toString() {{ return \"{n}\"; }} }}");
        sandbox.compile(&format!("v{n}"), &[], &[("Gen.java", &generated)]);
    }
    let body = r#"java.nio.file.Files.write(java.nio.file.Path.of("gen/Gen.class"),
            java.nio.file.Files.readAllBytes(java.nio.file.Path.of(a[0], "Gen.class")));
        System.out.print(Class.forName("Gen").getConstructor().newInstance());"#;
    sandbox.compile("classes", &[], &[("Main.java", &main_class(body))]);
    sandbox.jar("app.jar", "", &["-C", "classes", "."]);
    sandbox.jar("old.jar", "", &["-C", "v1", "."]);
    sandbox.write("gen/empty", "");
    same_before_and_after_learning(&sandbox, "\"$@\" -cp app.jar:gen:old.jar Main v$N");
}

#[test]
fn a_class_can_be_defined_before_its_first_use() {
    let sandbox = Sandbox::default();
    let body = r#"byte[] bytes = Main.class.getResourceAsStream("Target.class").readAllBytes();
        byte[] patched = new String(bytes, "ISO-8859-1").replace("original", "patched!").getBytes("ISO-8859-1");
        if (!a[0].equals("1")) java.lang.invoke.MethodHandles.lookup().defineClass(patched);
        System.out.print(Target.say());"#;
    let target = "class Target { static String say() { return \"original\"; } }";
    sandbox.compile("classes", &[], &[("Main.java", &(main_class(body) + target))]);
    sandbox.jar("app.jar", "Main-Class: Main", &["-C", "classes", "."]);
    same_before_and_after_learning(&sandbox, "\"$@\" -jar app.jar $N");
}

#[test]
fn a_package_is_not_defined_before_its_first_class_is_used() {
    let sandbox = Sandbox::default();
    let body = r#"System.out.print(ClassLoader.getSystemClassLoader().getDefinedPackage("lib")); Class.forName("lib.Lib");"#;
    sandbox.compile(
        "classes",
        &[],
        &[("Main.java", &main_class(body)), ("Lib.java", "package lib; class Lib {}")],
    );
    sandbox.jar("app.jar", "Main-Class: Main", &["-C", "classes", "."]);
    same_before_and_after_learning(&sandbox, "\"$@\" -jar app.jar");
}

#[test]
fn a_signed_jar_does_not_freeze_the_security_configuration() {
    if !thorough("signing a jar") {
        return;
    }
    let sandbox = Sandbox::default();
    let body = r#"System.setProperty("java.security.properties", "my.security"); Class.forName("lib.Lib");
        System.out.print(java.security.Security.getProperty("edited"));"#;
    sandbox.compile(
        "classes",
        &[],
        &[("Main.java", &main_class(body)), ("Lib.java", "package lib; class Lib {}")],
    );
    sandbox.jar("app.jar", "", &["-C", "classes", "Main.class"]);
    sandbox.jar("lib.jar", "", &["-C", "classes", "lib"]);
    let tool = |name: &str, arguments: &str| {
        let mut tool = newest_jdk().tool(name);
        tool.current_dir(sandbox.path(""))
            .args(["-keystore", "keys", "-storepass", "secret"])
            .args(arguments.split(' '))
            .run();
    };
    tool("keytool", "-genkeypair -alias k -keyalg EC -dname CN=test");
    tool("jarsigner", "lib.jar k");
    assert!(sandbox.script("grep -c K.SF lib.jar", &[]).run().status.success());
    same_before_and_after_learning(&sandbox, "echo edited=$N > my.security; \"$@\" -cp app.jar:lib.jar Main");
}

#[test]
fn as_many_jars_fit_as_under_java() {
    if !thorough("hundreds of jars") {
        return;
    }
    harness::each_jdk(|sandbox| {
        let sources =
            [("Main.java", &main_class("System.out.print(Last.class);")[..]), ("Last.java", "class Last {}")];
        sandbox.compile("classes", &[], &sources);
        sandbox.jar("app.jar", "", &["-C", "classes", "Main.class"]);
        sandbox.jar("last.jar", "", &["-C", "classes", "Last.class"]);
        sandbox.script("mkdir lib; for i in $(seq 200); do cp app.jar lib/$i.jar; done", &[]).run().ok();
        same_before_and_after_learning(sandbox, "ulimit -n 300; \"$@\" -cp 'app.jar:lib/*:last.jar' Main");
    });
}

#[test]
fn a_list_of_classes_that_makes_the_template_fail_is_dropped() {
    let sandbox = Sandbox::default();
    let run = || {
        // One run fits this limit, but the list below does not.
        let mut launcher = sandbox
            .command(Way::Require, &["-XX:+ExitOnOutOfMemoryError", "-XX:MaxHeapSize=8m", "fixture.Greeter"]);
        launcher.run().ok()
    };
    assert_eq!(run(), "hello\n");
    sandbox.settled_zygote();
    let files = std::fs::read_dir(sandbox.runtime_dir()).unwrap().map(|entry| entry.unwrap().path());
    let list = files
        .into_iter()
        .find(|file| file.extension().is_some_and(|kind| kind == "lock"))
        .unwrap()
        .with_extension("classes");
    sandbox.stop();
    let names: Vec<_> = (0..40_000).map(|n| format!("missing.{}{n}", "x".repeat(300))).collect();
    std::fs::write(&list, names.join("\n")).unwrap();
    assert_eq!(run(), "hello\n");
    assert_eq!((sandbox.settled_zygote()["learned_classes"].as_u64(), list.exists()), (Some(0), false));
}
