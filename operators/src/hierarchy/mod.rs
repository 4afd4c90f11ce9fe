//! Ordering the rows of any table as a tree, given each row's id and its parent's.
//!
//! | Term | Meaning |
//! |---|---|
//! | family | The rows that have one parent. Families are numbered from 1. |
//! | sibling terms | The sort expressions that order the rows of a family. |
//! | rank | A row's place in pre-order, which is the order of the output. |
//! | orphan | A row whose parent is not null, and is no row's id. |
//! | record | A row of a few numbers, which sorts by them in turn. The steps pass these on. |
//!
//! Sorting by (parent, sibling terms, id) puts every family in its final order, so all that is left
//! is to find where each one starts:
//!
//! ```text
//! id  parent      family          rows  under             size  start        rank  id
//!  1   null       1  (null)       1     -                  4     0            0     1
//! 20   1          2  (1)          3 20  family 1, row 1    3     1            1     3
//!  3   1          3  (3)          100   family 2, row 1    1     2            2   100
//! 100  3                                                                      3    20
//! ```
//!
//! 1. [`encode`] turns each row into a sort key and opaque bytes.
//! 2. [`families`] sorts the rows into families, and joins each family with its parent's row.
//! 3. [`sums`] adds sizes up the tree of families, and starts down it, level by level.
//! 4. [`rank`] gives each row its rank, and a last sort brings the rows into that order.
//! 5. [`decode`] restores the columns, and [`annotate`] adds those about the tree and the aggregates.
//!
//! No key grows with depth, and step 3 works on families, which are far fewer than rows. While the
//! families fit in memory, [`resident`] takes the place of steps 2 to 4, with one sort or none. On a
//! cluster, [`distributed`] does.
//!
//! That needs a forest, in which each row comes once. With start rows, several parents or cycles,
//! [`graph`] takes the place of steps 2 to 4, and walks the families depth first.
//!
//! Memory: every step reads and writes [`Table`](slicesort_engine::spill::Table)s, which spill. One
//! sort at a time forms runs, while the last merge of another feeds it. Step 3 takes 20 bytes for
//! each family if half of the memory holds that, and otherwise works on disk, on as many families
//! at a time as fit. Its time does not depend on the depth.

mod aggregate;
mod annotate;
mod decode;
pub(crate) mod distributed;
mod encode;
mod exec;
mod execution;
mod families;
mod graph;
mod ids;
mod options;
mod orphans;
mod placed;
mod rank;
mod resident;
mod runner;
mod sums;

pub use aggregate::{TreeAggregate, TreeFunction, TreeScope};
pub use exec::HierarchySortExec;
pub use ids::check_id_types;
pub use options::{Cycles, Hierarchy, Orphans, Parents, Traversal, TreeColumn, WalkRules};
