//! What a sample sets in the JDK is gone in a warm run, and what that run sets itself takes effect.

use std::collections::BTreeSet;

use harness::{Run, Way, each_jdk, thorough};

use super::{runs_as_java, script, warm_runs, warm_up};

#[test]
fn a_run_has_only_its_own_settings_and_identifiers() {
    if !thorough("a rehearsal that uses much of the JDK") {
        return;
    }
    each_jdk(|sandbox| {
        let samples = "[[sample]]\narguments = ['calls']\n[[sample]]\narguments = ['properties']";
        let recipe = format!(
            "format = 1\nmain_classes = ['fixture.Settings']\n{samples}\n[[sample]]\narguments = ['none']"
        );
        sandbox.write("config/launcher/recipes/settings/recipe.toml", recipe);
        let run = "\"$@\" fixture.Settings";
        warm_up(sandbox, &format!("{run} none"));
        assert!(!sandbox.logs().contains("leaves out"), "{}", sandbox.logs());
        let sockets = (sandbox.jdk.version >= 13).then_some("sockets");
        for mode in ["none", "calls", "properties", "other-properties"].into_iter().chain(sockets) {
            assert!(runs_as_java(sandbox, &format!("{run} {mode}")), "{mode}");
        }
        let before = warm_runs(sandbox);
        let identifiers = format!("{run} identifiers; {run} identifiers");
        let printed = script(sandbox, Way::Require, &["--warm"], &identifiers).run().ok();
        assert_eq!(BTreeSet::from_iter(printed.lines()).len(), printed.lines().count(), "{printed}");
        assert_eq!(warm_runs(sandbox), before + 2);
    });
}
