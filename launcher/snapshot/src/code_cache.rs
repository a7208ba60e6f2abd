//! Lists what HotSpot's code cache holds.

use std::ffi::{CStr, c_char};
use std::ops::Range;

use anyhow::Result;

use crate::freeze::Frozen;
use crate::vm_structs::{field, read, size_of};

/// A compiled method, or one of the VM's own stubs.
pub(crate) struct Blob<'frozen> {
    pub name: &'frozen CStr,
    pub code: Range<usize>,
}

/// How a blob says where its instructions are.
enum Bounds {
    Addresses {
        start: usize,
        end: usize,
    },
    /// From the blob's own address, since JDK 23.
    Offsets {
        start: usize,
        end: usize,
    },
}

impl Bounds {
    fn find() -> Result<Self> {
        Ok(match field(&["CodeBlob::_code_begin"]) {
            Ok(start) => Self::Addresses { start, end: field(&["CodeBlob::_code_end"])? },
            Err(_) => Self::Offsets {
                start: field(&["CodeBlob::_code_offset"])?,
                end: field(&["CodeBlob::_data_offset"])?,
            },
        })
    }

    /// # Safety
    /// A `CodeBlob` is at this address.
    unsafe fn of(&self, blob: usize) -> Range<usize> {
        // SAFETY: the caller's promise. Addresses are pointers, and offsets are 32 bits wide.
        unsafe {
            match *self {
                Self::Addresses { start, end } => read(blob + start)..read(blob + end),
                Self::Offsets { start, end } => {
                    blob + read::<u32>(blob + start) as usize..blob + read::<u32>(blob + end) as usize
                }
            }
        }
    }
}

pub(crate) fn blobs(_: &Frozen) -> Result<Vec<Blob<'_>>> {
    let heaps = field(&["CodeCache::_heaps"])?;
    let count = field(&["GrowableArrayBase::_len", "GenericGrowableArray::_len"])?;
    let elements = field(&["GrowableArray<int>::_data"])?;
    let (memory, segment_bits) = (field(&["CodeHeap::_memory"])?, field(&["CodeHeap::_log2_segment_size"])?);
    let (low, high) = (field(&["VirtualSpace::_low"])?, field(&["VirtualSpace::_high"])?);
    let (length, is_used) = (field(&["HeapBlock::Header::_length"])?, field(&["HeapBlock::Header::_used"])?);
    let (header_size, name, bounds) = (size_of("HeapBlock")?, field(&["CodeBlob::_name"])?, Bounds::find()?);
    let mut blobs = Vec::new();
    // SAFETY: the offsets are the VM's own, and no thread is adding code. Each heap's committed memory starts with
    // a chain of blocks, a used one holds a blob after its header, and what follows the chain is still zero.
    unsafe {
        let heaps: usize = read(heaps);
        let heaps =
            std::slice::from_raw_parts::<usize>(read(heaps + elements), read::<u32>(heaps + count) as usize);
        for heap in heaps {
            let (mut block, end): (usize, usize) = (read(heap + memory + low), read(heap + memory + high));
            while block < end {
                let size = (read::<u32>(block + length) as usize) << read::<u32>(heap + segment_bits);
                if size == 0 {
                    break;
                }
                if read::<u8>(block + is_used) != 0 {
                    let blob = block + header_size;
                    let (name, code) = (read::<*const c_char>(blob + name), bounds.of(blob));
                    if !name.is_null()
                        && blob < code.start
                        && code.start <= code.end
                        && code.end <= block + size
                    {
                        blobs.push(Blob { name: CStr::from_ptr(name), code });
                    }
                }
                block += size;
            }
        }
    }
    Ok(blobs)
}
