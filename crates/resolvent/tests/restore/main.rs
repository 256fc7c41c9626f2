//! `denoise` and `deblur` through the public interface.

mod answers;
mod certificates;
mod refusals;
mod scenes;
mod tuning;
