//! When a template is saved, and when its image is used.

use harness::{Run, Sandbox, Way, each_jdk, eventually, thorough};

use super::{ELSEWHERE, cached, can_go_elsewhere, first_run, prepare, script};
use crate::warm::rehearsal::with_recipe;

#[test]
fn a_run_with_no_zygote_is_served_from_the_image_and_has_its_own_surroundings() {
    each_jdk(|sandbox| {
        let run = with_recipe(sandbox, "fresh", "");
        let progress = prepare(sandbox, &format!("A=first {run}")).err();
        assert!(progress.contains("saved the exact") && progress.contains("saved the warm"), "{progress}");
        let other = "cd other; echo error > é; A=second \"$@\" -Da=b fixture.Tool fresh é; echo $?; cat out";
        assert_eq!(first_run(sandbox, other), "warm");
        assert_eq!(sandbox.zygotes()[0]["images"]["warm"]["state"], "restored");
    });
}

#[test]
fn a_warm_template_is_saved_without_being_asked_and_clean_deletes_it() {
    let sandbox = Sandbox::default();
    let run = with_recipe(&sandbox, "fresh", "");
    script(&sandbox, Way::Require, &["--warm"], &run).run().ok();
    eventually("it is saved", || sandbox.zygotes()[0]["images"]["warm"]["state"] == "saved");
    assert_eq!(first_run(&sandbox, &run), "warm");

    sandbox.stop();
    sandbox.launcher(&["--clean"]).env("XDG_CONFIG_HOME", sandbox.path("config")).run().ok();
    assert!(cached(&sandbox, "").is_empty() && sandbox.path("config/launcher/recipes/tool").exists());
    assert_eq!(first_run(&sandbox, &run), "direct");
}

#[test]
fn a_restored_worker_has_its_own_limits_clock_and_randomness() {
    if !thorough("the limits of a restored worker") {
        return;
    }
    let sandbox = Sandbox::default();
    prepare(&sandbox, "\"$@\" fixture.Probe cat /dev/null");
    let limits =
        "ulimit -S -f 5000; ulimit -t 900; umask 027; \"$@\" fixture.Probe child sh -c 'ulimit -a; umask'";
    assert_eq!(first_run(&sandbox, limits), "exact");

    prepare(&sandbox, "\"$@\" fixture.Saved plain");
    let random = || {
        sandbox.stop();
        script(&sandbox, Way::Direct, &["--fork"], "\"$@\" fixture.Saved plain").run().err()
    };
    assert_ne!(random(), random());
    assert_eq!(first_run(&sandbox, "A=second \"$@\" fixture.Saved plain"), "exact");
}

#[test]
fn a_copied_cache_serves_copied_jars_on_a_machine_that_has_just_booted() {
    if !thorough("images in a copied cache") {
        return;
    }
    let sandbox = Sandbox::default();
    if !can_go_elsewhere(&sandbox) {
        return;
    }
    sandbox.jar("tool.jar", "", &["-C", harness::classes(), "fixture"]);
    with_recipe(&sandbox, "fresh", "");
    let runs =
        ["fixture.Tool fresh in", "fixture.Saved plain"].map(|it| format!("\"$@\" -cp $PWD/tool.jar {it}"));
    runs.iter().for_each(|run| _ = prepare(&sandbox, run));
    let copy = r#"for it in "$LAUNCHER_CACHE_DIR" tool.jar; do mv "$it" old; cp -r old "$it"; rm -r old; done
        rm -r "$LAUNCHER_RUNTIME_DIR""#;
    sandbox.script(copy, &[]).run().ok();
    assert_eq!(runs.map(|run| first_run(&sandbox, &format!("{ELSEWHERE} {run}"))), ["warm", "exact"]);
}

#[test]
fn an_image_is_not_used_once_a_jar_has_other_content() {
    if !thorough("an image of a changed jar") {
        return;
    }
    let sandbox = Sandbox::default();
    let release = |word: &str| {
        // Those in the main class's package would be left to each run.
        let parts: String = (0..40).map(|n| format!("class P{n} {{ }} ")).collect();
        let library = format!(
            r#"package lib; {parts} public class B {{ public static String word() {{ return "{word}"; }} }}"#
        );
        let main = r#"class A { public static void main(String[] a) throws Exception {
            for (int n = 0; n < 40; n++) Class.forName("lib.P" + n);
            System.out.print(lib.B.word()); } }"#;
        sandbox.compile("classes", &[], &[("A.java", main), ("B.java", &library)]);
        sandbox.jar("new.jar", "", &["--no-compress", "-C", "classes", "."]);
        // The file keeps its inode, its size and its time of modification.
        sandbox.script("cat new.jar >app.jar; touch -d 2020-01-01 app.jar", &[]).run().ok();
    };
    let run = "\"$@\" -cp app.jar A";
    release("one");
    prepare(&sandbox, run);
    assert_eq!(first_run(&sandbox, run), "exact");
    release("two");
    assert_eq!(first_run(&sandbox, run), "direct");
    release("one");
    assert_eq!(first_run(&sandbox, run), "exact");
}

#[test]
fn the_least_recently_used_image_makes_way() {
    if !thorough("a full cache of images") {
        return;
    }
    let sandbox = Sandbox::default();
    let runs = [64, 65, 66].map(|size| format!("\"$@\" -Xmx{size}m fixture.Greeter"));
    runs[..2].iter().for_each(|run| _ = prepare(&sandbox, run));
    assert_eq!(first_run(&sandbox, &runs[0]), "exact");
    let bytes: u64 = cached(&sandbox, ".image").iter().map(|image| image.metadata().unwrap().len()).sum();
    prepare(&sandbox, &format!("LAUNCHER_MAX_CACHE={}K {}", bytes * 5 / 4 / 1024, runs[2]));
    assert_eq!(runs.map(|run| first_run(&sandbox, &run)), ["exact", "direct", "exact"]);
}

#[test]
fn a_ci_job_uses_images_and_rehearses_only_when_asked() {
    if !thorough("images in a CI job") {
        return;
    }
    let sandbox = Sandbox::default();
    let run = format!("export CI=true; {}", with_recipe(&sandbox, "fresh", ""));
    assert_eq!(first_run(&sandbox, &run), "direct");
    sandbox.settled_zygote();
    (0..3).for_each(|_| _ = script(&sandbox, Way::Direct, &["--warm"], &run).run().ok());
    assert_eq!(sandbox.zygotes()[0]["warm"]["state"], "outdated");
    prepare(&sandbox, &run);
    assert_eq!(first_run(&sandbox, &run), "warm");
}
