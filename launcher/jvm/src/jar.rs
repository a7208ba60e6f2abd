//! Reads and writes jars: their entries and their manifest.

use std::fs::File;
use std::io::{Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use bstr::ByteSlice;
use percent_encoding::percent_decode;
use rawzip::{CompressionMethod, FileReader, RECOMMENDED_BUFFER_SIZE, ZipArchive, ZipFileHeaderRecord};

use os::failure::like_java;
use os::words::{self, Word};

const LARGEST_ENTRY: u64 = 256 << 20;

/// One file in a jar. Its content is read only on request.
pub struct Entry<'a> {
    archive: &'a ZipArchive<FileReader>,
    header: &'a ZipFileHeaderRecord<'a>,
    pub name: &'a [u8],
}

impl Entry<'_> {
    /// The CRC-32 of the content, as the jar's directory states it.
    pub fn crc(&self) -> u32 {
        self.header.crc32()
    }

    /// The content as it is in the jar, which is usually compressed.
    pub fn stored(&self) -> Result<Vec<u8>> {
        read_bounded(self.archive.get_entry(self.header.wayfinder())?.reader())
    }

    pub fn content(&self) -> Result<Vec<u8>> {
        let entry = self.archive.get_entry(self.header.wayfinder())?;
        match self.header.compression_method() {
            CompressionMethod::STORE => read_bounded(entry.reader()),
            CompressionMethod::DEFLATE => read_bounded(flate2::read::DeflateDecoder::new(entry.reader())),
            other => bail!("an entry is compressed with {other:?}, which jars do not allow"),
        }
    }
}

fn read_bounded(source: impl Read) -> Result<Vec<u8>> {
    let mut content = Vec::with_capacity(16 << 10);
    source.take(LARGEST_ENTRY + 1).read_to_end(&mut content)?;
    ensure!(content.len() as u64 <= LARGEST_ENTRY, "an entry is larger than {} MiB", LARGEST_ENTRY >> 20);
    Ok(content)
}

/// What [`Entry::crc`] is for this content.
pub fn crc_of(content: &[u8]) -> u32 {
    // A faster one would remember this processor's instructions, and a template may be restored on another.
    rawzip::crc32(content)
}

/// Calls `visit` with each entry, until it returns false. A file that is no archive has no entries.
pub fn visit_entries(file: File, mut visit: impl FnMut(&Entry) -> Result<bool>) -> Result<()> {
    let mut buffer = vec![0; 4 * RECOMMENDED_BUFFER_SIZE];
    let archive = match ZipArchive::from_file(file, &mut buffer[..RECOMMENDED_BUFFER_SIZE]) {
        Err(error) if matches!(error.kind(), rawzip::ErrorKind::MissingEndOfCentralDirectory) => {
            return Ok(());
        }
        archive => archive?,
    };
    let mut entries = archive.entries(&mut buffer);
    while let Some(header) = entries.next_entry()? {
        if !visit(&Entry { archive: &archive, header: &header, name: header.file_path().as_ref() })? {
            break;
        }
    }
    Ok(())
}

/// Calls `visit` with the name and content of each wanted entry, until it returns false.
pub fn read_entries(
    file: File,
    wanted: impl Fn(&[u8]) -> bool,
    mut visit: impl FnMut(&[u8], Vec<u8>) -> Result<bool>,
) -> Result<()> {
    visit_entries(
        file,
        |entry| if wanted(entry.name) { visit(entry.name, entry.content()?) } else { Ok(true) },
    )
}

/// Whether this entry makes its jar a signed one.
pub fn is_signature(name: &[u8]) -> bool {
    name.get(..9).is_some_and(|start| start.eq_ignore_ascii_case(b"META-INF/"))
        && name[name.len() - 3..].eq_ignore_ascii_case(b".SF")
}

/// Whether the JDK checks signatures when it loads a class from this jar.
pub fn is_signed(jar: &Path) -> bool {
    let found = std::cell::Cell::new(false);
    let look = |name: &[u8]| {
        found.set(found.get() || is_signature(name));
        false
    };
    let _ = File::open(jar).map(|file| read_entries(file, look, |_, _| Ok(false)));
    found.get()
}

/// A jar that holds nothing but a manifest, and that does nothing but point to a class path.
pub struct Pointer {
    pub main_class: Word,
    pub entries: Vec<PointedEntry>,
}

