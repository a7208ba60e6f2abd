//! An image gives nothing away, and a bad one does no harm.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use harness::{Run, Sandbox, Way, available, each_jdk, eventually, thorough};

use super::{cached, first_run, prepare, script};
use crate::warm::rehearsal::with_recipe;

/// Whether any file in the cache has the text, with one byte for each character or with two.
fn cache_holds(sandbox: &Sandbox, text: &str) -> bool {
    let wide: Vec<_> = text.chars().map(String::from).collect();
    let mut grep = sandbox.program("grep");
    grep.env("LC_ALL", "C").args(["-rqaP", &wide.join(r"\x00?")]).arg(sandbox.cache_dir());
    grep.run().status.success()
}

#[test]
fn an_image_is_private_and_holds_no_secret_of_its_first_caller() {
    each_jdk(|sandbox| {
        with_recipe(sandbox, "settings-file", "");
        sandbox.write("user/file", "<server><password>word-from-file</password></server>");
        sandbox.write("word-from-argument", "");
        let run = "TOKEN=word-from-variable DB_PASSWORD=/tmp/word-from-path LC_API_TOKEN=word-from-locale \
                   _JAVA_KEY=word-from-java \"$@\" -Dtoken=word-from-property fixture.Tool settings-file word-from-argument";
        assert!(prepare(sandbox, run).err().contains("saved the warm"));
        assert!(cache_holds(sandbox, "fixture/Tool") && !cache_holds(sandbox, "word-from-"));
        assert_eq!(first_run(sandbox, run), "warm");
        let open_to_others =
            sandbox.program("find").arg(sandbox.cache_dir()).args(["-perm", "/077"]).run().ok();
        assert_eq!(open_to_others, "");
    });
}

#[test]
fn a_template_that_cannot_do_without_a_secret_is_not_saved() {
    if !thorough("a rehearsal that needs a secret") {
        return;
    }
    let sandbox = Sandbox::default();
    let run = with_recipe(&sandbox, "switch", "");
    let ran = prepare(
        &sandbox,
        &format!("set -- \"$@\" -Dorg.openjdk.java.util.stream.tripwire=word-from-property; {run}"),
    );
    assert!(ran.err().contains("the warm template is not saved"), "{ran:?}");
    with_recipe(
        &sandbox,
        "fresh",
        "[[sample]]\narguments = ['fresh', 'in', '--password', '/tmp/word-from-sample']",
    );
    let said = prepare(&sandbox, "\"$@\" fixture.Tool fresh in").err();
    assert!(said.contains("an argument of a sample, which may be secret"), "{said}");
    for setting in [
        "-XX:OnError=https://me:word-from-flag@host/",
        "-Djavax.net.ssl.keyStorePassword=/tmp/word-from-path",
    ] {
        let ran = script(&sandbox, Way::Direct, &["--prepare", setting], "\"$@\" fixture.Greeter").run();
        ran.fails(125, &["which may be secret"]);
    }
    assert!(!cache_holds(&sandbox, "word-from-"));
}

#[test]
fn a_damaged_or_foreign_image_is_not_loaded_and_is_made_again() {
    if !thorough("an image for each kind of damage") {
        return;
    }
    let sandbox = Sandbox::default();
    let run = with_recipe(&sandbox, "fresh", "");
    prepare(&sandbox, &run);
    let image = cached(&sandbox, "warm.image").remove(0);
    let whole = fs::read(&image).unwrap();
    let flipped = |at: usize| [&whole[..at], &[!whole[at]], &whole[at + 1..]].concat();
    let mut cases =
        vec![(whole.clone(), 0o620), (whole[..whole.len() / 2].into(), 0o600), (Vec::new(), 0o600)];
    cases.extend([3, 40, whole.len() / 2, whole.len() - 9].map(|at| (flipped(at), 0o600)));
    let put = |content: &[u8], mode| {
        sandbox.stop();
        fs::remove_file(&image).unwrap();
        fs::write(&image, content).unwrap();
        fs::set_permissions(&image, fs::Permissions::from_mode(mode)).unwrap();
    };
    // As a CI job, no run spends time on a rehearsal.
    let unrehearsed = format!("export CI=true; {run}");
    for (index, (content, mode)) in cases.iter().enumerate() {
        put(content, *mode);
        assert_eq!(first_run(&sandbox, &unrehearsed), "exact", "case {index}");
    }
    put(&whole, 0o600);
    assert_eq!(first_run(&sandbox, &unrehearsed), "warm");
    if available("root", nix::unistd::geteuid().is_root()) {
        put(&whole, 0o600);
        std::os::unix::fs::chown(&image, Some(65534), None).unwrap();
        assert_eq!(first_run(&sandbox, &unrehearsed), "exact");
    }

    put(&flipped(whole.len() / 3), 0o600);
    assert_eq!(first_run(&sandbox, &run), "exact");
    eventually("it is saved again", || sandbox.zygotes()[0]["images"]["warm"]["state"] == "saved");
    assert_eq!(first_run(&sandbox, &run), "warm");
}

#[test]
fn a_full_disk_leaves_no_part_of_an_image() {
    let sandbox = Sandbox::default();
    if !available("mount namespaces", sandbox.program("unshare").args(["-m", "true"]).run().status.success())
    {
        return;
    }
    let text = r#"mkdir "$LAUNCHER_CACHE_DIR"; unshare --mount bash -c '
        mount -t tmpfs -o size=2m,mode=700 small "$LAUNCHER_CACHE_DIR"
        "$@" fixture.Greeter; status=$?; "$1" --stop >&2; find "$LAUNCHER_CACHE_DIR" -type f; exit $status' bash "$@""#;
    let ran = script(&sandbox, Way::Direct, &["--prepare"], text).run();
    ran.fails(125, &["No space left on device", "no image was saved"]);
    assert_eq!(ran.out(), "hello\n");
}
