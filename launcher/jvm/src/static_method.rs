//! A static Java method that is looked up once in the template, so that no worker has to.
#![allow(unsafe_code)]

use anyhow::{Result, ensure};
use jni::ids::JStaticMethodID;
use jni::objects::JClass;
use jni::refs::Global;
use jni::signature::{JavaType, MethodSignature};
use jni::strings::JNIStr;
use jni::{Env, JValue, JValueOwned};
use registry::BootClass;

pub struct StaticMethod {
    class: Global<JClass<'static>>,
    id: JStaticMethodID,
    parameters: Vec<JavaType>,
    result: JavaType,
}

impl StaticMethod {
    pub fn find(env: &mut Env, class: BootClass, name: &JNIStr, signature: MethodSignature) -> Result<Self> {
        registry::with_frame(env, |env| {
            let class = class.load(env)?;
            Ok(Self {
                id: env.get_static_method_id(&class, name, &signature)?,
                class: env.new_global_ref(class)?,
                parameters: signature.args().to_vec(),
                result: signature.ret(),
            })
        })
    }

    /// On failure any exception is left pending.
    pub fn call<'local>(&self, env: &mut Env<'local>, arguments: &[JValue]) -> Result<JValueOwned<'local>> {
        let primitive =
            |kind: &JavaType| if let JavaType::Primitive(kind) = kind { Some(*kind) } else { None };
        let fits = self.parameters.iter().map(primitive).eq(arguments.iter().map(JValue::primitive_type));
        ensure!(fits, "the arguments do not fit the method");
        let arguments: Vec<_> = arguments.iter().map(JValue::as_jni).collect();
        // SAFETY: the id belongs to the class, which the reference keeps loaded. The result and the
        // arguments have the kinds in its signature, which is all that the checked call makes sure of.
        Ok(unsafe { env.call_static_method_unchecked(&self.class, self.id, self.result, &arguments) }?)
    }
}
