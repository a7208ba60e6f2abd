//! The launcher's built-in natives.
