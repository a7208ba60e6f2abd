//! What a rehearsal may do, and what it concludes.

use std::io::{Read, Write};
use std::os::unix::fs::MetadataExt;

use harness::{Run, Sandbox, Terminal, Way, each_jdk, eventually, kilobytes_of, thorough};

use super::{launcher, listed, runs_as_java, script, settled, warm_runs, warm_up};

/// Gives the user a recipe for the tool with this habit. Returns the command that runs it.
pub fn with_recipe(sandbox: &Sandbox, habit: &str, settings: &str) -> String {
    let sample = format!("[[sample]]\narguments = ['{habit}', 'in']");
    let recipe = format!("format = 1\nmain_classes = ['fixture.Tool']\n{settings}\n{sample}\n");
    sandbox.write("config/launcher/recipes/tool/recipe.toml", recipe);
    for folder in ["config/launcher/recipes/tool/files", ".", "other"] {
        sandbox.write(&format!("{folder}/in"), folder);
        sandbox.write(&format!("{folder}/extra"), folder);
    }
    format!("\"$@\" fixture.Tool {habit} in")
}

#[test]
fn a_warm_run_has_its_own_surroundings_and_is_not_confined() {
    each_jdk(|sandbox| {
        let run = with_recipe(sandbox, "fresh", "");
        warm_up(sandbox, &format!("A=first {run}"));
        assert!(runs_as_java(
            sandbox,
            "cd other; echo error > é; A=second \"$@\" -Da=b fixture.Tool fresh é; echo $?; cat out"
        ));
        assert!(runs_as_java(sandbox, "\"$@\" fixture.Tool network in; \"$@\" fixture.Tool fresh missing"));
        let before = warm_runs(sandbox);
        script(sandbox, Way::Require, &[], &run).run().ok();
        assert_eq!(
            (warm_runs(sandbox), &listed(sandbox)["state"]),
            (before, &"passed".into()),
            "--fork stays exact"
        );
    });
}

#[test]
fn a_run_that_differs_in_what_the_jdk_read_once_is_exact() {
    if !thorough("another rehearsal") {
        return;
    }
    let sandbox = Sandbox::default();
    let run = with_recipe(&sandbox, "switch", "exact_arguments = ['--debug']\nfixed_options = ['-q']");
    warm_up(&sandbox, &run);
    for differing in [
        format!("set -- \"$@\" -Dorg.openjdk.java.util.stream.tripwire=false; {run}"),
        format!("{run} --debug=all"),
        format!("{run} -q"),
    ] {
        assert!(runs_as_java(&sandbox, &format!("cd other; set -- \"$@\" -Dunread=1; {run}")));
        assert!(!runs_as_java(&sandbox, &differing), "{differing}");
    }
}

#[test]
fn a_template_is_rebuilt_when_runs_keep_differing() {
    if !thorough("a second rehearsal") {
        return;
    }
    let sandbox = Sandbox::default();
    let run = with_recipe(&sandbox, "switch", "");
    warm_up(&sandbox, &run);
    let differing = format!("set -- \"$@\" -Dorg.openjdk.java.util.stream.tripwire=false; {run}");
    assert!(!runs_as_java(&sandbox, &differing));
    warm_up(&sandbox, &differing);
    assert!(runs_as_java(&sandbox, &differing));
}

#[test]
fn what_cannot_be_reset_is_refused_with_a_reason_and_advice() {
    if !thorough("a rehearsal for each habit") {
        return;
    }
    let sandbox = Sandbox::default();
    sandbox.compile("generated", &[], &[("Made.java", "package fixture; class Made {}")]);
    sandbox.write("user/file", std::fs::read(sandbox.path("generated/fixture/Made.class")).unwrap());
    sandbox.script("cc -shared -xc /dev/null -o user/file.so", &[]).run().ok();
    for (habit, reason) in [
        ("jdk-field", "hands the JDK an object of its own (fixture.Tool$"),
        ("jdk-setting", "changes the JDK in a way that cannot be undone"),
        ("jdk-property", "keeps the property \"org.openjdk.java.util.stream.tripwire\""),
        ("library", "uses native code (file.so)"),
        ("generated", "generates the class fixture.Made"),
        ("warmth", "\"checked\" in place of \"fresh\""),
        ("network", "tried to use the network"),
    ] {
        let run = with_recipe(&sandbox, habit, "");
        assert!(!runs_as_java(&sandbox, &run));
        assert_eq!(settled(&sandbox), "refused", "{habit}");
        let status = launcher(&sandbox, &["--status"]).ok();
        assert!(status.contains(reason) && status.contains("use --train"), "{status}");
        assert!(listed(&sandbox)["reason"].as_str().unwrap().contains(reason), "{}", listed(&sandbox));
    }
}

