//! Changes whether the static fields of a loaded class are final.

use anyhow::{Context, Result, ensure};

use crate::vm_structs::{field, read};

const STATIC: u32 = 0x8;
const FINAL: u32 = 0x10;
/// One of the VM's arrays starts with its length.
const ARRAY_HEADER: usize = 4;
const UNKNOWN: &str = "this VM describes the fields of a class in an unknown way";

/// Where the VM's record of a class has its fields.
pub enum FieldRecords {
    /// Until JDK 20, each field has six numbers.
    Table { array: usize, count: usize },
    /// Since JDK 21, two counts are followed by five numbers for each field. The last of these has a bit for each
    /// number that may follow.
    Stream { array: usize },
}

impl FieldRecords {
    pub fn find() -> Result<Self> {
        if let Ok(array) = field(&["InstanceKlass::_fieldinfo_stream"]) {
            return Ok(Self::Stream { array });
        }
        let count = field(&["InstanceKlass::_java_fields_count"])?;
        Ok(Self::Table { array: field(&["InstanceKlass::_fields"])?, count })
    }

    /// `chosen` are indexes into the fields of the class file, in order.
    ///
    /// # Safety
    /// `klass` is the VM's record of a loaded class. No compiler may be looking at these fields.
    pub unsafe fn set_final(&self, klass: usize, chosen: &[usize], is_final: bool) -> Result<()> {
        // SAFETY: these fields of the record point at arrays of the stated types. The VM wrote them as it parsed the
        // class, and other threads can at most read the one number that is changed.
        unsafe {
            match *self {
                Self::Table { array, count } => {
                    let start = (read::<usize>(klass + array) + ARRAY_HEADER) as *mut [u16; 6];
                    let table = std::slice::from_raw_parts_mut(start, read::<u16>(klass + count).into());
                    in_table(table, chosen, is_final)
                }
                Self::Stream { array } => {
                    let array = read::<usize>(klass + array);
                    let (start, length) = ((array + ARRAY_HEADER) as *mut u8, read::<i32>(array) as usize);
                    in_stream(std::slice::from_raw_parts_mut(start, length), chosen, is_final)
                }
            }
        }
    }
}

fn changed(flags: u32, is_final: bool) -> Result<u32> {
    ensure!(flags & STATIC != 0, UNKNOWN);
    Ok(if is_final { flags | FINAL } else { flags & !FINAL })
}

fn in_table(fields: &mut [[u16; 6]], chosen: &[usize], is_final: bool) -> Result<()> {
    for &index in chosen {
        let [flags, ..] = fields.get_mut(index).context(UNKNOWN)?;
        *flags = changed((*flags).into(), is_final)? as u16;
    }
    Ok(())
}

fn in_stream(stream: &mut [u8], chosen: &[usize], is_final: bool) -> Result<()> {
    const OPTIONAL_NUMBERS: u32 = 1 | 1 << 2 | 1 << 4;
    let mut at = 0;
    let [count, _injected] = numbers(stream, &mut at)?;
    for index in 0..count as usize {
        let [_name, _signature, _offset] = numbers(stream, &mut at)?;
        let start = at;
        let [flags, extras] = numbers(stream, &mut at)?;
        if chosen.binary_search(&index).is_ok() {
            let new = encode(changed(flags, is_final)?);
            ensure!(new.len() == encode(flags).len(), UNKNOWN);
            stream[start..start + new.len()].copy_from_slice(&new);
        }
        (0..(extras & OPTIONAL_NUMBERS).count_ones())
            .try_for_each(|_| numbers::<1>(stream, &mut at).map(drop))?;
    }
    Ok(())
}

// A number's digits are in base 64, lowest first, and each is stored plus one. A digit below this limit is the last.
const LAST_DIGITS: u32 = 191;

fn numbers<const N: usize>(stream: &[u8], at: &mut usize) -> Result<[u32; N]> {
    let mut numbers = [0u32; N];
    for number in &mut numbers {
        for place in 0..5 {
            let digit = u32::from(*stream.get(*at).context(UNKNOWN)?).checked_sub(1).context(UNKNOWN)?;
            (*number, *at) = (number.wrapping_add(digit << (6 * place)), *at + 1);
            if digit < LAST_DIGITS {
                break;
            }
        }
    }
    Ok(numbers)
}

fn encode(mut number: u32) -> Vec<u8> {
    let mut bytes = Vec::new();
    while number >= LAST_DIGITS {
        bytes.push((1 + LAST_DIGITS + (number - LAST_DIGITS) % 64) as u8);
        number = (number - LAST_DIGITS) / 64;
    }
    bytes.push(1 + number as u8);
    bytes
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_flags_of_the_chosen_fields_change() {
        let stream = |plain, synthetic| {
            [3, 0, 700, 9, 112, 0x19, 1, 55, 8, 9, 116, plain, 4, 60_000, 10, 9, 120, synthetic, 0]
                .map(encode)
                .concat()
        };
        let mut changed = stream(0x19, 0x1019);
        in_stream(&mut changed, &[1, 2], false).unwrap();
        assert_eq!(changed, stream(0x09, 0x1009));
        in_stream(&mut changed, &[2], true).unwrap();
        assert_eq!(changed, stream(0x09, 0x1019));
        assert!(in_stream(&mut stream(0x11, 0x19), &[1], false).is_err(), "that field is not static");
    }
}
