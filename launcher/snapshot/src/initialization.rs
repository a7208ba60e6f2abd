//! Makes the VM believe that it has not initialized a class yet.

use std::sync::OnceLock;

use anyhow::{Result, ensure};
use jni::objects::JClass;
use jni::refs::Global;
use jni::{Env, JValue, jni_sig, jni_str};
use registry::BootClass;

use crate::field_flags::FieldRecords;
use crate::freeze::Frozen;
use crate::vm_structs::{constant, field, read, size_of};

/// Values of the byte in which the VM keeps the state of a class. Those of a class that it has not begun to
/// initialize are below `running`.
#[derive(Clone, Copy)]
pub struct States {
    linked: u8,
    pub running: u8,
    pub done: u8,
}

struct Layout {
    /// In a `java.lang.Class`.
    record: i32,
    state: usize,
    initializing_thread: usize,
    thread_size: usize,
    states: States,
    fields: FieldRecords,
}

fn layout() -> Result<&'static Layout> {
    static LAYOUT: OnceLock<Layout> = OnceLock::new();
    if let Some(layout) = LAYOUT.get() {
        return Ok(layout);
    }
    let state = |name: &str| anyhow::Ok(u8::try_from(constant(&format!("InstanceKlass::{name}"))?)?);
    let states = States {
        linked: state("linked")?,
        running: state("being_initialized")?,
        done: state("fully_initialized")?,
    };
    let found = Layout {
        // SAFETY: this static field is an `int`.
        record: unsafe { read(field(&["java_lang_Class::_klass_offset"])?) },
        state: field(&["InstanceKlass::_init_state"])?,
        initializing_thread: field(&["InstanceKlass::_init_thread"])?,
        thread_size: size_of("JavaThread")?,
        states,
        fields: FieldRecords::find()?,
    };
    Ok(LAYOUT.get_or_init(|| found))
}

pub fn states() -> Result<States> {
    Ok(layout()?.states)
}

/// The VM's own record of a class or an interface, which this keeps loaded.
pub struct ClassRecord {
    address: usize,
    layout: &'static Layout,
    _class: Global<JClass<'static>>,
}

impl ClassRecord {
    /// The class must not be that of an array.
    pub fn of(env: &mut Env, class: &JClass) -> Result<Self> {
        let (layout, unsafe_class) = (layout()?, BootClass("jdk.internal.misc.Unsafe").load(env)?);
        let access = env
            .get_static_field(unsafe_class, jni_str!("theUnsafe"), jni_sig!("Ljdk/internal/misc/Unsafe;"))?
            .l()?;
        let arguments = [class.into(), JValue::Long(layout.record.into())];
        let address = env
            .call_method(&access, jni_str!("getLong"), jni_sig!("(Ljava/lang/Object;J)J"), &arguments)?
            .j()?;
        ensure!(address != 0, "a primitive type has no record");
        Ok(Self { address: address as usize, layout, _class: env.new_global_ref(class)? })
    }

    /// Where the byte with one of the [`States`] is, for as long as the class stays loaded.
    pub fn address_of_state(&self) -> usize {
        self.address + self.layout.state
    }

    fn state(&self) -> u8 {
        // SAFETY: the class is loaded, and this field is one byte.
        unsafe { read(self.address_of_state()) }
    }

    pub fn is_being_initialized_by_another_thread(&self, env: &Env) -> bool {
        // SAFETY: the class is loaded, and this field is a pointer, which is not followed.
        let thread = unsafe { read::<usize>(self.address + self.layout.initializing_thread) };
        // A thread's JNI environment is a part of the VM's record of it.
        let is_own = (thread..thread + self.layout.thread_size).contains(&(env.get_raw() as usize));
        self.state() == self.layout.states.running && !is_own
    }

    /// A class file could not say this of an interface, since the VM would reject it. `fields` are indexes into
    /// those of the class file.
    pub fn remove_final(&self, fields: &[usize]) -> Result<()> {
        ensure!(self.state() != self.layout.states.done, "compiled code may have the values of these fields");
        // SAFETY: the class is loaded, and compilers take no value from a class that is not initialized.
        unsafe { self.layout.fields.set_final(self.address, fields, false) }
    }

    /// The VM then runs the class's initializer again, at the next use that it checks. It does not check a use that
    /// it has linked already. The fields become final, so they must have been cleared.
    pub fn make_uninitialized(&self, final_fields: &[usize], _: &Frozen) -> Result<()> {
        // SAFETY: the class is loaded, and no other thread runs, so no compiler is at work. A class that was
        // initialized is linked too.
        unsafe {
            if self.state() == self.layout.states.done {
                (self.address_of_state() as *mut u8).write_volatile(self.layout.states.linked);
            }
            self.layout.fields.set_final(self.address, final_fields, true)
        }
    }
}
