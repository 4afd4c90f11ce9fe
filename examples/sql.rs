//! Orders a table as a hierarchy in a DataFusion session of one's own, and queries XML in slicesort's.
//!
//! ```text
//! cargo run --example sql
//! ```

use slicesort::sql::datafusion::execution::SessionStateBuilder;
use slicesort::sql::datafusion::prelude::{SessionContext, col};
use slicesort::sql::{DataFrameExt, Session, SessionStateBuilderExt};
use slicesort::{Options, Output};

const STAFF: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/staff.xml");

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let state = SessionStateBuilder::new().with_default_features().with_slicesort().build();
    let context = SessionContext::new_with_state(state);
    let parts = "CREATE TABLE parts (id INT, parid INT, name VARCHAR) AS
                 VALUES (1, NULL, 'bicycle'), (2, 1, 'wheel'), (3, 1, 'frame'), (4, 2, 'spoke')";
    context.sql(parts).await?;

    let by_sql = context.sql("SELECT * FROM parts ORDER BY HIERARCHY(id, parid), name").await?;
    let by_method = context.table("parts").await?.sort_hierarchy(
        col("id"),
        col("parid"),
        vec![col("name").sort(true, false)],
    )?;
    let bare =
        slicesort::sql::query(&context, "SELECT * FROM parts ORDER BY HIERARCHY, name").await?;
    let shown = by_sql.to_string().await?;
    assert_eq!([by_method.to_string().await?, bare.to_string().await?], [shown.as_str(); 2]);
    println!("{shown}");

    let session = Session::new(&Options::new().memory(64 << 20))?;
    let query = format!(
        "SELECT path, count(*) FROM xml_nodes('{}') GROUP BY 1 ORDER BY 1",
        STAFF.replace('\'', "''")
    );
    session.run(&query, Output::stdout(), None)?;
    Ok(())
}

#[test]
fn runs() {
    main().unwrap();
}
