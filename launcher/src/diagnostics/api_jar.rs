//! `--api-jar`.

use std::path::Path;

use anyhow::{Context, Result};

const MANIFEST: &[u8] = b"Manifest-Version: 1.0\r\nAutomatic-Module-Name: zygote\r\n\r\n";

pub fn write_api_jar(file: &Path) -> Result<i32> {
    let classes = java::API.iter().map(|class| (format!("{}.class", class.name), class.bytes));
    let jar = jvm::jar::write([("META-INF/MANIFEST.MF".to_owned(), MANIFEST)].into_iter().chain(classes))?;
    std::fs::write(file, jar).with_context(|| format!("cannot write {}", file.display()))?;
    Ok(0)
}
