//! Walks a method's instructions, and moves everything that refers to them when others are inserted.

use anyhow::{Context, Result, bail, ensure};

use super::Reader;

pub const NOP: u8 = 0x00;
pub const LDC_W: u8 = 0x13;
pub const ILOAD_1: u8 = 0x1b;
pub const ALOAD_0: u8 = 0x2a;
pub const ALOAD_1: u8 = 0x2b;
pub const ASTORE_0: u8 = 0x4b;
pub const IFNE: u8 = 0x9a;
pub const IRETURN: u8 = 0xac;
pub const ARETURN: u8 = 0xb0;
pub const RETURN: u8 = 0xb1;
pub const GETSTATIC: u8 = 0xb2;
pub const PUTSTATIC: u8 = 0xb3;
pub const INVOKESPECIAL: u8 = 0xb7;
pub const INVOKESTATIC: u8 = 0xb8;
pub const NEW: u8 = 0xbb;
const IINC: u8 = 0x84;
const TABLESWITCH: u8 = 0xaa;
const LOOKUPSWITCH: u8 = 0xab;
const WIDE: u8 = 0xc4;

const LONGEST_CODE: usize = 65_535;

#[derive(Clone, Copy)]
pub struct Instruction<'a> {
    pub offset: usize,
    pub opcode: u8,
    /// Without the padding of a switch.
    operands: &'a [u8],
}

impl Instruction<'_> {
    /// The constant that it names, if it is of a kind that names one.
    pub fn index(&self) -> usize {
        self.operands.first_chunk().map_or(0, |&index| u16::from_be_bytes(index).into())
    }

    /// Whether it only pushes a constant, a local variable or a copy of the stack's top.
    pub fn only_pushes(&self) -> bool {
        matches!(self.opcode, 0x01..=0x2d | 0x59)
    }

    fn padding_at(&self, offset: usize) -> usize {
        if matches!(self.opcode, TABLESWITCH | LOOKUPSWITCH) { 3 - offset % 4 } else { 0 }
    }

    /// The number of bytes in each of its jumps' distances, if it jumps.
    fn jump_width(&self) -> Option<usize> {
        match self.opcode {
            0x99..=0xa8 | 0xc6 | 0xc7 => Some(2),
            0xc8 | 0xc9 | TABLESWITCH | LOOKUPSWITCH => Some(4),
            _ => None,
        }
    }

    /// The offsets that it may jump to.
    pub(super) fn targets(&self) -> impl Iterator<Item = i64> {
        let operands =
            self.jump_width().into_iter().flat_map(|width| self.operands.chunks(width).enumerate());
        let distances = operands.filter(|(index, _)| self.is_distance(*index));
        distances.map(|(_, distance)| self.offset as i64 + signed(distance))
    }

    /// Whether its operand with this index is a distance. A switch also lists its cases.
    fn is_distance(&self, index: usize) -> bool {
        index == 0 || (index > 2 && (self.opcode == TABLESWITCH || index % 2 == 1))
    }
}

pub(super) fn decode(code: &[u8]) -> Result<Vec<Instruction<'_>>> {
    let (mut reader, mut instructions) = (Reader { bytes: code, at: 0 }, Vec::with_capacity(code.len() / 2));
    while reader.at < code.len() {
        let mut instruction =
            Instruction { offset: reader.at, opcode: reader.number(1)? as u8, operands: &[] };
        reader.take(instruction.padding_at(instruction.offset))?;
        let word = |index: usize| {
            signed(code.get(reader.at + 4 * index..).and_then(|rest| rest.get(..4)).unwrap_or(&[0]))
        };
        let length = match instruction.opcode {
            0x10 | 0x12 | 0x15..=0x19 | 0x36..=0x3a | 0xa9 | 0xbc => 1,
            0x11
            | 0x13
            | 0x14
            | IINC
            | 0x99..=0xa8
            | 0xb2..=0xb8
            | NEW
            | 0xbd
            | 0xc0
            | 0xc1
            | 0xc6
            | 0xc7 => 2,
            0xc5 => 3,
            0xb9 | 0xba | 0xc8 | 0xc9 => 4,
            WIDE if code.get(reader.at) == Some(&IINC) => 5,
            WIDE => 3,
            TABLESWITCH => 12 + 4 * (word(2) - word(1) + 1),
            LOOKUPSWITCH => 8 + 8 * word(1),
            0xca.. => bail!("the class file has an unknown instruction"),
            _ => 0,
        };
        instruction.operands = reader.take(length.try_into()?)?;
        instructions.push(instruction);
    }
    Ok(instructions)
}

