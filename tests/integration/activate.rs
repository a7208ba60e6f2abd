//! `--activate`, and the stand-in JDK that it builds.

use std::fs;
use std::os::unix::fs::{MetadataExt, symlink};
use std::path::{Path, PathBuf};
use std::process::Command;

use harness::{Jdk, Ran, Run, Sandbox, Way, available, built, classes, each_jdk, each_jdk_with, thorough};

/// A name that needs quoting in every shell.
const DATA: &str = r#"it's "data" $(here) \"#;
pub const ACTIVATE: &str = r#"eval "$(launcher --activate)""#;

/// A shell with the launcher on its `PATH`, and a home and a data directory of its own.
pub fn shell(sandbox: &Sandbox, name: &str, script: &str) -> Command {
    if !sandbox.path("installed/launcher").exists() {
        fs::create_dir_all(sandbox.path("installed")).unwrap();
        symlink(built("launcher"), sandbox.path("installed/launcher")).unwrap();
    }
    let mut shell = sandbox.program(name);
    shell.env("PATH", format!("{}:/usr/bin:/bin", sandbox.path("installed").display()));
    shell.env("HOME", sandbox.path("home")).args(["-c", script]);
    shell
}

fn bash(sandbox: &Sandbox, script: &str) -> Command {
    shell(sandbox, "bash", script)
}

fn stand_in(sandbox: &Sandbox, jdk: &Path) -> PathBuf {
    let script = format!("{ACTIVATE}; printf %s \"$JAVA_HOME\"");
    bash(sandbox, &script).env("JAVA_HOME", jdk).run().ok().into()
}

fn names_in(folder: &Path) -> Vec<String> {
    let names = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().file_name().into_string().unwrap());
    let mut names: Vec<_> = names.filter(|name| !name.starts_with('.')).collect();
    names.sort();
    names
}

/// The `java.home` of the VM that `java` starts.
#[track_caller]
fn java_home_of(java: &mut Command) -> PathBuf {
    let ran = java.args(["-XshowSettings:properties", "-version"]).run();
    let home = ran.err().lines().find_map(|line| line.trim().strip_prefix("java.home = ").map(PathBuf::from));
    home.unwrap_or_else(|| panic!("{ran:?}"))
}

#[test]
fn one_line_sets_up_each_shell() {
    let sandbox = Sandbox::default();
    let fish = "launcher --activate=fish | source";
    for (name, line) in [("bash", ACTIVATE), ("zsh", ACTIVATE), ("fish", ACTIVATE), ("fish", fish)] {
        if !available(name, Path::new("/usr/bin").join(name).exists()) {
            continue;
        }
        let script = format!(
            "{line}; {line}; printenv JAVA_HOME PATH LAUNCHER_OPTIONS; command -v javac
            java --fork=require -cp $FIXTURES fixture.Greeter"
        );
        let mut shell = shell(&sandbox, name, &script);
        let shown = shell.env("XDG_DATA_HOME", sandbox.path(DATA)).env("FIXTURES", classes()).run().ok();
        let [home, path, options, javac, greeting] = shown.lines().collect::<Vec<_>>()[..] else {
            panic!("{name}: {shown}")
        };
        assert!(Path::new(home).starts_with(sandbox.path(DATA)), "{name}: {home}");
        assert_eq!(
            path,
            format!("{home}/bin:{}:/usr/bin:/bin", sandbox.path("installed").display()),
            "{name}"
        );
        assert_eq!((options, javac), ("--warm", &*format!("{home}/bin/javac")), "{name}");
        assert_eq!(greeting, sandbox.run(Way::Java, &["fixture.Greeter"]).ok().trim_end());
    }
    let mut own_options = bash(&sandbox, &format!("{ACTIVATE}; printenv LAUNCHER_OPTIONS"));
    own_options.env("XDG_DATA_HOME", sandbox.path(DATA));
    let ran = own_options.env("LAUNCHER_OPTIONS", "--fork").env("JDK_JAVA_OPTIONS", "-ea").run();
    assert_eq!((ran.ok(), ran.err()), ("--fork\n".into(), String::new()));
}

