//! Rewrites a class so that it and the classes that it uses can be initialized more than once.
//!
//! The VM checks only once whether an instruction needs a class initialized, and compiled code has no such checks.
//! A *barrier* is a call of `java.zygote.Barrier.pass` that stands wherever section 5.5 of the VM's specification
//! asks for one. It has the class initialized if this run has not yet.

use std::collections::{HashMap, HashSet};

use anyhow::{Result, ensure};
use bstr::ByteSlice;
use jvm::class_file::code::{self, Additions, Instruction};
use jvm::class_file::edit::Editor;
use jvm::class_file::{Bootstrap, ClassFile, FINAL, INTERFACE, Member, STATIC, SYNCHRONIZED};

use super::catalog::{Catalog, Place, Site};

const BARRIER: &str = "java/zygote/Barrier";
const LINK_SIGNATURE: &str = "(Ljava/lang/invoke/MethodHandles$Lookup;Ljava/lang/String;Ljava/lang/invoke/MethodType;\
    Ljava/lang/invoke/MethodHandle;[Ljava/lang/Object;)Ljava/lang/invoke/CallSite;";
pub const INITIALIZER: &str = "<clinit>";
const CONSTRUCTOR: &str = "<init>";

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    /// Each run initializes it anew.
    Reset,
    /// It stays initialized. It gets barriers for the classes that it uses, and says when its initializer has run.
    Kept,
    /// A run gives a rehearsed class new code. The VM checks what that uses, but not its rehearsed callers.
    Redefined,
}

struct Rewriter<'a> {
    class: &'a ClassFile<'a>,
    role: Role,
    editor: Editor<'a>,
    catalog: &'a mut Catalog,
    /// Whether the class is reset, and initializing it may run code.
    needs_own_barriers: bool,
    pass: [u8; 3],
    /// The instruction that pushes each site's number.
    sites: HashMap<Site, [u8; 3]>,
}

