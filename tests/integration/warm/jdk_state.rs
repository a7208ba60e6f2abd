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

/// Build plug-ins ask for updates and lists of licences, and do without an answer.
#[test]
fn reaching_for_the_network_in_vain_costs_no_sample() {
    if !thorough("a rehearsal that uses the JDK's network clients") {
        return;
    }
    let main = r#"import java.net.*; import java.nio.channels.*; import java.util.*; import java.util.concurrent.*;
        public class Main { public static void main(String[] arguments) {
          InetSocketAddress nobody = new InetSocketAddress(InetAddress.getLoopbackAddress(), 0);
          for (Callable<?> attempt : List.<Callable<?>>of(
              () -> URI.create("http://localhost:0/").toURL().openStream(),
              () -> URI.create("https://localhost:0/").toURL().openStream(),
              () -> { try (Socket socket = new Socket()) { socket.setTcpNoDelay(true); socket.connect(nobody, 100); } return 0; },
              () -> { try (var channel = SocketChannel.open()) {
                return channel.setOption(StandardSocketOptions.SO_KEEPALIVE, true).connect(nobody); } })) {
            try { attempt.call(); } catch (Exception refused) { System.out.println("no answer"); }
          } } }"#;
    each_jdk(|sandbox| {
        sandbox.compile("classes", &[], &[("Main.java", main)]);
        super::rehearsal::write_plain_recipe(sandbox, "Main");
        let run = format!("\"$@\" -cp {} Main", sandbox.path("classes").display());
        warm_up(sandbox, &run);
        assert!(runs_as_java(sandbox, &run));
    });
}
