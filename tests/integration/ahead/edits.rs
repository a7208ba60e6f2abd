//! A run always sees the newest bytes, and an edit of the project's own classes costs no template.

use harness::{Run, Sandbox, each_jdk, eventually, thorough};

use super::*;

#[test]
fn a_class_directory_may_change_before_its_dependencies() {
    each_jdk(|sandbox| {
        write_project(sandbox);
        let command = "-cp classes:lib.jar app.Main";
        shell(sandbox, "mkdir classes; cp -r v1/app classes");
        let first = learn(sandbox, WARM, command);
        assert_eq!(prepared(sandbox).0, LIBRARY_CLASSES);
        for (edit, expected) in [
            ("cp v2/app/web/Own.class classes/app/web", "own=2 main=1"),
            ("cp v2/app/Main.class classes/app", "own=2 main=2"),
            ("rm classes/app/web/Own.class; touch classes/note", "true own=- main=2"),
            ("rm -r classes; mkdir other; cp -r v1/app other; ln -s other classes", "false own=1 main=1"),
        ] {
            shell(sandbox, edit);
            assert!(compare(sandbox, WARM, command).trim_end().ends_with(expected), "{edit}");
            assert_eq!(processes(&sandbox.settled_zygote()), processes(&first), "{edit}");
        }
        // The template cannot give up a class, so each of these costs one.
        for (edit, expected) in [
            ("mkdir classes/lib; cp v2/lib/C1.class classes/lib", "1211"),
            ("cp v2/lib/C0.class classes/lib; rm classes/lib/C1.class", "2111"),
        ] {
            shell(sandbox, edit);
            assert!(compare(sandbox, WARM, command).starts_with(expected), "{edit}");
            assert_eq!(sandbox.settled_zygote()["pid"], first["pid"], "{edit}");
        }
    });
}

#[test]
fn a_rebuilt_jar_keeps_its_template() {
    if !thorough("several builds of a jar") {
        return;
    }
    each_jdk(|sandbox| {
        write_project(sandbox);
        for (manifest, dependencies) in [("Class-Path: lib.jar", &[][..]), ("", &["-C", "v1", "lib"])] {
            let build = |version, options: &[&str]| {
                let content = [options, &["-C", version, "app"], dependencies].concat();
                sandbox.jar("new.jar", &format!("Main-Class: app.Main\n{manifest}"), &content);
            };
            build("v1", &[]);
            shell(sandbox, "mv new.jar app.jar");
            let first = learn(sandbox, PLAIN, "-jar app.jar");
            assert_eq!(prepared(sandbox).0, LIBRARY_CLASSES);
            // The JDK takes a jar with the same inode and time for the same jar.
            let overwrite = "touch -r app.jar time; cat new.jar >app.jar; touch -r time app.jar";
            for (version, options, install) in
                [("v2", &["--no-compress"][..], overwrite), ("v1", &[], "mv new.jar app.jar")]
            {
                build(version, options);
                shell(sandbox, install);
                assert!(compare(sandbox, PLAIN, "-jar app.jar").contains(&format!("own={}", &version[1..])));
                assert_eq!(processes(&sandbox.settled_zygote()), processes(&first), "{manifest}");
            }
            sandbox.stop();
            std::fs::remove_dir_all(sandbox.runtime_dir()).unwrap();
        }
    });
}

#[test]
fn a_changed_dependency_costs_one_template() {
    if !thorough("several templates") {
        return;
    }
    let sandbox = Sandbox::default();
    write_project(&sandbox);
    sandbox.jar("app.jar", "", &["-C", "v1", "app"]);
    let command = "-cp app.jar:early.jar:lib.jar:late.jar app.Main";
    let first = learn(&sandbox, PLAIN, command);
    sandbox.jar("lib.jar", "Implementation-Version: 2.0", &["-C", "v2", "lib"]);
    assert!(compare(&sandbox, PLAIN, command).starts_with("2222"));
    let second = sandbox.settled_zygote();
    assert_eq!((&second["pid"], prepared(&sandbox).0), (&first["pid"], LIBRARY_CLASSES));
    compare(&sandbox, PLAIN, command);
    assert_eq!(processes(&sandbox.settled_zygote()), processes(&second));

    // Only the class's origin differs, then only its package, and then one is gone.
    shell(&sandbox, "mv lib.jar late.jar");
    assert!(compare(&sandbox, PLAIN, command).contains("late.jar 2.0"));
    sandbox.settled_zygote();
    sandbox.jar("early.jar", "Implementation-Version: 3.0", &["-C", "v2", "lib/C0.class"]);
    assert!(compare(&sandbox, PLAIN, command).contains("early.jar 3.0"));
    shell(&sandbox, "rm late.jar");
    assert!(compare(&sandbox, PLAIN, command).starts_with("2---"));
}

