//! Reads the `--preload` and `--warmup` files.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};

use crate::options::argfile;
use os::words::Word;

const LARGEST_FILE: u64 = 16 << 20;

/// An entry and its line number.
#[derive(Debug, PartialEq)]
pub struct Line<T> {
    pub number: usize,
    pub entry: T,
}

/// One class name a line, with `#` comments.
pub fn preload_classes(file: &Path) -> Result<Vec<Line<String>>> {
    let parse = || parse_classes(&read(file)?);
    parse().with_context(|| format!("cannot read the preload file {}", file.display()))
}

/// The arguments of one run a line. A file that lists none means one run without arguments.
pub fn warmup_runs(file: &Path) -> Result<Vec<Line<Vec<Word>>>> {
    Ok(parse_runs(&read(file).with_context(|| format!("cannot read the warm-up file {}", file.display()))?))
}

fn parse_classes(text: &[u8]) -> Result<Vec<Line<String>>> {
    let mut classes = Vec::new();
    for Line { number, entry } in lines(text) {
        let name = str::from_utf8(os::words::split_once(entry, b'#').0)
            .with_context(|| format!("line {number} is not UTF-8; save the file as UTF-8"))?
            .trim_matches(|character: char| character.is_whitespace() || character == '\u{feff}');
        ensure!(!name.contains(char::is_whitespace), "line {number} has more than one class name: {name:?}");
        if !name.is_empty() {
            classes.push(Line { number, entry: name.replace('/', ".") });
        }
    }
    Ok(classes)
}

fn parse_runs(text: &[u8]) -> Vec<Line<Vec<Word>>> {
    let split = |line: Line<&[u8]>| Line {
        number: line.number,
        entry: argfile::split(&[line.entry, b"\n"].concat()),
    };
    let runs: Vec<_> = lines(text).map(split).filter(|run| !run.entry.is_empty()).collect();
    if runs.is_empty() { vec![Line { number: 1, entry: Vec::new() }] } else { runs }
}

/// Lines end with LF, CRLF or CR.
fn lines(text: &[u8]) -> impl Iterator<Item = Line<&[u8]>> {
    text.split(|&byte| byte == b'\n')
        .flat_map(|line| line.strip_suffix(b"\r").unwrap_or(line).split(|&byte| byte == b'\r'))
        .zip(1..)
        .map(|(entry, number)| Line { number, entry })
}

fn read(file: &Path) -> Result<Vec<u8>> {
    read_text(file, LARGEST_FILE)
}

/// Reads a text file as editors save it: in UTF-8 or UTF-16, with or without a byte-order mark.
pub fn read_text(file: &Path, largest: u64) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(file)?.take(largest + 1).read_to_end(&mut bytes)?;
    ensure!(bytes.len() as u64 <= largest, "it is larger than {} MiB", largest >> 20);
    decode(&bytes)
}

/// Removes a byte-order mark, and turns UTF-16 into UTF-8.
fn decode(bytes: &[u8]) -> Result<Vec<u8>> {
    let text = match bytes {
        [0xef, 0xbb, 0xbf, rest @ ..] => rest.to_vec(),
        [0xff, 0xfe, rest @ ..] => from_utf16(rest, u16::from_le_bytes)?,
        [0xfe, 0xff, rest @ ..] => from_utf16(rest, u16::from_be_bytes)?,
        [1..=0x7f, 0, ..] => from_utf16(bytes, u16::from_le_bytes)?,
        [0, 1..=0x7f, ..] => from_utf16(bytes, u16::from_be_bytes)?,
        _ => bytes.to_vec(),
    };
    ensure!(!text.contains(&0), "it contains NUL bytes; save it as UTF-8 or UTF-16 text");
    Ok(text)
}

fn from_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<Vec<u8>> {
    let (pairs, []) = bytes.as_chunks() else { bail!("it starts as UTF-16 but has an odd number of bytes") };
    let text: Result<String, _> = char::decode_utf16(pairs.iter().copied().map(unit)).collect();
    Ok(text.context("it is not valid UTF-16")?.into_bytes())
}

#[cfg(test)]
mod tests {
    use super::*;

    const TEXT: &str = "# classes\r\n\r\n  a.Café # first\rb/C$D\n";

    #[test]
    fn every_common_encoding_gives_the_same_classes() {
        let utf16 =
            |text: &str, unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect::<Vec<_>>();
        let marked = format!("\u{feff}{TEXT}");
        for bytes in [
            TEXT.into(),
            marked.clone().into(),
            utf16(&marked, u16::to_le_bytes),
            utf16(&marked, u16::to_be_bytes),
            utf16(TEXT, u16::to_le_bytes),
            utf16(TEXT, u16::to_be_bytes),
        ] {
            assert_eq!(
                parse_classes(&decode(&bytes).unwrap()).unwrap(),
                [Line { number: 3, entry: "a.Café".into() }, Line { number: 4, entry: "b.C$D".into() }]
            );
        }
    }

    #[test]
    fn bad_text_is_named() {
        assert!(parse_classes(b"a.B\na.Caf\xe9").unwrap_err().to_string().contains("line 2 is not UTF-8"));
        assert!(parse_classes(b"a.B c.D").unwrap_err().to_string().contains("line 1 has more than one"));
        assert!(decode(b"PK\x03\x04\0\0").unwrap_err().to_string().contains("NUL"));
        assert!(format!("{:#}", read(Path::new("/dev/zero")).unwrap_err()).contains("larger than 16 MiB"));
    }

    #[test]
    fn warm_up_lines_use_argfile_quoting() {
        let runs = parse_runs(b"# note\n\n-e '(+ 1 2)' \"\"\r\n");
        assert_eq!(runs, [Line { number: 3, entry: vec!["-e".into(), "(+ 1 2)".into(), "".into()] }]);
        assert_eq!(parse_runs(b"\n"), [Line { number: 1, entry: vec![] }]);
    }
}