fn signed(bytes: &[u8]) -> i64 {
    bytes[1..].iter().fold((bytes[0] as i8).into(), |number, &byte| number << 8 | i64::from(byte))
}

/// Code to add to a method. It may use two more places on the stack, and must leave the types there as they were.
#[derive(Default)]
pub struct Additions {
    /// It runs once, before the first instruction and outside every exception handler.
    pub prologue: Vec<u8>,
    /// The offset in the prologue that its own jump leads to, if it has one.
    pub jump_target: Option<usize>,
    /// By the offset of the instruction that each precedes, in order. A jump to that instruction runs it too.
    pub insertions: Vec<(usize, Vec<u8>)>,
}

/// The method would be longer than a class file allows, or one of its jumps would.
#[derive(Debug)]
pub struct TooLong;

impl std::fmt::Display for TooLong {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        out.write_str("a method is too long for the code that the launcher adds")
    }
}

/// For each old offset of an instruction: where the code that was inserted before it starts, and where it now is.
pub(super) struct Moves(Vec<Option<(u16, u16)>>);

impl Moves {
    /// Returns the new code too.
    pub fn apply(code: &[u8], additions: &Additions) -> Result<(Self, Vec<u8>)> {
        let instructions = decode(code)?;
        let (mut moves, mut moved) = (Self(vec![None; code.len() + 1]), additions.prologue.clone());
        let mut insertions = additions.insertions.iter().peekable();
        for instruction in &instructions {
            let start = moved.len();
            moved.extend(
                insertions
                    .next_if(|(offset, _)| *offset == instruction.offset)
                    .iter()
                    .flat_map(|(_, code)| code),
            );
            moves.0[instruction.offset] = Some((start as u16, moved.len() as u16));
            let padding = instruction.padding_at(moved.len());
            moved.push(instruction.opcode);
            moved.extend([0].repeat(padding));
            moved.extend(instruction.operands);
        }
        ensure!(moved.len() <= LONGEST_CODE, TooLong);
        moves.0[code.len()] = Some((moved.len() as u16, moved.len() as u16));
        instructions.iter().try_for_each(|instruction| moves.correct_jumps(instruction, &mut moved))?;
        Ok((moves, moved))
    }

    fn correct_jumps(&self, instruction: &Instruction, moved: &mut [u8]) -> Result<()> {
        let Some(width) = instruction.jump_width() else { return Ok(()) };
        let from = usize::from(self.of(instruction.offset)?.1);
        let operands =
            moved[from + 1 + instruction.padding_at(from)..][..instruction.operands.len()].chunks_mut(width);
        for (_, operand) in operands.enumerate().filter(|(index, _)| instruction.is_distance(*index)) {
            let target = (instruction.offset as i64 + signed(operand)).try_into()?;
            let distance = i32::from(self.target(target)?) - from as i32;
            ensure!(width == 4 || i16::try_from(distance).is_ok(), TooLong);
            operand.copy_from_slice(&distance.to_be_bytes()[4 - width..]);
        }
        Ok(())
    }

    fn of(&self, offset: usize) -> Result<(u16, u16)> {
        self.0.get(offset).copied().flatten().context("the class file refers to the middle of an instruction")
    }

    pub fn target(&self, offset: usize) -> Result<u16> {
        Ok(self.of(offset)?.0)
    }