#[test]
fn a_dependency_with_a_new_name_needs_no_new_learning() {
    if !thorough("several zygotes") {
        return;
    }
    let sandbox = Sandbox::default();
    write_project(&sandbox);
    sandbox.jar("app.jar", "", &["-C", "v1", "app"]);
    learn(&sandbox, PLAIN, "-cp app.jar:lib.jar app.Main");
    sandbox.stop();
    sandbox.jar("lib-2.jar", "", &["-C", "v2", "lib"]);
    assert!(compare(&sandbox, PLAIN, "-cp app.jar:lib-2.jar app.Main").starts_with("2222"));
    sandbox.settled_zygote();
    assert_eq!((sandbox.logs().matches("is ready").count(), prepared(&sandbox).0), (3, LIBRARY_CLASSES));
}

#[test]
fn a_jar_that_becomes_another_program_or_none_is_started_as_java_would() {
    if !thorough("a zygote for each change") {
        return;
    }
    let sandbox = Sandbox::default();
    write_project(&sandbox);
    sandbox.jar("good.jar", "Main-Class: app.Main\nClass-Path: lib.jar", &["-C", "v1", "app"]);
    sandbox.jar("other.jar", "Main-Class: app.Absent\nClass-Path: lib.jar", &["-C", "v1", "app"]);
    sandbox.jar("alone.jar", "Main-Class: app.Main", &["-C", "v1", "app"]);
    for change in ["cp other.jar app.jar", "cp alone.jar app.jar", "echo broken >app.jar", "rm app.jar"] {
        shell(&sandbox, "cp good.jar app.jar");
        learn(&sandbox, PLAIN, "-jar app.jar");
        shell(&sandbox, change);
        assert!(!compare(&sandbox, PLAIN, "-jar app.jar").contains("own="), "{change}");
    }
}

#[test]
fn a_costly_template_is_kept_and_follows_edits_after_its_restore() {
    if !thorough("a large template and its image") {
        return;
    }
    let sandbox = Sandbox::default();
    write_project(&sandbox);
    let many = r#"public class Many { public Many(String[] a) throws Exception {
        for (int i = 0; i < 500; i++) Class.forName("big.Big$C" + i); } }"#;
    let nested: String = (0..500).map(|n| format!("static class C{n} {{}}")).collect();
    sandbox.compile(
        "extra",
        &[],
        &[("Many.java", many), ("Big.java", &format!("package big; class Big {{ {nested} }}"))],
    );
    let build = |version| sandbox.jar("app.jar", "", &["-C", version, "app", "-C", "extra", "."]);
    let run = || {
        launcher(&sandbox, PLAIN, "-cp app.jar:lib.jar app.Main Many")
            .env_remove("LAUNCHER_MAX_CACHE")
            .run()
            .ok()
    };
    let image = || sandbox.settled_zygote()["images"]["exact"]["state"].clone();
    build("v1");
    run();
    eventually("the template is saved", || image() == "saved");
    sandbox.stop();
    build("v2");
    assert!(run().ends_with("own=2 main=2\n"));
    assert_eq!(image(), "restored");
    sandbox.stop();
    sandbox.jar("lib.jar", "", &["-C", "v2", "lib"]);
    assert!(run().starts_with("2222"));
    eventually("the new template is saved", || image() == "saved");
}

#[test]
fn a_dependencys_class_that_extends_one_of_the_projects_costs_no_rebuild() {
    if !thorough("several templates") {
        return;
    }
    let sandbox = &Sandbox::default();
    write_project(sandbox);
    let derived = "package lib; public class Derived extends app.web.Own { public Derived(String[] a) {} }";
    sandbox.compile("v1", &["-cp", "v1"], &[("Derived.java", derived)]);
    sandbox.jar("app.jar", "", &["-C", "v1", "."]);
    let command = "-cp app.jar app.Main lib.Derived";
    let zygote = learn(sandbox, PLAIN, command);
    assert_eq!(prepared(sandbox).0, LIBRARY_CLASSES);
    assert_eq!(processes(&learn(sandbox, PLAIN, command)), processes(&zygote));
}
