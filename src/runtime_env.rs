//! The environment in which DataFusion's own operators run, in a SQL session and on an executor.
//!
//! They spill to files without a name. DataFusion's have names, in a folder that lasts as long as the
//! session. That would stay behind after `kill -9`, and after each worker of a pool of processes.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::pin::Pin;
use std::sync::Arc;

use bytes::Bytes;
use datafusion::error::Result;
use datafusion::execution::disk_manager::{DiskManagerBuilder, DiskManagerMode};
use datafusion::execution::memory_pool::MemoryPool;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::execution::{SpillFile, SpillWriter, TempFileFactory};
use futures::Stream;
use slicesort_engine::spill::Budget;

use crate::remote::OnDemandRegistry;
use crate::threads::unblock;

const READ_BYTES: usize = 128 << 10;

/// An environment that spills to `temp_dir`, and opens object stores as they are named.
pub(crate) fn runtime_env(
    pool: Arc<dyn MemoryPool>,
    budget: Budget,
    temp_dir: PathBuf,
) -> RuntimeEnvBuilder {
    let disk = DiskManagerBuilder::default()
        .with_mode(DiskManagerMode::Custom(Arc::new(Spills(temp_dir))));
    RuntimeEnvBuilder::new()
        .with_memory_pool(pool)
        .with_disk_manager_builder(disk)
        .with_metadata_cache_limit(budget.memory_bytes() / 32)
        .with_object_list_cache_limit(0)
        .with_object_store_registry(Arc::new(OnDemandRegistry::default()))
}

/// Makes the spill files, in this folder.
struct Spills(PathBuf);

#[derive(Clone)]
struct Spill(Arc<File>);

impl TempFileFactory for Spills {
    fn create_temp_file(&self, _: &str) -> Result<Arc<dyn SpillFile>> {
        Ok(Arc::new(Spill(Arc::new(tempfile::tempfile_in(&self.0)?))))
    }
}

impl SpillFile for Spill {
    fn size(&self) -> Option<u64> {
        self.0.metadata().ok().map(|metadata| metadata.len())
    }

    fn read_stream(&self) -> Result<Pin<Box<dyn Stream<Item = Result<Bytes>> + Send>>> {
        let start = (Arc::clone(&self.0), 0);
        Ok(Box::pin(futures::stream::try_unfold(start, async |(file, offset)| {
            unblock(move || {
                let mut bytes = vec![0; READ_BYTES];
                let length = file.read_at(&mut bytes, offset)?;
                bytes.truncate(length);
                Ok((length > 0).then(|| (bytes.into(), (file, offset + length as u64))))
            })
            .await
        })))
    }

    fn open_writer(&self) -> Result<Box<dyn SpillWriter>> {
        Ok(Box::new(self.clone()))
    }
}

impl Write for Spill {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes).map_err(|error| {
            let remedy = "make room, or choose another folder with --temp-dir";
            io::Error::new(
                error.kind(),
                format!("cannot write a temporary file: {error}; {remedy}"),
            )
        })
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl SpillWriter for Spill {
    fn finish(&mut self) -> Result<()> {
        Ok(())
    }
}
