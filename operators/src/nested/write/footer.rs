//! Parquet footers that the usual writer cannot make.

use std::sync::Arc;

use datafusion_common::Result;
use parquet::errors::ParquetError;
use parquet::file::FOOTER_SIZE;
use parquet::file::metadata::{
    FileMetaData, FooterTail, KeyValue, ParquetMetaData, ParquetMetaDataWriter, RowGroupMetaData,
    SortingColumn,
};
use parquet::file::properties::DEFAULT_CREATED_BY;
use parquet::schema::types::SchemaDescPtr;
use slicesort_common::packing::push_number;
use slicesort_engine::spill::Scratch;
use slicesort_engine::{Failure, parquet_error};

use super::OutputPiece;
use crate::Document;
use crate::document::ByteTable;

pub(super) const MAGIC: &[u8] = b"PAR1";
/// In Thrift's compact form: the header of the next field if that is a list, and the header of a
/// list of structs whose length follows it.
const LIST_FIELD: u8 = 0x19;
const LONG_LIST_OF_STRUCTS: u8 = 0xFC;
/// The bytes of a footer for no rows and no row groups: a zero, a field's header and a list's.
const EMPTY_COUNTS_BYTES: usize = 3;

/// Rewrites the footer at the end of `ending`, which has `metadata`, so that each row group
/// declares `columns`. Only after the last group is it known that they hold for the whole file.
pub(super) fn declare_sorted(
    ending: &mut Vec<u8>,
    metadata: ParquetMetaData,
    columns: &[SortingColumn],
) -> Result<(), ParquetError> {
    let tail = FooterTail::try_from(&ending[ending.len() - FOOTER_SIZE..])?;
    ending.truncate(ending.len() - FOOTER_SIZE - tail.metadata_length());
    // The page indexes stay where they are, and the column chunks still point to them.
    let mut builder = metadata.into_builder().set_column_index(None).set_offset_index(None);
    let declare = |group: RowGroupMetaData| {
        group.into_builder().set_sorting_columns(Some(columns.to_vec())).build()
    };
    let groups = builder.take_row_groups().into_iter().map(declare).collect::<Result<_, _>>()?;
    ParquetMetaDataWriter::new(ending, &builder.set_row_groups(groups).build()).finish()
}

/// A footer whose row groups are encoded one by one, and wait in a table that spills.
///
/// A footer is its schema, its number of rows, its list of row groups, and the rest. Parquet's
/// writer encodes only whole footers, so each group is cut out of one that has nothing else.
pub(super) struct SpilledFooter {
    schema: SchemaDescPtr,
    groups: ByteTable,
    pub group_count: u64,
    pub group_bytes: u64,
    rows: u64,
}

impl SpilledFooter {
    pub fn new(schema: SchemaDescPtr) -> Self {
        Self {
            schema,
            groups: ByteTable::new("a Parquet footer"),
            group_count: 0,
            group_bytes: 0,
            rows: 0,
        }
    }

    /// Adds a row group, which has at least one row.
    pub fn push(&mut self, group: RowGroupMetaData, scratch: &Scratch) -> Result<()> {
        let rows = group.num_rows() as u64;
        let (empty, footer) = (self.encode(Vec::new(), None)?, self.encode(vec![group], None)?);
        let (count_at, mut count) = (first_difference(&empty, &footer), Vec::new());
        push_number(2 * rows, &mut count);
        let rest_bytes = empty.len() - count_at - EMPTY_COUNTS_BYTES;
        let group = &footer[count_at + count.len() + 2..footer.len() - rest_bytes];
        (self.rows, self.group_count, self.group_bytes) =
            (self.rows + rows, self.group_count + 1, self.group_bytes + group.len() as u64);
        self.groups.push(group, scratch)
    }

    /// Emits all that follows a file's column chunks.
    pub fn finish(
        self,
        metadata: Option<Vec<KeyValue>>,
        scratch: &Scratch,
        emit: &mut impl FnMut(OutputPiece) -> Result<()>,
    ) -> Result<()> {
        let empty = self.encode(Vec::new(), metadata)?;
        let count_at = self.count_offset()?;
        let (mut start, mut rest) =
            (empty[..count_at].to_vec(), empty[count_at + EMPTY_COUNTS_BYTES..].to_vec());
        push_number(2 * self.rows, &mut start);
        start.extend([LIST_FIELD, LONG_LIST_OF_STRUCTS]);
        push_number(self.group_count, &mut start);
        let length = i32::try_from((start.len() + rest.len()) as u64 + self.group_bytes).map_err(|_| {
            Failure::Unfit("the footer of so many columns and row groups would pass 2 GiB; add --max-file-size".to_owned())
        })?;
        rest.extend(length.to_le_bytes().iter().chain(MAGIC));
        let pieces = [Ok(start)]
            .into_iter()
            .chain(Document::pieces_of(self.groups.finish(scratch)?))
            .chain([Ok(rest)]);
        pieces.into_iter().try_for_each(|piece| emit(OutputPiece::Bytes(piece?.into())))
    }

    /// The size of the footer with `metadata`, while it has no row group.
    pub fn empty_bytes(&self, metadata: Option<Vec<KeyValue>>) -> Result<u64> {
        Ok(self.encode(Vec::new(), metadata)?.len() as u64)
    }

    /// Where the number of rows stands. The metadata is the first thing after the row groups.
    fn count_offset(&self) -> Result<usize> {
        let [without, with] = [None, Some(vec![KeyValue::new(String::new(), None)])]
            .map(|metadata| self.encode(Vec::new(), metadata));
        Ok(first_difference(&without?, &with?) - EMPTY_COUNTS_BYTES)
    }

    /// A footer without the length and the magic number that follow it.
    fn encode(
        &self,
        groups: Vec<RowGroupMetaData>,
        metadata: Option<Vec<KeyValue>>,
    ) -> Result<Vec<u8>> {
        let file = FileMetaData::new(
            1,
            0,
            Some(DEFAULT_CREATED_BY.to_owned()),
            metadata,
            Arc::clone(&self.schema),
            None,
        );
        let mut footer = Vec::new();
        ParquetMetaDataWriter::new(&mut footer, &ParquetMetaData::new(file, groups))
            .finish()
            .map_err(parquet_error)?;
        footer.truncate(footer.len() - FOOTER_SIZE);
        Ok(footer)
    }
}

fn first_difference(a: &[u8], b: &[u8]) -> usize {
    a.iter().zip(b).take_while(|(a, b)| a == b).count()
}
