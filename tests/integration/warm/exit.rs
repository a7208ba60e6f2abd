//! A warm run is reported as ended before its memory is freed, and must hold nothing else by then.

use harness::{Run, Way, children_of, each_jdk, eventually, thorough};

use super::rehearsal::write_plain_recipe;
use super::{script, warm_runs, warm_up};
use crate::pid_of;

#[test]
fn its_locks_descriptors_and_mapped_files_are_free_at_once() {
    if !thorough("a dozen warm runs") {
        return;
    }
    each_jdk(|sandbox| {
        write_plain_recipe(sandbox, "fixture.Holding");
        warm_up(sandbox, "\"$@\" fixture.Holding 0");
        for (text, expected) in [
            ("\"$@\" fixture.Holding lock; echo $?", "true\n3\n"),
            ("flock outer \"$@\" fixture.Holding lock; flock -n outer echo free", "true\nfree\n"),
            (": >held; chmod +x held; \"$@\" fixture.Holding map; ./held ran", "ran\n"),
        ] {
            let repeated = format!("for _ in 1 2 3 4; do {text}; done");
            assert_eq!(script(sandbox, Way::Require, &["--warm"], &repeated).run().ok(), expected.repeat(4));
        }
        assert_eq!(warm_runs(sandbox), 12);
        let supervisor = pid_of(&sandbox.settled_zygote(), "pid");
        eventually("only two templates with two spares each are left", || children_of(supervisor).len() == 6);
    });
}
