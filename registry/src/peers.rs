//! Rust values that belong to Java objects.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicI64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use anyhow::{Result, ensure};
use jni::objects::{JClass, JObject};
use jni::sys::jlong;
use jni::{Env, jni_sig, jni_str};

use crate::exception::{Throw, string_from};

/// The native peers of one Java class. Each Java object keeps its peer's handle in a `long` field.
///
/// A handle is not an address and is never reused. So one that is stale, made up or meant for another
/// class throws `IllegalStateException`, and a peer that is removed during a call lives until the call ends.
///
/// ```
/// static NAMES: registry::Peers<String> = registry::Peers::new("Name");
///
/// let handle = NAMES.insert("Duke".into());
/// assert_eq!(*NAMES.get(handle).unwrap(), "Duke");
/// NAMES.remove(handle);
/// assert_eq!(NAMES.get(handle).unwrap_err().to_string(), "the Name is closed");
/// ```
pub struct Peers<T> {
    class_name: &'static str,
    by_handle: Mutex<BTreeMap<jlong, Arc<T>>>,
}

impl<T> Peers<T> {
    /// `class_name` appears in the message of the exception.
    pub const fn new(class_name: &'static str) -> Self {
        Self { class_name, by_handle: Mutex::new(BTreeMap::new()) }
    }

    /// Keeps `peer` until it is removed, and returns its handle, which is never 0.
    pub fn insert(&self, peer: T) -> jlong {
        // All tables share this counter, so that no handle is valid in two of them.
        static NEXT_HANDLE: AtomicI64 = AtomicI64::new(1);
        let handle = NEXT_HANDLE.fetch_add(1, Ordering::Relaxed);
        self.lock().insert(handle, Arc::new(peer));
        handle
    }

    /// The peer with this handle. Several threads can hold it at once, so guard what changes with a `Mutex`.
    pub fn get(&self, handle: jlong) -> Result<Arc<T>> {
        let closed =
            || Throw::new("java.lang.IllegalStateException", format!("the {} is closed", self.class_name));
        Ok(self.lock().get(&handle).cloned().ok_or_else(closed)?)
    }

    /// The peer whose handle is in the field `long handle` of `object`.
    pub fn of(&self, env: &mut Env, object: &JObject) -> Result<Arc<T>> {
        self.get(env.get_field(object, jni_str!("handle"), jni_sig!("J"))?.j()?)
    }

    /// Gives the peer up. It is dropped once no call uses it. Removing it again returns `None`.
    pub fn remove(&self, handle: jlong) -> Option<Arc<T>> {
        self.lock().remove(&handle)
    }

    /// For a set-up step: fails unless `class` declares the field that [`Self::of`] reads.
    pub fn check_handle_field(&self, env: &mut Env, class: &JClass) -> Result<()> {
        // Reflection does not run the class's initializer, as JNI's own field look-up would.
        let name = env.new_string("handle")?;
        let signature = jni_sig!("(Ljava/lang/String;)Ljava/lang/reflect/Field;");
        let field =
            env.call_method(class, jni_str!("getDeclaredField"), signature, &[(&name).into()])?.l()?;
        let declaration = string_from(env, &field, jni_str!("toString"))?;
        let has_word = |wanted| declaration.split(' ').any(|word| word == wanted);
        ensure!(has_word("long") && !has_word("static"), "{declaration} must be a long, and not static");
        Ok(())
    }

    fn lock(&self) -> MutexGuard<'_, BTreeMap<jlong, Arc<T>>> {
        self.by_handle.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_handle_is_valid_in_one_table_until_it_is_removed() {
        let (numbers, others) = (Peers::new("Number"), Peers::new("Other"));
        let (handle, other_handle) = (numbers.insert(1), others.insert(2));
        assert!(numbers.get(other_handle).is_err() && numbers.get(0).is_err());
        assert!(numbers.remove(handle).is_some() && numbers.remove(handle).is_none());
        assert_ne!(numbers.insert(3), handle);
        assert!(numbers.get(handle).is_err());
    }

    #[test]
    fn a_removed_peer_lives_until_its_last_use() {
        let peers = Peers::new("Number");
        let handle = peers.insert(7);
        let in_use = peers.get(handle).unwrap();
        let watcher = Arc::downgrade(&in_use);
        peers.remove(handle);
        assert_eq!(*in_use, 7);
        drop(in_use);
        assert!(watcher.upgrade().is_none());
    }
}
