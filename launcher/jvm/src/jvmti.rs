//! Services of the VM's tool interface: finding instances and classes, changing classes, and stopping threads.
#![allow(unsafe_code)]

use std::ffi::{CStr, c_char, c_void};
use std::ptr::{null, null_mut};
use std::sync::OnceLock;

use anyhow::{Result, ensure};
use jni::objects::{JClass, JObject, JObjectArray};
use jni::sys::{jint, jlong, jobject};
use jni::{Env, EnvUnowned};

type Tool = *mut *const usize;

/// A bit of a class's status.
const INITIALIZED: jint = 4;
const ENABLE: jint = 1;
/// The table of callbacks starts with this event.
const FIRST_EVENT: jint = 50;

/// Calls the function that the JVMTI specification gives this number, with these parameter types.
macro_rules! call {
    ($tool:expr, $number:literal, $name:literal $(, $argument:expr => $type:ty)*) => {{
        let function: extern "system" fn(Tool $(, $type)*) -> jint = std::mem::transmute(*(*$tool).add($number - 1));
        let error = function($tool $(, $argument)*);
        ensure!(error == 0, "{} failed with JVMTI error {error}", $name);
    }};
}

/// An environment of the tool interface, with its own callbacks and the first 32 of its capabilities.
fn new_tool(env: &Env, capabilities: u32) -> Result<Tool> {
    const VERSION_1_2: jint = 0x3001_0200;
    let (vm, mut tool) = (env.get_java_vm()?.get_raw(), null_mut());
    // SAFETY: the environment is checked before use, and capabilities are 128 bits.
    unsafe {
        ensure!(((**vm).v1_2.GetEnv)(vm, &mut tool, VERSION_1_2) == 0, "this VM has no JVMTI");
        call!(tool as Tool, 142, "AddCapabilities", &[capabilities, 0, 0, 0] => &[u32; 4]);
    }
    Ok(tool as Tool)
}

fn tool(env: &Env) -> Result<Tool> {
    const CAN_TAG_OBJECTS: u32 = 1;
    const CAN_REDEFINE_CLASSES: u32 = 1 << 9;
    const CAN_SIGNAL_THREAD: u32 = 1 << 10;
    static TOOL: OnceLock<usize> = OnceLock::new();
    if let Some(&tool) = TOOL.get() {
        return Ok(tool as Tool);
    }
    let tool = new_tool(env, CAN_TAG_OBJECTS | CAN_REDEFINE_CLASSES | CAN_SIGNAL_THREAD)?;
    Ok(*TOOL.get_or_init(|| tool as usize) as Tool)
}

/// HotSpot grows the frame regardless. This only tells `-Xcheck:jni`, up to its limit.
fn announce_references(env: &Env, count: usize) -> Result<()> {
    Ok(env.ensure_local_capacity((count + 8).min(u16::MAX.into()))?)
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
        announce_references(env, marked)?;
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

/// Every class that is loaded, arrays and hidden ones included.
pub fn loaded_classes<'local>(env: &mut Env<'local>) -> Result<JObjectArray<'local>> {
    let tool = tool(env)?;
    announce_references(env, u16::MAX.into())?;
    let (mut count, mut classes): (jint, *mut jobject) = (0, null_mut());
    // SAFETY: the parameter types follow the specification. The VM returns `count` local references
    // in memory of its own, which is read before it is given back.
    unsafe {
        call!(tool, 78, "GetLoadedClasses", &mut count => &mut jint, &mut classes => &mut *mut jobject);
        let array = JObjectArray::<JObject>::new(env, count as usize, JObject::null())?;
        for index in 0..count as usize {
            array.set_element(env, index, JObject::from_raw(env, *classes.add(index)))?;
        }
        call!(tool, 47, "Deallocate", classes => *mut jobject);
        Ok(array)
    }
}

/// Whether the VM has finished initializing a class.
pub fn is_initialized(env: &Env, class: &JClass) -> Result<bool> {
    let mut status = 0;
    // SAFETY: the parameter types follow the specification.
    unsafe { call!(tool(env)?, 49, "GetClassStatus", class.as_raw() => jobject, &mut status => &mut jint) };
    Ok(status & INITIALIZED != 0)
}

/// The VM refuses to redefine a few of the JDK's classes.
pub fn is_modifiable(env: &Env, class: &JClass) -> Result<bool> {
    let mut answer = 0;
    // SAFETY: the parameter types follow the specification.
    unsafe { call!(tool(env)?, 45, "IsModifiableClass", class.as_raw() => jobject, &mut answer => &mut u8) };
    Ok(answer != 0)
}

/// A method that has bytecode, of a class that stays loaded. The JIT crashes on an abstract or a native one.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct MethodId(*mut c_void);

