//! The warnings that the JDK prints only once, about a program's use of its internals.
//!
//! The first rehearsed run uses them up, so each warm run starts by printing them.

use bstr::ByteSlice;

/// How each kind of warning starts, and its number of lines.
const WARNINGS: [(&str, usize); 3] = [
    ("WARNING: A terminally deprecated method in ", 4),
    ("WARNING: A restricted method in ", 5),
    ("WARNING: An illegal reflective access operation", 5),
];

/// The warnings with which this standard error begins. One that comes later cannot be put in its place.
pub fn leading(stderr: &[u8]) -> &[u8] {
    let mut end = 0;
    while let Some((_, lines)) =
        WARNINGS.iter().find(|(start, _)| stderr[end..].starts_with(start.as_bytes()))
    {
        end += stderr[end..].lines_with_terminator().take(*lines).map(<[u8]>::len).sum::<usize>();
    }
    &stderr[..end]
}

#[cfg(test)]
mod tests {
    #[test]
    fn only_the_jdks_leading_warnings_are_taken() {
        let warning = "WARNING: A terminally deprecated method in a.B has been called\nWARNING: b\nWARNING: c\nWARNING: d\n";
        assert_eq!(
            super::leading(format!("{warning}WARNING: the tool's own\n").as_bytes()),
            warning.as_bytes()
        );
        assert_eq!(super::leading(format!("first\n{warning}").as_bytes()), b"");
    }
}
