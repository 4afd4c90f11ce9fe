//! The sort keys of rows in memory. Each row has a **handle**, whose high bits are its block's number
//! and whose low bits are its index in the block.

use arrow::array::{Array, BinaryArray};

use crate::hierarchy::ids::split_id;

/// Makes and reads the handles of rows.
#[derive(Clone, Copy)]
pub(super) struct Handles {
    /// How many low bits of a handle are the row's index in its block.
    row_bits: u32,
}

impl Handles {
    /// The handle of the first row of `block`.
    #[inline]
    pub fn first_of(self, block: usize) -> u32 {
        (block as u32) << self.row_bits
    }

    /// The block and the row that `handle` names.
    #[inline]
    pub fn locate(self, handle: u32) -> (usize, usize) {
        ((handle >> self.row_bits) as usize, (handle & ((1 << self.row_bits) - 1)) as usize)
    }
}

/// The `order` columns of blocks of encoded rows, read by handle.
pub(super) struct SiblingKeys {
    orders: Vec<BinaryArray>,
    pub handles: Handles,
}

impl SiblingKeys {
    /// The keys in `orders`, or `None` if there are too many for 32-bit handles.
    pub fn new(orders: Vec<BinaryArray>) -> Option<Self> {
        let longest = orders.iter().map(Array::len).max().unwrap_or(0);
        let row_bits = longest.next_power_of_two().ilog2();
        u32::try_from((orders.len() as u64) << row_bits).ok()?;
        Some(Self { orders, handles: Handles { row_bits } })
    }

    pub fn memory_bytes(&self) -> usize {
        self.orders.iter().map(Array::get_array_memory_size).sum()
    }

    /// The bytes that order a row among its siblings: its sibling terms and its id.
    #[inline]
    pub fn get(&self, handle: u32) -> &[u8] {
        let (block, row) = self.handles.locate(handle);
        split_id(self.orders[block].value(row)).1
    }
}
