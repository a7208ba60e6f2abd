//! `--explain` says how each recent program was served, and what would make it faster.

use harness::{Run, Sandbox, Way, eventually, thorough};
use serde_json::Value;

use crate::warm::rehearsal::with_recipe;
use crate::warm::{launcher, script, settled, warm_up};

pub fn explained(sandbox: &Sandbox) -> Value {
    serde_json::from_str(&launcher(sandbox, &["--explain", "--json"]).ok()).unwrap()
}

/// With its lines joined again.
fn text(sandbox: &Sandbox) -> String {
    launcher(sandbox, &["--explain"]).ok().split_whitespace().collect::<Vec<_>>().join(" ")
}

#[test]
fn with_no_history_it_says_how_to_start() {
    let sandbox = Sandbox::default();
    assert!(text(&sandbox).contains("launcher --activate"));
    assert_eq!(explained(&sandbox), serde_json::json!([]));
}

#[test]
fn an_agent_or_a_collector_that_stands_in_the_way_is_named_with_a_remedy() {
    let sandbox = Sandbox::default();
    let agent = "public class Spy { public static void premain(String options) { } }";
    sandbox.compile("agent", &[], &[("Spy.java", agent)]);
    sandbox.jar("spy.jar", "Premain-Class: Spy\n", &["-C", "agent", "."]);
    for way in ["--fork", "--warm"] {
        sandbox.run(Way::Direct, &[way, "-javaagent:spy.jar=hunter2", "fixture.Greeter"]).ok();
        let said = text(&sandbox);
        assert!(
            said.contains("spy.jar") && said.contains("Leave the agent") && !said.contains("hunter2"),
            "{said}"
        );
        launcher(&sandbox, &["--clean"]).ok();
    }
    sandbox.run(Way::Direct, &["--warm", "-XX:+UseZGC", "fixture.Greeter"]).ok();
    assert!(text(&sandbox).contains("run directly") && text(&sandbox).contains("Remove -XX:+UseZGC"));

    // The reason outlasts later runs that were faster.
    sandbox.run(Way::Require, &["fixture.Greeter"]).ok();
    let program = &explained(&sandbox)[0];
    assert_eq!((&program["served"], &program["times"][1]["served"]), (&"forked".into(), &"directly".into()));
    assert!(program["times"][1]["median_seconds"].as_f64().unwrap() > 0.0);
    assert!(text(&sandbox).contains("Earlier ZGC"), "{}", text(&sandbox));
}

#[test]
fn a_rehearsed_tool_is_explained_after_its_zygote_has_left() {
    let sandbox = Sandbox::default();
    let run = with_recipe(&sandbox, "fresh", "");
    warm_up(&sandbox, &run);
    assert!(text(&sandbox).contains("rehearsal is not finished"), "{}", text(&sandbox));
    script(&sandbox, Way::Require, &["--warm"], &run).run().ok();
    let memory = explained(&sandbox)[0]["costs"]["memory_bytes"].as_u64().unwrap();
    sandbox.stop();
    let program = &explained(&sandbox)[0];
    assert_eq!(program["served"], "rehearsed");
    assert_eq!(program["why"][0]["reason"], "it is not saved to disk: LAUNCHER_MAX_CACHE is 0");
    assert!(memory > 0 && program["costs"]["memory_bytes"] == 0, "{program}");
    assert!(program["costs"]["background_seconds"].as_f64().unwrap() > 0.1, "{program}");
}

#[test]
fn a_rehearsal_shows_how_far_it_is_and_a_refusal_why() {
    if !thorough("another rehearsal") {
        return;
    }
    let sandbox = Sandbox::default();
    let run = with_recipe(&sandbox, "fresh", "");
    script(&sandbox, Way::Require, &["--warm"], &run).env("LAUNCHER_MAX_ROUNDS", "1000").run().ok();
    eventually("it has got on", || explained(&sandbox)[0]["background"][0]["percent"].as_u64() > Some(0));
    sandbox.stop();

    let run = with_recipe(&sandbox, "network", "");
    script(&sandbox, Way::Require, &["--warm"], &run).run().ok();
    assert_eq!(settled(&sandbox), "refused");
    let said = text(&sandbox);
    assert!(said.contains("tried to use the network") && said.contains("--train"), "{said}");
}

#[test]
fn a_jvm_is_listed_beneath_the_program_that_has_started_it() {
    let sandbox = Sandbox::default();
    let mut words = vec!["--fork".to_owned(), "fixture.Probe".into(), "child".into()];
    words.extend(sandbox.words(Way::Direct, &["--fork", "-XX:+UseZGC", "fixture.Greeter"]));
    sandbox.run(Way::Direct, &words.iter().map(String::as_str).collect::<Vec<_>>()).ok();
    let programs = explained(&sandbox);
    assert_eq!((&programs[0]["name"], &programs[1]), (&"fixture.Probe".into(), &Value::Null));
    assert_eq!(programs[0]["started"][0]["name"], "fixture.Greeter");
}

#[test]
fn no_secret_or_control_character_is_shown_and_a_damaged_record_is_skipped() {
    let sandbox = Sandbox::default();
    let source = r#"public class Bad { static { if (true) throw new IllegalStateException(System.getenv("WORD")); } }"#;
    sandbox.compile("classes", &[], &[("Bad.java", source)]);
    sandbox.write("a\u{1b}[2J\u{9b}b/preload", "Bad");
    let run = format!(
        "cd a*b; WORD=hunter2 \"$@\" -cp ../classes:{} --preload preload fixture.Greeter",
        harness::classes()
    );
    script(&sandbox, Way::Require, &[], &run).run();
    sandbox
        .script(r#"for it in "$LAUNCHER_RUNTIME_DIR"/*.journal; do echo '[{"na' >>"$it"; done"#, &[])
        .run()
        .ok();
    for arguments in [&["--explain"][..], &["--explain", "--json"]] {
        let said = launcher(&sandbox, arguments).ok();
        assert!(said.contains("IllegalStateException") && !said.contains("hunter2"), "{said}");
        assert!(said.chars().all(|letter| letter == '\n' || !letter.is_control()), "{said:?}");
    }
}
