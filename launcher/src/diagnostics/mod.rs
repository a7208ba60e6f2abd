//! Commands about natives that start no VM.

mod api_jar;
mod check;
mod list;

use anyhow::{Context, Result};
pub use api_jar::write_api_jar;
pub use check::check_natives;
pub use list::list_natives;

use jvm::Invocation;
use jvm::vm::Libjvm;
use jvm::vm::libraries::{self, Library};

fn open_libraries(invocation: &Invocation) -> Result<Vec<Library>> {
    Libjvm::load(invocation)?;
    let open = |path: &std::path::PathBuf| Library::open(path).with_context(|| libraries::named(path));
    invocation.natives.iter().map(open).collect()
}
