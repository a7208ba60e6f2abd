//! Old spellings that `java` still translates, warns about or rejects.

use anyhow::Result;

use os::failure::{self, like_java};
use os::words::{self, Word};

/// The VM option for `word`, if it has one.
pub fn translate(word: &[u8], version: u32) -> Result<Option<Word>> {
    let name = words::name(word);
    let before_cleanup = version < 24;
    let deprecated = |option: &str, since: u32| {
        if version >= since {
            let warning = "Warning: %s option is deprecated and may be removed in a future release.";
            failure::note(warning, &[option.as_bytes()]);
        }
    };
    let renamed = |modern: &str| {
        deprecated(name, 24);
        Ok(Some(modern.into()))
    };
    let with_x = || Ok(Some([b"-X", &word[1..]].concat()));
    match name {
        "-verbosegc" => renamed("-verbose:gc"),
        "-noclassgc" => renamed("-Xnoclassgc"),
        "-verify" => renamed("-Xverify:all"),
        "-verifyremote" => renamed("-Xverify:remote"),
        "-noverify" => Ok(Some("-Xverify:none".into())),
        "-debug" if version >= 22 => {
            deprecated(name, 22);
            Ok(None)
        }
        _ if ["-ss", "-ms", "-mx"].iter().any(|prefix| name.starts_with(prefix)) => {
            deprecated(&name[..3], 24);
            with_x()
        }
        _ if !before_cleanup => Ok(Some(word.to_vec())),
        "-debug" | "-t" | "-tm" => with_x(),
        _ if name.starts_with("-oss") => with_x(),
        "-Xfuture" => {
            deprecated(name, 13);
            Ok(Some("-Xverify:all".into()))
        }
        "-cs" | "-checksource" | "-noasyncgc" => {
            failure::note("Warning: %s option is no longer supported.", &[word]);
            Ok(None)
        }
        _ if name.starts_with("-version:")
            || matches!(name, "-jre-restrict-search" | "-jre-no-restrict-search") =>
        {
            Err(like_java("Error: %s is no longer supported; select a JDK with JAVA_HOME", &[word]))
        }
        _ => Ok(Some(word.to_vec())),
    }
}
