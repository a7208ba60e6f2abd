//! The two ways `java` splits text into words: `@argfiles` and option variables.

use os::words::Word;

const BLANK: &[u8] = b" \t\x0c\r\n";
const LINE_END: &[u8] = b"\r\n";

fn skip_while(text: &[u8], skipped: impl Fn(&u8) -> bool) -> &[u8] {
    &text[text.iter().take_while(|byte| skipped(byte)).count()..]
}

/// Splits an argument file, with `java`'s quirks: a line end closes a quote, backslashes work only
/// inside quotes, and a `#` within a word discards the unquoted text just before it.
pub fn split(mut text: &[u8]) -> Vec<Word> {
    let mut words = Vec::new();
    // What is sure to be part of the next word. It outlasts a comment.
    let mut kept: Option<Word> = None;
    loop {
        text = skip_while(text, |byte| BLANK.contains(byte));
        if text.is_empty() {
            return words;
        }
        loop {
            let rest = skip_while(text, |byte| !BLANK.contains(byte) && !b"#'\"".contains(byte));
            let bare = &text[..text.len() - rest.len()];
            if rest.starts_with(b"#") {
                text = skip_while(rest, |byte| !LINE_END.contains(byte));
                break;
            }
            keep(&mut kept, bare);
            match rest {
                [] => {
                    words.extend(kept.map(until_nul));
                    return words;
                }
                [quote @ (b'\'' | b'"'), inside @ ..] => match quoted(inside, *quote, &mut kept) {
                    Some(after) => text = after,
                    None => return words,
                },
                [_, after @ ..] => {
                    words.push(until_nul(kept.take().unwrap_or_default()));
                    text = after;
                    break;
                }
            }
        }
    }
}

fn keep(kept: &mut Option<Word>, bytes: &[u8]) {
    if !bytes.is_empty() {
        kept.get_or_insert_default().extend(bytes);
    }
}

fn until_nul(word: Word) -> Word {
    os::words::split_once(&word, 0).0.to_vec()
}

/// Returns the text after the quote, or `None` if the file ends inside an escape, which drops the word.
fn quoted<'a>(mut text: &'a [u8], quote: u8, kept: &mut Option<Word>) -> Option<&'a [u8]> {
    loop {
        text = match text {
            [] | [b'\r' | b'\n', ..] => return Some(text),
            [closing, after @ ..] if *closing == quote => return Some(after),
            [b'\\'] => return None,
            [b'\\', b'\r' | b'\n', after @ ..] => {
                kept.get_or_insert_default();
                Some(skip_while(after, |byte| BLANK.contains(byte)))
                    .filter(|next_line| !next_line.is_empty())?
            }
            [b'\\', escaped, after @ ..] => {
                let control = b"nrtf".iter().position(|letter| letter == escaped).map(|at| b"\n\r\t\x0c"[at]);
                keep(kept, &[control.unwrap_or(*escaped)]);
                after
            }
            [plain, after @ ..] => {
                keep(kept, &[*plain]);
                after
            }
        };
    }
}

/// Splits a variable such as `JDK_JAVA_OPTIONS`: quotes and no escapes. `None` if a quote is unmatched.
pub fn split_variable(text: &[u8]) -> Option<Vec<Word>> {
    let mut words = Vec::new();
    let mut word: Option<Word> = None;
    let mut open_quote = None;
    for &byte in text {
        match (open_quote, byte) {
            (Some(quote), _) if byte == quote => open_quote = None,
            (None, b'\'' | b'"') => {
                open_quote = Some(byte);
                word.get_or_insert_default();
            }
            (None, b' ' | b'\t'..=b'\r') => words.extend(word.take()),
            _ => word.get_or_insert_default().push(byte),
        }
    }
    words.extend(word);
    open_quote.is_none().then_some(words)
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    fn quote(word: &Word) -> Word {
        let escape = |&byte: &u8| match byte {
            b'\n' => b"\\n".to_vec(),
            b'\r' => b"\\r".to_vec(),
            b'"' | b'\\' => vec![b'\\', byte],
            _ => vec![byte],
        };
        [b"\"".to_vec(), word.iter().flat_map(escape).collect(), b"\"".to_vec()].concat()
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn quoted_words_survive_any_separator(
            words in vec(vec(1u8.., 0..12), 0..8),
            separator in prop::sample::select(&[" ", "\t", "\r\n", " # it's a comment\n", "\n\n"][..]),
        ) {
            let text: Word = words.iter().flat_map(|word| [quote(word), separator.into()].concat()).collect();
            prop_assert_eq!(split(&text), words);
        }

        #[test]
        fn no_text_yields_a_nul_or_grows(text in vec(prop::sample::select(&b"a \n\r#'\"\\n\0\xff"[..]), 0..40)) {
            let joined = split(&text).concat();
            prop_assert!(!joined.contains(&0) && joined.len() <= text.len());
        }

        #[test]
        fn quoted_variable_words_survive(words in vec("[^']{0,8}", 0..6)) {
            let text: String = words.iter().map(|word| format!(" '{word}'")).collect();
            prop_assert_eq!(split_variable(text.as_bytes()), Some(words.into_iter().map(Word::from).collect()));
            prop_assert_eq!(split_variable(format!("{text} \"x").as_bytes()), None);
        }
    }
}
