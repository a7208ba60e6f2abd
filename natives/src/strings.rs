//! Java string arrays, converted with a bounded number of local references.

use anyhow::Result;
use jni::Env;
use jni::objects::{JObjectArray, JString};

pub fn from_array(env: &mut Env, array: &JObjectArray<JString>) -> Result<Vec<String>> {
    (0..array.len(env)?)
        .map(|index| {
            let element = array.get_element(env, index)?;
            let text = element.try_to_string(env)?;
            env.delete_local_ref(element);
            Ok(text)
        })
        .collect()
}

pub fn to_array<'local>(
    env: &mut Env<'local>,
    texts: &[String],
) -> Result<JObjectArray<'local, JString<'local>>> {
    let array = JObjectArray::<JString>::new(env, texts.len(), JString::null())?;
    for (index, text) in texts.iter().enumerate() {
        let element = env.new_string(text)?;
        array.set_element(env, index, &element)?;
        env.delete_local_ref(element);
    }
    Ok(array)
}
