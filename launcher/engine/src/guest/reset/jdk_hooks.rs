//! Adds the launcher's calls to a few of the JDK's methods. Reflection asks the launcher whether a class is
//! initialized, where it would ask the VM. And a class loader leaves some of its work to its twin, whose classes
//! name that loader as theirs.

use anyhow::{Result, bail, ensure};
use jvm::class_file::code::{ALOAD_0, ALOAD_1, ARETURN, ASTORE_0, Additions, ILOAD_1, IRETURN, RETURN};
use jvm::class_file::{ClassFile, Member};

const HOOKED: [&str; 9] = [
    "java/lang/Class",
    "java/lang/ClassLoader",
    "java/lang/ClassLoader$NativeLibrary",
    "java/lang/Module",
    "java/net/URLClassLoader",
    "java/security/ProtectionDomain",
    "jdk/internal/loader/NativeLibraries",
    "jdk/internal/misc/Unsafe",
    "jdk/internal/reflect/Reflection",
];
const REFLECTION: &str = "zygote/fork/reset/Reflection";
const TWINS: &str = "zygote/fork/rehearsal/Twins";
const ALIASES: &str = "zygote/fork/rehearsal/Aliases";
const MAPS_LOADER: &str = "(Ljava/lang/ClassLoader;)Ljava/lang/ClassLoader;";
const ICONST_1: u8 = 0x04;
const INVOKEVIRTUAL: u8 = 0xb6;

enum Position {
    Start,
    /// Before each instruction of this kind.
    Before(u8),
    /// After each call of an instance method of this name.
    AfterCallOf(&'static str),
}

/// What is called, with which instructions before and after the call.
struct Hook {
    position: Position,
    arguments: &'static [u8],
    callee: [&'static str; 3],
    result: &'static [u8],
}

fn hook_for(class: &str, method: &Member) -> Option<Hook> {
    let hook = |position, arguments, name, signature| Hook {
        position,
        arguments,
        callee: [REFLECTION, name, signature],
        result: &[],
    };
    let after_for_name = |initializes| {
        hook(Position::Before(ARETURN), initializes, "found", "(Ljava/lang/Class;Z)Ljava/lang/Class;")
    };
    let on_twin = |signature| Hook {
        position: Position::Start,
        arguments: &[ALOAD_0],
        callee: [TWINS, "definer", signature],
        result: &[ASTORE_0],
    };
    let on_loader = |position, class, name| Hook {
        position,
        arguments: &[],
        callee: [class, name, MAPS_LOADER],
        result: &[],
    };
    Some(match (class, &method.name[..]) {
        ("java/lang/Class", "forName") if method.signature.starts_with("(Ljava/lang/String;Z") => {
            after_for_name(&[ILOAD_1])
        }
        ("java/lang/Class", "forName") if method.signature.starts_with("(Ljava/lang/String;") => {
            after_for_name(&[ICONST_1])
        }
        ("jdk/internal/misc/Unsafe", "ensureClassInitialized") => {
            hook(Position::Before(RETURN), &[ALOAD_1], "initialize", "(Ljava/lang/Class;)V")
        }
        ("jdk/internal/misc/Unsafe", "shouldBeInitialized") => {
            hook(Position::Before(IRETURN), &[ALOAD_1], "isPending", "(ZLjava/lang/Class;)Z")
        }
        ("jdk/internal/reflect/Reflection", "filterFields") => hook(
            Position::Start,
            &[ALOAD_0, ALOAD_1],
            "restoreFinal",
            "(Ljava/lang/Class;[Ljava/lang/reflect/Field;)V",
        ),
        ("java/net/URLClassLoader", "findClass") => {
            on_twin("(Ljava/net/URLClassLoader;)Ljava/net/URLClassLoader;")
        }
        (
            "java/lang/ClassLoader",
            "setDefaultAssertionStatus"
            | "setPackageAssertionStatus"
            | "setClassAssertionStatus"
            | "clearAssertionStatus",
        ) => on_twin(MAPS_LOADER),
        (
            "java/lang/Class" | "java/lang/Module" | "java/security/ProtectionDomain",
            "getClassLoader" | "getClassLoader0",
        ) => on_loader(Position::Before(ARETURN), ALIASES, "visible"),
        // A library is unloaded with its loader, and the twin's classes stay linked to it.
        ("java/lang/ClassLoader", "loadLibrary" | "loadLibrary0")
        | ("java/lang/ClassLoader$NativeLibrary" | "jdk/internal/loader/NativeLibraries", _)
            if method.has_content() =>
        {
            on_loader(Position::AfterCallOf("getClassLoader"), TWINS, "definer")
        }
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
        match hook.position {
            Position::Start => editor.add(method, &Additions { prologue: code, ..Additions::default() })?,
            Position::Before(opcode) => editor.insert_before(method, opcode, &code)?,
            Position::AfterCallOf(callee) => {
                let mut insertions = Vec::new();
                for pair in class.instructions(method)?.windows(2) {
                    if pair[0].opcode == INVOKEVIRTUAL && class.member_name(pair[0].index())?.1 == callee {
                        insertions.push((pair[1].offset, code.clone()));
                    }
                }
                editor.add(method, &Additions { insertions, ..Additions::default() })?;
            }
        }
    }
    ensure!(editor.has_changes(), "this JDK lacks the expected methods of {}", class.name);
    editor.finish().map(Some)
}
