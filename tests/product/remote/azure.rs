//! Azure, against the Azurite that `.ci/with-azure` starts. It sets `SLICESORT_AZURE_ENDPOINT`.

use crate::support::{Folder, Outcome, outcome, outside_material, shuffled_and_sorted};

fn run(folder: &Folder, arguments: &[&str]) -> Outcome {
    let endpoint = outside_material("SLICESORT_AZURE_ENDPOINT").display().to_string();
    assert!(endpoint.starts_with("http://127.0.0.1:"));
    let mut command = folder.command(arguments);
    command.env_clear().env("TMPDIR", folder.path("")).envs([
        ("AZURE_STORAGE_ENDPOINT", endpoint.as_str()),
        ("AZURE_STORAGE_ACCOUNT_NAME", "tests"),
        ("AZURE_STORAGE_ACCOUNT_KEY", "c2VjcmV0"),
    ]);
    outcome(&mut command, b"")
}

fn url(container: &str, key: &str) -> String {
    format!("abfss://{container}@tests.dfs.core.windows.net/{key}")
}

#[test]
#[ignore = "needs .ci/with-azure"]
fn each_container_is_itself() {
    let folder = Folder::new();
    let sql = |script: String| run(&folder, &["sql", &script, "--format", "csv"]).text();
    for name in ["t.csv", "t.parquet", "t.xml"] {
        let (raw, out) = (url("raw", name), url("out", name));
        sql(format!("COPY (SELECT 1 AS n) TO '{raw}'"));
        sql(format!("COPY (SELECT n + 1 AS n FROM '{raw}') TO '{out}'"));
        let both = format!("SELECT a.n AS a, b.n AS b FROM '{raw}' a, '{out}' b");
        assert_eq!(sql(both), "a,b\n1,2\n");
    }
}

#[test]
#[ignore = "needs .ci/with-azure"]
fn large_documents_prefixes_and_parts_go_both_ways() {
    let (folder, (shuffled, sorted)) = (Folder::new(), shuffled_and_sorted(12_000));
    folder.write("in.xml", shuffled);
    let blob = "az://raw/large/ä +%20.xml";
    run(&folder, &["sort", "in.xml", "--by", "@k", "--memory", "32MiB", "-o", blob]).bytes();
    assert!(run(&folder, &["sort", blob, "--by", "* => keep"]).text() == sorted);

    let parts = url("out", "parts/");
    for size in ["20kB", "1GB"] {
        run(&folder, &["export", "az://raw/large/", "-o", &parts, "--max-file-size", size]).bytes();
        let query = format!("SELECT count(DISTINCT _k) AS n, count(*) AS m FROM '{parts}'");
        assert_eq!(run(&folder, &["sql", &query, "--format", "csv"]).text(), "n,m\n12000,12000\n");
    }
    run(&folder, &["sort", "az://raw/none.xml"]).assert_error("there is no such object");
}
