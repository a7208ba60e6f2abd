//! Tells which methods of a class HotSpot has found hot.

use anyhow::Result;
use os::words::Word;

use crate::vm_structs::{Symbols, field, read, size_of};

/// The state of a class whose methods can run. Later states have higher numbers.
const LINKED: u8 = 2;
/// Compiled code must first be patched for the classes that it meets, which costs more than interpreting a few calls.
const LEAST_CALLS: u32 = 30;
/// So many turns of a loop count as one call.
const TURNS_PER_CALL: u32 = 16;
/// Stands for the calls of a method that the JIT has taken.
pub(crate) const COMPILED: u32 = u32::MAX;
/// One of the VM's arrays of pointers has its length first, and its elements from here on.
const FIRST_ELEMENT: usize = 8;

/// The offsets of the fields that lead from a class to its methods' counters and names.
#[derive(Clone)]
pub(crate) struct MethodLayout {
    class_kind: usize,
    state: usize,
    methods: usize,
    code: usize,
    profile: usize,
    counters: usize,
    calls: usize,
    turns: usize,
    /// How many of a counter's lowest bits are not part of the count.
    flag_bits: u32,
    constant_part: usize,
    pool: usize,
    pool_header: usize,
    name_index: usize,
    signature_index: usize,
}

impl MethodLayout {
    pub fn find() -> Result<Self> {
        let version = field(&["Abstract_VM_Version::_vm_major_version"])?;
        // SAFETY: that is the address of an `int`.
        let version: i32 = unsafe { read(version) };
        Ok(Self {
            class_kind: field(&["Klass::_layout_helper"])?,
            state: field(&["InstanceKlass::_init_state"])?,
            methods: field(&["InstanceKlass::_methods"])?,
            code: field(&["Method::_code"])?,
            profile: field(&["Method::_method_data"])?,
            counters: field(&["Method::_method_counters"])?,
            calls: field(&["MethodCounters::_invocation_counter"])?,
            turns: field(&["MethodCounters::_backedge_counter"])?,
            flag_bits: if version < 15 { 3 } else { 1 },
            constant_part: field(&["Method::_constMethod"])?,
            pool: field(&["ConstMethod::_constants"])?,
            pool_header: size_of("ConstantPool")?,
            name_index: field(&["ConstMethod::_name_index"])?,
            signature_index: field(&["ConstMethod::_signature_index"])?,
        })
    }

    /// The addresses of a class's hot methods, each with its calls so far or [`COMPILED`].
    ///
    /// # Safety
    /// `class` is a `Klass` that stays loaded, and is not redefined during the call.
    pub unsafe fn hot_in(&self, class: usize) -> impl Iterator<Item = (usize, u32)> {
        // SAFETY: the layout of a class that is no array is positive. Once it is linked, its methods are complete.
        let methods: &[usize] = unsafe {
            if read::<i32>(class + self.class_kind) > 0 && read::<u8>(class + self.state) >= LINKED {
                let array: usize = read(class + self.methods);
                std::slice::from_raw_parts(
                    (array + FIRST_ELEMENT) as *const usize,
                    read::<u32>(array) as usize,
                )
            } else {
                &[]
            }
        };
        // SAFETY: the methods stay as long as their class does.
        let counted = methods.iter().map(|&method| (method, unsafe { self.calls_of(method) }));
        counted.filter(|&(_, calls)| calls >= LEAST_CALLS)
    }

    /// # Safety
    /// `method` is a `Method` that stays loaded.
    unsafe fn calls_of(&self, method: usize) -> u32 {
        // SAFETY: the first three fields are pointers that are null or valid, and the counters have 32 bits.
        unsafe {
            // A method keeps its profile while it has no code, as when it waits for C2.
            if [self.code, self.profile].iter().any(|at| read::<usize>(method + at) != 0) {
                return COMPILED;
            }
            let counters: usize = read(method + self.counters);
            let count = |at: usize| read::<u32>(counters + at) >> self.flag_bits;
            if counters == 0 { 0 } else { count(self.calls) + count(self.turns) / TURNS_PER_CALL }
        }
    }

    /// The method's name, followed by its descriptor.
    ///
    /// # Safety
    /// `method` comes from [`Self::hot_in`].
    pub unsafe fn name(&self, method: usize, symbols: &Symbols) -> Word {
        // SAFETY: both indexes lead to `Symbol`s in the constant pool, whose entries follow its header.
        unsafe {
            let part: usize = read(method + self.constant_part);
            let entries = read::<usize>(part + self.pool) + self.pool_header;
            let text = |index: usize| {
                symbols.text(read(
                    entries + usize::from(read::<u16>(part + index)) * std::mem::size_of::<usize>(),
                ))
            };
            [text(self.name_index), text(self.signature_index)].concat()
        }
    }
}
