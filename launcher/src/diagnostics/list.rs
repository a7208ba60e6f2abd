//! `--list-natives`.

use anyhow::Result;
use serde_json::json;

use jvm::Invocation;
use os::failure;

pub fn list_natives(invocation: &Invocation, as_json: bool) -> Result<i32> {
    let libraries = super::open_libraries(invocation)?;
    let plug_ins = libraries.iter().map(|library| (library.table, Some(library.path.to_string_lossy())));
    let (mut objects, mut text) = (Vec::new(), String::new());
    for (table, library) in
        [(natives::TABLE, None), (invocation.hooks.table, None)].into_iter().chain(plug_ins)
    {
        for (proc, native) in
            table.iter().flat_map(|proc| proc.natives().iter().map(move |native| (proc, native)))
        {
            let (class, method, signature) = (proc.class(), native.name(), native.signature());
            let (proc, location) = (proc.name(), native.location());
            let origin = library.as_ref().map(|library| format!(" in {library}")).unwrap_or_default();
            text += &format!("{class}.{method} {signature}  {proc}  {location}{origin}\n");
            objects.push(json!({
                "class": class, "method": method, "signature": signature,
                "proc": proc, "location": location, "library": library,
            }));
        }
    }
    failure::print(&if as_json { format!("{:#}\n", json!(objects)) } else { text })
}
