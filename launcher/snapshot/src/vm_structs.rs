//! The tables in which HotSpot describes its own structures to debuggers.

use std::ffi::{CStr, CString, c_char};

use anyhow::{Context, Result};

use os::libc_state::symbol;

/// # Safety
/// A `T` is at this address.
pub unsafe fn read<T>(address: usize) -> T {
    // SAFETY: the caller's promise.
    unsafe { (address as *const T).read_volatile() }
}

fn exported(name: &str) -> Result<usize> {
    let address =
        symbol(&CString::new(name)?).with_context(|| format!("this VM is not HotSpot: it lacks {name}"))?;
    // SAFETY: every `gHotSpotVM` export is a pointer or a 64-bit number.
    Ok(unsafe { read(address.as_ptr() as usize) })
}

/// The first entry of the `Struct` or `Type` table whose named text columns have these values.
fn find(table: &str, wanted: &[(&str, &str)]) -> Result<Option<usize>> {
    let (first, stride) =
        (exported(&format!("gHotSpotVM{table}s"))?, exported(&format!("gHotSpotVM{table}EntryArrayStride"))?);
    let columns = wanted.iter().map(|(name, _)| column(table, name)).collect::<Result<Vec<_>>>()?;
    // SAFETY: text columns hold static C strings, and an entry without a type name ends the table.
    let text = |address: usize| unsafe {
        read::<*const c_char>(address).as_ref().map(|text| CStr::from_ptr(text).to_bytes())
    };
    let mut entries = (first..).step_by(stride).take_while(|entry| text(entry + columns[0]).is_some());
    Ok(entries.find(|entry| {
        columns.iter().zip(wanted).all(|(at, (_, value))| text(entry + at) == Some(value.as_bytes()))
    }))
}

fn column(table: &str, name: &str) -> Result<usize> {
    exported(&format!("gHotSpotVM{table}Entry{name}Offset"))
}

/// The offset of a field such as `Klass::_name`, or its address if it is static. Several names may
/// be given for one that has moved between releases.
pub fn field(names: &[&str]) -> Result<usize> {
    for (class, name) in names.iter().filter_map(|name| name.rsplit_once("::")) {
        if let Some(entry) = find("Struct", &[("TypeName", class), ("FieldName", name)])? {
            let (is_static, address, offset) =
                (column("Struct", "IsStatic")?, column("Struct", "Address")?, column("Struct", "Offset")?);
            // SAFETY: those columns hold an int32, a pointer and a uint64.
            return Ok(unsafe {
                read(entry + if read::<i32>(entry + is_static) != 0 { address } else { offset })
            });
        }
    }
    anyhow::bail!("this VM does not describe {}", names.join(" or "))
}

/// The value of a constant such as `InstanceKlass::linked`.
pub fn constant(name: &str) -> Result<i32> {
    let entry = find("IntConstant", &[("Name", name)])?
        .with_context(|| format!("this VM does not describe {name}"))?;
    let value = column("IntConstant", "Value")?;
    // SAFETY: that column holds an int32.
    Ok(unsafe { read(entry + value) })
}

/// Where the value of an `-XX` flag is kept.
pub fn flag(wanted: &CStr) -> Result<*mut u8> {
    let (table, count) = (field(&["JVMFlag::flags"])?, field(&["JVMFlag::numFlags"])?);
    let (name, address, stride) =
        (field(&["JVMFlag::_name"])?, field(&["JVMFlag::_addr"])?, size_of("JVMFlag")?);
    // SAFETY: the table has `count` entries, and all but the last name a flag.
    unsafe {
        let mut flags = (read::<usize>(table)..).step_by(stride).take(read::<usize>(count) - 1);
        let found = flags.find(|flag| CStr::from_ptr(read(flag + name)) == wanted);
        Ok(read(found.with_context(|| format!("this VM has no flag {wanted:?}"))? + address))
    }
}

pub fn size_of(class: &str) -> Result<usize> {
    let entry = find("Type", &[("TypeName", class)])?
        .with_context(|| format!("this VM does not describe {class}"))?;
    let size = column("Type", "Size")?;
    // SAFETY: that column holds a uint64.
    Ok(unsafe { read(entry + size) })
}

/// Reads the VM's `Symbol`s, in which it keeps names.
#[derive(Clone)]
pub struct Symbols {
    length: usize,
    bytes: usize,
}

impl Symbols {
    pub fn find() -> Result<Self> {
        Ok(Self { length: field(&["Symbol::_length"])?, bytes: field(&["Symbol::_body"])? })
    }

    /// # Safety
    /// `symbol` is null, or a `Symbol` that outlives the result.
    pub unsafe fn text(&self, symbol: usize) -> &[u8] {
        if symbol == 0 {
            return &[];
        }
        // SAFETY: a symbol has a 16-bit length and that many bytes.
        unsafe {
            std::slice::from_raw_parts(
                (symbol + self.bytes) as *const u8,
                read::<u16>(symbol + self.length).into(),
            )
        }
    }
}