#[test]
fn a_sample_that_fails_costs_only_itself() {
    if !thorough("a rehearsal for each failing sample") {
        return;
    }
    let sandbox = Sandbox::default();
    let others =
        "[[sample]]\narguments = ['network', 'in']\n[[sample]]\narguments = ['user', 'in']\nstatus = 7";
    let run = with_recipe(&sandbox, "user", others);
    warm_up(&sandbox, &run);
    assert!(runs_as_java(&sandbox, &run));
}

#[test]
fn a_refusal_is_remembered_until_all_zygotes_are_stopped() {
    if !thorough("repeated refusals") {
        return;
    }
    let sandbox = Sandbox::default();
    let run = with_recipe(&sandbox, "network", "");
    let rehearsals_after_a_run = || {
        assert!(!runs_as_java(&sandbox, &run));
        assert_eq!(settled(&sandbox), "refused");
        sandbox.logs().matches("rehearsing the recipe").count()
    };
    assert_eq!([rehearsals_after_a_run(), rehearsals_after_a_run()], [1, 1]);
    launcher(&sandbox, &["--stop", &sandbox.zygotes()[0]["pid"].to_string()]).ok();
    assert_eq!(rehearsals_after_a_run(), 1, "the next zygote knows of it too");
    sandbox.stop();
    assert_eq!(rehearsals_after_a_run(), 2);
}

#[test]
fn no_child_process_of_a_sample_takes_a_pipes_data_changes_a_mode_or_stays() {
    if !thorough("another rehearsal") {
        return;
    }
    let sandbox = Sandbox::default();
    let (victim, queue) = (sandbox.write("user/file", ""), sandbox.path("user/file.queue"));
    sandbox.script("mkfifo user/file.queue; cp \"$(command -v sleep)\" user/file.daemon", &[]).run().ok();
    let mut queue = std::fs::File::options().read(true).write(true).open(queue).unwrap();
    queue.write_all(b"data").unwrap();
    with_recipe(&sandbox, "shell", "tolerate = ['writes']");
    let steps = r#"exec 2>/dev/null 9<"$VICTIM"; chmod 600 /proc/self/fd/9; head -c 1 "$VICTIM.queue"
        setsid "$VICTIM.daemon" 100 >/dev/null & sleep .2"#;
    sandbox.write("config/launcher/recipes/tool/files/in", steps);
    let mode = victim.metadata().unwrap().mode();
    warm_up(&sandbox, "\"$@\" fixture.Tool counter in");
    let daemons = || {
        sandbox.script("find /proc/[0-9]*/exe -lname \"$PWD/user/file.daemon\" 2>/dev/null", &[]).run().out()
    };
    eventually("no daemon is left", || daemons().is_empty());
    let mut left = [0; 8];
    let length = queue.read(&mut left).unwrap();
    assert_eq!((&left[..length], victim.metadata().unwrap().mode()), (&b"data"[..], mode));
}

/// A JVM for tests, for example, opens the counters of whichever other JVMs are running.
#[test]
fn a_template_does_not_depend_on_what_only_a_child_process_read() {
    if !thorough("a rehearsal with a child process") {
        return;
    }
    let sandbox = Sandbox::default();
    sandbox.write("user/file", "old");
    with_recipe(&sandbox, "shell", "");
    let steps = r#"case $PWD in */round-0/*) cat "$VICTIM" >/dev/null; esac"#;
    sandbox.write("config/launcher/recipes/tool/files/in", steps);
    let run = "\"$@\" fixture.Tool counter in";
    warm_up(&sandbox, run);
    sandbox.write("user/file", "changed");
    assert!(runs_as_java(&sandbox, run));
}