pub struct PointedEntry {
    pub path: PathBuf,
    /// Whether its classes would have the same URL as their source if `-cp` named it.
    pub has_usual_url: bool,
}

/// Whether the JDK would write this URL of a jar in the same way, once it is resolved.
fn is_usual_url(url: &[u8]) -> bool {
    let absolute = url.strip_prefix(b"file:///").or(url.strip_prefix(b"file:/")).or(url.strip_prefix(b"/"));
    let mut parts = absolute.unwrap_or(url).split(|&byte| byte == b'/').peekable();
    while absolute.is_none() && parts.next_if_eq(&&b".."[..]).is_some() {}
    let is_plain = |part: &[u8]| {
        let is_kept = |byte: &u8| byte.is_ascii_alphanumeric() || b"._-+@~".contains(byte);
        !matches!(part, b"" | b"." | b"..") && part.replace("%20", "_").iter().all(is_kept)
    };
    parts.all(is_plain)
}

pub fn as_pointer(jar: &Path) -> Option<Pointer> {
    const ATTRIBUTES: [&str; 4] = ["Manifest-Version", "Created-By", "Main-Class", "Class-Path"];
    let has_more = std::cell::Cell::new(false);
    let look = |name: &[u8]| {
        has_more.set(has_more.get() || !matches!(name, b"META-INF/" | b"META-INF/MANIFEST.MF"));
        false
    };
    read_entries(jar.is_file().then(|| File::open(jar).ok())??, look, |_, _| Ok(false)).ok()?;
    let manifest = Manifest::of(jar);
    let is_plain = manifest.attributes.iter().all(|(name, _)| ATTRIBUTES.contains(&words::name(name)));
    let main_class = manifest
        .get("Main-Class")
        .filter(|_| is_plain && !has_more.get() && !words::of(jar).contains(&b':'))?;
    let real = jar.canonicalize().ok()?;
    let describe = |(url, path): (&[u8], PathBuf)| {
        let is_real = || path.canonicalize().is_ok_and(|it| it == path) && !words::of(&path).contains(&b':');
        PointedEntry { has_usual_url: is_usual_url(url) && is_real(), path }
    };
    let entries = manifest.class_path_urls().zip(manifest.class_path(real.parent()?)).map(describe).collect();
    Some(Pointer { main_class: main_class.trim_ascii().to_vec(), entries })
}

/// A jar with these files, each given by its name and content.
pub fn write<'a>(files: impl IntoIterator<Item = (String, &'a [u8])>) -> Result<Vec<u8>> {
    let mut jar = Vec::new();
    let mut archive = rawzip::ZipArchiveWriter::new(&mut jar);
    for (name, content) in files {
        // Readers that stream a jar accept sizes after the data only for deflated entries.
        let (mut entry, config) =
            archive.new_file(&name[..]).compression_method(CompressionMethod::DEFLATE).start()?;
        let mut writer =
            config.wrap(flate2::write::DeflateEncoder::new(&mut entry, flate2::Compression::default()));
        writer.write_all(content)?;
        let (encoder, descriptor) = writer.finish()?;
        encoder.finish()?;
        entry.finish(descriptor)?;
    }
    archive.finish()?;
    Ok(jar)
}

/// Rejects a `-jar` file before the VM starts, as `java` does.
pub fn check_runnable(jar: &[u8]) -> Result<()> {
    let file =
        File::open(words::path(jar)).map_err(|_| like_java("Error: Unable to access jarfile %s", &[jar]))?;
    Manifest::read(file).map(drop).map_err(|_| like_java("Error: Invalid or corrupt jarfile %s", &[jar]))
}

#[derive(Debug, Default)]
pub struct Manifest {
    attributes: Vec<(Word, Word)>,
    /// The text after the main section, which describes single packages and files.
    pub sections: Word,
}

impl Manifest {
    /// A file that is missing, or no jar, or has no manifest, has no attributes.
    pub fn of(jar: &Path) -> Self {
        let file = jar.is_file().then(|| File::open(jar).ok()).flatten();
        file.and_then(|file| Self::read(file).ok()).unwrap_or_default()
    }

    fn read(file: File) -> Result<Self> {
        let mut text = None;
        let wanted = |name: &[u8]| name.eq_ignore_ascii_case(b"META-INF/MANIFEST.MF");
        read_entries(file, wanted, |_, content| {
            text = Some(content);
            Ok(false)
        })?;
        Self::parse(&text.context("no manifest")?)
    }

