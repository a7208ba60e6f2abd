//! Decides whether a template keeps to the instructions that any processor has, so that its image can go elsewhere.

use anyhow::{Result, bail, ensure};
use bstr::ByteSlice;
use os::words::{self, Word};
use snapshot::image::baseline;

use super::Plan;
use super::vm_inputs::VmInputs;

const TUNABLES: &[u8] = b"GLIBC_TUNABLES=";
const CAPABILITIES: &[u8] = b"glibc.cpu.hwcaps=";
/// A limited VM would ignore these with a warning.
const ASKING_FOR_MORE: [&str; 5] =
    ["-XX:UseAVX=3", "-XX:MaxVectorSize=64", "-XX:+UseSHA", "-XX:+UseAPX", "-XX:+UseRTM"];

/// Fails with the reason if the template is to use all of this processor.
pub fn check_wanted(plan: &Plan) -> Result<()> {
    ensure!(plan.spec.prepares || plan.is_for_saving(), "it was saved without --prepare");
    ensure!(plan.may_be_saved(), "it cannot be saved");
    for option in VmInputs::of(&plan.spec.invocation).options {
        let is_intrinsic = option.starts_with(b"-XX:+Use") && option.contains_str("Intrinsic");
        if is_intrinsic || ASKING_FOR_MORE.iter().any(|start| option.starts_with(start.as_bytes())) {
            bail!("{} asks for more than AVX2", option.as_bstr());
        }
    }
    baseline::check_possible()
}

/// The option for a VM that is to be portable, unless the user has asked for still less.
pub fn vm_option(plan: &Plan) -> Option<Word> {
    let is_chosen = VmInputs::of(&plan.spec.invocation).values(b"-XX:UseAVX=").next().is_some();
    (check_wanted(plan).is_ok() && !is_chosen).then(|| baseline::VM_OPTION.into())
}

/// Adds the setting that limits the C library of a new process. Only the last of its kind counts, so the user's own
/// is repeated in it.
pub fn limit_c_library(environment: &mut Vec<Word>) {
    let at = environment.iter().position(|entry| entry.starts_with(TUNABLES));
    let mut entry = at.map_or(TUNABLES.into(), |at| [&environment[at][..], b":"].concat());
    let own = entry[TUNABLES.len()..].rsplit_str(":").find_map(|setting| setting.strip_prefix(CAPABILITIES));
    let own = own.map(|list| [list, b","].concat()).unwrap_or_default();
    entry.extend([CAPABILITIES, &own, baseline::AVOIDED_BY_C_LIBRARY.as_bytes()].concat());
    match at {
        Some(at) => environment[at] = entry,
        None => environment.push(entry),
    }
}

/// The environment as it was before [`limit_c_library`], which is what the program must see.
pub fn without_limit(environment: Vec<Word>) -> Vec<Word> {
    let undo = |entry: Word| match entry.starts_with(TUNABLES)
        && entry.ends_with_str(baseline::AVOIDED_BY_C_LIBRARY)
    {
        true => entry.rsplit_once_str(":").map(|(own, _)| own.into()),
        false => Some(entry),
    };
    environment.into_iter().filter_map(undo).collect()
}

/// Fails with the reason if this process, which was built from `plan`, may use more than the baseline.
pub fn check_achieved(plan: &Plan) -> Result<()> {
    /// These are glibc's own, or only provide the code with which others ask.
    const HARMLESS: [&str; 3] = ["ld-linux", "libc.so", "libgcc_s.so"];
    check_wanted(plan)?;
    baseline::check()?;
    let jdk = plan.spec.invocation.jdk.home.join("lib");
    let launcher = std::env::current_exe()?;
    for mapping in os::procfs::mappings()?.iter().filter(|it| it.executable && it.name.starts_with(b"/")) {
        let (path, name) =
            (words::path(&mapping.name), mapping.name.rsplit_str("/").next().unwrap_or_default());
        if !path.starts_with(&jdk) && path != launcher && !HARMLESS.iter().any(|it| name.starts_with_str(it))
        {
            // A program often deletes a library that it has unpacked, so the code is read from memory.
            let code = os::procfs::own_memory(mapping.range.clone())?;
            ensure!(
                !baseline::examines_processor(&code),
                "{} chooses its code by the processor",
                name.as_bstr()
            );
        }
    }
    Ok(())
}

#[cfg(all(test, target_arch = "x86_64"))]
mod tests {
    use super::*;

    #[test]
    fn the_users_own_tunables_stay_in_force_and_are_all_that_the_program_sees() {
        for own in [None, Some(""), Some("glibc.malloc.check=1"), Some("glibc.cpu.hwcaps=-SHSTK:a=b")] {
            let entries =
                own.map(|value| format!("GLIBC_TUNABLES={value}")).into_iter().chain(["A=b".into()]);
            let before: Vec<Word> = entries.map(Word::from).collect();
            let mut environment = before.clone();
            limit_c_library(&mut environment);
            let in_force = environment.concat().rsplit_once_str(CAPABILITIES).unwrap().1.to_vec();
            assert!(in_force.contains_str("-OSXSAVE"));
            assert_eq!(in_force.contains_str("-SHSTK,"), own.is_some_and(|value| value.contains("SHSTK")));
            assert_eq!(without_limit(environment), before);
        }
    }
}