#[test]
fn no_rehearsal_or_check_touches_the_users_files() {
    each_jdk(|sandbox| {
        let victim = sandbox.write("user/file", "precious");
        let state = || {
            victim
                .metadata()
                .map(|found| (found.mode(), found.nlink(), found.ctime(), found.ctime_nsec()))
                .ok()
        };
        let before = state();
        // With the second recipe the denials do not end the rehearsal, so the check runs the samples too.
        for (settings, outcome) in [("", "refused"), ("tolerate = ['writes', 'paths']", "ready")] {
            with_recipe(sandbox, "vandal", settings);
            script(sandbox, Way::Require, &["--warm"], "\"$@\" fixture.Tool fresh in").run().ok();
            assert_eq!(settled(sandbox), outcome, "{}", listed(sandbox));
            assert_eq!(
                (state(), sandbox.script("ls user; cat user/file", &[]).run().ok()),
                (before, "file\nprecious".into())
            );
        }
        sandbox.stop();
        assert_eq!(state(), before);
    });
}

#[test]
fn a_new_loader_uses_its_twins_classes_but_never_a_projects() {
    if !thorough("rehearsing twin loaders") {
        return;
    }
    each_jdk(|sandbox| {
        let plugin = |version: u8| {
            let source = format!(
                r#"public class Plugin {{ static int uses;
                  public static String describe(String name) throws Exception {{
                    if (Boolean.getBoolean("tell")) return "" + (Plugin.class.getClassLoader().getDefinedPackage("used") != null);
                    new used.Used();
                    if (uses++ > 0) return "used before";
                    return "v{version} " + (name.startsWith("use") ? Later.get() + Class.forName("Own").getField("V").get(null) : ""); }} }}
                class Later {{ static String get() {{ return "later "; }} }}"#
            );
            sandbox.compile(
                "plugin",
                &[],
                &[("Plugin.java", &source), ("Used.java", "package used; public class Used {}")],
            );
            sandbox.jar("plugin.jar", "", &["-C", "plugin", "."]);
        };
        plugin(3);
        std::fs::rename(sandbox.path("plugin.jar"), sandbox.path("replacement.jar")).unwrap();
        plugin(1);
        with_recipe(sandbox, "plugin", "plain_loaders = ['java.net.URLClassLoader']");
        let run = |options: &str| {
            format!("PLUGIN={} \"$@\" {options} fixture.Tool plugin in", sandbox.path("plugin.jar").display())
        };
        warm_up(sandbox, &run(""));
        assert_eq!(
            script(sandbox, Way::Require, &["--warm"], &run("-Dtell=true")).run().ok(),
            "true\n",
            "a twin has the packages that the samples used"
        );
        for project in ["a", "b"] {
            sandbox.compile(
                project,
                &[],
                &[("Own.java", &format!("public class Own {{ public static String V = \"{project}\"; }}"))],
            );
            assert!(runs_as_java(sandbox, &format!("cd {project}; echo use > in; {}", run(""))));
        }
        sandbox.write("next.jar", "");
        let replacing =
            script(sandbox, Way::Require, &["--warm"], &run("").replace("plugin in", "plugin next.jar"));
        let before = warm_runs(sandbox);
        assert_eq!(
            ({ replacing }.run().ok(), warm_runs(sandbox)),
            ("v3 \n".into(), before + 1),
            "the run replaced the jar"
        );
        plugin(2);
        assert!(runs_as_java(sandbox, &run("")), "a changed jar costs its twin, and not the template");
    });
}

/// The JDK caches what it knows of a bean, but only softly.
#[test]
fn the_jdks_caches_keep_no_loader_of_a_rehearsed_run() {
    if !thorough("a rehearsal with beans") {
        return;
    }
    let sandbox = Sandbox::default();
    sandbox.compile(
        "user",
        &[],
        &[("Bean.java", "public class Bean { public int getSize() { return 1; } }")],
    );
    warm_up(&sandbox, &with_recipe(&sandbox, "bean", ""));
    sandbox.write(
        "in",
        r#""$JAVA_HOME"/bin/jcmd $PPID VM.class_hierarchy | grep -cE -- '-(Bean|fixture.Tool)/'"#,
    );
    let before = warm_runs(&sandbox);
    let counted = script(&sandbox, Way::Require, &["--warm"], "\"$@\" fixture.Tool shell in").run().ok();
    assert_eq!((counted.lines().next(), warm_runs(&sandbox)), (Some("1"), before + 1), "only Tool is loaded");
}

