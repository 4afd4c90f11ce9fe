//! The operators, run as a whole under budgets far smaller than the command line allows.

mod comparing;
mod distributing;
mod documents;
mod harness;
mod long_values;
mod model;
mod properties;
mod spilling;
