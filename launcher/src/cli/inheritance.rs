//! Keeps options that are meant for one program from reaching the JVMs that it starts.
//!
//! `LAUNCHER_OPTIONS` is inherited. With `--warmup` in it, a child JVM's zygote would call the child's `main`
//! with the parent's arguments, and with `--train` every child would be recorded.

use os::words::{self, Word};

/// The words of the variable without those options, as its new value. `None` if it has none of them.
pub fn for_children(variable: &[Word]) -> Option<Word> {
    let (mut kept, mut words, mut has_dropped) = (Vec::new(), variable.iter(), false);
    while let Some(word) = words.next() {
        match words::split_once(word, b'=') {
            (b"--warmup" | b"--warmup-runs", None) => drop(words.next()),
            (b"--warmup" | b"--warmup-runs" | b"--train" | b"--prepare", _) => {}
            _ => {
                kept.push(quoted(word));
                continue;
            }
        }
        has_dropped = true;
    }
    has_dropped.then(|| kept.join(&b' '))
}

/// Option variables have two kinds of quotes and no escapes.
fn quoted(word: &[u8]) -> Word {
    if !word.is_empty() && word.iter().all(|byte| byte.is_ascii_graphic() && !b"'\"".contains(byte)) {
        return word.to_vec();
    }
    let pieces: Vec<Word> =
        word.split(|&byte| byte == b'\'').map(|piece| [b"'", piece, b"'"].concat()).collect();
    pieces.join(&b"\"'\""[..])
}

#[cfg(test)]
mod tests {
    use jvm::options::argfile::split_variable;

    use super::*;

    #[test]
    fn only_the_options_for_one_program_are_dropped() {
        let given =
            ["--fork", "--warmup", "w", "-Da=it's \"x\"", "--warmup-runs=3", "--train"].map(Word::from);
        let inherited = split_variable(&for_children(&given).unwrap()).unwrap();
        assert_eq!(inherited, [given[0].clone(), given[3].clone()]);
        assert_eq!(for_children(&inherited), None);
    }
}
