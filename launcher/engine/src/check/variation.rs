//! Compares a text or a file with two versions that new JVMs made of it.
//!
//! Where those two disagree, there is a time, a random value or the like. Only that part is masked.

use std::ops::Range;

use bstr::ByteSlice;

/// In binary data, a number may have further bytes that happened to agree.
const MARGIN: usize = 8;
const TIME_UNITS: [&str; 12] =
    ["ns", "us", "ms", "millis", "milliseconds", "s", "sec", "secs", "second", "seconds", "min", "minutes"];

#[derive(Debug, PartialEq)]
pub struct Mismatch<'a> {
    pub own: &'a [u8],
    pub expected: &'a [u8],
}

/// Returns the parts of `own` that stand where the references vary. Lines that contain one of `skipped` do not count.
pub fn compare<'a>(
    own: &'a [u8],
    [first, second]: [&'a [u8]; 2],
    skipped: &[String],
) -> Result<Vec<&'a [u8]>, Mismatch<'a>> {
    if own == first && first == second {
        return Ok(Vec::new());
    }
    if first.contains(&0) {
        return compare_binary(own, first, second);
    }
    let lines = |text: &'a [u8]| -> Vec<&'a [u8]> {
        let is_skipped = |line: &[u8]| skipped.iter().any(|part| line.contains_str(part));
        text.split_str("\n").map(|line| if is_skipped(line) { &[][..] } else { line }).collect()
    };
    let mut varying = Vec::new();
    let [own, first, second] = [own, first, second].map(lines);
    align(&own, &first, &second, |own, first, second| {
        let [own_words, first_words, second_words] = [own, first, second].map(words);
        let same_word = |own, first, second| {
            varying.extend((first != second).then_some(own));
            own == first || first != second
        };
        align(&own_words, &first_words, &second_words, same_word).is_ok()
    })?;
    Ok(varying)
}