    fn parse(text: &[u8]) -> Result<Self> {
        let mut headers: Vec<Word> = Vec::new();
        let mut rest = text;
        while let Some(end) = rest.iter().position(|byte| b"\r\n".contains(byte)).filter(|&end| end > 0) {
            match (&rest[..end], headers.last_mut()) {
                ([b' ', continuation @ ..], Some(header)) => header.extend(continuation),
                (line, _) => headers.push(line.to_vec()),
            }
            rest = &rest[end + if rest[end..].starts_with(b"\r\n") { 2 } else { 1 }..];
        }
        let attribute = |header: &Word| match words::split_once(header, b':') {
            (name, Some([b' ', value @ ..])) => Ok((name.to_vec(), value.to_vec())),
            _ => bail!("malformed manifest"),
        };
        Ok(Self {
            attributes: headers.iter().map(attribute).collect::<Result<_>>()?,
            sections: rest.trim_ascii().to_vec(),
        })
    }

    pub fn get(&self, name: &str) -> Option<&[u8]> {
        self.attributes
            .iter()
            .rev()
            .find(|(key, _)| key.eq_ignore_ascii_case(name.as_bytes()))
            .map(|(_, value)| &value[..])
    }

    fn class_path_urls(&self) -> impl Iterator<Item = &[u8]> {
        self.get("Class-Path")
            .unwrap_or_default()
            .split(u8::is_ascii_whitespace)
            .filter(|url| !url.is_empty())
    }

    /// The `Class-Path` entries, which are URLs relative to the jar's `directory`.
    fn class_path(&self, directory: &Path) -> Vec<PathBuf> {
        let resolve = |url: &[u8]| {
            let path = [&b"file://localhost"[..], b"file://", b"file:"]
                .iter()
                .find_map(|scheme| url.strip_prefix(*scheme));
            let mut resolved = directory.to_owned();
            // A URL's `..` is resolved in the text, not through symbolic links.
            for part in words::path(&percent_decode(path.unwrap_or(url)).collect::<Word>()).components() {
                match part {
                    std::path::Component::ParentDir => drop(resolved.pop()),
                    part => resolved.push(part),
                }
            }
            resolved
        };
        self.class_path_urls().map(resolve).collect()
    }
}

/// The class path with all that its manifests add, in the order in which the JDK searches it. `before_reading` sees
/// each entry first.
pub fn follow_manifests(given: Vec<PathBuf>, mut before_reading: impl FnMut(&Path)) -> Vec<PathBuf> {
    let mut waiting: Vec<_> = given.into_iter().rev().map(|entry| (entry, true)).collect();
    let (mut entries, mut seen) = (Vec::new(), std::collections::HashSet::new());
    while let Some((entry, is_given)) = waiting.pop() {
        if !seen.insert(entry.clone()) {
            continue;
        }
        before_reading(&entry);
        // The JDK resolves links in the entries it is given, but not in those that manifests add.
        let jar = entry.canonicalize().ok().filter(|_| is_given).unwrap_or_else(|| entry.clone());
        let added = Manifest::of(&jar).class_path(jar.parent().unwrap_or(&jar));
        waiting.extend(added.into_iter().rev().map(|entry| (entry, false)));
        entries.push(entry);
    }
    entries
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn class_path_is_unfolded_decoded_and_resolved() {
        let text =
            b"class-path: a%20b.jar ../l\r\n ib/ file:/abs.jar\r\n\r\nName: x\r\nClass-Path: no.jar\r\n";
        let entries = Manifest::parse(text).unwrap().class_path(Path::new("/app/bin"));
        assert_eq!(entries, ["/app/bin/a b.jar", "/app/lib", "/abs.jar"].map(PathBuf::from));
    }

    #[test]
    fn a_url_is_usual_only_if_it_has_one_spelling() {
        for url in ["../../.m2/a%20b/c-1.0+x.jar", "a.jar", "/a.jar", "file:/a.jar", "file:///a/b.jar"] {
            assert!(is_usual_url(url.as_bytes()), "{url}");
        }
        for url in
            ["a%2Bb.jar", "a.jar/", "/a/../b.jar", "a//b.jar", "file://localhost/a.jar", "ä.jar", "a#b"]
        {
            assert!(!is_usual_url(url.as_bytes()), "{url}");
        }
    }
}
