//! After the `--activate` line, each command runs the JDK that it would run without the line.

use std::fs::{self, Permissions};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::PathBuf;

use harness::{Run, Sandbox, all_jdks, available, fetch};

use crate::activate::{ACTIVATE, shell};

/// `show` prints the JDK of `java`, and the one that a wrapper such as Maven's picks.
const PRELUDE: &str = r#"
    home_of() { "$1" -XshowSettings:properties -version 2>&1 | sed -n 's/^ *java.home = //p'; }
    show() { hash -r; home_of java; home_of "${JAVA_HOME:+$JAVA_HOME/bin/}java"; }
    prompt() { local hook; for hook in "${PROMPT_COMMAND[@]}"; do eval "$hook"; done >/dev/null; }
    export LAUNCHER_OPTIONS= JDKS=$PWD/jdks; unset JAVA_HOME"#;

/// It has two real JDKs, `jdks/a` and `jdks/b`, and `jdks/old`, whose commands are scripts.
struct Machine(Sandbox);

impl Machine {
    fn new() -> Option<Self> {
        let jdks = all_jdks();
        available("two JDKs", jdks.len() > 1).then_some(())?;
        let machine = Self(Sandbox::default());
        machine.0.write("jdks/old/jre/lib/rt.jar", "");
        machine.script("jdks/old/bin/java", "echo \"java.home = old $*\"");
        machine.script("jdks/old/bin/jcmd", "echo \"old jcmd $*\"");
        symlink(&jdks[jdks.len() - 1].home, machine.0.path("jdks/a")).unwrap();
        symlink(&jdks[0].home, machine.0.path("jdks/b")).unwrap();
        Some(machine)
    }

    fn script(&self, name: &str, text: &str) {
        let file = self.0.write(name, format!("#!/bin/sh\n{text}\n"));
        fs::set_permissions(file, Permissions::from_mode(0o755)).unwrap();
    }

    /// Returns the output, with each real JDK under its short name.
    #[track_caller]
    fn session(&self, script: &str) -> String {
        let mut shown = shell(&self.0, "bash", &format!("{PRELUDE}\n{script}")).run().ok();
        for name in ["a", "b"] {
            shown =
                shown.replace(self.0.path("jdks").join(name).canonicalize().unwrap().to_str().unwrap(), name);
        }
        shown.replace(" -XshowSettings:properties -version", "").lines().collect::<Vec<_>>().join(" ")
    }

    /// The line goes between `set_up` and `work`.
    #[track_caller]
    fn assert_follows(&self, set_up: &str, work: &str, expected: &str) {
        for line in [":", ACTIVATE] {
            assert_eq!(self.session(&format!("{set_up}\n{line}\n{work}")), expected, "with {line}");
        }
    }

    /// For a manager that switches in its prompt hook, and that has `b` for the folder `project`.
    #[track_caller]
    fn assert_follows_on_cd(&self, set_up: &str) {
        let work = "prompt; show; cd project; prompt; show; cd ..; prompt; show";
        self.assert_follows(set_up, work, "a a b b a a");
        // With the line in the hook too, wrappers stay behind the launcher.
        let hooked = format!(
            "{set_up}\nPROMPT_COMMAND+=('{ACTIVATE}')\n{work}; cd project; prompt; head -c2 $JAVA_HOME/bin/java"
        );
        assert_eq!(self.session(&hooked), "a a b b a a #!");
    }
}

