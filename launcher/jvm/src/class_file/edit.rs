//! Adds constants and code to a class file.

use std::collections::{HashMap, HashSet};
use std::ops::Range;

use anyhow::{Context, Result, ensure};

use super::code::{self, ALOAD_0, Additions, INVOKESTATIC, Instruction, LDC_W, Moves, RETURN};
use super::{
    Bootstrap, CLASS, ClassFile, FINAL, INTEGER, METHOD_HANDLE, METHOD_REFERENCE, Member, NAME_AND_TYPE,
    Reader, UTF8,
};

pub struct Editor<'a> {
    class: &'a ClassFile<'a>,
    constants: Vec<u8>,
    constant_count: usize,
    /// Parts of the original file, none of which overlap, and what takes their place.
    replacements: Vec<(Range<usize>, Vec<u8>)>,
}

impl<'a> ClassFile<'a> {
    pub fn edit(&'a self) -> Editor<'a> {
        Editor {
            class: self,
            constants: Vec::new(),
            constant_count: self.pool.len(),
            replacements: Vec::new(),
        }
    }

    /// Empty for a method without code.
    pub fn instructions(&self, method: &Member) -> Result<Vec<Instruction<'a>>> {
        let Some(body) = method.content.clone() else { return Ok(Vec::new()) };
        let mut reader = Reader { bytes: &self.bytes[body], at: 0 };
        reader.take(4)?;
        code::decode(reader.sized(4)?)
    }

    /// The offsets in a method's code that a jump or an exception can lead to.
    pub fn jump_targets(&self, method: &Member, instructions: &[Instruction]) -> Result<HashSet<usize>> {
        let jumps = instructions.iter().flat_map(Instruction::targets);
        let mut targets: HashSet<usize> = jumps.filter_map(|target| target.try_into().ok()).collect();
        let Some(body) = method.content.clone() else { return Ok(targets) };
        let mut reader = Reader { bytes: &self.bytes[body], at: 0 };
        reader.take(4)?;
        reader.sized(4)?;
        for _ in 0..reader.number(2)? {
            let [_start, _end, handler, _type] = [(); 4].map(|()| reader.number(2));
            targets.insert(handler?);
        }
        Ok(targets)
    }

    /// The same class without anything to run. Each method throws at once, the initializer does nothing, and no
    /// annotation marks a test.
    pub fn hollowed(&'a self) -> Result<Vec<u8>> {
        const THROW_NULL: [u8; 2] = [0x01, 0xbf];
        const ANNOTATIONS: &[u8] = b"RuntimeVisibleAnnotations";
        let mut editor = self.edit();
        for (method, body) in self.methods.iter().filter_map(|method| Some((method, method.content.clone()?)))
        {
            let locals = self.bytes[body.clone()].get(2..4).context("the class file is cut short")?;
            let code = if method.name == "<clinit>" { &[RETURN][..] } else { &THROW_NULL };
            let new = [&[0, 1], locals, &sized(code), &[0; 4]].concat();
            editor.replacements.push((body.start - 4..body.end, sized(&new)));
        }
        let mut new = editor.finish()?;
        // The VM ignores an attribute under another name. No constant has moved.
        for (_, name) in self.pool.iter().filter(|&&constant| constant == (UTF8, ANNOTATIONS)) {
            new[name.as_ptr().addr() - self.bytes.as_ptr().addr()].make_ascii_lowercase();
        }
        Ok(new)
    }

    /// Makes each chosen instance method end by passing `this` to a static `void (Object)` method of `receiver`.
    pub fn with_final_calls(
        &self,
        receiver: &str,
        choose: impl Fn(&Member) -> Option<&'static str>,
    ) -> Result<Vec<u8>> {
        let mut editor = self.edit();
        for (method, callee) in self.methods.iter().filter_map(|method| Some((method, choose(method)?))) {
            let call = [&[ALOAD_0][..], &editor.call(receiver, callee, "(Ljava/lang/Object;)V")].concat();
            editor.insert_before(method, RETURN, &call)?;
        }
        editor.finish()
    }
}

