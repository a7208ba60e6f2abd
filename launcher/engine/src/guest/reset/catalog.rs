//! What the rewriting of classes has found out, for the Java half to look up.

use std::collections::{HashMap, HashSet};

use anyhow::Result;
use jni::Env;
use jni::objects::JObject;
use jni::refs::Weak;
use jvm::class_file::{ABSTRACT, ClassFile, FINAL, INTERFACE, InitialValue, NATIVE, STATIC};
use jvm::statics::{Initializer, Variables};

use super::rewrite::{INITIALIZER, loses_final};

/// What a barrier initializes. Names are looked up from the class that the barrier is in.
#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Site {
    OwnClass(Place),
    Class(String),
    /// The class or interface that declares this field, which `class` may have inherited.
    Field {
        class: String,
        field: String,
    },
}

/// Where a barrier stands. The class `Catalog` in Java has the same numbers.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Place {
    BeforeUse = 0,
    StaticMethod = 1,
    SynchronizedStaticMethod = 2,
    Constructor = 3,
}

pub struct StaticField {
    /// Among all the fields of the class file.
    index: usize,
    pub name: String,
    pub signature: String,
    pub was_final: bool,
    /// `None` for a constant.
    pub initial_value: Option<InitialValue>,
}

/// The outline of a class that is reset after each run.
pub struct Outline {
    /// `None` for the boot loader.
    loader: Option<Weak<JObject<'static>>>,
    pub has_initializer: bool,
    /// An interface that has one is initialized along with the classes that implement it.
    pub has_default_method: bool,
    pub has_static_native: bool,
    pub fields: Vec<StaticField>,
    /// These two are looked up when they are first needed.
    pub initializer: Option<Initializer>,
    pub variables: Option<Variables>,
}

impl Outline {
    pub fn final_fields(&self) -> Vec<usize> {
        self.fields.iter().filter(|field| field.was_final).map(|field| field.index).collect()
    }
}

/// The classes of the JDK and of the launcher that stay initialized, by their internal names.
#[derive(Default)]
pub struct KeptClasses {
    /// These were loaded before any class could be rewritten.
    pub early: HashSet<String>,
    pub packages: HashSet<String>,
    /// Beginnings of the names of the classes in those packages that are reset after all.
    pub exceptions: Vec<String>,
}

#[derive(Default)]
pub struct Catalog {
    pub kept: KeptClasses,
    /// From then on no class is added, since no further reset follows.
    pub is_complete: bool,
    pub outlines: Vec<Outline>,
    by_name: HashMap<String, Vec<usize>>,
    /// The same site occurs in many classes, so each number stands for an index into `distinct_sites`.
    sites: Vec<u32>,
    distinct_sites: Vec<Site>,
    site_indexes: HashMap<Site, u32>,
}

impl Catalog {
    pub fn is_kept(&self, class: &str) -> bool {
        let KeptClasses { early, packages, exceptions } = &self.kept;
        let is_in_package = || class.rsplit_once('/').is_some_and(|(package, _)| packages.contains(package));
        class.is_empty()
            || early.contains(class)
            || (is_in_package() && !exceptions.iter().any(|start| class.starts_with(start)))
    }

    /// Returns a new number for it.
    pub fn add_site(&mut self, site: &Site) -> i32 {
        let index = self.site_indexes.get(site).copied().unwrap_or_else(|| {
            let index = self.distinct_sites.len() as u32;
            self.distinct_sites.push(site.clone());
            self.site_indexes.insert(site.clone(), index);
            index
        });
        self.sites.push(index);
        self.sites.len() as i32 - 1
    }

    pub fn site(&self, number: i32) -> Option<&Site> {
        self.distinct_sites.get(*self.sites.get(usize::try_from(number).ok()?)? as usize)
    }

    pub fn add_class(&mut self, env: &Env, loader: &JObject, class: &ClassFile) -> Result<()> {
        let describe = |(index, field)| {
            let was_final = loses_final(field);
            let initial_value =
                (was_final || !field.is(FINAL)).then(|| class.initial_value(field)).transpose()?;
            Ok(StaticField {
                index,
                name: field.name.to_string(),
                signature: field.signature.to_string(),
                was_final,
                initial_value,
            })
        };
        let mut methods = class.methods.iter();
        let static_fields = class.fields.iter().enumerate().filter(|(_, field)| field.is(STATIC));
        let outline = Outline {
            loader: (!loader.is_null()).then(|| env.new_weak_ref(loader)).transpose()?,
            has_initializer: methods.clone().any(|method| method.name == INITIALIZER),
            has_default_method: class.flags & INTERFACE != 0
                && methods.clone().any(|method| !method.is(STATIC) && !method.is(ABSTRACT)),
            initializer: None,
            variables: None,
            has_static_native: methods.any(|method| method.is(STATIC | NATIVE)),
            fields: static_fields.map(describe).collect::<Result<_>>()?,
        };
        self.by_name.entry(class.name.to_string()).or_default().push(self.outlines.len());
        self.outlines.push(outline);
        Ok(())
    }

    /// The index of a class's outline. It is the last one, since the VM may have rejected an earlier definition.
    pub fn find(&self, env: &Env, loader: &JObject, name: &str) -> Option<usize> {
        let is_its = |index: &usize| match &self.outlines[*index].loader {
            Some(own) => !loader.is_null() && env.is_same_object(own, loader).unwrap_or(false),
            None => loader.is_null(),
        };
        self.by_name.get(name)?.iter().copied().rfind(is_its)
    }
}