#[test]
fn the_stand_in_is_a_whole_jdk_and_is_built_once() {
    let sandbox = Sandbox::default();
    let at_once: Vec<_> = (0..6).map(|_| bash(&sandbox, "launcher --activate").start()).collect();
    let lines: Vec<_> = at_once.into_iter().map(|mut running| running.finish().ok()).collect();
    assert!(lines.iter().all(|each| *each == lines[0]), "{lines:?}");

    let (home, real) = (stand_in(&sandbox, &sandbox.jdk.home), &sandbox.jdk.home);
    assert!(home.starts_with(sandbox.path("home/.local/share/launcher")));
    assert_eq!((names_in(&home), names_in(&home.join("bin"))), (names_in(real), names_in(&real.join("bin"))));
    assert!(home.join("lib/modules").is_file());
    // Wrappers find the JDK by resolving the links of `java`.
    assert_eq!(home.join("bin/java").canonicalize().unwrap(), home.join("bin/java"));

    let inodes = || ["bin/java", "lib"].map(|part| home.join(part).symlink_metadata().unwrap().ino());
    let before = inodes();
    assert_eq!((stand_in(&sandbox, &home), inodes()), (home.clone(), before));

    let java = || sandbox.program(home.join("bin/java"));
    assert_eq!(java_home_of(java().env("JAVA_HOME", "absent")), *real);
    assert_eq!(java_home_of(sandbox.launcher(&[]).env("JAVA_HOME", "").env("PATH", home.join("bin"))), *real);
    assert_eq!(java().run(), sandbox.program(real.join("bin/java")).run());
}

#[test]
fn the_stand_in_survives_upgrades() {
    let sandbox = Sandbox::default();
    let (real, current) = (&sandbox.jdk.home, sandbox.path("current"));
    sandbox.write("old/release", "JAVA_VERSION=\"11\"\n");
    sandbox.write("old/bin/rmic", "");
    symlink("old", &current).unwrap();
    // The space also takes the stand-in's tools through the shell, since a `#!` line cannot hold one.
    let install = "mkdir 'v 1' 'v 2' 'my bin'; cp installed/launcher 'v 1'; ln -s '../v 1/launcher' 'my bin'
        eval \"$('my bin/launcher' --activate)\"; printf %s \"$JAVA_HOME\"";
    let home = PathBuf::from(bash(&sandbox, install).env("JAVA_HOME", &current).run().ok());
    assert_eq!(names_in(&home.join("bin")), ["java", "rmic"]);

    let upgrade =
        "mv 'v 1/launcher' 'v 2'; ln -sf '../v 2/launcher' 'my bin'; ln -sfn \"$JAVA_HOME\" current";
    bash(&sandbox, upgrade).run().ok();
    assert_eq!(java_home_of(&mut sandbox.program(home.join("bin/java"))), *real);
    assert_eq!(stand_in(&sandbox, &home), home);
    assert_eq!(names_in(&home.join("bin")), names_in(&real.join("bin")));

    fs::remove_file(&current).unwrap();
    let path = std::env::join_paths([home.join("bin"), real.join("bin")]).unwrap();
    let mut java = sandbox.program(home.join("bin/java"));
    assert_eq!(java_home_of(java.env("JAVA_HOME", &home).env("PATH", path)), *real);
}

#[test]
fn a_data_directory_that_cannot_be_used_is_named() {
    let sandbox = Sandbox::default();
    sandbox.launcher(&["--activate"]).run().fails(1, &["set HOME or XDG_DATA_HOME"]);
    let file = sandbox.write("file", "");
    for (data, complaint) in
        [(file, "cannot build a stand-in JDK in"), (sandbox.path("a:b"), "without a colon")]
    {
        let ran = sandbox.launcher(&["--activate"]).env("XDG_DATA_HOME", &data).run();
        ran.fails(1, &[complaint, data.to_str().unwrap()]);
        assert_eq!(ran.out(), "");
    }
}

/// Runs a script with the real JDK's tools, and then with the stand-in's under each of these options.
#[track_caller]
fn assert_same_as_the_real_tools(sandbox: &Sandbox, options: &[&str], script: &str) -> Ran {
    let run = |home: &Path, options: &str| {
        let mut shell = bash(sandbox, script);
        shell.env("PATH", format!("{}/bin:/usr/bin:/bin", home.display())).env("FIXTURES", classes());
        shell.env("LAUNCHER_OPTIONS", options).run()
    };
    let (expected, home) = (run(&sandbox.jdk.home, ""), stand_in(sandbox, &sandbox.jdk.home));
    options.iter().for_each(|options| assert_eq!(run(&home, options), expected, "{options}: {script}"));
    expected
}

