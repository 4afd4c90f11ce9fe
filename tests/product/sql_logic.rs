//! The `.slt` files of `tests/sql/`. Rows are compared in order.

use arrow::util::display::{ArrayFormatter, FormatOptions};
use slicesort::Options;
use slicesort::sql::datafusion::error::DataFusionError;
use slicesort::sql::{Session, query};
use sqllogictest::{AsyncDB, DBOutput, DefaultColumnType, Runner};

struct Database(Session);

#[async_trait::async_trait]
impl AsyncDB for Database {
    type Error = DataFusionError;
    type ColumnType = DefaultColumnType;

    async fn run(&mut self, sql: &str) -> Result<DBOutput<DefaultColumnType>, DataFusionError> {
        let frame = query(self.0.context(), sql).await?;
        let types = vec![DefaultColumnType::Any; frame.schema().fields().len()];
        let (options, mut rows) = (FormatOptions::new().with_null("NULL"), Vec::new());
        for batch in frame.collect().await? {
            let columns =
                batch.columns().iter().map(|column| ArrayFormatter::try_new(column, &options));
            let columns = columns.collect::<Result<Vec<_>, _>>()?;
            let cells = |row| columns.iter().map(|column| column.value(row).to_string()).collect();
            rows.extend((0..batch.num_rows()).map(cells));
        }
        Ok(if types.is_empty() {
            DBOutput::StatementComplete(0)
        } else {
            DBOutput::Rows { types, rows }
        })
    }

    async fn shutdown(&mut self) {}
}

/// With tiny batches over several partitions, any order that is only luck is lost.
async fn run(name: &str) {
    for (threads, batch_size) in [(1, 8192), (4, 2)] {
        let connect = || async move {
            let session = Session::new(&Options::new().threads(threads)).unwrap();
            session
                .context()
                .sql(&format!("SET datafusion.execution.batch_size = {batch_size}"))
                .await?;
            Ok(Database(session))
        };
        if let Err(error) =
            Runner::new(connect).run_file_async(format!("tests/sql/{name}.slt")).await
        {
            panic!("with {threads} threads: {}", error.display(false));
        }
    }
}

#[tokio::test]
async fn comparing() {
    run("comparing").await;
}

#[tokio::test]
async fn connect_by() {
    run("connect_by").await;
}

#[tokio::test]
async fn nodes() {
    run("nodes").await;
}

#[tokio::test]
async fn order() {
    run("order").await;
}

#[tokio::test]
async fn queries() {
    run("queries").await;
}

#[tokio::test]
async fn refusals() {
    run("refusals").await;
}

#[tokio::test]
async fn reading() {
    run("reading").await;
}

#[tokio::test]
async fn writing() {
    run("writing").await;
}
