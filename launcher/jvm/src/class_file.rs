//! Reads the outline of a class file, and appends a call to chosen methods.

use std::ffi::CString;
use std::ops::Range;

use anyhow::{Context, Result, bail, ensure};
use jni::strings::JNIStr;

const RETURN: u8 = 0xb1;
const STRING: u8 = 8;
const METHOD_REFERENCE: u8 = 10;

pub struct ClassFile<'a> {
    bytes: &'a [u8],
    /// The kind and the body of each constant. Index 0, and the one after a long or a double, is empty.
    pool: Vec<(u8, &'a [u8])>,
    pool_end: usize,
    /// The internal name, with slashes.
    pub name: String,
    pub methods: Vec<Method>,
}

pub struct Method {
    flags: u16,
    pub name: String,
    pub signature: String,
    /// The `Code` attribute, from its length field on.
    code: Option<Range<usize>>,
}

impl Method {
    pub fn is_native(&self) -> bool {
        self.flags & 0x100 != 0
    }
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
        let pool = read_pool(&mut reader)?;
        let mut class = Self { bytes, pool, pool_end: reader.at, name: String::new(), methods: Vec::new() };
        let [_flags, this, _superclass, interfaces] = [(); 4].map(|()| reader.number(2));
        class.name = class.text(Reader { bytes: class.constant(this?)?, at: 0 }.number(2)?)?;
        reader.take(2 * interfaces?)?;
        // Fields have the same layout as methods.
        class.read_members(&mut reader)?;
        class.methods = class.read_members(&mut reader)?;
        Ok(class)
    }

    fn read_members(&self, reader: &mut Reader) -> Result<Vec<Method>> {
        let read = |reader: &mut Reader| {
            let flags = reader.number(2)? as u16;
            let (name, signature) = (self.text(reader.number(2)?)?, self.text(reader.number(2)?)?);
            let mut code = None;
            for _ in 0..reader.number(2)? {
                let (attribute, start) = (self.constant(reader.number(2)?)?, reader.at);
                reader.sized(4)?;
                code = code.or((attribute == b"Code").then_some(start..reader.at));
            }
            Ok(Method { flags, name, signature, code })
        };
        (0..reader.number(2)?).map(|_| read(reader)).collect()
    }

    fn constant(&self, index: usize) -> Result<&'a [u8]> {
        self.pool.get(index).map(|(_, body)| *body).context("the class file refers to a missing constant")
    }

    fn text(&self, index: usize) -> Result<String> {
        let text = CString::new(self.constant(index)?).ok();
        let text =
            text.as_deref().and_then(JNIStr::from_cstr).context("the class file has a malformed name")?;
        Ok(text.to_str().into_owned())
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

    /// Makes each chosen instance method end by passing `this` to a static `void (Object)` method of
    /// `receiver`. The method must end with its only `return`, so that no offset in it moves.
    pub fn with_final_calls(
        &self,
        receiver: &str,
        choose: impl Fn(&Method) -> Option<&'static str>,
    ) -> Result<Vec<u8>> {
        let mut pool = NewConstants { bytes: Vec::new(), count: self.pool.len().try_into()? };
        let (mut body, mut copied) = (Vec::new(), self.pool_end);
        for (method, callee) in self.methods.iter().filter_map(|method| Some((method, choose(method)?))) {
            let range = method.code.clone().with_context(|| format!("{} has no code", method.name))?;
            let mut code = Reader { bytes: &self.bytes[range.clone()], at: 0 };
            let (length, stack, locals, instructions) =
                (code.number(4)?, code.number(2)?, code.take(2)?, code.sized(4)?);
            let [before @ .., RETURN] = instructions else {
                bail!("{} does not end with return", method.name)
            };
            let [high, low] = pool.method(receiver, callee, "(Ljava/lang/Object;)V").to_be_bytes();
            // aload_0, invokestatic
            let call = [0x2a, 0xb8, high, low];
            body.extend(&self.bytes[copied..range.start]);
            body.extend(u32::try_from(length + call.len())?.to_be_bytes());
            body.extend((stack.max(1) as u16).to_be_bytes());
            body.extend(locals);
            body.extend(u32::try_from(instructions.len() + call.len())?.to_be_bytes());
            body.extend([before, &call, &[RETURN]].concat());
            copied = range.start + code.at;
        }
        let (header, old_pool) = (&self.bytes[..8], &self.bytes[10..self.pool_end]);
        Ok([header, &pool.count.to_be_bytes(), old_pool, &pool.bytes, &body, &self.bytes[copied..]].concat())
    }
}

fn read_pool<'a>(reader: &mut Reader<'a>) -> Result<Vec<(u8, &'a [u8])>> {
    const UNUSED: (u8, &[u8]) = (0, &[]);
    let count = reader.number(2)?;
    let mut pool = vec![UNUSED];
    while pool.len() < count {
        match reader.number(1)? as u8 {
            kind @ 1 => pool.push((kind, reader.sized(2)?)),
            kind @ (7 | 8 | 16 | 19 | 20) => pool.push((kind, reader.take(2)?)),
            kind @ 15 => pool.push((kind, reader.take(3)?)),
            kind @ (3 | 4 | 9..=12 | 17 | 18) => pool.push((kind, reader.take(4)?)),
            kind @ (5 | 6) => pool.extend([(kind, reader.take(8)?), UNUSED]),
            kind => bail!("the class file has an unknown constant of kind {kind}"),
        }
    }
    Ok(pool)
}

struct NewConstants {
    bytes: Vec<u8>,
    count: u16,
}

impl NewConstants {
    fn add(&mut self, tag: u8, numbers: &[u16], text: &str) -> u16 {
        self.bytes.push(tag);
        self.bytes.extend(numbers.iter().flat_map(|number| number.to_be_bytes()).chain(text.bytes()));
        self.count += 1;
        self.count - 1
    }

    fn method(&mut self, class: &str, name: &str, signature: &str) -> u16 {
        let [class, name, signature] =
            [class, name, signature].map(|text| self.add(1, &[text.len() as u16], text));
        let parts = [self.add(7, &[class], ""), self.add(12, &[name, signature], "")];
        self.add(10, &parts, "")
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn sample() -> &'static [u8] {
        java::API.iter().find(|class| class.name == "zygote/SystemClock").unwrap().bytes
    }

    #[test]
    fn reads_names_and_native_flags() {
        let class = ClassFile::parse(sample()).unwrap();
        let natives: Vec<_> =
            class.methods.iter().filter(|method| method.is_native()).map(|m| &m.name[..]).collect();
        assert_eq!(class.name, "zygote/SystemClock");
        assert_eq!(natives, ["uptimeNanos", "elapsedRealtimeNanos", "currentThreadTimeNanos"]);
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn damage_is_an_error_or_keeps_the_outline(at in 0..sample().len(), byte: u8, cut in 0..sample().len() / 2) {
            prop_assert!(ClassFile::parse(&sample()[..cut]).is_err());
            let mut damaged = sample().to_vec();
            damaged[at] = byte;
            if let Ok(class) = ClassFile::parse(&damaged) {
                prop_assert!(class.methods.iter().flat_map(|m| &m.code).all(|code| code.end <= damaged.len()));
            }
        }
    }
}