#[test]
fn each_tool_gives_its_vm_what_the_real_one_does() {
    if !thorough("each of the JDK's tools") {
        return;
    }
    each_jdk(|sandbox| {
        sandbox.write("lib/only.jar", "");
        for tool in ["javac", "jar", "javap", "javadoc", "jdeps", "jshell", "keytool"] {
            if !sandbox.jdk.home.join("bin").join(tool).exists() {
                continue;
            }
            let script = format!(
                "CLASSPATH='lib/*' JDK_JAVA_OPTIONS=-Dignored {tool} -J-XX:+PrintVMOptions -J-XshowSettings:all \
                 -J--dry-run -cp 'lib/*' -J-Dx=1 --class-path='lib/*' @absent -server -p 'lib/*' --fork 2>&1 |
                 grep -E ' = |Min. Heap' | grep -v launcher.pid"
            );
            let shown = assert_same_as_the_real_tools(sandbox, &[""], &script).ok();
            assert!(shown.contains("env.class.path = lib/only.jar") && shown.contains("@absent"), "{shown}");
        }
    });
}

#[test]
fn forked_tools_take_j_options_and_argfiles() {
    if !thorough("zygotes for the JDK's tools") {
        return;
    }
    each_jdk_with("javac", Jdk::can_compile, |sandbox| {
        sandbox.write("A.java", "class A { fixture.Greeter greeter; }");
        sandbox.write("arguments", "-d out\nA.java");
        let script =
            "set -e; rm -rf out lib; mkdir lib; jar -J-Xmx64m cf lib/fixtures.jar -C $FIXTURES fixture
            javac -cp 'lib/*' -J--add-opens -Jjava.base/java.lang=ALL-UNNAMED @arguments; javap -cp out A
            javac -J -version || javac --help | head -1";
        let shown = assert_same_as_the_real_tools(sandbox, &["--fork=require"], script);
        assert!(shown.ok().contains("fixture.Greeter greeter") && shown.err().contains("-J option"));
        assert_eq!(sandbox.zygotes().len(), 4);
        let direct = "LAUNCHER_LOG=info LAUNCHER_OPTIONS=--fork=require javac -J--no-fork --version";
        assert!(bash(sandbox, &format!("{ACTIVATE}; {direct}")).run().err().contains("not forked"));
    });
}

#[test]
fn another_jdk_on_the_library_path_is_put_behind_ours() {
    each_jdk(|sandbox| {
        sandbox.write("other/lib/server/libjvm.so", "");
        sandbox.compile(
            "out",
            &[],
            &[(
                "Paths.java",
                r#"public class Paths { public static void main(String[] a) { System.out.println(
                    System.getenv("LD_LIBRARY_PATH") + " " + System.getProperty("java.library.path")); } }"#,
            )],
        );
        // The argfile is a pipe, which the restart must not read again.
        let script =
            "export LD_LIBRARY_PATH=$PWD/other/lib/server JDK_JAVA_OPTIONS=-ea; java @<(echo -cp out) Paths";
        let shown = assert_same_as_the_real_tools(sandbox, &["", "--fork=require"], script).ok();
        assert!(shown.starts_with(sandbox.jdk.home.join("lib/server:").to_str().unwrap()), "{shown}");
    });
}

#[test]
fn another_user_can_use_what_a_private_home_exports() {
    let sandbox = Sandbox::default();
    let is_public = |path: &Path| path.ancestors().all(|part| part.metadata().unwrap().mode() & 1 != 0);
    if !available("root, and a JDK for all", nix::unistd::geteuid().is_root() && is_public(&sandbox.jdk.home))
    {
        return;
    }
    // The public folder is a mount of this test's own. The second launcher is out of the other user's reach.
    let script = r#"set -e; mount -t tmpfs none /var/tmp; chmod a+rx . ..; cp -rT "$FIXTURES" classes
        mkdir -m 700 home; mkdir public; cp installed/launcher public; ln public/launcher home
        chmod -R a+rX classes public; umask 077
        as_nobody() { setpriv --reuid nobody --regid nogroup --clear-groups "$@"; }
        for launcher in public/launcher home/launcher; do
            eval "$($launcher --activate)"
            as_nobody sh -c 'test -r $JAVA_HOME/release && $JAVA_HOME/bin/java -cp classes fixture.Greeter'
            java --no-fork -cp classes fixture.Greeter
        done
        rm -r home; mkdir home; chown nobody home; public/launcher --activate >/dev/null; ls -A home"#;
    let mut unshare = shell(&sandbox, "bash", r#"exec unshare --mount bash -c "$0""#);
    let ran = unshare.arg(script).env("FIXTURES", classes()).run();
    let greeting = sandbox.run(Way::Java, &["fixture.Greeter"]).ok();
    assert_eq!((ran.ok(), ran.err()), (greeting.repeat(4), String::new()));
}
