//! JSON, Parquet and Arrow as inputs.

mod comparing;
mod exporting;
mod json;
mod properties;
mod tables;

use crate::support::Folder;

/// Two orders as JSON Lines, neither they nor their lines in order.
const ORDERS: &str = r#"{"id":10,"line":[{"id":1,"price":5},{"id":2,"price":20.50}]}
{"id":9,"line":[{"id":1,"price":7}],"tags":["b","a"]}
"#;
const BY_ID_AND_PRICE: [&str; 4] = ["--by", "/* => id", "--by", "line => price desc"];

impl Folder {
    /// The rows of the table `name` as JSON Lines.
    #[track_caller]
    fn rows_of(&self, name: &str) -> String {
        self.run(&["export", name]).text()
    }
}