impl Editor<'_> {
    /// Returns the new constant's index. [`Self::finish`] fails if there are too many.
    fn constant(&mut self, kind: u8, parts: &[&[u8]]) -> [u8; 2] {
        self.constants.push(kind);
        parts.iter().for_each(|part| self.constants.extend(*part));
        self.constant_count += 1;
        ((self.constant_count - 1) as u16).to_be_bytes()
    }

    fn text(&mut self, text: &str) -> [u8; 2] {
        self.constant(UTF8, &[&(text.len() as u16).to_be_bytes(), text.as_bytes()])
    }

    /// An instruction that calls a static method.
    pub fn call(&mut self, class: &str, name: &str, signature: &str) -> [u8; 3] {
        let [class, name, signature] = [class, name, signature].map(|text| self.text(text));
        let (class, member) =
            (self.constant(CLASS, &[&class]), self.constant(NAME_AND_TYPE, &[&name, &signature]));
        let [high, low] = self.constant(METHOD_REFERENCE, &[&class, &member]);
        [INVOKESTATIC, high, low]
    }

    /// An instruction that pushes a number.
    pub fn push(&mut self, number: i32) -> [u8; 3] {
        let [high, low] = self.constant(INTEGER, &[&number.to_be_bytes()]);
        [LDC_W, high, low]
    }

    /// An instruction that pushes the class itself.
    pub fn push_own_class(&self) -> [u8; 3] {
        let index = self.class.pool_end + 2;
        [LDC_W, self.class.bytes[index], self.class.bytes[index + 1]]
    }

    pub fn remove_final(&mut self, field: &Member) {
        self.replacements.push((field.start..field.start + 2, (field.flags & !FINAL).to_be_bytes().into()));
    }

    /// Has other methods link these call sites. Each entry comes with an instruction that calls the method, which
    /// gets the original bootstrap method as its first extra argument.
    pub fn wrap_bootstraps(&mut self, entries: &[(&Bootstrap, [u8; 3])]) -> Result<()> {
        const INVOKES_STATIC: u8 = 6;
        let body = self.class.bootstraps.clone().context("the class has no bootstrap methods")?;
        let mut wrappers = HashMap::new();
        let length = u32::try_from(body.len() + 2 * entries.len())?;
        self.replacements.push((body.start - 4..body.start, length.to_be_bytes().into()));
        for (start, call) in entries.iter().map(|(entry, call)| (entry.range.start, call)) {
            let wrapper = *wrappers
                .entry(call)
                .or_insert_with(|| self.constant(METHOD_HANDLE, &[&[INVOKES_STATIC], &call[1..]]));
            let mut reader = Reader { bytes: self.class.bytes, at: start };
            let (original, count) = (reader.take(2)?, u16::try_from(reader.number(2)? + 1)?);
            self.replacements.push((start..reader.at, [&wrapper, &count.to_be_bytes(), original].concat()));
        }
        Ok(())
    }

    /// Inserts `code` before each instruction of this kind.
    pub fn insert_before(&mut self, method: &Member, opcode: u8, code: &[u8]) -> Result<()> {
        let chosen =
            self.class.instructions(method)?.into_iter().filter(|instruction| instruction.opcode == opcode);
        let insertions = chosen.map(|instruction| (instruction.offset, code.to_vec())).collect();
        self.add(method, &Additions { insertions, ..Additions::default() })
    }

    /// This can succeed once for each method.
    pub fn add(&mut self, method: &Member, additions: &Additions) -> Result<()> {
        let body = method.content.clone().with_context(|| format!("{} has no code", method.name))?;
        let mut reader = Reader { bytes: &self.class.bytes[body.clone()], at: 0 };
        let mut new = (reader.number(2)? as u16).saturating_add(2).to_be_bytes().to_vec();
        new.extend(reader.take(2)?);
        let (moves, code) = Moves::apply(reader.sized(4)?, additions)?;
        new.extend(sized(&code));

        let handlers = reader.number(2)?;
        new.extend((handlers as u16).to_be_bytes());
        for _ in 0..handlers {
            for _start_end_and_handler in 0..3 {
                new.extend(moves.target(reader.number(2)?)?.to_be_bytes());
            }
            new.extend(reader.take(2)?);
        }

        let (mut attributes, mut jump_target) = (Vec::new(), additions.jump_target);
        for _ in 0..reader.number(2)? {
            let (name, table) = (reader.number(2)?, reader.sized(4)?);
            let moved = match self.class.constant(name)? {
                b"LineNumberTable" => moves.line_numbers(table),
                b"LocalVariableTable" | b"LocalVariableTypeTable" => moves.local_variables(table),
                b"StackMapTable" => moves.frames(table, jump_target.take())?,
                // The VM reads no other attribute of code.
                _ => continue,
            };
            attributes.push([&(name as u16).to_be_bytes()[..], &sized(&moved)].concat());
        }
        if jump_target.is_some() {
            attributes.push(
                [&self.text("StackMapTable")[..], &sized(&moves.frames(&[0, 0], jump_target)?)].concat(),
            );
        }
        new.extend((attributes.len() as u16).to_be_bytes());
        new.extend(attributes.concat());
        self.replacements.push((body.start - 4..body.end, sized(&new)));
        Ok(())
    }

    pub fn has_changes(&self) -> bool {
        !self.replacements.is_empty()
    }

    pub fn finish(mut self) -> Result<Vec<u8>> {
        let (old, mut copied) = (self.class.bytes, self.class.pool_end);
        ensure!(self.constant_count <= u16::MAX.into(), code::TooLong);
        let count = (self.constant_count as u16).to_be_bytes();
        let mut new = [&old[..8], &count, &old[10..copied], &self.constants].concat();
        self.replacements.sort_by_key(|(range, _)| range.start);
        for (range, replacement) in &self.replacements {
            new.extend(old.get(copied..range.start).context("a part of a class file was changed twice")?);
            new.extend(replacement);
            copied = range.end;
        }
        new.extend(&old[copied..]);
        Ok(new)
    }
}

fn sized(body: &[u8]) -> Vec<u8> {
    [&(body.len() as u32).to_be_bytes(), body].concat()
}
