//! The symbol names under which the VM looks for a native method.

/// The name tried first, such as `Java_com_example_Calculator_add`.
pub fn short_name(class: &str, method: &str) -> String {
    format!("Java_{}_{}", escape(class), escape(method))
}

/// The name that tells overloads apart, such as `Java_com_example_Calculator_add__II`.
pub fn long_name(class: &str, method: &str, signature: &str) -> String {
    let parameters = signature.trim_start_matches('(');
    let parameters = parameters.rsplit_once(')').map_or(parameters, |(parameters, _)| parameters);
    format!("{}__{}", short_name(class, method), escape(parameters))
}

fn escape(name: &str) -> String {
    let mut escaped = String::new();
    for unit in name.encode_utf16() {
        match u8::try_from(unit) {
            Ok(b'.' | b'/') => escaped.push('_'),
            Ok(b'_') => escaped.push_str("_1"),
            Ok(b';') => escaped.push_str("_2"),
            Ok(b'[') => escaped.push_str("_3"),
            Ok(plain) if plain.is_ascii_alphanumeric() => escaped.push(plain.into()),
            _ => escaped.push_str(&format!("_0{unit:04x}")),
        }
    }
    escaped
}
