//! The launcher's natives never ask a class loader of the application for a class.

use std::fs;

use harness::{Way, built, each_jdk, repository};

#[test]
fn no_native_asks_the_context_loader() {
    let plug_in = built("deps/libtest_plugin.so");
    each_jdk(|sandbox| {
        sandbox.write("warmup.txt", "warm\n");
        sandbox.write("tree/file", "");
        for (way, options) in
            [(Way::Direct, &[][..]), (Way::Require, &[]), (Way::Require, &["--warmup", "warmup.txt"])]
        {
            let program = ["--natives", plug_in.to_str().unwrap(), "fixture.Watched"];
            let ran = sandbox.run(way, &[options, &program].concat());
            assert_eq!(
                (ran.out().as_str(), ran.status.code()),
                ("4 failures, asked for []\n", Some(3)),
                "{ran:?}"
            );
        }
    });
}

/// The test above cannot reach every call, so this one reads them.
#[test]
fn no_source_passes_a_bare_class_name_to_the_jni_crate() {
    let files =
        ["launcher", "natives", "registry"].map(|folder| walkdir::WalkDir::new(repository().join(folder)));
    let files = files.into_iter().flatten().map(|entry| entry.unwrap().into_path());
    let (mut literals, mut class_names) = (0, Vec::new());
    for file in files.filter(|file| file.extension().is_some_and(|kind| kind == "rs")) {
        for after_quote in fs::read_to_string(&file).unwrap().split("jni_str!(\"").skip(1) {
            let literal = after_quote.split('"').next().unwrap();
            literals += 1;
            if literal.contains('/') && !literal.starts_with('/') {
                class_names.push(format!("{}: {literal}", file.display()));
            }
        }
    }
    assert!(literals > 0);
    assert!(class_names.is_empty(), "use registry::BootClass(\"a.b.C\") for these: {class_names:#?}");
}
