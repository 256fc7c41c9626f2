//! Linear maps, functions, methods and problems, through the public interface.

mod equivalences;
mod functions;
mod linear;
mod methods;
mod problems;
mod support;
mod theory;
