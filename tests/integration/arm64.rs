//! What only an arm64 processor can get wrong.

use harness::{Way, announce, each_jdk};

#[test]
fn threads_with_different_vector_lengths_are_revived() {
    let features = std::fs::read_to_string("/proc/cpuinfo").unwrap();
    if !features.split_whitespace().any(|feature| feature == "sve") {
        return announce("does not apply to a processor without SVE");
    }
    each_jdk(|sandbox| {
        // The process's first thread keeps the longer vectors. The program lingers until every thread has resumed.
        let arguments = ["-XX:MaxVectorSize=16", "fixture.Echo", "late-exit"];
        assert_eq!(sandbox.run(Way::Require, &arguments), sandbox.run(Way::Java, &arguments));
    });
}