#[test]
fn a_switch_that_edits_path_in_place_is_followed() {
    let Some(machine) = Machine::new() else { return };
    let set_up = r#"export JAVA_HOME=$JDKS/a PATH=$JDKS/a/bin:$PATH
        use() { PATH=${PATH//"$now"/$JDKS/$1} JAVA_HOME=$JDKS/$1 now=$JDKS/$1; }; now=$JDKS/a"#;
    let work = "show; use b; show; use old; show; jcmd 1; use a; show";
    machine.assert_follows(set_up, work, "a a b b old old old jcmd 1 a a");
    let is_ours = "use b; java --no-fork -version 2>/dev/null && echo launcher";
    assert_eq!(machine.session(&format!("{set_up}\n{ACTIVATE}\n{is_ours}")), "launcher");
}

#[test]
fn a_change_of_only_one_variable_moves_only_what_reads_it() {
    let Some(machine) = Machine::new() else { return };
    let (on_path, both) = ("PATH=$JDKS/a/bin:$PATH", "export JAVA_HOME=$JDKS/a PATH=$JDKS/a/bin:$PATH");
    machine.assert_follows(on_path, "PATH=$JDKS/b/bin:$PATH; show", "b b");
    machine.assert_follows(both, "PATH=$JDKS/b/bin:$PATH; show", "b a");
    machine.assert_follows(both, "JAVA_HOME=$JDKS/b; show", "a b");
}

#[test]
fn a_shim_decides_in_each_folder() {
    let Some(machine) = Machine::new() else { return };
    // As those of asdf and jenv do, it reads the project's file, and may fall back on the system's java.
    machine.script(
        "shims/java",
        r#"version=$(cat .version 2>/dev/null || echo a)
        [ $version = system ] && PATH=$(echo $PATH | sed 's,[^:]*/shims:,,') exec java "$@"
        exec $JDKS/$version/bin/java $(cat .options 2>/dev/null) "$@""#,
    );
    for version in ["b", "old", "system"] {
        machine.0.write(&format!("{version}/.version"), version);
    }
    machine.0.write("tuned/.options", "-Dtuned=yes");
    let (set_up, work) =
        ("PATH=$PWD/shims:$JDKS/b/bin:$PATH", "show; for to in b old system; do (cd $to; show); done");
    machine.assert_follows(set_up, work, "a a b b old old b b");
    machine.assert_follows(&format!("{set_up}; export JAVA_HOME=$JDKS/a"), work, "a a b a old a b a");
    machine.assert_follows(
        set_up,
        "cd tuned; java -XshowSettings:properties -version 2>&1 | grep -o 'tuned = .*'",
        "tuned = yes",
    );
    let launchers =
        format!("cd b; java --no-fork -version 2>/dev/null && home_of launcher; {ACTIVATE}; cd ..; show");
    assert_eq!(machine.session(&format!("{set_up}\n{ACTIVATE}\n{launchers}")), "b a a");
}

#[test]
fn a_jdk_that_is_too_old_runs_its_own_commands() {
    let Some(machine) = Machine::new() else { return };
    let set_up = "ln -sfn old jdks/current; export JAVA_HOME=$JDKS/current PATH=$JDKS/current/bin:$PATH";
    machine.assert_follows(set_up, "show; jcmd 1; ln -sfn a jdks/current; show", "old old old jcmd 1 a a");
    assert_eq!(machine.session("ln -s installed/launcher java; JAVA_HOME=$JDKS/old home_of ./java"), "old");
}

#[test]
#[ignore = "needs direnv"]
fn packaged_direnv() {
    let Some(machine) = Machine::new() else { return };
    machine.0.write("project/.envrc", "export JAVA_HOME=$JDKS/b\nPATH_add $JAVA_HOME/bin\n");
    machine.assert_follows_on_cd(
        r#"export JAVA_HOME=$JDKS/a PATH=$JDKS/a/bin:$PATH; direnv allow project; eval "$(direnv hook bash)""#,
    );
}

#[test]
#[ignore = "downloads mise"]
fn packaged_mise() {
    let Some(machine) = Machine::new() else { return };
    let mise = fetch::artifact("npm:@jdxcode/mise-linux-x64:2026.9.15").join("bin");
    machine.0.write("home/.config/mise/config.toml", "[tools]\njava = '1'\n");
    machine.0.write("project/mise.toml", "[tools]\njava = '2'\n[env]\nJAVA_TOOL_OPTIONS = '-Dtuned=yes'\n");
    let set_up = format!(
        "export PATH='{}':$PATH MISE_OFFLINE=1 MISE_DISABLE_UPDATE_WARNING=1 MISE_TRUSTED_CONFIG_PATHS=$PWD
        {{ mise link -f java@1 $JDKS/a; mise link -f java@2 $JDKS/b; mise reshim; }} >&2",
        mise.display()
    );
    machine.assert_follows_on_cd(&format!("{set_up}; eval \"$(mise activate bash)\""));
    let work = "show; cd project; show; java -version 2>&1 | grep -o tuned";
    machine.assert_follows(
        &format!("{set_up}; eval \"$(mise activate bash --shims)\""),
        work,
        "a a b b tuned",
    );
}

/// The folder of a manager that no registry has, and that the developer has installed.
fn installed(variable: &str) -> PathBuf {
    std::env::var_os(variable).unwrap_or_else(|| panic!("set {variable} to its folder")).into()
}

#[test]
#[ignore = "needs sdkman in SDKMAN_DIR"]
fn installed_sdkman() {
    let Some(machine) = Machine::new() else { return };
    machine.0.write("sdkman/etc/config", "sdkman_auto_env=true\nsdkman_healthcheck_enable=false\n");
    machine.0.write("sdkman/var/candidates", "java");
    machine.0.write("sdkman/var/platform", "linuxx64");
    machine.0.write("project/.sdkmanrc", "java=b\n");
    let set_up = format!(
        "export SDKMAN_DIR=$PWD/sdkman SDKMAN_CANDIDATES_API=file:///dev/null
        cp -r '{}'/{{bin,src}} sdkman; mkdir -p sdkman/{{ext,candidates/java}}
        ln -sfn a jdks/current; cp -PT jdks/current sdkman/candidates/java/current
        ln -sf -t sdkman/candidates/java $JDKS/{{a,b,old}}; source sdkman/bin/sdkman-init.sh",
        installed("SDKMAN_DIR").display()
    );
    machine.assert_follows_on_cd(&set_up);
    let work = "sdk use java b >&2; show; sdk use java old >&2; show; sdk use java a >&2; show";
    machine.assert_follows(&set_up, work, "b b old old a a");
}

#[test]
#[ignore = "needs jenv in JENV_ROOT"]
fn installed_jenv() {
    let Some(machine) = Machine::new() else { return };
    machine.0.write("jenv/version", "a\n");
    machine.0.write("project/.java-version", "b\n");
    let set_up = format!(
        "export JENV_ROOT=$PWD/jenv PATH='{}'/bin:$PATH; mkdir -p jenv/versions; ln -sf -t jenv/versions $JDKS/[ab]
        eval \"$(jenv init - bash)\" >&2",
        installed("JENV_ROOT").display()
    );
    machine.assert_follows_on_cd(&set_up);
    machine.session(&format!("{set_up}; jenv enable-plugin export"));
    machine.assert_follows_on_cd(&set_up);
}