    /// For a `LineNumberTable`. The prologue belongs to the first line.
    pub fn line_numbers(&self, table: &[u8]) -> Vec<u8> {
        self.debugging_table(table, 4, |entry, start| {
            entry[..2].copy_from_slice(&if start == 0 { 0 } else { self.target(start)? }.to_be_bytes());
            Ok(())
        })
    }

    /// For a `LocalVariableTable` or a `LocalVariableTypeTable`. Parameters still start at 0.
    pub fn local_variables(&self, table: &[u8]) -> Vec<u8> {
        self.debugging_table(table, 10, |entry, start| {
            let end = self.target(start + Reader { bytes: entry, at: 2 }.number(2)?)?;
            let start = if start == 0 { 0 } else { self.target(start)? };
            entry[..4].copy_from_slice([start, end - start].map(u16::to_be_bytes).as_flattened());
            Ok(())
        })
    }

    /// Obfuscators leave entries that lead nowhere, and the VM accepts those. They are dropped.
    fn debugging_table(
        &self,
        table: &[u8],
        width: usize,
        correct: impl Fn(&mut [u8], usize) -> Result<()>,
    ) -> Vec<u8> {
        let mut moved = vec![0; 2];
        for entry in table.get(2..).unwrap_or_default().chunks_exact(width) {
            let at = moved.len();
            moved.extend(entry);
            if correct(&mut moved[at..], u16::from_be_bytes([entry[0], entry[1]]).into()).is_err() {
                moved.truncate(at);
            }
        }
        let count = (moved.len() - 2) / width;
        moved[..2].copy_from_slice(&(count as u16).to_be_bytes());
        moved
    }

    /// For a `StackMapTable`, with one more frame if the prologue has a jump.
    pub fn frames(&self, table: &[u8], jump_target: Option<usize>) -> Result<Vec<u8>> {
        const SAME_WITH_ONE_ITEM: u8 = 247;
        const SAME: u8 = 251;
        const FULL: u8 = 255;
        let mut reader = Reader { bytes: table, at: 0 };
        let count = reader.number(2)?;
        let mut moved = u16::try_from(count + jump_target.iter().count())?.to_be_bytes().to_vec();
        // Each frame states its distance from the byte after the previous one.
        let (mut old_next, mut new_next) = (0, 0);
        let mut begin = |moved: &mut Vec<u8>, kind: u8, offset: u16| {
            moved.push(kind);
            moved.extend((offset - new_next).to_be_bytes());
            new_next = offset.saturating_add(1);
        };
        jump_target.iter().for_each(|&offset| begin(&mut moved, SAME, offset as u16));
        for _ in 0..count {
            // The short forms become long ones, which have room for any distance.
            let (kind, distance) = match reader.number(1)? {
                short @ 0..64 => (SAME, short),
                short @ 64..128 => (SAME_WITH_ONE_ITEM, short - 64),
                kind => (kind as u8, reader.number(2)?),
            };
            begin(&mut moved, kind, self.target(old_next + distance)?);
            old_next += distance + 1;
            match kind {
                SAME_WITH_ONE_ITEM => self.copy_types(1, &mut reader, &mut moved)?,
                FULL => {
                    for _locals_and_stack in 0..2 {
                        let count = reader.number(2)?;
                        moved.extend((count as u16).to_be_bytes());
                        self.copy_types(count, &mut reader, &mut moved)?;
                    }
                }
                appended => self.copy_types(appended.saturating_sub(SAME).into(), &mut reader, &mut moved)?,
            }
        }
        Ok(moved)
    }

    fn copy_types(&self, count: usize, reader: &mut Reader, moved: &mut Vec<u8>) -> Result<()> {
        const OBJECT: u8 = 7;
        const UNINITIALIZED: u8 = 8;
        for _ in 0..count {
            let kind = reader.number(1)? as u8;
            moved.push(kind);
            match kind {
                OBJECT => moved.extend(reader.take(2)?),
                // It names the `new` instruction itself.
                UNINITIALIZED => moved.extend(self.of(reader.number(2)?)?.1.to_be_bytes()),
                _ => {}
            }
        }
        Ok(())
    }
}
