//! Oracle's `START WITH ... CONNECT BY`, which DataFusion parses in part and then drops.
//!
//! 1. [`tokens`] respells what the parser cannot read.
//! 2. [`rewrite`] moves the clauses into the argument of a hidden table function.
//! 3. [`plan`] makes a hierarchy node of that, with the link that [`condition`] finds.
//!
//! ```text
//! SELECT name, LEVEL FROM t            SELECT name, __level AS "LEVEL" FROM slicesort_connect_by((
//! CONNECT BY PRIOR id = boss      =>     SELECT LEVEL AS __level FROM t
//! ORDER SIBLINGS BY name                 CONNECT BY PRIOR(id) = boss ORDER BY name))
//!                                      ORDER BY __hierarchy_rank
//! ```

mod condition;
mod plan;
mod pseudo;
mod rewrite;
mod tokens;

pub(crate) use plan::plan_connect_by;
pub(crate) use rewrite::{CONNECT_BY_FUNCTION, ConnectByRewriter};
pub(crate) use tokens::respell_operators;
