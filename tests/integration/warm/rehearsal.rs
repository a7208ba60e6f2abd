//! What a rehearsal may do, and what it concludes.

use std::os::unix::fs::MetadataExt;

use harness::{Run, Sandbox, Terminal, Way, each_jdk, thorough};

use super::{launcher, listed, runs_as_java, script, settled, warm_runs, warm_up};

/// Gives the user a recipe for the tool with this habit. Returns the command that runs it.
fn with_recipe(sandbox: &Sandbox, habit: &str, settings: &str) -> String {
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
fn a_run_that_differs_in_what_was_read_once_is_exact() {
    for (habit, change) in [
        ("variable", "export A=other"),
        ("property", "set -- \"$@\" -Da=other"),
        ("settings", "cd other; touch settings"),
        ("outside", "echo new > user/file"),
    ] {
        let sandbox = Sandbox::default();
        sandbox.write("user/file", "old");
        let run = with_recipe(&sandbox, habit, "");
        warm_up(&sandbox, &run);
        assert!(runs_as_java(&sandbox, &format!("cd other; B=unread {run}")), "{habit}");
        assert!(!runs_as_java(&sandbox, &format!("{change}; {run}")), "{habit}");
    }
}

#[test]
fn a_template_is_rebuilt_when_runs_keep_differing() {
    if !thorough("a second rehearsal") {
        return;
    }
    let sandbox = Sandbox::default();
    let run = with_recipe(&sandbox, "variable", "");
    warm_up(&sandbox, &run);
    assert!(!runs_as_java(&sandbox, &format!("A=new {run}")));
    warm_up(&sandbox, &format!("A=new {run}"));
    assert!(runs_as_java(&sandbox, &format!("A=new {run}")));
}

#[test]
fn a_program_that_keeps_what_no_run_can_share_is_refused() {
    if !thorough("a rehearsal for each habit") {
        return;
    }
    let sandbox = Sandbox::default();
    for (habit, reason) in [
        ("environment", "the whole environment"),
        ("directory", "keeps a path of an earlier run"),
        ("path", "keeps a path of an earlier run"),
        ("content", "read \"extra\" only once"),
        ("argument", "keeps its argument \"in\""),
        ("root", "(through fixture.Tool.root)"),
        ("registry", "(through fixture.Tool.registry)"),
        ("counter", "\"run 4\" in place of \"run 1\""),
        ("network", "tried to use the network"),
    ] {
        let run = with_recipe(&sandbox, habit, "");
        assert!(!runs_as_java(&sandbox, &run));
        assert_eq!(settled(&sandbox), "refused", "{habit}");
        assert!(listed(&sandbox)["reason"].as_str().unwrap().contains(reason), "{}", listed(&sandbox));
    }
    warm_up(&sandbox, &with_recipe(&sandbox, "argument", "harmless = ['fixture.Tool.kept']"));
    let run = with_recipe(&sandbox, "counter", "clear = ['fixture.Tool.runs']");
    warm_up(&sandbox, &run);
    assert!(runs_as_java(&sandbox, &run));
}

#[test]
fn a_refusal_is_remembered_until_all_zygotes_are_stopped() {
    let sandbox = Sandbox::default();
    let run = with_recipe(&sandbox, "network", "");
    let rehearsals_after_a_run = || {
        assert!(!runs_as_java(&sandbox, &run));
        assert_eq!(settled(&sandbox), "refused");
        let logs = sandbox.script("cat \"$LAUNCHER_RUNTIME_DIR\"/*.log", &[]).run().out();
        logs.matches("rehearsing the recipe").count()
    };
    assert_eq!([rehearsals_after_a_run(), rehearsals_after_a_run()], [1, 1]);
    launcher(&sandbox, &["--stop", &sandbox.zygotes()[0]["pid"].to_string()]).ok();
    assert_eq!(rehearsals_after_a_run(), 1, "the next zygote knows of it too");
    sandbox.stop();
    assert_eq!(rehearsals_after_a_run(), 2);
}

#[test]
fn caches_are_emptied_and_files_follow_the_directory() {
    if !thorough("a rehearsal for each kind of cache") {
        return;
    }
    for (habit, settings) in [
        ("cache", ""),
        ("base", "relocate = ['fixture.Tool.base']"),
        ("root", "relocate = ['fixture.Tool.root']"),
    ] {
        let sandbox = Sandbox::default();
        let run = with_recipe(
            &sandbox,
            habit,
            &format!("exact_arguments = ['--debug']\nfixed_options = ['-q']\n{settings}"),
        );
        warm_up(&sandbox, &run);
        assert!(runs_as_java(&sandbox, &format!("cd other; {run}")), "{habit}");
        assert!(!runs_as_java(&sandbox, &format!("{run} --debug=all")), "{habit}");
        assert!(!runs_as_java(&sandbox, &format!("{run} -q")), "{habit}");
    }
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
                r#"public class Plugin {{ static final long LOADED_IN = Boolean.getBoolean("tell") ? ProcessHandle.current().pid() : 0;
                  public static String describe(String name) throws Exception {{
                    if (Boolean.getBoolean("tell")) return "" + (LOADED_IN == 0);
                    return "v{version} " + (name.startsWith("use") ? Later.get() + Class.forName("Own").getField("V").get(null) : ""); }} }}
                class Later {{ static String get() {{ return "later "; }} }}"#
            );
            sandbox.compile("plugin", &[], &[("Plugin.java", &source)]);
            sandbox.jar("plugin.jar", "", &["-C", "plugin", "."]);
        };
        plugin(1);
        with_recipe(sandbox, "plugin", "harmless = ['Plugin.<clinit>']");
        let run = |options: &str| {
            format!("PLUGIN={} \"$@\" {options} fixture.Tool plugin in", sandbox.path("plugin.jar").display())
        };
        warm_up(sandbox, &run(""));
        assert_eq!(
            script(sandbox, Way::Require, &["--warm"], &run("-Dtell=true")).run().ok(),
            "true\n",
            "it was initialized earlier"
        );
        for project in ["a", "b"] {
            sandbox.compile(
                project,
                &[],
                &[("Own.java", &format!("public class Own {{ public static String V = \"{project}\"; }}"))],
            );
            assert!(runs_as_java(sandbox, &format!("cd {project}; echo use > in; {}", run(""))));
        }
        plugin(2);
        assert!(!runs_as_java(sandbox, &run("")));
    });
}

