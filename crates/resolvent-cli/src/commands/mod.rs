//! One module for each family of commands.

pub mod complete;
pub mod describe;
pub mod fit;
pub mod predict;
pub mod restore;
pub mod separate;
mod solving;
