//! The heap that a warm run starts with.

use harness::{Run, Way, each_jdk, thorough};

use super::rehearsal::write_recipe_with_argument;
use super::{runs_as_java, script, warm_up};
use crate::last_number;

#[test]
fn it_has_room_for_a_sample_or_for_what_xms_says_and_still_grows() {
    if !thorough("a rehearsal for each heap size") {
        return;
    }
    each_jdk(|sandbox| {
        for (option, sample_size, sizes) in [
            ("-XX:InitialHeapSize=256m", "0", 112..=112),
            ("-XX:InitialHeapSize=256m", "160", 150..=170),
            ("-XX:InitialHeapSize=256m", "300", 256..=256),
            ("-Xms256m", "0", 256..=256),
        ] {
            let can_shrink = sandbox.jdk.version >= 13;
            if !can_shrink && sample_size != "0" {
                continue;
            }
            write_recipe_with_argument(sandbox, "fixture.HeapSize", sample_size);
            let run = format!("\"$@\" -XX:+UseG1GC -Xmx1g {option} fixture.HeapSize");
            warm_up(sandbox, &format!("{run} 0"));
            let size = last_number(&script(sandbox, Way::Require, &["--warm"], &run).run().ok());
            assert!(
                if can_shrink { sizes.contains(&size) } else { size == 256 },
                "{option} {sample_size}: {size}"
            );
            assert!(runs_as_java(sandbox, &format!("{run} 300")));
            sandbox.launcher(&["--stop"]).run().ok();
        }
    });
}
