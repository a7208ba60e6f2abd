//! One zygote serves a program whatever the properties and the directory of its callers.

use harness::{Jdk, Run, Sandbox, Way, classes, each_jdk, each_jdk_with, thorough};

use crate::{as_java_does, compile_c};

#[test]
fn application_properties_are_set_for_each_run() {
    each_jdk(|sandbox| {
        for (before, after) in [("-Da=first", "-Db"), ("", ""), ("-Da=1 -Db='é = x'", "-Da=2 -Dc=$'\\xff'")]
        {
            as_java_does(sandbox, &format!("\"$@\" {before} -Xss2m {after} fixture.Exact properties a b c"));
        }
        assert_eq!(sandbox.zygotes().len(), 1);
        let overridden =
            as_java_does(sandbox, "_JAVA_OPTIONS=-Da=last \"$@\" -Da=1 fixture.Exact properties a");
        assert!(overridden.starts_with("[a, last, true]"));
    });
}

#[test]
fn a_relative_class_path_that_holds_no_program_does_not_tie_a_zygote() {
    each_jdk(|sandbox| {
        ["a/r", "a/lib/r", "b/lib/r"].into_iter().for_each(|file| drop(sandbox.write(file, "")));
        let fixtures = classes();
        for class_path in [format!("{fixtures}:lib:"), format!("{fixtures}:."), format!(".:{fixtures}")] {
            for directory in ["a", "b"] {
                let found = as_java_does(
                    sandbox,
                    &format!("cd {directory}; \"$@\" -cp {class_path} fixture.Exact resources r"),
                );
                assert_eq!(found.contains("/a/r"), directory == "a", "{found}");
            }
        }
        as_java_does(sandbox, "\"$@\" -cp . fixture.Missing");
        assert_eq!(
            sandbox.zygotes().len(),
            3,
            "one for each beginning of the class path, and one for the mistake"
        );
    });
}

#[test]
fn source_files_in_different_directories_share_a_zygote() {
    if !thorough("source-file mode") {
        return;
    }
    each_jdk_with("a compiler", Jdk::can_compile, |sandbox| {
        for directory in ["a", "b"] {
            let helper = format!(
                "public class Helper {{ public static String name() {{ return \"{directory}\"; }} }}"
            );
            sandbox.compile(directory, &[], &[("Helper.java", &helper)]);
            let script =
                "class S { public static void main(String[] a) { System.out.print(Helper.name()); } }";
            sandbox.write(&format!("{directory}/S.java"), script);
            let words = sandbox.bare_words(Way::Require);
            assert_eq!(
                sandbox.script(&format!("cd {directory}; \"$@\" S.java"), &words).run().ok(),
                directory
            );
        }
        assert_eq!(sandbox.zygotes().len(), 1);
    });
}

#[test]
fn the_first_callers_directory_may_be_deleted() {
    let sandbox = Sandbox::default();
    let words = sandbox.words(Way::Fork, &["fixture.Exact", "delete-directory"]);
    sandbox.script("mkdir gone; cd gone; \"$@\"", &words).run().ok();
    let zygote = sandbox.settled_zygote();
    assert!(!sandbox.path("gone").exists());
    assert!(as_java_does(&sandbox, "\"$@\" fixture.Exact properties user.dir").contains("/work, true]"));
    assert_eq!(sandbox.settled_zygote()["pid"], zygote["pid"]);
}

#[test]
fn a_socket_left_by_a_user_look_up_is_no_obstacle() {
    let sandbox = Sandbox::default();
    let library = compile_c(&sandbox, "lookup_socket.c", "lookup.so", &["-shared", "-fPIC"]);
    let script = format!("LD_PRELOAD={} \"$@\" fixture.Exact properties user.name", library.display());
    assert!(as_java_does(&sandbox, &script).starts_with("[user.name, "));
}
