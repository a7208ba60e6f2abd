//! Code that is compiled ahead behaves as the interpreter does, and gives way to better code.

use harness::{Run, Sandbox, each_jdk, each_jdk_with, eventually, thorough};

use super::*;

/// Some classes are missing from `lib.jar`, or are not those that the others were compiled against.
fn write_steps(sandbox: &Sandbox) {
    let main = "package app; public class Main { public static void main(String[] a) { lib.Steps.run(a); } }";
    sandbox.compile("classes", &[], &[("Main.java", main), ("Steps.java", include_str!("Steps.java"))]);
    let changed = "package lib; class Derived {}
        class Changed { private static int madePrivate; int madeInstance() { return 1; } }";
    sandbox.compile("classes", &[], &[("Changed.java", changed)]);
    shell(sandbox, "rm classes/lib/Gone.class");
    sandbox.jar("app.jar", "", &["-C", "classes", "app"]);
    sandbox.jar("lib.jar", "", &["-C", "classes", "lib"]);
}

/// Every initializer prints, so this also shows that the template has initialized no class of the application.
#[test]
fn classes_are_initialized_and_fail_in_the_same_order_as_under_java() {
    each_jdk(|sandbox| {
        write_steps(sandbox);
        let command = "-cp app.jar:lib.jar app.Main";
        learn(sandbox, PLAIN, &format!("{command} 0 hot"));
        let (classes, methods) = prepared(sandbox);
        assert!(classes >= 15 && methods >= 10, "{classes} classes and {methods} methods");
        assert!(!sandbox.logs().contains("does without disarming"), "{}", sandbox.logs());
        for seed in 1..=5 {
            let output = compare(sandbox, PLAIN, &format!("{command} {seed}"));
            let expected =
                ["Read from", "ExceptionInInitializerError", "NoClassDefFoundError: lib/Gone", "VerifyError"];
            assert!(expected.iter().all(|text| output.contains(text)), "{output}");
            assert!(output.contains("20 gives 14 14") && !output.contains("OnlyNamed from"), "{output}");
        }
    });
}

#[test]
fn a_vm_without_c1_does_without_and_one_with_only_c1_does_not() {
    if !thorough("several zygotes") {
        return;
    }
    let sandbox = Sandbox::default();
    write_steps(&sandbox);
    for (option, compiles) in [("-XX:-TieredCompilation", false), ("-XX:TieredStopAtLevel=1", true)] {
        let command = format!("{option} -cp app.jar:lib.jar app.Main");
        learn(&sandbox, PLAIN, &format!("{command} 0 hot"));
        assert_eq!(prepared(&sandbox).1 > 0, compiles, "{option}");
        compare(&sandbox, PLAIN, &format!("{command} 1"));
        sandbox.stop();
    }
}

/// Prints the tiers of the code that its hot method has, before it is first called and once C2 has had it.
const TIERS: &str = r#"package lib;
import java.lang.management.*;
public class Tiers {
  static int hot(int n) { int sum = 0; for (int i = n % 8; i > 0; i--) sum += n % i == 0 ? i : 1; return sum; }
  static String tiers() throws Exception {
    Object list = ManagementFactory.getPlatformMBeanServer().invoke(
        new javax.management.ObjectName("com.sun.management:type=DiagnosticCommand"), "compilerCodelist", null, null);
    StringBuilder tiers = new StringBuilder();
    list.toString().lines().filter(it -> it.contains(" lib.Tiers.hot(")).forEach(it -> tiers.append(it.split(" ")[1]));
    return tiers.toString();
  }
  public Tiers(String[] a) throws Exception {
    System.out.println("first " + tiers());
    java.lang.reflect.Method hot = Tiers.class.getDeclaredMethod("hot", int.class);
    while (!tiers().contains("4")) for (int i = 0; i < 50_000; i++) hot.invoke(null, i);
    // The thread that has discarded the first code has left its stack behind.
    fixture.Overflows.inNewThreads();
    System.out.println("optimized");
    if (a.length > 1) System.in.read();
  }
}"#;

