//! Adds the launcher's calls to a few of the JDK's methods. Reflection asks the launcher whether a class is
//! initialized, where it would ask the VM. And a class loader leaves some of its work to its twin.

use anyhow::{Result, bail, ensure};
use jvm::class_file::code::{ALOAD_0, ALOAD_1, ARETURN, ASTORE_0, Additions, ILOAD_1, IRETURN, RETURN};
use jvm::class_file::{ClassFile, Member};

const HOOKED: [&str; 5] = [
    "java/lang/Class",
    "java/lang/ClassLoader",
    "java/net/URLClassLoader",
    "jdk/internal/misc/Unsafe",
    "jdk/internal/reflect/Reflection",
];
const REFLECTION: &str = "zygote/fork/reset/Reflection";
const TWINS: &str = "zygote/fork/rehearsal/Twins";
const ICONST_1: u8 = 0x04;

/// What is called, with which instructions before and after the call.
struct Hook {
    /// The instruction that it precedes, or `None` for the start of the method.
    before: Option<u8>,
    arguments: &'static [u8],
    callee: [&'static str; 3],
    result: &'static [u8],
}

fn hook_for(class: &str, method: &Member) -> Option<Hook> {
    let hook = |before, arguments, name, signature| Hook {
        before,
        arguments,
        callee: [REFLECTION, name, signature],
        result: &[],
    };
    let after_for_name =
        |initializes| hook(Some(ARETURN), initializes, "found", "(Ljava/lang/Class;Z)Ljava/lang/Class;");
    let on_twin = |signature| Hook {
        before: None,
        arguments: &[ALOAD_0],
        callee: [TWINS, "definer", signature],
        result: &[ASTORE_0],
    };
    Some(match (class, &method.name[..]) {
        ("java/lang/Class", "forName") if method.signature.starts_with("(Ljava/lang/String;Z") => {
            after_for_name(&[ILOAD_1])
        }
        ("java/lang/Class", "forName") if method.signature.starts_with("(Ljava/lang/String;") => {
            after_for_name(&[ICONST_1])
        }
        ("jdk/internal/misc/Unsafe", "ensureClassInitialized") => {
            hook(Some(RETURN), &[ALOAD_1], "initialize", "(Ljava/lang/Class;)V")
        }
        ("jdk/internal/misc/Unsafe", "shouldBeInitialized") => {
            hook(Some(IRETURN), &[ALOAD_1], "isPending", "(ZLjava/lang/Class;)Z")
        }
        ("jdk/internal/reflect/Reflection", "filterFields") => {
            hook(None, &[ALOAD_0, ALOAD_1], "restoreFinal", "(Ljava/lang/Class;[Ljava/lang/reflect/Field;)V")
        }
        ("java/net/URLClassLoader", "findClass") => {
            on_twin("(Ljava/net/URLClassLoader;)Ljava/net/URLClassLoader;")
        }
        (
            "java/lang/ClassLoader",
            "setDefaultAssertionStatus"
            | "setPackageAssertionStatus"
            | "setClassAssertionStatus"
            | "clearAssertionStatus",
        ) => on_twin("(Ljava/lang/ClassLoader;)Ljava/lang/ClassLoader;"),
        _ => return None,
    })
}

/// `None` for a class that needs no hook.
pub fn add_to(class: &ClassFile) -> Result<Option<Vec<u8>>> {
    if !HOOKED.contains(&&*class.name) {
        return Ok(None);
    }
    let mut editor = class.edit();
    for (method, hook) in
        class.methods.iter().filter_map(|method| Some((method, hook_for(&class.name, method)?)))
    {
        if !method.has_content() {
            bail!("this JDK lacks Java code for {}.{}", class.name, method.name);
        }
        let [receiver, name, signature] = hook.callee;
        let code = [hook.arguments, &editor.call(receiver, name, signature), hook.result].concat();
        match hook.before {
            Some(opcode) => editor.insert_before(method, opcode, &code)?,
            None => editor.add(method, &Additions { prologue: code, ..Additions::default() })?,
        }
    }
    ensure!(editor.has_changes(), "this JDK lacks the expected methods of {}", class.name);
    editor.finish().map(Some)
}
