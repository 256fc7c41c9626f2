//! One module for each family of commands.

pub mod restore;
mod solving;
