//! `--api-jar`.

use std::io::Write;
use std::path::Path;

use anyhow::{Context, Result};

const MANIFEST: &[u8] = b"Manifest-Version: 1.0\r\nAutomatic-Module-Name: zygote\r\n\r\n";

pub fn write_api_jar(file: &Path) -> Result<i32> {
    let classes = java::API.iter().map(|class| (format!("{}.class", class.name), class.bytes));
    let mut jar = Vec::new();
    let mut archive = rawzip::ZipArchiveWriter::new(&mut jar);
    for (name, content) in [("META-INF/MANIFEST.MF".to_owned(), MANIFEST)].into_iter().chain(classes) {
        // Readers that stream a jar accept sizes after the data only for deflated entries.
        let (mut entry, config) =
            archive.new_file(&name[..]).compression_method(rawzip::CompressionMethod::DEFLATE).start()?;
        let mut writer =
            config.wrap(flate2::write::DeflateEncoder::new(&mut entry, flate2::Compression::default()));
        writer.write_all(content)?;
        let (encoder, descriptor) = writer.finish()?;
        encoder.finish()?;
        entry.finish(descriptor)?;
    }
    archive.finish()?;
    std::fs::write(file, jar).with_context(|| format!("cannot write {}", file.display()))?;
    Ok(0)
}
