//! Looks in an image for the passwords and tokens of the files that its rehearsal has read.
//!
//! A rehearsal's objects are gone by the time that it is saved, and the memory that they had is wiped or left out.
//! This is the backstop for what that misses.

use std::collections::BTreeMap;
use std::io::Read;
use std::path::Path;

use aho_corasick::AhoCorasick;
use anyhow::{Result, bail};
use bstr::ByteSlice;
use os::words::{self, Word};

use crate::spec::secrets::password_in_address;

/// Settings are small.
const LARGEST_FILE: u64 = 1 << 20;
const LABELS: [&str; 8] =
    ["password", "passphrase", "passwd", "secret", "token", "credential", "privatekey", "apikey"];
/// A shorter word would be found in any image.
const SHORTEST_SECRET: usize = 6;
/// A word of this length that mixes letters and digits is taken for a token, even without a label.
const SHORTEST_TOKEN: usize = 16;

fn is_label(word: &[u8]) -> bool {
    let letters: Word =
        word.iter().filter(|sign| sign.is_ascii_alphabetic()).map(u8::to_ascii_lowercase).collect();
    LABELS.iter().any(|label| letters.contains_str(label))
}

/// As in `<password>a</password>`, `password = a` and `"password": "a"`.
fn labelled_values(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    let separators = (0..text.len()).filter(|&at| b">=:".contains(&text[at]));
    separators.filter_map(|at| {
        let name = text[..at].trim_end_with(|sign| " \t\"'".contains(sign));
        let name = &name[name.rfind_byteset(b" \t\n\"'<>=:").map_or(0, |start| start + 1)..];
        let value = text[at + 1..].trim_start_with(|sign| sign.is_whitespace() || "\"'".contains(sign));
        let value = value[..value.find_byteset(b"\r\n<\"'").unwrap_or(value.len())].trim_ascii_end();
        (!name.starts_with(b"/") && is_label(name) && !value.starts_with(b"$")).then_some(value)
    })
}

fn secrets_in(text: &[u8]) -> Vec<&[u8]> {
    let is_token = |word: &&[u8]| {
        word.len() >= SHORTEST_TOKEN
            && word.iter().any(u8::is_ascii_digit)
            && word.iter().any(u8::is_ascii_alphabetic)
    };
    let words = || text.split(|sign| !sign.is_ascii_alphanumeric() && !b"_+".contains(sign));
    let tokens = words().filter(is_token).take(if words().any(is_label) { usize::MAX } else { 0 });
    let in_addresses = text
        .fields_with(|sign| sign.is_whitespace() || "<>\"'".contains(sign))
        .filter_map(password_in_address);
    labelled_values(text)
        .chain(tokens)
        .chain(in_addresses)
        .filter(|secret| secret.len() >= SHORTEST_SECRET)
        .collect()
}

fn read_text(path: &Path) -> Option<Vec<u8>> {
    path.metadata().ok().filter(|found| found.is_file() && found.len() <= LARGEST_FILE)?;
    let (mut file, mut text) = (std::fs::File::open(path).ok()?, vec![0; 256]);
    let length = file.read(&mut text).ok()?;
    text.truncate(length);
    (!text.contains(&0)).then(|| file.read_to_end(&mut text).ok())??;
    Some(text)
}

pub fn check_absent(files: &[Word], image: impl Read) -> Result<()> {
    let mut origins: BTreeMap<Word, &Word> = BTreeMap::new();
    for file in files {
        for secret in secrets_in(&read_text(words::path(file)).unwrap_or_default()) {
            // Java keeps text with one byte for each character, or with two.
            let wide = secret.to_str_lossy().encode_utf16().flat_map(u16::to_le_bytes).collect();
            origins.extend([(secret.to_vec(), file), (wide, file)]);
        }
    }
    if let Some(found) =
        AhoCorasick::new(origins.keys())?.stream_find_iter(image).take(origins.len().min(1)).next()
        && let Some(file) = origins.values().nth(found?.pattern().as_usize())
    {
        bail!("its memory still holds what may be a secret from {}", words::path(file).display());
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn secrets_are_found_by_their_labels_and_their_shapes() {
        let text = b"<server><id>central</id><password>\n open sesame </password>\n<passphrase>${env.PHRASE}</passphrase>
            db.api_key = k-e-y-!\r\n\"secret\": \"quoted\", <value>Bearer a1b2c3d4e5f6g7h8</value> <url>https://me:in-url@host/a</url>";
        let found: Vec<_> = secrets_in(text).into_iter().map(|secret| secret.to_str().unwrap()).collect();
        assert_eq!(found, ["open sesame", "k-e-y-!", "quoted", "a1b2c3d4e5f6g7h8", "in-url"]);
        assert!(secrets_in(b"<commit>a1b2c3d4e5f6g7h8</commit>").is_empty());
    }
}