#[test]
fn the_jdks_one_time_warnings_and_a_terminal_are_as_under_java() {
    if !thorough("rehearsing with a terminal") {
        return;
    }
    let sandbox = Sandbox::default();
    let run = with_recipe(&sandbox, "internals", "");
    let on_terminal = |way, options: &[&str]| {
        let mut terminal = Terminal::open(&sandbox, &sandbox.words(way, options));
        let settings = "XDG_CONFIG_HOME=$PWD/config LAUNCHER_MAX_ROUNDS=3";
        terminal.press(&format!("{settings} {run}\n")).expect(Terminal::PROMPT)
    };
    let expected = on_terminal(Way::Java, &[]);
    assert!(expected.contains("console true") && expected.contains("WARNING") == (sandbox.jdk.version >= 24));
    for _ in 0..2 {
        assert_eq!(on_terminal(Way::Require, &["--warm"]), expected);
        assert_eq!(settled(&sandbox), "ready", "{}", listed(&sandbox));
    }
    assert_eq!(warm_runs(&sandbox), 1);
    assert!(!runs_as_java(&sandbox, &format!("HOME=$PWD {run}")), "a run without a terminal is exact");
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
fn write_plain_recipe(sandbox: &Sandbox, main_class: &str) {
    let recipe = format!("format = 1\nmain_classes = ['{main_class}']\n[[sample]]\narguments = ['0']\n");
    sandbox.write("config/launcher/recipes/plain/recipe.toml", recipe);
    sandbox.write("config/launcher/recipes/plain/files/unused", "");
}

#[test]
fn a_warm_heap_starts_small_unless_xms_says_otherwise_and_still_grows() {
    each_jdk(|sandbox| {
        write_plain_recipe(sandbox, "fixture.HeapSize");
        let shrunk = if sandbox.jdk.version >= 13 { "112\n" } else { "256\n" };
        for (option, size) in [("-XX:InitialHeapSize=256m", shrunk), ("-Xms256m", "256\n")] {
            let run = format!("\"$@\" -XX:+UseG1GC -Xmx1g {option} fixture.HeapSize");
            warm_up(sandbox, &format!("{run} 0"));
            assert_eq!(script(sandbox, Way::Require, &["--warm"], &run).run().ok(), size, "{option}");
            assert!(runs_as_java(sandbox, &format!("{run} 300")));
            sandbox.launcher(&["--stop"]).run().ok();
        }
    });
}

#[test]
fn compiled_code_survives_a_few_visits_to_paths_that_no_sample_took() {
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