/// Those of a class's methods whose name, followed by its descriptor, is `wanted`. Unlike JNI's look-ups, this does
/// not initialize the class. It fails if the class is not linked.
pub fn methods_of(env: &Env, class: &JClass, wanted: impl Fn(&[u8]) -> bool) -> Result<Vec<MethodId>> {
    const NATIVE_OR_ABSTRACT: jint = 0x100 | 0x400;
    let (tool, mut found) = (tool(env)?, Vec::new());
    let (mut count, mut methods): (jint, *mut MethodId) = (0, null_mut());
    // SAFETY: the parameter types follow the specification. The VM returns `count` ids, and each text as a C string,
    // in memory of its own, which is read before it is given back.
    unsafe {
        call!(tool, 52, "GetClassMethods",
            class.as_raw() => jobject, &mut count => &mut jint, &mut methods => &mut *mut MethodId);
        for method in (0..count as usize).map(|index| *methods.add(index)) {
            let (mut modifiers, mut name, mut descriptor) = (0, null_mut(), null_mut());
            call!(tool, 66, "GetMethodModifiers", method => MethodId, &mut modifiers => &mut jint);
            call!(tool, 64, "GetMethodName", method => MethodId,
                &mut name => &mut *mut c_char, &mut descriptor => &mut *mut c_char, null() => *const c_void);
            let text = [name, descriptor].map(|text| CStr::from_ptr(text).to_bytes()).concat();
            found.extend((modifiers & NATIVE_OR_ABSTRACT == 0 && wanted(&text)).then_some(method));
            for text in [name, descriptor] {
                call!(tool, 47, "Deallocate", text => *mut c_char);
            }
        }
        call!(tool, 47, "Deallocate", methods => *mut MethodId);
    }
    Ok(found)
}

/// Has a thread throw `error`, wherever it is. A thread that waits is woken first.
pub fn stop_thread(env: &Env, thread: &JObject, error: &JObject) -> Result<()> {
    // SAFETY: the parameter types follow the specification.
    unsafe { call!(tool(env)?, 7, "StopThread", thread.as_raw() => jobject, error.as_raw() => jobject) };
    Ok(())
}

/// Has the VM report each compiled method, and ignores the reports.
pub fn report_compiled_methods(env: &Env) -> Result<()> {
    const CAN_GENERATE_COMPILED_METHOD_LOAD_EVENTS: u32 = 1 << 27;
    const COMPILED_METHOD_LOAD: jint = 68;
    extern "system" fn ignore() {}
    let tool = new_tool(env, CAN_GENERATE_COMPILED_METHOD_LOAD_EVENTS)?;
    let mut callbacks = [null(); (COMPILED_METHOD_LOAD - FIRST_EVENT + 1) as usize];
    callbacks[callbacks.len() - 1] = ignore as *const ();
    // SAFETY: the VM copies as much of the table as its size says. In the C calling convention, a function may leave
    // its arguments alone. Nothing uses the environment after it is disposed of.
    unsafe {
        call!(tool, 122, "SetEventCallbacks", callbacks.as_ptr() => *const *const (), size_of_val(&callbacks) as jint => jint);
        call!(tool, 2, "SetEventNotificationMode", ENABLE => jint, COMPILED_METHOD_LOAD => jint, null_mut() => jobject);
        call!(tool, 123, "GenerateEvents", COMPILED_METHOD_LOAD => jint);
        call!(tool, 127, "DisposeEnvironment");
    }
    Ok(())
}

/// Gets a loader and a class file, and returns another file if the VM is to use that. It must not call Java code.
pub type LoadWatcher = fn(&mut Env, &JObject, &[u8]) -> Option<Vec<u8>>;

/// With whether it also sees the classes that are redefined.
static WATCHER: OnceLock<(LoadWatcher, bool)> = OnceLock::new();

/// From now on the watcher sees every class that is loaded, but for hidden ones.
pub fn watch_loading(env: &Env, watcher: LoadWatcher) -> Result<()> {
    WATCHER.get_or_init(|| (watcher, false));
    enable_load_hook(env)
}

/// As [`watch_loading`], and the watcher also sees the new bytes of each class that is redefined.
pub fn watch_definitions(env: &Env, watcher: LoadWatcher) -> Result<()> {
    WATCHER.get_or_init(|| (watcher, true));
    enable_load_hook(env)
}

fn enable_load_hook(env: &Env) -> Result<()> {
    const CLASS_FILE_LOAD_HOOK: jint = 54;
    let mut callbacks = [null(); (CLASS_FILE_LOAD_HOOK - FIRST_EVENT + 1) as usize];
    callbacks[callbacks.len() - 1] = before_parsing as *const ();
    let tool = tool(env)?;
    // SAFETY: the VM copies as much of the table as its size says. The callback takes its event's parameters.
    unsafe {
        call!(tool, 122, "SetEventCallbacks", callbacks.as_ptr() => *const *const (), size_of_val(&callbacks) as jint => jint);
        call!(tool, 2, "SetEventNotificationMode", ENABLE => jint, CLASS_FILE_LOAD_HOOK => jint, null_mut() => jobject);
    }
    Ok(())
}

extern "system" fn before_parsing(
    tool: Tool,
    mut env: EnvUnowned,
    redefined: JClass,
    loader: JObject,
    _name: *const c_char,
    _domain: jobject,
    length: jint,
    bytes: *const u8,
    new_length: &mut jint,
    new_bytes: &mut *mut u8,
) {
    let is_interested =
        |(_, sees_all): &&(LoadWatcher, bool)| (*sees_all || redefined.is_null()) && length > 0;
    let Some((watcher, _)) = WATCHER.get().filter(is_interested) else { return };
    let replace = |env: &mut Env| -> Result<()> {
        // SAFETY: the VM lends `length` bytes for this call. It takes over a replacement that it has allocated.
        unsafe {
            if let Some(new) = watcher(env, &loader, std::slice::from_raw_parts(bytes, length as usize)) {
                call!(tool, 46, "Allocate", new.len() as jlong => jlong, new_bytes => &mut *mut u8);
                new_bytes.copy_from_nonoverlapping(new.as_ptr(), new.len());
                *new_length = new.len() as jint;
            }
        }
        Ok(())
    };
    // The class would run without the watcher's changes, and might then do anything.
    if !matches!(env.with_env(replace).into_outcome(), jni::Outcome::Ok(())) {
        std::process::abort();
    }
}
