//! Services of the VM's tool interface: finding instances and classes, and redefining classes.
#![allow(unsafe_code)]

use std::ffi::{CStr, c_char, c_void};
use std::ptr::{null, null_mut};
use std::sync::OnceLock;

use anyhow::{Result, ensure};
use jni::Env;
use jni::objects::{JClass, JObject, JObjectArray};
use jni::sys::{jint, jlong, jobject};

type Tool = *mut *const usize;

/// Calls the function that the JVMTI specification gives this number, with these parameter types.
macro_rules! call {
    ($tool:expr, $number:literal, $name:literal $(, $argument:expr => $type:ty)*) => {{
        let function: extern "system" fn(Tool $(, $type)*) -> jint = std::mem::transmute(*(*$tool).add($number - 1));
        let error = function($tool $(, $argument)*);
        ensure!(error == 0, "{} failed with JVMTI error {error}", $name);
    }};
}

fn tool(env: &Env) -> Result<Tool> {
    const VERSION_1_2: jint = 0x3001_0200;
    const CAN_TAG_OBJECTS: u32 = 1;
    const CAN_REDEFINE_CLASSES: u32 = 1 << 9;
    static TOOL: OnceLock<usize> = OnceLock::new();
    if let Some(&tool) = TOOL.get() {
        return Ok(tool as Tool);
    }
    let (vm, mut tool) = (env.get_java_vm()?.get_raw(), null_mut());
    let capabilities = [CAN_TAG_OBJECTS | CAN_REDEFINE_CLASSES, 0, 0, 0];
    // SAFETY: the environment is checked before use, and capabilities are 128 bits.
    unsafe {
        ensure!(((**vm).v1_2.GetEnv)(vm, &mut tool, VERSION_1_2) == 0, "this VM has no JVMTI");
        call!(tool as Tool, 142, "AddCapabilities", &capabilities => &[u32; 4]);
    }
    Ok(*TOOL.get_or_init(|| tool as usize) as Tool)
}

/// Every instance of a class and its subclasses, reachable or not.
pub fn instances_of<'local>(env: &mut Env<'local>, class: &JClass) -> Result<JObjectArray<'local>> {
    const TAG: jlong = 1;
    const TAGGED_OR_NOT: jint = 3;
    type Visitor = extern "system" fn(jlong, jlong, &mut jlong, &mut usize) -> jint;
    extern "system" fn mark(_class: jlong, _size: jlong, tag: &mut jlong, marked: &mut usize) -> jint {
        const CONTINUE: jint = 1;
        (*tag, *marked) = (TAG, *marked + 1);
        CONTINUE
    }

    let (tool, mut marked) = (tool(env)?, 0);
    let (mut count, mut found): (jint, *mut jobject) = (0, null_mut());
    // SAFETY: the parameter types follow the specification. The VM returns `count` local references
    // in memory of its own, which is read before it is given back.
    unsafe {
        call!(tool, 112, "IterateOverInstancesOfClass",
            class.as_raw() => jobject, TAGGED_OR_NOT => jint, mark => Visitor, &mut marked => &mut usize);
        // HotSpot grows the frame regardless; this only tells `-Xcheck:jni`, up to its limit.
        env.ensure_local_capacity((marked + 8).min(u16::MAX.into()))?;
        call!(tool, 114, "GetObjectsWithTags",
            1 => jint, &TAG => &jlong, &mut count => &mut jint, &mut found => &mut *mut jobject,
            null() => *const c_void);
        let array = JObjectArray::<JObject>::new(env, count as usize, JObject::null())?;
        for index in 0..count as usize {
            let object = JObject::from_raw(env, *found.add(index));
            call!(tool, 107, "SetTag", object.as_raw() => jobject, 0 => jlong);
            array.set_element(env, index, &object)?;
            env.delete_local_ref(object);
        }
        call!(tool, 47, "Deallocate", found => *mut jobject);
        Ok(array)
    }
}

/// The binary names of the initialized classes, but for hidden ones. It allocates no Java object.
pub fn initialized_classes(env: &mut Env) -> Result<Vec<String>> {
    const INITIALIZED: jint = 4;
    let (tool, mut names) = (tool(env)?, Vec::new());
    let (mut count, mut classes): (jint, *mut jobject) = (0, null_mut());
    // SAFETY: the parameter types follow the specification. The VM returns `count` local references,
    // and each signature as a C string, in memory of its own, which is read before it is given back.
    unsafe {
        call!(tool, 78, "GetLoadedClasses", &mut count => &mut jint, &mut classes => &mut *mut jobject);
        for index in 0..count as usize {
            let (class, mut status, mut signature) = (*classes.add(index), 0, null_mut());
            call!(tool, 49, "GetClassStatus", class => jobject, &mut status => &mut jint);
            call!(tool, 48, "GetClassSignature",
                class => jobject, &mut signature => &mut *mut c_char, null() => *const c_void);
            let name = CStr::from_ptr(signature)
                .to_str()
                .ok()
                .and_then(|text| text.strip_prefix('L')?.strip_suffix(';'));
            let name = name.filter(|name| status & INITIALIZED != 0 && !name.contains('.'));
            names.extend(name.map(|name| name.replace('/', ".")));
            call!(tool, 47, "Deallocate", signature => *mut c_char);
        }
        call!(tool, 47, "Deallocate", classes => *mut jobject);
    }
    Ok(names)
}

/// Replaces the method bodies of loaded classes. The VM verifies the new bytes.
pub fn redefine(env: &Env, classes: &[(JObject, Vec<u8>)]) -> Result<()> {
    #[repr(C)]
    struct Definition(jobject, jint, *const u8);
    let tool = tool(env)?;
    let definitions: Vec<_> = classes
        .iter()
        .map(|(class, bytes)| Definition(class.as_raw(), bytes.len() as jint, bytes.as_ptr()))
        .collect();
    // SAFETY: `Definition` is `jvmtiClassDefinition`, and what it points at outlives the call.
    unsafe {
        call!(tool, 87, "RedefineClasses", definitions.len() as jint => jint, definitions.as_ptr() => *const Definition)
    };
    Ok(())
}
