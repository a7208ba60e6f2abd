//! Takes `final` off the fields of a loaded interface. A class file could not say that, since the VM would reject it.

use anyhow::{Context, Result, ensure};
use jni::objects::JClass;
use jni::{Env, JValue, jni_sig, jni_str};
use registry::BootClass;

use crate::vm_structs::{field, read};

const FINAL: u32 = 0x10;
/// What every field of an interface is: public, static and final. It may be synthetic too.
const FLAGS: [u32; 2] = [0x19, 0x1019];
/// One of the VM's arrays starts with its length.
const ARRAY_HEADER: usize = 4;
const UNKNOWN: &str = "this VM describes the fields of an interface in an unknown way";

/// Constants stay final. This must come before the interface is initialized, when no compiled code can have its values.
pub fn remove_final(env: &mut Env, interface: &JClass) -> Result<()> {
    let klass = klass_of(env, interface)?;
    // SAFETY: the reference keeps the class loaded, and these fields of it point at arrays of the stated types. The
    // VM wrote them as it parsed the class, and other threads can at most read the one number that is changed.
    unsafe {
        if let Ok(stream) = field(&["InstanceKlass::_fieldinfo_stream"]) {
            let array = read::<usize>(klass + stream);
            in_stream(std::slice::from_raw_parts_mut(
                (array + ARRAY_HEADER) as *mut u8,
                read::<i32>(array) as usize,
            ))
        } else {
            let array = read::<usize>(klass + field(&["InstanceKlass::_fields"])?);
            let count = read::<u16>(klass + field(&["InstanceKlass::_java_fields_count"])?);
            in_table(std::slice::from_raw_parts_mut((array + ARRAY_HEADER) as *mut [u16; 6], count.into()))
        }
    }
}

/// The address of the VM's own record of a class.
fn klass_of(env: &mut Env, class: &JClass) -> Result<usize> {
    // SAFETY: this static field is an `int`.
    let offset = unsafe { read::<i32>(field(&["java_lang_Class::_klass_offset"])?) };
    let unsafe_class = BootClass("jdk.internal.misc.Unsafe").load(env)?;
    let access = env
        .get_static_field(unsafe_class, jni_str!("theUnsafe"), jni_sig!("Ljdk/internal/misc/Unsafe;"))?
        .l()?;
    let arguments = [class.into(), JValue::Long(offset.into())];
    let address =
        env.call_method(&access, jni_str!("getLong"), jni_sig!("(Ljava/lang/Object;J)J"), &arguments)?.j()?;
    ensure!(address != 0, "a primitive type is no interface");
    Ok(address as usize)
}

/// Until JDK 20, each field has six numbers.
fn in_table(fields: &mut [[u16; 6]]) -> Result<()> {
    for [flags, _name, _signature, constant, ..] in fields {
        // The VM keeps flags of its own in the other bits.
        ensure!(u32::from(*flags) & FLAGS[0] == FLAGS[0], UNKNOWN);
        *flags &= if *constant == 0 { !FINAL as u16 } else { u16::MAX };
    }
    Ok(())
}

/// Since JDK 21, two counts are followed by five numbers for each field. The last has a bit for each that may follow.
fn in_stream(stream: &mut [u8]) -> Result<()> {
    const HAS_CONSTANT: u32 = 1;
    const OPTIONAL_NUMBERS: u32 = HAS_CONSTANT | 1 << 2 | 1 << 4;
    let mut at = 0;
    let [count, _injected] = numbers(stream, &mut at)?;
    for _ in 0..count {
        let [_name, _signature, _offset] = numbers(stream, &mut at)?;
        let start = at;
        let [flags, extras] = numbers(stream, &mut at)?;
        let new = encode(flags & !FINAL);
        ensure!(FLAGS.contains(&flags) && new.len() == encode(flags).len(), UNKNOWN);
        if extras & HAS_CONSTANT == 0 {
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
    fn only_the_flags_of_fields_without_a_constant_change() {
        let stream = |plain, synthetic| {
            [3, 0, 700, 9, 112, 0x19, 1, 55, 8, 9, 116, plain, 4, 60_000, 10, 9, 120, synthetic, 0]
                .map(encode)
                .concat()
        };
        let mut changed = stream(0x19, 0x1019);
        in_stream(&mut changed).unwrap();
        assert_eq!(changed, stream(0x09, 0x1009));
        assert!(in_stream(&mut changed).is_err());
    }
}
