//! Where a run could tell that a class was loaded ahead, only `--warm` loads it, and only if no run has told.

use harness::{Run, Sandbox, available, newest_jdk, thorough};

use super::*;

/// Defines its own version of a class of the library, if it has an argument.
const PATCH: &str = r#"package lib;
public class Patch { public Patch(String[] a) throws Exception {
  if (a.length > 1) java.lang.invoke.MethodHandles.lookup().defineClass(
      java.nio.file.Files.readAllBytes(java.nio.file.Path.of("v2/lib/C1.class")));
} }"#;

fn project_with(name: &str, source: &str, manifest: &str) -> Sandbox {
    let sandbox = Sandbox::default();
    write_project(&sandbox);
    sandbox.compile("extra", &[], &[(name, source)]);
    sandbox.jar("app.jar", manifest, &["-C", "v1", "app", "-C", "extra", "."]);
    sandbox
}

#[test]
fn plain_fork_is_never_served_by_a_template_that_takes_a_risk() {
    let sandbox = project_with("Patch.java", PATCH, "");
    let command = "-cp app.jar:lib.jar app.Main lib.Patch";
    let plain = learn(&sandbox, PLAIN, command);
    assert_eq!(prepared(&sandbox).0, 0);
    let warm = learn(&sandbox, WARM, command);
    assert_eq!((&warm["pid"], prepared(&sandbox).0), (&plain["pid"], LIBRARY_CLASSES + 1));
    assert!(compare(&sandbox, PLAIN, &format!("{command} now")).starts_with("1211"));
    assert_eq!(sandbox.zygotes().len(), 2);
}

#[test]
fn an_edit_that_brings_a_risk_ends_a_plain_template() {
    if !thorough("several templates") {
        return;
    }
    let sandbox = project_with("Patch.java", PATCH, "");
    shell(&sandbox, "mkdir classes; cp -r v1/app classes");
    learn(&sandbox, PLAIN, "-cp lib.jar:classes app.Main");
    assert_eq!(prepared(&sandbox).0, LIBRARY_CLASSES);
    shell(&sandbox, "cp -r extra/lib classes");
    assert!(compare(&sandbox, PLAIN, "-cp lib.jar:classes app.Main lib.Patch now").starts_with("1211"));
}

#[test]
fn a_class_that_runs_define_or_write_is_left_to_them() {
    if !thorough("several templates") {
        return;
    }
    let write = r#"import java.nio.file.*; public class Write { public Write(String[] a) throws Exception {
        Path file = Files.copy(Path.of("v2/lib/C1.class"), Path.of("gen/lib/C1.class"));
        Class.forName("lib.C1"); Files.delete(file); } }"#;
    for (name, source, arguments) in [("Patch.java", PATCH, "lib.Patch now"), ("Write.java", write, "Write")]
    {
        let sandbox = project_with(name, source, "");
        shell(&sandbox, "mkdir -p gen/lib");
        let command = format!("-cp gen:app.jar:lib.jar app.Main {arguments}");
        learn(&sandbox, WARM, &command);
        assert!(prepared(&sandbox).0 >= LIBRARY_CLASSES - 1);
        assert!(compare(&sandbox, WARM, &command).starts_with("1211"));
    }
}

#[test]
fn a_program_that_attaches_an_agent_loads_its_own_classes() {
    if !thorough("several templates") {
        return;
    }
    let agent = r#"import java.lang.instrument.*; import java.nio.file.*;
        public class Agent implements ClassFileTransformer {
          public Agent() {}
          public Agent(String[] a) throws Exception {
            com.sun.tools.attach.VirtualMachine.attach("" + ProcessHandle.current().pid()).loadAgent("app.jar");
          }
          public static void agentmain(String options, Instrumentation tool) { tool.addTransformer(new Agent()); }
          public byte[] transform(ClassLoader l, String name, Class<?> c, java.security.ProtectionDomain d, byte[] b) {
            try { return name.equals("lib/C1") ? Files.readAllBytes(Path.of("v2/lib/C1.class")) : null; }
            catch (java.io.IOException failure) { return null; }
          }
        }"#;
    let sandbox = project_with("Agent.java", agent, "Agent-Class: Agent");
    if !available("the module jdk.attach", sandbox.jdk.has_module("jdk.attach")) {
        return;
    }
    let options =
        "-Djdk.attach.allowAttachSelf -XX:+IgnoreUnrecognizedVMOptions -XX:+EnableDynamicAgentLoading";
    let command = format!("{options} -cp app.jar:lib.jar app.Main Agent");
    learn(&sandbox, WARM, &command);
    assert_eq!(prepared(&sandbox).0, 0);
    assert!(compare(&sandbox, WARM, &command).starts_with("1211"));
}

#[test]
fn a_signed_main_jar_is_loaded_ahead_only_under_warm_and_with_its_newest_signature() {
    if !thorough("signing a jar") {
        return;
    }
    let signers = r#"public class Signers { public Signers(String[] a) throws Exception {
        var signer = (java.security.cert.X509Certificate) Class.forName("lib.C0").getSigners()[0];
        System.out.println(signer.getSubjectX500Principal()); } }"#;
    let sandbox = project_with("Signers.java", signers, "");
    let sign = |jar: &str, name: &str| {
        sandbox.jar(jar, "", &["-C", "v1", ".", "-C", "extra", "."]);
        let keys = format!("-keystore {jar}.{name} -storepass secret");
        let steps = [
            ("keytool", format!("{keys} -genkeypair -alias k -keyalg EC -dname CN={name}")),
            ("jarsigner", format!("{keys} {jar} k")),
        ];
        for (tool, arguments) in steps {
            let ran = newest_jdk().tool(tool).current_dir(sandbox.path("")).args(arguments.split(' ')).run();
            assert!(ran.status.success(), "{ran:?}");
        }
    };
    sign("signed.jar", "first");
    let command = "-cp signed.jar app.Main Signers";
    learn(&sandbox, PLAIN, command);
    assert_eq!(prepared(&sandbox).0, 0);
    learn(&sandbox, WARM, command);
    assert!(prepared(&sandbox).0 >= LIBRARY_CLASSES);
    assert!(compare(&sandbox, WARM, command).starts_with("CN=first\n"));
    sign("signed.jar", "second");
    assert!(compare(&sandbox, WARM, command).starts_with("CN=second\n"));
}

#[test]
fn a_run_from_an_earlier_template_does_not_contest_the_classes_that_it_loads() {
    if !thorough("several templates") {
        return;
    }
    let wait = r#"public class Wait { public Wait(String[] a) throws Exception {
        System.out.println("waiting"); System.in.read(); } }"#;
    let sandbox = &Sandbox::default();
    write_project(sandbox);
    sandbox.compile("v1", &[], &[("Wait.java", wait)]);
    sandbox.jar("app.jar", "", &["-C", "v1", "."]);
    let command = "-cp app.jar app.Main";
    let mut early = launcher(sandbox, WARM, &format!("{command} Wait")).start();
    assert_eq!(early.line().trim(), "waiting");
    let zygote = learn(sandbox, WARM, command);
    assert!(prepared(sandbox).0 >= LIBRARY_CLASSES, "{}", sandbox.logs());
    assert!(early.finish().ok().contains("own=1"));
    compare(sandbox, WARM, command);
    assert_eq!(processes(&sandbox.settled_zygote()), processes(&zygote), "{}", sandbox.logs());
}
