//! Chooses among the VMs that `lib/jvm.cfg` lists: `-server`, `-client` and the like.

use std::fs;
use std::path::PathBuf;

use anyhow::{Result, ensure};

use super::Jdk;
use os::failure::{self, like_java};
use os::words::{self, Word};

#[derive(Clone)]
pub struct Variant {
    /// The option that selects it, with its dash.
    pub option: String,
    pub kind: String,
    pub alias: Option<String>,
}

/// Never empty. The first is the default.
#[derive(Clone)]
pub struct Variants(Vec<Variant>);

impl Variants {
    pub fn of(jdk: &Jdk) -> Self {
        let text = fs::read_to_string(jdk.home.join("lib/jvm.cfg")).unwrap_or_default();
        let parse = |line: &str| {
            let mut fields = line.split_whitespace().map(String::from);
            let option = fields.next().filter(|option| option.starts_with('-'))?;
            Some(Variant { option, kind: fields.next()?, alias: fields.next() })
        };
        let listed: Vec<_> = text.lines().filter_map(parse).collect();
        Self(if listed.is_empty() { parse("-server KNOWN").into_iter().collect() } else { listed })
    }

    pub fn alternatives(&self) -> &[Variant] {
        &self.0[1..]
    }

    /// Removes the options that choose a VM, and returns the chosen libjvm.
    pub fn select(&self, jdk: &Jdk, options: &mut Vec<Word>) -> Result<PathBuf> {
        let mut listed = None;
        let mut folder = words::variable("JDK_ALTERNATE_VM");
        options.retain(|option| {
            match (self.named(words::name(option)), option.strip_prefix(b"-XXaltjvm=")) {
                (Some(variant), _) => (listed, folder) = (Some(variant), None),
                (_, Some(other)) => folder = Some(other.to_vec()),
                _ => return true,
            }
            false
        });
        let folder = match folder {
            Some(folder) => folder,
            None => self.resolve(listed.unwrap_or(&self.0[0]))?.into(),
        };
        let libjvm = jdk.home.join("lib").join(words::path(&folder)).join("libjvm.so");
        if !libjvm.exists() {
            let mut text = [b"Error: missing `", &folder[..], b"' JVM at `", words::of(&libjvm)].concat();
            let remedy = if jdk.version >= 25 { "a JDK" } else { "or use the JRE or JDK" };
            text.extend(
                format!("'.\nPlease install {remedy} that contains these missing components.").bytes(),
            );
            return Err(failure::Exit { text, status: 4 }.into());
        }
        Ok(libjvm)
    }

    fn named(&self, option: &str) -> Option<&Variant> {
        self.0.iter().find(|variant| variant.option == option)
    }

    fn resolve<'a>(&'a self, asked: &'a Variant) -> Result<&'a str> {
        let alias_of =
            |variant: &&Variant| self.named(variant.alias.as_ref().filter(|_| variant.kind == "ALIASED_TO")?);
        let variant = std::iter::successors(Some(asked), alias_of).take(self.0.len()).last().unwrap_or(asked);
        let (name, default) = (&variant.option[1..], &self.0[0].option[1..]);
        ensure!(variant.kind != "ERROR", like_java("Error: %s VM not supported", &[name.as_bytes()]));
        if variant.kind == "WARN" {
            failure::note(
                "Warning: %s VM not supported; %s VM will be used",
                &[name.as_bytes(), default.as_bytes()],
            );
        }
        Ok(if matches!(&variant.kind[..], "WARN" | "IGNORE") { default } else { name })
    }
}
