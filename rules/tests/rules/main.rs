//! The rule language and the evaluator, with no document format behind them.

mod language;
mod views;