/// Has `agrees` judge the pieces that stand in the same place. If the references differ in their number of pieces,
/// that can be said only of those at the start and the end that they share.
fn align<'a>(
    own: &[&'a [u8]],
    first: &[&'a [u8]],
    second: &[&'a [u8]],
    mut agrees: impl FnMut(&'a [u8], &'a [u8], &'a [u8]) -> bool,
) -> Result<(), Mismatch<'a>> {
    let mismatch = |own: Option<&&'a [u8]>, expected: Option<&&'a [u8]>| {
        Err(Mismatch {
            own: own.copied().unwrap_or_default(),
            expected: expected.copied().unwrap_or_default(),
        })
    };
    if first.len() == second.len() {
        let is_wrong = |&at: &usize| !matches!((own.get(at), first.get(at)), (Some(own), Some(first)) if agrees(own, first, second[at]));
        return (0..own.len().max(first.len()))
            .find(is_wrong)
            .map_or(Ok(()), |at| mismatch(own.get(at), first.get(at)));
    }
    let start = first.iter().zip(second).take_while(|(first, second)| first == second).count();
    let end = first[start..]
        .iter()
        .rev()
        .zip(second[start..].iter().rev())
        .take_while(|(first, second)| first == second)
        .count();
    let from_start = (0..start).map(|at| (own.get(at), first.get(at)));
    let from_end = (0..end).map(|at| (own.iter().nth_back(at), first.iter().nth_back(at)));
    from_start
        .chain(from_end)
        .find(|(own, expected)| own != expected)
        .map_or(Ok(()), |(own, expected)| mismatch(own, expected))
}

/// Splits a line into words and the signs between them. Blanks are left out around a duration, since they may be
/// its padding. So is the duration: two new JVMs may well agree on it, and a warm run is meant not to.
fn words(line: &[u8]) -> Vec<&[u8]> {
    let is_in_word = |byte: &u8| byte.is_ascii_alphanumeric() || !byte.is_ascii() || b".:_+-".contains(byte);
    let is_unit = |word: &[u8]| {
        TIME_UNITS
            .iter()
            .any(|unit| word.trim_end_with(|sign| sign == '.').eq_ignore_ascii_case(unit.as_bytes()))
    };
    let mut words: Vec<&[u8]> = Vec::new();
    for word in
        line.chunk_by(|left, right| (is_in_word(left) && is_in_word(right)) || [*left, *right] == *b"  ")
    {
        let is_blank = |word: &&[u8]| word[0] == b' ';
        let after_number = word.trim_start_with(|sign| sign.is_ascii_digit() || sign == '.' || sign == ':');
        let number =
            words.iter().rposition(|word| !is_blank(word)).filter(|&at| words[at][0].is_ascii_digit());
        match number {
            _ if word[0].is_ascii_digit() && is_unit(after_number) => {}
            Some(at) if is_unit(word) => words.truncate(at),
            _ => {
                words.push(word);
                continue;
            }
        }
        words.pop_if(|word| is_blank(word));
    }
    words
}

fn compare_binary<'a>(
    own: &'a [u8],
    first: &'a [u8],
    second: &'a [u8],
) -> Result<Vec<&'a [u8]>, Mismatch<'a>> {
    let mut masked: Vec<Range<usize>> = Vec::new();
    for at in (0..first.len().max(second.len())).filter(|&at| first.get(at) != second.get(at)) {
        let start = at.saturating_sub(MARGIN);
        let start = masked.pop_if(|last| last.end >= start).map_or(start, |last| last.start);
        masked.push(start..at + MARGIN + 1);
    }
    // Compressed data changes its length with its content, and all that follows is then out of place.
    let has_shifted = own.len() != first.len() || first.len() != second.len();
    let compared =
        masked.first().filter(|_| has_shifted).map_or(own.len().max(first.len()), |first| first.start);
    let is_masked = |at: usize| {
        masked.get(masked.partition_point(|range| range.end <= at)).is_some_and(|range| range.contains(&at))
    };
    if (0..compared).any(|at| own.get(at) != first.get(at) && !is_masked(at)) {
        return Err(Mismatch { own: b"", expected: b"" });
    }
    Ok(masked
        .into_iter()
        .filter(|_| !has_shifted)
        .map(|range| &own[range.start..range.end.min(own.len())])
        .collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn varying(own: &str, first: &str, second: &str) -> Option<String> {
        let parts = compare(own.as_bytes(), [first.as_bytes(), second.as_bytes()], &["skip".into()]).ok()?;
        Some(String::from_utf8(parts.join(&b'|')).unwrap())
    }

    #[test]
    fn only_the_words_that_vary_are_masked() {
        let (first, second) = ("at 10:01 wrote a\nid=7f", "at 10:03 wrote a\nid=c2");
        assert_eq!(varying("at 10:02 wrote a\nid=05", first, second).unwrap(), "10:02|05");
        for wrong in [
            "at 10:02 wrote b\nid=05",
            "at 10:02 wrote a\nid=05\nmore",
            "at 10:02 wrote a",
            "at 10:02  wrote a\nid=05",
        ] {
            assert_eq!(varying(wrong, first, second), None, "{wrong}");
        }
        assert_eq!(varying("run 4", "run 1", "run 1"), None);
        assert_eq!(varying("skip 4", "skip 1", "skip 1").unwrap(), "");
    }

    #[test]
    fn durations_may_differ_even_if_new_jvms_agree() {
        let fresh = "took 1 second, [ 1.20 s] or 1200ms for 3 files";
        assert_eq!(varying("took 0 seconds, [  0.1 s] or 9ms for 3 files", fresh, fresh).unwrap(), "");
        assert_eq!(varying("took 0 seconds, [  0.1 s] or 9ms for 4 files", fresh, fresh), None);
    }

    #[test]
    fn the_shared_start_and_end_count_when_the_length_varies() {
        assert!(varying("a\nx\ny\nz\nb", "a\nx\nb", "a\ny\nz\nb").is_some());
        assert_eq!(varying("a\nx\nc", "a\nx\nb", "a\ny\nz\nb"), None);
    }

    #[test]
    fn binary_data_is_masked_around_the_bytes_that_vary() {
        let data = |time: char, content: char| format!("\0{0}{time}{0}{content}", "-".repeat(20));
        assert_eq!(varying(&data('2', 'a'), &data('1', 'a'), &data('3', 'a')).unwrap(), "--------2--------");
        assert_eq!(varying(&data('2', 'b'), &data('1', 'a'), &data('3', 'a')), None);
    }
}
