//! Has the JDK's reflection ask the launcher whether a class is initialized, where it would ask the VM.

use anyhow::{Result, bail, ensure};
use jvm::class_file::code::{ALOAD_0, ALOAD_1, ARETURN, ASTORE_0, Additions, ILOAD_1, IRETURN, RETURN};
use jvm::class_file::{ClassFile, Member};

const REFLECTION: &str = "zygote/fork/reset/Reflection";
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
        ("java/net/URLClassLoader", "findClass") => Hook {
            before: None,
            arguments: &[ALOAD_0],
            callee: [
                "zygote/fork/rehearsal/Twins",
                "definer",
                "(Ljava/net/URLClassLoader;)Ljava/net/URLClassLoader;",
            ],
            result: &[ASTORE_0],
        },
        _ => return None,
    })
}

pub fn add_to(original: &[u8]) -> Result<Vec<u8>> {
    let class = ClassFile::parse(original)?;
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
    editor.finish()
}
