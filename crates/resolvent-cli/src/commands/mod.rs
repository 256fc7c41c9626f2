//! One module for each family of commands.

pub mod complete;
pub mod restore;
pub mod separate;
mod solving;
