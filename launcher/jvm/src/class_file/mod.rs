//! Reads the outline of a class file. [`edit`] adds code to one.

pub mod code;
pub mod edit;
#[cfg(test)]
mod tests;

use std::borrow::Cow;
use std::ffi::CString;
use std::ops::Range;

use anyhow::{Context, Result, bail, ensure};
use jni::strings::JNIStr;

// The kinds of constants.
const UTF8: u8 = 1;
const INTEGER: u8 = 3;
const CLASS: u8 = 7;
const STRING: u8 = 8;
const METHOD_REFERENCE: u8 = 10;
const NAME_AND_TYPE: u8 = 12;
const METHOD_HANDLE: u8 = 15;
const DYNAMIC: u8 = 17;
const INVOKE_DYNAMIC: u8 = 18;

// The flags of classes and their members.
pub const STATIC: u16 = 0x8;
pub const FINAL: u16 = 0x10;
pub const SYNCHRONIZED: u16 = 0x20;
pub const NATIVE: u16 = 0x100;
pub const INTERFACE: u16 = 0x200;
pub const ABSTRACT: u16 = 0x400;

/// Names of classes are internal ones, with slashes.
pub struct ClassFile<'a> {
    bytes: &'a [u8],
    /// The kind and the body of each constant. Index 0, and the one after a long or a double, is empty.
    pool: Vec<(u8, &'a [u8])>,
    pool_end: usize,
    pub flags: u16,
    pub name: Cow<'a, str>,
    /// Empty for `Object`.
    pub superclass: Cow<'a, str>,
    pub interfaces: Vec<Cow<'a, str>>,
    pub fields: Vec<Member<'a>>,
    pub methods: Vec<Member<'a>>,
    /// The body of the `BootstrapMethods` attribute.
    bootstraps: Option<Range<usize>>,
}

pub struct Member<'a> {
    /// Where it starts, which is with its flags.
    start: usize,
    flags: u16,
    pub name: Cow<'a, str>,
    pub signature: Cow<'a, str>,
    /// The body of a method's `Code` attribute, or of a field's `ConstantValue`.
    content: Option<Range<usize>>,
}

impl Member<'_> {
    pub fn is(&self, flags: u16) -> bool {
        self.flags & flags == flags
    }

    /// Whether a method has code, or a field a constant value.
    pub fn has_content(&self) -> bool {
        self.content.is_some()
    }
}

/// The value that the VM gives a static field before any code runs.
#[derive(Clone)]
pub enum InitialValue {
    /// The bits of a primitive value. Zero also stands for null.
    Bits(u64),
    Text(String),
}

/// An entry of the `BootstrapMethods` attribute.
pub struct Bootstrap<'a> {
    pub class: Cow<'a, str>,
    pub method: Cow<'a, str>,
    /// The signature of each `invokedynamic` that uses it. If there is none, it computes a constant.
    pub calls: Vec<Cow<'a, str>>,
    pub has_computed_argument: bool,
    /// The class of the first argument that is a method handle.
    pub handled_class: Option<Cow<'a, str>>,
    /// Where the entry is in the file.
    range: Range<usize>,
}

struct Reader<'a> {
    bytes: &'a [u8],
    at: usize,
}

impl<'a> Reader<'a> {
    fn take(&mut self, count: usize) -> Result<&'a [u8]> {
        let taken = self.bytes[self.at..].get(..count).context("the class file is cut short")?;
        self.at += count;
        Ok(taken)
    }

    fn number(&mut self, width: usize) -> Result<usize> {
        Ok(self.take(width)?.iter().fold(0, |number, &byte| number << 8 | usize::from(byte)))
    }

    /// A length of this width, then that many bytes.
    fn sized(&mut self, width: usize) -> Result<&'a [u8]> {
        let length = self.number(width)?;
        self.take(length)
    }
}

