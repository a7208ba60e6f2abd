//! Rewrites a class so that the launcher, and no longer the VM, decides when it and the classes it uses are
//! initialized.
//!
//! The VM initializes a class once. A *barrier* is a call of `java.zygote.Barrier.pass` that stands wherever the VM
//! would have checked for that, and runs the class's initializer if this run has not yet.

use std::collections::HashMap;

use anyhow::{Result, bail};
use jvm::class_file::code::{self, Additions, Instruction, TooLong};
use jvm::class_file::edit::Editor;
use jvm::class_file::{Bootstrap, ClassFile, FINAL, INTERFACE, Member, STATIC, SYNTHETIC};

use super::catalog::{Catalog, Site};

const BARRIER: &str = "java/zygote/Barrier";
const LINK_SIGNATURE: &str = "(Ljava/lang/invoke/MethodHandles$Lookup;Ljava/lang/String;Ljava/lang/invoke/MethodType;\
    Ljava/lang/invoke/MethodHandle;[Ljava/lang/Object;)Ljava/lang/invoke/CallSite;";
pub const INITIALIZER: &str = "<clinit>";

struct Rewriter<'a> {
    class: &'a ClassFile<'a>,
    editor: Editor<'a>,
    catalog: &'a mut Catalog,
    /// Whether the class itself is reset. Any other only gets barriers for the classes that it uses.
    is_reset: bool,
    has_initializer: bool,
    pass: [u8; 3],
    /// The instruction that pushes each site's number.
    sites: HashMap<Site, [u8; 3]>,
}

/// `None` if the class needs no change.
pub fn rewrite(class: &ClassFile, is_reset: bool, catalog: &mut Catalog) -> Result<Option<Vec<u8>>> {
    let mut editor = class.edit();
    let pass = editor.call(BARRIER, "pass", "(I)V");
    let has_initializer = class.methods.iter().any(|method| method.name == INITIALIZER);
    let mut rewriter =
        Rewriter { class, editor, catalog, is_reset, has_initializer, pass, sites: HashMap::new() };
    class
        .methods
        .iter()
        .filter(|method| method.has_content())
        .try_for_each(|method| rewriter.add_barriers(method))?;
    if is_reset {
        class
            .fields
            .iter()
            // Those of an interface lose it once that is loaded.
            .filter(|field| loses_final(field) && class.flags & INTERFACE == 0)
            .for_each(|field| rewriter.editor.remove_final(field));
        rewriter.wrap_call_sites()?;
    }
    rewriter.editor.has_changes().then(|| rewriter.editor.finish()).transpose()
}

/// Compiled code would go on using the value that such a field had in the first run.
pub fn loses_final(field: &Member) -> bool {
    field.is(STATIC | FINAL) && !field.has_content()
}