#[test]
fn the_jdks_one_time_warnings_and_a_terminal_are_as_under_java() {
    if !thorough("rehearsing with a terminal") {
        return;
    }
    each_jdk(|sandbox| {
        let run = with_recipe(sandbox, "internals", "");
        let on_terminal = |way, options: &[&str]| {
            let mut terminal = Terminal::open(sandbox, &sandbox.words(way, options));
            let settings = "XDG_CONFIG_HOME=$PWD/config LAUNCHER_MAX_ROUNDS=3";
            terminal.press(&format!("{settings} {run}\n")).expect(Terminal::PROMPT)
        };
        let expected = on_terminal(Way::Java, &[]);
        assert!(
            expected.contains("console true") && expected.contains("WARNING") == (sandbox.jdk.version >= 24)
        );
        for _ in 0..2 {
            assert_eq!(on_terminal(Way::Require, &["--warm"]), expected);
            assert_eq!(settled(sandbox), "ready", "{}", listed(sandbox));
        }
        assert_eq!(warm_runs(sandbox), 1);
        assert!(runs_as_java(sandbox, &format!("HOME=$PWD/ {run}")), "the same template serves a pipe");
    });
}

#[test]
fn a_damaged_or_newer_recipe_is_reported_and_left_alone() {
    let sandbox = Sandbox::default();
    sandbox.write("in", "");
    let file = "config/launcher/recipes/fixture.Tool/recipe.toml";
    for (text, reason) in [("format = 2\n", "its format is 2"), ("format = [", "TOML parse error")] {
        sandbox.write(file, text);
        assert!(!runs_as_java(&sandbox, "\"$@\" fixture.Tool fresh in"));
        assert!(launcher(&sandbox, &["--recipes"]).ok().lines().nth(1).unwrap().contains(reason));
        script(&sandbox, Way::Direct, &["--train"], "\"$@\" fixture.Tool counter in")
            .run()
            .fails(0, &["left as it is", reason]);
        assert_eq!(sandbox.read(file), text);
    }
}

/// Its one sample has the argument 0.
pub fn write_plain_recipe(sandbox: &Sandbox, main_class: &str) {
    write_recipe_with_argument(sandbox, main_class, "0");
}

pub fn write_recipe_with_argument(sandbox: &Sandbox, main_class: &str, argument: &str) {
    let recipe =
        format!("format = 1\nmain_classes = ['{main_class}']\n[[sample]]\narguments = ['{argument}']\n");
    sandbox.write("config/launcher/recipes/plain/recipe.toml", recipe);
    sandbox.write("config/launcher/recipes/plain/files/unused", "");
}

#[test]
fn the_exact_spares_give_up_their_pages_once_a_warm_template_serves() {
    if !thorough("a rehearsal after a survey") {
        return;
    }
    let sandbox = Sandbox::default();
    // A spare faults in only the heap that it starts with, which by default is tiny from JDK 26 on.
    let run = "\"$@\" -Xms256m fixture.HeapSize 40";
    let private_kilobytes = || -> usize {
        let spares = sandbox.settled_zygote()["spare_pids"].take();
        let pids = spares.as_array().unwrap().iter().map(|pid| pid.as_i64().unwrap() as i32);
        pids.map(|pid| kilobytes_of(pid, "Private_Dirty").unwrap_or(0)).sum()
    };
    // A template that replaces another, with what the first runs have used, needs a survey of its own.
    eventually("the spares have faulted the heap in", || {
        assert!(!runs_as_java(&sandbox, run));
        private_kilobytes() > 60 << 10
    });
    write_plain_recipe(&sandbox, "fixture.HeapSize");
    warm_up(&sandbox, run);
    eventually("the spares are small again", || private_kilobytes() < 10 << 10);
}

#[test]
#[cfg(target_arch = "x86_64")]
fn compiled_code_survives_a_few_visits_to_paths_that_no_sample_took() {
    if !thorough("a rehearsal that needs the optimizing compiler") {
        return;
    }
    each_jdk(|sandbox| {
        write_plain_recipe(sandbox, "fixture.Traps");
        let run =
            "\"$@\" -XX:CompileCommand=quiet -XX:CompileCommand=dontinline,fixture.Traps::hot fixture.Traps";
        warm_up(sandbox, &format!("{run} 0"));
        assert!(runs_as_java(sandbox, &format!("{run} 20; {run} 2000")));
        let surviving = format!("{run} 20 report; {run} 2000 report");
        assert_eq!(script(sandbox, Way::Require, &["--warm"], &surviving).run().ok(), "true\nfalse\n");
    });
}
