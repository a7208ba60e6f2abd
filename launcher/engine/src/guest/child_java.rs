//! Has the launcher start the JVMs that a program would start with its own JDK's `java`.

use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use bstr::ByteSlice;
use jvm::jdk::CHILD_OPTION;
use os::words::{self, Word};

static JDK: OnceLock<PathBuf> = OnceLock::new();

pub fn fork_those_of(jdk: &Path) {
    JDK.get_or_init(|| jdk.into());
}

pub fn is_on() -> bool {
    JDK.get().is_some()
}

/// The command to start instead of this one, if it runs that `java`, by itself or through a shell.
pub fn redirect(command: &[Word]) -> Option<Vec<Word>> {
    let launcher = std::env::current_exe().ok().filter(|file| file.is_file())?;
    redirect_to(words::of(&launcher), JDK.get()?, command)
}

fn redirect_to(launcher: &[u8], jdk: &Path, command: &[Word]) -> Option<Vec<Word>> {
    let java = jdk.join("bin/java");
    let (java, instead) = (words::of(&java), [launcher, CHILD_OPTION.as_bytes(), words::of(jdk)]);
    match command {
        [program, arguments @ ..] if program == java => Some([&instead.map(Word::from), arguments].concat()),
        [shell, option, script] if shell == b"/bin/sh" && option == b"-c" => {
            // Only this one shape is known to have `java` as a command: `cd DIRECTORY && java ...`.
            let (before, rest) = script.split_once_str(" && ").filter(|(before, _)| is_one_cd(before))?;
            let quoted = |word: &[u8]| [b"'", word, b"'"].concat();
            let arguments = rest.strip_prefix(&quoted(java)[..]).or_else(|| rest.strip_prefix(java))?;
            let can_be_quoted = !instead.concat().contains(&b'\'') && arguments.starts_with(b" ");
            let script = [before, b" && ", &instead.map(quoted).join(&b' '), arguments].concat();
            can_be_quoted.then(|| vec![shell.clone(), option.clone(), script])
        }
        _ => None,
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
        Some(String::from_utf8(redirect_to(b"/l", Path::new("/j"), &command)?.join(&b'|')).unwrap())
    }

    #[test]
    fn only_a_command_that_is_the_jdks_java_changes() {
        assert_eq!(redirected(&["/j/bin/java", "A"]).unwrap(), "/l|--child-of|/j|A");
        for java in ["'/j/bin/java'", "/j/bin/java"] {
            let script = format!("cd '/a b' && {java} '-jar' /j/bin/java");
            let expected = "/bin/sh|-c|cd '/a b' && '/l' '--child-of' '/j' '-jar' /j/bin/java";
            assert_eq!(redirected(&["/bin/sh", "-c", &script]).unwrap(), expected);
        }
        for script in [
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
