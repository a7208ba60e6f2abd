//! Has the launcher start the JVMs that a build would start with a JDK's own `java`.

use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use anyhow::Result;
use bstr::ByteSlice;
use jni::Env;
use jni::objects::{JClass, JClassLoader};
use jvm::jdk::{CHILD_OPTION, Jdk};
use os::words::{self, Word};
use registry::{BootClass, Loader, Proc, native};

use super::java::call_static;
use super::{children, overrides};

static IS_ON: AtomicBool = AtomicBool::new(false);

/// For a worker, whose template has rebound the JDK's native that starts processes.
pub fn turn_on() {
    IS_ON.store(true, SeqCst);
}

/// For a VM that is no zygote's.
pub fn turn_on_in_new_vm(env: &mut Env) -> Result<()> {
    const BINDER: &[Proc] = &[Proc::new(
        c"register_zygote_boot_Binder",
        c"zygote.boot.Binder",
        &[native! { static fn bind_natives() }],
    )];
    fn bind_natives(env: &mut Env, _: JClass) -> Result<()> {
        overrides::find_originals(env)?;
        registry::register(env, Loader::Boot, &[children::START_PROC])
    }

    natives::define_classes(env, &JClassLoader::null(), java::BOOT)?;
    registry::register(env, Loader::Boot, BINDER)?;
    call_static!(env, BootClass("zygote.boot.Binder"), "bind", "()V")?;
    turn_on();
    Ok(())
}

pub fn is_on() -> bool {
    IS_ON.load(SeqCst)
}

/// The command to start instead of this one, if it runs such a `java`, by itself or through a shell.
pub fn redirect(command: &[Word]) -> Option<Vec<Word>> {
    let launcher = std::env::current_exe().ok().filter(|file| file.is_file())?;
    redirect_to(words::of(&launcher), Jdk::can_stand_in_for, command)
}

fn redirect_to(launcher: &[u8], is_jdk: impl Fn(&Path) -> bool, command: &[Word]) -> Option<Vec<Word>> {
    let instead_of = |java: &[u8]| {
        let home =
            java.strip_suffix(b"/bin/java").filter(|it| it.starts_with(b"/") && is_jdk(words::path(it)))?;
        Some([launcher, CHILD_OPTION.as_bytes(), home].map(Word::from))
    };
    match command {
        [shell, option, script] if shell == b"/bin/sh" && option == b"-c" => {
            // Only this one shape is known to have `java` as a command: `cd DIRECTORY && java ...`.
            let (before, rest) = script.split_once_str(" && ").filter(|(before, _)| is_one_cd(before))?;
            let (java, arguments) = first_word(rest)?;
            let instead = instead_of(java).filter(|words| !words.concat().contains(&b'\''))?;
            let quoted = instead.map(|word| [b"'", &word[..], b"'"].concat()).join(&b' ');
            Some(vec![shell.clone(), option.clone(), [before, b" && ", &quoted, b" ", arguments].concat()])
        }
        [program, arguments @ ..] => Some([&instead_of(program)?, arguments].concat()),
        [] => None,
    }
}

/// With the rest of the script, if the word is in single quotes or needs none.
fn first_word(script: &[u8]) -> Option<(&[u8], &[u8])> {
    let is_plain = |word: &[u8]| word.iter().all(|it| it.is_ascii_alphanumeric() || b"/._-+@".contains(it));
    match script.strip_prefix(b"'") {
        Some(rest) => rest.split_once_str("' "),
        None => script.split_once_str(" ").filter(|(word, _)| is_plain(word)),
    }
}

fn is_one_cd(text: &[u8]) -> bool {
    match text.strip_prefix(b"cd ") {
        Some([b'\'', directory @ .., b'\'']) => !directory.contains(&b'\''),
        Some(directory) => directory.find_byteset(b"'\"\\`$;#").is_none(),
        None => false,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn redirected(command: &[&str]) -> Option<String> {
        let command: Vec<Word> = command.iter().map(|word| Word::from(*word)).collect();
        let is_jdk = |home: &Path| [Path::new("/j"), Path::new("/my j")].contains(&home);
        Some(String::from_utf8(redirect_to(b"/l", is_jdk, &command)?.join(&b'|')).unwrap())
    }

    #[test]
    fn only_a_command_that_is_a_jdks_java_changes() {
        assert_eq!(redirected(&["/j/bin/java", "A"]).unwrap(), "/l|--child-of|/j|A");
        for java in ["'/j/bin/java'", "/j/bin/java"] {
            let script = format!("cd '/a b' && {java} '-jar' /j/bin/java");
            let expected = "/bin/sh|-c|cd '/a b' && '/l' '--child-of' '/j' '-jar' /j/bin/java";
            assert_eq!(redirected(&["/bin/sh", "-c", &script]).unwrap(), expected);
        }
        let quoted = redirected(&["/bin/sh", "-c", "cd a && '/my j/bin/java' A"]).unwrap();
        assert_eq!(quoted, "/bin/sh|-c|cd a && '/l' '--child-of' '/my j' A");
        for script in [
            "cd a && /my j/bin/java A",
            "cd a && '/j/bin/java'c A",
            "cd a && /j/bin/javac A",
            "echo ' && /j/bin/java '",
            "cd ' && /j/bin/java '",
            "cd a && ls /j/bin/java",
        ] {
            assert_eq!(redirected(&["/bin/sh", "-c", script]), None, "{script}");
        }
        assert_eq!(redirected(&["/other/bin/java", "A"]), None);
    }
}