/// `None` if the class needs no change.
pub fn rewrite(class: &ClassFile, role: Role, catalog: &mut Catalog) -> Result<Option<Vec<u8>>> {
    let mut rewriter = Rewriter::new(class, role, catalog);
    for method in class.methods.iter().filter(|method| method.has_content()) {
        rewriter.add_barriers(method)?;
    }
    if role == Role::Reset {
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

/// Whether a class that is kept uses one that is reset.
pub fn needs_barriers(class: &ClassFile, catalog: &mut Catalog) -> Result<bool> {
    let rewriter = Rewriter::new(class, Role::Kept, catalog);
    class.methods.iter().try_fold(false, |needs, method| Ok(needs || !rewriter.uses(method)?.is_empty()))
}

/// Compiled code would go on using the value that such a field had in the first run.
pub fn loses_final(field: &Member) -> bool {
    field.is(STATIC | FINAL) && !field.has_content()
}

/// In the JDK's own classes, an annotation has the same effect as `final`. The VM ignores it under another name.
pub fn without_stable_fields(class: &[u8]) -> Option<Vec<u8>> {
    const STABLE: &str = "Ljdk/internal/vm/annotation/Stable;";
    class.contains_str(STABLE).then(|| class.replace(STABLE, STABLE.to_lowercase()))
}

impl<'a> Rewriter<'a> {
    fn new(class: &'a ClassFile<'a>, role: Role, catalog: &'a mut Catalog) -> Self {
        let mut editor = class.edit();
        let pass = editor.call(BARRIER, "pass", "(I)V");
        let has_reset_ancestor = class.flags & INTERFACE == 0
            && class.interfaces.iter().chain([&class.superclass]).any(|name| !catalog.is_kept(name));
        let needs_own_barriers = role != Role::Kept
            && (has_reset_ancestor || class.methods.iter().any(|method| method.name == INITIALIZER));
        Self { class, role, editor, catalog, needs_own_barriers, pass, sites: HashMap::new() }
    }

    fn barrier(&mut self, site: Site) -> Vec<u8> {
        [self.push(site), self.pass].concat()
    }

    fn push(&mut self, site: Site) -> [u8; 3] {
        *self.sites.entry(site).or_insert_with_key(|site| self.editor.push(self.catalog.add_site(site)))
    }

    fn add_barriers(&mut self, method: &Member) -> Result<()> {
        let mut additions = self.prologue(method);
        if self.role != Role::Redefined {
            let uses = self.uses(method)?.into_iter();
            additions.insertions = uses.map(|(offset, site)| (offset, self.barrier(site))).collect();
        }
        if self.role == Role::Kept && method.name == INITIALIZER {
            let report = self.editor.call(BARRIER, "reportInitialized", "(Ljava/lang/Class;)V");
            let report = [self.editor.push_own_class(), report].concat();
            let returns = self.class.instructions(method)?.into_iter().filter(|it| it.opcode == code::RETURN);
            additions.insertions.extend(returns.map(|instruction| (instruction.offset, report.clone())));
            additions.insertions.sort_by_key(|(offset, _)| *offset);
        }
        if additions.prologue.is_empty() && additions.insertions.is_empty() {
            return Ok(());
        }
        self.editor.add(method, &additions)
    }

    /// A barrier inside a static method or a constructor serves every way of calling it, such as a method reference.
    fn prologue(&mut self, method: &Member) -> Additions {
        let place = match &method.name[..] {
            INITIALIZER if self.role == Role::Reset => return self.guard_of_initializer(),
            INITIALIZER => None,
            CONSTRUCTOR => Some(Place::Constructor),
            _ if method.is(STATIC | SYNCHRONIZED) => Some(Place::SynchronizedStaticMethod),
            _ => method.is(STATIC).then_some(Place::StaticMethod),
        };
        let barrier = place.filter(|_| self.needs_own_barriers).map(|it| self.barrier(Site::OwnClass(it)));
        Additions { prologue: barrier.unwrap_or_default(), ..Additions::default() }
    }

    /// When the VM calls an initializer during the rehearsal, it returns at once.
    fn guard_of_initializer(&mut self) -> Additions {
        let site = self.push(Site::OwnClass(Place::BeforeUse));
        let asks = self.editor.call(BARRIER, "isInitializing", "(I)Z");
        let prologue = [&site[..], &asks, &[code::IFNE, 0, 4, code::RETURN, code::NOP]].concat();
        Additions { jump_target: Some(prologue.len() - 1), prologue, insertions: Vec::new() }
    }

    /// The instructions that need a barrier before them, by their offsets.
    fn uses(&self, method: &Member) -> Result<Vec<(usize, Site)>> {
        let instructions = self.class.instructions(method)?;
        let jump_targets = self.class.jump_targets(method, &instructions)?;
        // Between two targets of jumps, an instruction can be reached only through those before it.
        let (mut passed, mut uses) = (HashSet::new(), Vec::new());
        for (index, instruction) in instructions.iter().enumerate() {
            if !passed.is_empty() && jump_targets.contains(&instruction.offset) {
                passed.clear();
            }
            let site = self.site_of(method, instruction, &instructions[index + 1..])?;
            uses.extend(site.filter(|site| passed.insert(site.clone())).map(|it| (instruction.offset, it)));
        }
        Ok(uses)
    }

    fn site_of(
        &self,
        method: &Member,
        instruction: &Instruction,
        rest: &[Instruction],
    ) -> Result<Option<Site>> {
        // A static method has passed this barrier at its start.
        let own = (self.needs_own_barriers && !method.is(STATIC)).then_some(Site::OwnClass(Place::BeforeUse));
        Ok(match instruction.opcode {
            code::GETSTATIC | code::PUTSTATIC => {
                let (class, field) = self.class.member_name(instruction.index())?;
                if class == self.class.name && self.class.fields.iter().any(|own| own.name == field) {
                    return Ok(own);
                }
                (!self.catalog.is_kept(&class))
                    .then(|| Site::Field { class: class.into(), field: field.into() })
            }
            code::NEW => {
                let class = self.class.class_name(instruction.index())?;
                if self.catalog.is_kept(&class) || self.is_left_to_constructor(&class, method, rest)? {
                    return Ok(None);
                }
                if class == self.class.name { own } else { Some(Site::Class(class.into())) }
            }
            _ => None,
        })
    }

    /// The constructor's barrier comes soon enough if no argument takes code to compute. But it lets another
    /// constructor through, since that may be calling `super`.
    fn is_left_to_constructor(&self, class: &str, method: &Member, rest: &[Instruction]) -> Result<bool> {
        let call = rest.iter().find(|next| !next.only_pushes()).filter(|it| it.opcode == code::INVOKESPECIAL);
        let callee = call.map(|call| self.class.member_name(call.index())).transpose()?;
        Ok(method.name != CONSTRUCTOR
            && callee.is_some_and(|(owner, name)| owner == class && name == CONSTRUCTOR))
    }

    /// A linked call site can hold on to objects of the run that linked it, so each run links it again.
    fn wrap_call_sites(&mut self) -> Result<()> {
        ensure!(
            !self.class.has_handle_of_static_field(),
            "one of its constants is a handle of a static field"
        );
        let entries = self.class.bootstraps()?;
        let (mut wrapped, mut calls) = (Vec::new(), HashMap::new());
        for entry in &entries {
            let Some(wrapper) = self.wrapper_of(entry) else { continue };
            let Bootstrap { class, method, .. } = entry;
            ensure!(
                !entry.calls.is_empty(),
                "it computes a constant with {class}.{method}, which the VM does only once"
            );
            let call =
                calls.entry(wrapper).or_insert_with(|| self.editor.call(BARRIER, wrapper, LINK_SIGNATURE));
            wrapped.push((entry, *call));
        }
        if wrapped.is_empty() { Ok(()) } else { self.editor.wrap_bootstraps(&wrapped) }
    }

    /// The method of `Barrier` that stands in for a bootstrap method. `None` if that has no state and no effect.
    fn wrapper_of(&self, entry: &Bootstrap) -> Option<&'static str> {
        let returns_kept_class = |signature: &str| {
            let class = signature.rsplit_once(")L").and_then(|(_, result)| result.strip_suffix(';'));
            class.is_some_and(|class| self.catalog.is_kept(class))
        };
        let describes_constant =
            |class: &str| class.starts_with("java/lang/constant/") || class == "java/lang/Enum$EnumDesc";
        let is_stateless = match (&entry.class[..], &entry.method[..]) {
            // Linking a lambda initializes its interfaces, if those have default methods.
            ("java/lang/invoke/LambdaMetafactory", method) => {
                let is_plain = method == "metafactory" && entry.calls.iter().all(|it| returns_kept_class(it));
                return (!is_plain && !entry.calls.is_empty()).then_some("linkLambda");
            }
            ("java/lang/invoke/StringConcatFactory" | "java/lang/runtime/ObjectMethods", _) => true,
            // The computed arguments of a switch stand for enum constants.
            ("java/lang/runtime/SwitchBootstraps", "typeSwitch") => !entry.has_computed_argument,
            ("java/lang/invoke/ConstantBootstraps", "primitiveClass" | "nullConstant") => true,
            ("java/lang/invoke/ConstantBootstraps", "invoke") => {
                entry.handled_class.as_deref().is_some_and(describes_constant)
            }
            _ => false,
        };
        (!is_stateless).then_some("link")
    }
}
