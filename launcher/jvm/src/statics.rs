//! Two things that JNI allows and the language does not: running a class's initializer again, and writing any
//! static field without loading its type.
#![allow(unsafe_code)]

use anyhow::{Context, Result};
use jni::ids::{JStaticFieldID, JStaticMethodID};
use jni::objects::{JClass, JObject};
use jni::refs::Weak;
use jni::signature::{JavaType, Primitive, RuntimeFieldSignature};
use jni::strings::JNIString;
use jni::{Env, JValue, jni_sig, jni_str};

use crate::class_file::InitialValue;

/// A class's static initializer.
#[derive(Clone, Copy)]
pub struct Initializer {
    id: JStaticMethodID,
}

impl Initializer {
    /// The VM initializes the class first, if it has not yet.
    pub fn find(env: &mut Env, class: &JClass) -> Result<Self> {
        Ok(Self { id: env.get_static_method_id(class, jni_str!("<clinit>"), jni_sig!("()V"))? })
    }

    /// On failure any exception is left pending.
    pub fn run(self, env: &mut Env, class: &JClass) -> Result<()> {
        // SAFETY: the method takes and returns nothing. HotSpot finds it by its id alone, and the engine passes
        // the class that it belongs to, which keeps that loaded.
        unsafe {
            env.call_static_method_unchecked(class, self.id, JavaType::Primitive(Primitive::Void), &[])
        }?;
        Ok(())
    }
}

/// Has the VM initialize a class, and adds no frame to stack traces. On failure the exception is left pending.
pub fn initialize(env: &mut Env, class: &JClass, has_initializer: bool) {
    let (raw, class) = (env.get_raw(), class.as_raw());
    // SAFETY: no exception is pending, and the names are C strings. Looking up a method initializes its class. The
    // calls are raw because the `jni` crate's look-ups swallow an initializer's exception.
    unsafe {
        let jni = &(**raw).v1_1;
        // Every class has the second method, but finding that takes a search of each superclass.
        match has_initializer {
            true => (jni.GetStaticMethodID)(raw, class, c"<clinit>".as_ptr(), c"()V".as_ptr()),
            false => (jni.GetMethodID)(raw, class, c"hashCode".as_ptr(), c"()I".as_ptr()),
        };
    }
}

/// The variables of one class, and the value that each starts with. The VM is slow to look a field up.
pub struct Variables {
    class: Weak<JClass<'static>>,
    /// With the first letter of each one's signature.
    fields: Vec<(JStaticFieldID, u8, InitialValue)>,
}

impl Variables {
    /// Each field comes with its name and its signature, and must not be final.
    pub fn find<'a>(
        env: &mut Env,
        class: &JClass,
        fields: impl Iterator<Item = (&'a str, &'a str, &'a InitialValue)>,
    ) -> Result<Self> {
        let class_reference = env.new_weak_ref(class)?;
        let find = |(name, signature, value): (&str, &str, &InitialValue)| {
            let parsed = RuntimeFieldSignature::from_str(signature)?;
            let id = env.get_static_field_id(class, JNIString::new(name), parsed.field_signature())?;
            Ok((id, signature.as_bytes()[0], value.clone()))
        };
        Ok(Self { class: class_reference, fields: fields.map(find).collect::<Result<_>>()? })
    }

    pub fn reset(&self, env: &mut Env) -> Result<()> {
        let class = self.class.upgrade_local(env)?.context("the class has been unloaded")?;
        for (id, kind, value) in &self.fields {
            let (text, bits) = match value {
                InitialValue::Text(text) => (env.new_string(text)?.into(), 0),
                InitialValue::Bits(bits) => (JObject::null(), *bits),
            };
            let value = match kind {
                b'Z' => JValue::Bool(bits & 1 != 0),
                b'B' => JValue::Byte(bits as i8),
                b'C' => JValue::Char(bits as u16),
                b'S' => JValue::Short(bits as i16),
                b'I' => JValue::Int(bits as i32),
                b'J' => JValue::Long(bits as i64),
                b'F' => JValue::Float(f32::from_bits(bits as u32)),
                b'D' => JValue::Double(f64::from_bits(bits)),
                _ => JValue::Object(&text),
            };
            // SAFETY: the field belongs to the class, which is loaded, and the value has its type. The VM has
            // checked that only a field of type `String` has a text.
            unsafe { env.set_static_field_unchecked(&class, *id, value) }?;
        }
        Ok(())
    }
}