impl Rewriter<'_> {
    fn barrier(&mut self, site: Site) -> Vec<u8> {
        [self.push(site), self.pass].concat()
    }

    fn push(&mut self, site: Site) -> [u8; 3] {
        *self.sites.entry(site).or_insert_with_key(|site| self.editor.push(self.catalog.add_site(site)))
    }

    fn add_barriers(&mut self, method: &Member) -> Result<()> {
        let mut additions = self.prologue(method);
        let instructions = self.class.instructions(method)?;
        for (index, instruction) in instructions.iter().enumerate() {
            if let Some(site) = self.site_of(method, instruction, &instructions[index + 1..])? {
                additions.insertions.push((instruction.offset, self.barrier(site)));
            }
        }
        if additions.prologue.is_empty() && additions.insertions.is_empty() {
            return Ok(());
        }
        match self.editor.add(method, &additions) {
            // Each barrier then stands once, at the start. Classes may be initialized sooner, but never too late.
            Err(error) if error.is::<TooLong>() => {
                let mut barriers: Vec<_> =
                    additions.insertions.drain(..).map(|(_, barrier)| barrier).collect();
                barriers.sort();
                barriers.dedup();
                additions.prologue.extend(barriers.concat());
                self.editor.add(method, &additions)
            }
            added => added,
        }
    }

    /// A barrier inside a static method or a constructor serves every way of calling it, reflection included.
    fn prologue(&mut self, method: &Member) -> Additions {
        if self.is_reset && method.name == INITIALIZER {
            // When the VM calls the initializer, it returns at once.
            let asks = self.editor.call(BARRIER, "isInitializing", "(I)Z");
            let prologue =
                [&self.push(Site::OwnClass)[..], &asks, &[code::IFNE, 0, 4, code::RETURN, code::NOP]]
                    .concat();
            return Additions { jump_target: Some(prologue.len() - 1), prologue, insertions: Vec::new() };
        }
        let has_own = self.is_reset && self.has_initializer;
        // A constructor calls that of the superclass, and so passes its barrier.
        let may_inherit = method.is(STATIC) && !self.catalog.is_kept(&self.class.superclass);
        let prologue = match is_entrance(method) && (has_own || may_inherit) {
            true => self.barrier(Site::OwnClass),
            false => Vec::new(),
        };
        Additions { prologue, ..Additions::default() }
    }

    fn site_of(
        &self,
        method: &Member,
        instruction: &Instruction,
        rest: &[Instruction],
    ) -> Result<Option<Site>> {
        let site = match instruction.opcode {
            code::GETSTATIC | code::PUTSTATIC => {
                let (class, field) = self.class.member_name(instruction.index())?;
                if class == self.class.name && self.class.fields.iter().any(|own| own.name == field) {
                    // Deserialization makes objects without their constructor, so instance methods cannot rely on it.
                    let is_needed = self.is_reset
                        && self.has_initializer
                        && !method.is(STATIC)
                        && method.name != "<init>";
                    return Ok(is_needed.then_some(Site::OwnClass));
                }
                Site::Field { class: class.into(), field: field.into() }
            }
            // The constructor's barrier comes too late only if an argument takes code to compute.
            code::NEW
                if rest
                    .iter()
                    .find(|next| !next.only_pushes())
                    .is_some_and(|next| next.opcode != code::INVOKESPECIAL) =>
            {
                let class = self.class.class_name(instruction.index())?;
                if class == self.class.name {
                    return Ok(None);
                }
                Site::Class(class.into())
            }
            _ => return Ok(None),
        };
        Ok(self.catalog.may_need_barrier(&site).then_some(site))
    }

    /// A linked call site can hold on to objects of the run that linked it, so each run links it again.
    fn wrap_call_sites(&mut self) -> Result<()> {
        let entries = self.class.bootstraps()?;
        let stateful: Vec<_> = entries.iter().filter(|entry| !is_stateless(entry)).collect();
        if let Some(entry) = stateful.iter().find(|entry| !entry.links_calls) {
            bail!(
                "it computes a constant with {}.{}, which the VM does only once",
                entry.class,
                entry.method
            );
        }
        if stateful.is_empty() {
            return Ok(());
        }
        let link = self.editor.call(BARRIER, "link", LINK_SIGNATURE);
        self.editor.wrap_bootstraps(&stateful, link)
    }
}

/// Whether code from outside the class can start here before the class is initialized. The body of a lambda is
/// reached only through code of the class that has run before.
fn is_entrance(method: &Member) -> bool {
    method.name == "<init>"
        || (method.is(STATIC) && !(method.is(SYNTHETIC) && method.name.starts_with("lambda$")))
}

fn is_stateless(entry: &Bootstrap) -> bool {
    match (&entry.class[..], &entry.method[..]) {
        (
            "java/lang/invoke/LambdaMetafactory"
            | "java/lang/invoke/StringConcatFactory"
            | "java/lang/runtime/ObjectMethods",
            _,
        ) => true,
        // The computed arguments of a switch stand for enum constants.
        ("java/lang/runtime/SwitchBootstraps", "typeSwitch") => !entry.has_computed_argument,
        ("java/lang/invoke/ConstantBootstraps", "invoke" | "primitiveClass" | "nullConstant") => true,
        _ => false,
    }
}
