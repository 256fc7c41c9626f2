//! Ready-made problems, each with a tuned map and a certificate.

pub mod lowrank;
pub mod regression;
pub mod restore;
