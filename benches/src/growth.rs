//! Inputs on which a cost could grow faster than the input, each at two sizes.

use std::fmt::Write;
use std::fs;
use std::process::{Command, Stdio};

use crate::bench::Bench;
use crate::measure::{self, Result};

/// Writes the inputs of this size, and gives the command that reads them.
type Prepare = fn(&Bench, usize) -> Result<Command>;

const CASES: [(&str, usize, Prepare); 4] = [
    ("`merge` of 20,000 records under so many unused prefixes", 300, unused_prefixes),
    ("`merge` of one element with so many differing attributes", 4000, differing_attributes),
    ("`archive add` of so many chains that are 1,000 deep", 30, deep_chains),
    ("`hierarchy_nodes` on a chain of so many rows, at 32MiB", 150_000, chain_of_rows),
];

pub fn growth(bench: &Bench) -> Result<()> {
    println!("| Input | Size | s | Ten times the size, s | Times as long |\n|---|--:|--:|--:|--:|");
    for (name, size, prepare) in CASES {
        let seconds = |size| -> Result<f64> {
            let output = bench.folder.join("growth-output");
            Ok(measure::median(bench.runs, &mut prepare(bench, size)?, &output)?.seconds)
        };
        let (small, large) = (seconds(size)?, seconds(10 * size)?);
        println!("| {name} | {size} | {small:.2} | {large:.2} | {:.1} |", large / small);
    }
    Ok(())
}

fn repeated(count: usize, item: impl Fn(usize) -> String) -> String {
    (0..count).map(item).collect()
}

fn merge_of(bench: &Bench, document: impl Fn(usize) -> String) -> Result<Command> {
    let [first, second] = [0, 1].map(|side| bench.folder.join(format!("growth-{side}.xml")));
    fs::write(&first, document(0)).and(fs::write(&second, document(1)))?;
    let mut merge = bench.job("merge", &first, &bench.folder.join("growth-output"), 256);
    merge.arg(second).args(["--by", "e => @id"]);
    Ok(merge)
}

fn unused_prefixes(bench: &Bench, prefixes: usize) -> Result<Command> {
    let declarations = repeated(prefixes, |number| format!(" xmlns:p{number}='urn:n{number}'"));
    merge_of(bench, |side| {
        let record = |id| format!("\n<e id='{id}'><!-- {side} --><v{side}>a: b</v{side}></e>");
        format!("<r{declarations}>{}\n</r>", repeated(20_000, record))
    })
}

fn differing_attributes(bench: &Bench, attributes: usize) -> Result<Command> {
    // Every other attribute is a conflict, and the rest are on one side only.
    let mut merge = merge_of(bench, |side| {
        let attribute = |number| format!(" a{number}x{}='{side}'", number % 2 * side);
        format!("<r><e id='1'{}/></r>", repeated(attributes, attribute))
    })?;
    merge.args(["--on-conflict", "first"]);
    Ok(merge)
}

fn deep_chains(bench: &Bench, chains: usize) -> Result<Command> {
    let chain = |id| format!("<e id='{id}'>{}{id}{}</e>", "<a>".repeat(998), "</a>".repeat(998));
    let input = bench.folder.join("growth-0.xml");
    fs::write(&input, format!("<r>{}</r>", repeated(chains, chain)))?;
    let mut add = bench.archive("add", &bench.folder.join("growth-output"), 256);
    add.arg(input).args(["--by", "e => @id"]);
    Ok(add)
}

fn chain_of_rows(bench: &Bench, rows: usize) -> Result<Command> {
    let mut csv = "id,parent\n1,\n".to_owned();
    // Stepping by a prime shuffles the rows.
    for id in (0..rows - 1).map(|row| 2 + row * 7919 % (rows - 1)) {
        writeln!(csv, "{id},{}", id - 1)?;
    }
    fs::write(bench.folder.join("chain.csv"), csv)?;
    let mut query = bench.product();
    query.args([
        "sql",
        "SELECT max(tree_level) FROM hierarchy_nodes('chain.csv', parent => 'parent')",
    ]);
    query.args(["--memory", "32MiB", "--temp-dir", "."]).current_dir(&bench.folder);
    query.stdout(Stdio::null());
    Ok(query)
}
