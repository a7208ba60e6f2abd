//! Makes Cargo notice a change to the recipes that this crate embeds.

fn main() {
    println!("cargo::rerun-if-changed=../../recipes");
}