impl<'a> ClassFile<'a> {
    pub fn parse(bytes: &'a [u8]) -> Result<Self> {
        let mut reader = Reader { bytes, at: 0 };
        ensure!(reader.take(8)?.starts_with(b"\xca\xfe\xba\xbe"), "not a class file");
        let mut class = Self {
            bytes,
            pool: read_pool(&mut reader)?,
            pool_end: reader.at,
            flags: reader.number(2)? as u16,
            name: "".into(),
            superclass: "".into(),
            interfaces: Vec::new(),
            fields: Vec::new(),
            methods: Vec::new(),
            bootstraps: None,
        };
        class.name = class.class_name(reader.number(2)?)?;
        class.superclass = class.class_name(reader.number(2)?).unwrap_or_default();
        class.interfaces =
            (0..reader.number(2)?).map(|_| class.class_name(reader.number(2)?)).collect::<Result<_>>()?;
        class.fields = class.read_members(&mut reader, b"ConstantValue")?;
        class.methods = class.read_members(&mut reader, b"Code")?;
        class.bootstraps = class.find_attribute(&mut reader, b"BootstrapMethods")?;
        Ok(class)
    }

    fn read_members(&self, reader: &mut Reader, attribute: &[u8]) -> Result<Vec<Member<'a>>> {
        let read = |reader: &mut Reader| {
            let (start, flags) = (reader.at, reader.number(2)? as u16);
            let (name, signature) = (self.text(reader.number(2)?)?, self.text(reader.number(2)?)?);
            Ok(Member { start, flags, name, signature, content: self.find_attribute(reader, attribute)? })
        };
        (0..reader.number(2)?).map(|_| read(reader)).collect()
    }

    /// Reads past a list of attributes, and returns where the body of the wanted one is.
    fn find_attribute(&self, reader: &mut Reader, wanted: &[u8]) -> Result<Option<Range<usize>>> {
        let mut found = None;
        for _ in 0..reader.number(2)? {
            let (name, length) = (self.constant(reader.number(2)?)?, reader.sized(4)?.len());
            found = found.or((name == wanted).then_some(reader.at - length..reader.at));
        }
        Ok(found)
    }

    fn constant(&self, index: usize) -> Result<&'a [u8]> {
        self.pool.get(index).map(|(_, body)| *body).context("the class file refers to a missing constant")
    }

    fn text(&self, index: usize) -> Result<Cow<'a, str>> {
        let bytes = self.constant(index)?;
        if let Ok(text) = str::from_utf8(bytes) {
            return Ok(text.into());
        }
        // Class files encode a few characters in a way of their own.
        let text = CString::new(bytes).ok();
        let text =
            text.as_deref().and_then(JNIStr::from_cstr).context("the class file has a malformed name")?;
        Ok(text.to_str().into_owned().into())
    }

    /// The index that stands at `offset` in the body of another constant.
    fn index_in(&self, constant: usize, offset: usize) -> Result<usize> {
        let mut reader = Reader { bytes: self.constant(constant)?, at: 0 };
        reader.take(offset)?;
        reader.number(2)
    }

    pub fn class_name(&self, index: usize) -> Result<Cow<'a, str>> {
        self.text(self.index_in(index, 0)?)
    }

    /// The class and the name in a reference to a field or a method.
    pub fn member_name(&self, index: usize) -> Result<(Cow<'a, str>, Cow<'a, str>)> {
        let name = self.index_in(self.index_in(index, 2)?, 0)?;
        Ok((self.class_name(self.index_in(index, 0)?)?, self.text(name)?))
    }

    pub fn initial_value(&self, field: &Member) -> Result<InitialValue> {
        let Some(content) = field.content.clone() else { return Ok(InitialValue::Bits(0)) };
        let index = Reader { bytes: &self.bytes[content], at: 0 }.number(2)?;
        let body = self.constant(index)?;
        Ok(match self.pool[index].0 {
            STRING => InitialValue::Text(self.text(self.index_in(index, 0)?)?.into_owned()),
            _ => InitialValue::Bits(Reader { bytes: body, at: 0 }.number(body.len())? as u64),
        })
    }

    pub fn bootstraps(&self) -> Result<Vec<Bootstrap<'a>>> {
        let Some(body) = &self.bootstraps else { return Ok(Vec::new()) };
        let mut reader = Reader { bytes: &self.bytes[..body.end], at: body.start };
        let mut entries = Vec::new();
        for _ in 0..reader.number(2)? {
            let start = reader.at;
            let (class, method) = self.member_name(self.index_in(reader.number(2)?, 1)?)?;
            let arguments = (0..reader.number(2)?).map(|_| reader.number(2)).collect::<Result<Vec<_>>>()?;
            let first = |wanted: u8| {
                arguments.iter().find(|&&index| self.pool.get(index).is_some_and(|(kind, _)| *kind == wanted))
            };
            let handled = first(METHOD_HANDLE).map(|&index| self.member_name(self.index_in(index, 1)?));
            entries.push(Bootstrap {
                class,
                method,
                calls: Vec::new(),
                has_computed_argument: first(DYNAMIC).is_some(),
                handled_class: handled.transpose()?.map(|(class, _)| class),
                range: start..reader.at,
            });
        }
        for call in self.constants(INVOKE_DYNAMIC) {
            let mut reader = Reader { bytes: call, at: 0 };
            let entry = entries.get_mut(reader.number(2)?);
            let signature = self.text(self.index_in(reader.number(2)?, 2)?)?;
            entry.context("the class file refers to a missing bootstrap method")?.calls.push(signature);
        }
        Ok(entries)
    }

    /// Whether one of its constants is a method handle that reads or writes a static field.
    pub fn has_handle_of_static_field(&self) -> bool {
        const GETS_OR_PUTS_STATIC: [u8; 2] = [2, 4];
        self.constants(METHOD_HANDLE).any(|body| GETS_OR_PUTS_STATIC.contains(&body[0]))
    }

    /// The constant whose index stands at `offset` in `body`.
    fn follow(&self, body: &[u8], offset: usize) -> Option<&'a [u8]> {
        self.constant(u16::from_be_bytes(*body.get(offset..)?.first_chunk()?).into()).ok()
    }

    fn constants(&self, kind: u8) -> impl Iterator<Item = &'a [u8]> {
        self.pool.iter().filter(move |(found, _)| *found == kind).map(|(_, body)| *body)
    }

    pub fn string_literals(&self) -> impl Iterator<Item = &'a [u8]> {
        self.constants(STRING).filter_map(|body| self.follow(body, 0))
    }

    /// The class and the name of each method that this class's code may call.
    pub fn called_methods(&self) -> impl Iterator<Item = (&'a [u8], &'a [u8])> {
        let name_at = |body: &[u8], offset: usize| self.follow(self.follow(body, offset)?, 0);
        self.constants(METHOD_REFERENCE).filter_map(move |body| name_at(body, 0).zip(name_at(body, 2)))
    }
}

fn read_pool<'a>(reader: &mut Reader<'a>) -> Result<Vec<(u8, &'a [u8])>> {
    const UNUSED: (u8, &[u8]) = (0, &[]);
    let count = reader.number(2)?;
    let mut pool = vec![UNUSED];
    while pool.len() < count {
        match reader.number(1)? as u8 {
            kind @ UTF8 => pool.push((kind, reader.sized(2)?)),
            kind @ (7 | 8 | 16 | 19 | 20) => pool.push((kind, reader.take(2)?)),
            kind @ METHOD_HANDLE => pool.push((kind, reader.take(3)?)),
            kind @ (3 | 4 | 9..=12 | 17 | 18) => pool.push((kind, reader.take(4)?)),
            kind @ (5 | 6) => pool.extend([(kind, reader.take(8)?), UNUSED]),
            kind => bail!("the class file has an unknown constant of kind {kind}"),
        }
    }
    Ok(pool)
}
