//! A warm run must find none of the state that the rehearsal made.

use harness::{Run, Sandbox, Way, each_jdk, each_jdk_with, eventually, thorough};

use super::rehearsal::{with_recipe, write_plain_recipe};
use super::{listed, runs_as_java, script, settled, warm_runs, warm_up};

#[test]
fn classes_threads_and_the_jdks_settings_start_as_in_a_new_jvm() {
    each_jdk(|sandbox| {
        let samples = "[[sample]]\narguments = ['one']\n[[sample]]\narguments = ['fail']";
        let recipe = format!("format = 1\nmain_classes = ['fixture.Stateful']\n{samples}\n");
        sandbox.write("config/launcher/recipes/stateful/recipe.toml", recipe);
        warm_up(sandbox, "\"$@\" fixture.Stateful one");
        for mode in ["another", "plain", "fail"] {
            assert!(runs_as_java(sandbox, &format!("\"$@\" fixture.Stateful {mode}")));
        }
    });
}

#[test]
fn what_a_program_reads_once_is_read_again_in_each_run() {
    if !thorough("a rehearsal for each habit") {
        return;
    }
    let sandbox = Sandbox::default();
    let habits = "variable property settings environment directory path content argument cache registry root base counter";
    let samples: String =
        habits.split(' ').map(|habit| format!("[[sample]]\narguments = ['{habit}', 'in']\n")).collect();
    // A stored recipe may have these keys, which have no effect.
    let keys = "clear = ['fixture.Tool.runs']\nrelocate = ['fixture.Tool.root']\ntolerate = ['paths']\n";
    warm_up(
        &sandbox,
        &with_recipe(&sandbox, "random", &format!("{keys}{samples}")).replace("random", "counter"),
    );
    sandbox.write("other/settings", "");
    for habit in habits.split(' ') {
        let run = format!("cd other; A=other \"$@\" -Da=other fixture.Tool {habit} extra");
        assert!(runs_as_java(&sandbox, &run), "{habit}");
    }
    let before = warm_runs(&sandbox);
    let [first, second] = [(); 2]
        .map(|()| script(&sandbox, Way::Require, &["--warm"], "\"$@\" fixture.Tool random in").run().ok());
    assert!(
        first.split(' ').zip(second.split(' ')).all(|(first, second)| first != second),
        "{first} {second}"
    );
    assert_eq!(warm_runs(&sandbox), before + 2);
}

#[test]
fn a_switch_on_an_enum_is_linked_again() {
    if !thorough("a rehearsal with a pattern switch") {
        return;
    }
    let source = r#"public class Main {
          enum Coin { HEADS, TAILS }
          public static void main(String[] arguments) {
            for (Coin coin : Coin.values()) System.out.println(switch (coin) { case HEADS -> "heads"; case Coin other -> "other"; });
          }
        }"#;
    each_jdk_with(
        "patterns in a switch",
        |jdk| jdk.version >= 21,
        |sandbox| {
            sandbox.compile("classes", &["--release", "21"], &[("Main.java", source)]);
            write_plain_recipe(sandbox, "Main");
            let run = "\"$@\" -cp \"$PWD/classes\" Main";
            warm_up(sandbox, run);
            assert!(runs_as_java(sandbox, run));
        },
    );
}

#[test]
fn a_class_that_no_sample_loaded_and_a_method_of_the_greatest_length_see_initialized_fields() {
    if !thorough("a rehearsal with a very long method") {
        return;
    }
    // Each statement takes 6 bytes, so the method has no room for a barrier before each.
    let long = "sum += Values.first;".repeat(8000);
    let source = format!(
        r#"public class Main {{
          static int sum;
          static void add() {{ int sum = 0; {long} Main.sum = sum; }}
          public static void main(String[] arguments) {{
            Values.argument = arguments[0];
            if (!arguments[0].equals("0")) Later.show();
            add();
            Parent.NAME.length();
            System.out.println(sum);
          }}
        }}
        class Values {{ static String argument; static int first = 3; }}
        class Parent {{ static final String NAME = "parent of " + Values.argument; }}
        class Child extends Parent {{}}
        class Later {{ static void show() {{ System.out.println(Child.NAME + Values.first); }} }}"#
    );
    let sandbox = Sandbox::default();
    sandbox.compile("classes", &[], &[("Main.java", &source)]);
    write_plain_recipe(&sandbox, "Main");
    warm_up(&sandbox, "\"$@\" -cp \"$PWD/classes\" Main 0");
    assert!(runs_as_java(&sandbox, "\"$@\" -cp \"$PWD/classes\" Main 1"));
}

#[test]
fn a_package_that_two_jars_have_is_decided_by_each_run() {
    if !thorough("a rehearsal with a split package") {
        return;
    }
    let sandbox = Sandbox::default();
    let main = r#"public class Main { public static void main(String[] arguments) throws Exception {
        System.out.println(Class.forName(arguments[0].equals("0") ? "p.A" : "p.B").getPackage().getImplementationVersion());
        if (arguments.length > 1) new java.text.SimpleDateFormat().format(0); }}"#;
    let sources =
        [("Main.java", main), ("A.java", "package p; class A {}"), ("B.java", "package p; class B {}")];
    sandbox.compile("classes", &[], &sources);
    for (jar, version, class) in
        [("main.jar", 0, "Main.class"), ("a.jar", 1, "p/A.class"), ("b.jar", 2, "p/B.class")]
    {
        sandbox.jar(jar, &format!("Implementation-Version: {version}"), &["-C", "classes", class]);
    }
    write_plain_recipe(&sandbox, "Main");
    let run = "\"$@\" -cp \"$PWD/main.jar:$PWD/a.jar:$PWD/b.jar\" Main";
    assert!(!runs_as_java(&sandbox, &format!("{run} 0")));
    assert_eq!(settled(&sandbox), "refused");
    assert!(listed(&sandbox)["reason"].as_str().unwrap().contains("versions of the package p"));

    // Learning needs a run with enough new classes.
    runs_as_java(&sandbox, &format!("{run} 0 learn"));
    eventually("classes are learned", || sandbox.settled_zygote()["learned_classes"].as_u64() > Some(0));
    assert!(!runs_as_java(&sandbox, &format!("{run} 1")));
}