fn write_tiers(sandbox: &Sandbox) {
    write_project(sandbox);
    sandbox.compile(
        "v1",
        &[],
        &[("Tiers.java", TIERS), ("Overflows.java", include_str!("../../fixtures/fixture/Overflows.java"))],
    );
    sandbox.jar("app.jar", "", &["-C", "v1", "."]);
}

#[test]
fn a_hot_method_has_code_before_its_first_call_and_still_reaches_c2() {
    if !thorough("waiting for C2") {
        return;
    }
    each_jdk_with(
        "the module jdk.management",
        |jdk| jdk.has_module("jdk.management"),
        |sandbox| {
            write_tiers(sandbox);
            // Inside its caller's code it would need none of its own.
            let command = "-XX:CompileCommand=quiet -XX:CompileCommand=dontinline,lib.Tiers::hot -cp app.jar app.Main lib.Tiers";
            // A server is often killed, and so must have reported while it ran.
            let mut server = launcher(sandbox, PLAIN, &format!("{command} wait")).start();
            assert_eq!([server.line().trim(), server.line().trim()], ["first", "optimized"]);
            eventually("a template has compiled what the server has used", || prepared(sandbox).1 > 0);
            drop(server);
            sandbox.settled_zygote();
            assert!(launcher(sandbox, PLAIN, command).run().ok().starts_with("first 1\noptimized\n"));
        },
    );
}

#[test]
fn a_program_sees_nothing_of_whitebox() {
    let sandbox = Sandbox::default();
    write_project(&sandbox);
    let look = r#"public class Look { public Look(String[] a) throws Exception {
        var vm = java.lang.management.ManagementFactory.getPlatformMXBean(com.sun.management.HotSpotDiagnosticMXBean.class);
        System.out.println(vm.getVMOption("WhiteBoxAPI"));
        for (String name : "jdk.test.whitebox.WhiteBox sun.hotspot.WhiteBox".split(" "))
          try { System.out.println(Class.forName(name)); } catch (ClassNotFoundException absent) {}
    } }"#;
    sandbox.compile("v1", &[], &[("Look.java", look)]);
    sandbox.jar("app.jar", "", &["-C", "v1", "."]);
    let command = "-XX:+UnlockDiagnosticVMOptions -cp app.jar app.Main Look";
    learn(&sandbox, PLAIN, command);
    assert!(prepared(&sandbox).1 > 0);
    assert!(compare(&sandbox, PLAIN, command).contains("WhiteBoxAPI value: false"));
}

#[test]
fn compiled_code_holds_neither_the_templates_directory_nor_its_pid() {
    let places = r#"package lib; public class Places {
        static long pid() { return ProcessHandle.current().pid(); }
        static String file() { return new java.io.File("").getAbsolutePath() + java.nio.file.Path.of("").toAbsolutePath(); }
        public Places(String[] a) throws Exception {
          var directory = Class.forName("jdk.internal.util.StaticProperty").getMethod("userDir");
          String own = new java.io.File("/proc/self").getCanonicalFile().getName(), seen = "";
          for (int i = 0; i < 1000; i++) seen = directory.invoke(null) + " " + file() + " " + own.equals("" + pid());
          System.out.println(seen);
        } }"#;
    each_jdk(|sandbox| {
        write_project(sandbox);
        sandbox.compile("v1", &[], &[("Places.java", places)]);
        sandbox.jar("app.jar", "", &["-C", "v1", "."]);
        let exports = "--add-exports=java.base/jdk.internal.util=ALL-UNNAMED";
        let command = format!("{exports} -cp {} app.Main lib.Places", sandbox.path("app.jar").display());
        let zygote = learn(sandbox, PLAIN, &command);
        assert!(prepared(sandbox).1 > 0);
        let elsewhere = sandbox.path("v2");
        let output = launcher(sandbox, PLAIN, &command).current_dir(&elsewhere).run().ok();
        assert!(output.starts_with(&format!("{0} {0}{0} true\n", elsewhere.display())), "{output}");
        assert_eq!(sandbox.settled_zygote()["pid"], zygote["pid"]);
    });
}
