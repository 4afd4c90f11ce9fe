//! What goes wrong on a cluster ends in the right result, or in a clear error and no output.

use std::net::TcpListener;
use std::process::Child;
use std::time::{Duration, Instant};

use super::{Cluster, library};
use crate::remote::StandIn;
use crate::support::{Folder, names_in};

pub const SORT: [&str; 6] = ["sort", "in.xml", "-o", "out.xml", "--by", "name(), @id"];

/// Starts a sort, and waits until its tasks have begun to write.
pub fn in_mid_job(cluster: &Cluster) -> Child {
    cluster.folder.write("in.xml", library(300_000));
    let (mut job, deadline) = (cluster.spawn(&SORT), Instant::now() + Duration::from_secs(120));
    let has_files =
        |name: &String| name.starts_with('.') && names_in(&cluster.folder.path(name)).len() > 1;
    while !cluster.folder.names().iter().any(has_files) {
        assert!(Instant::now() < deadline && job.try_wait().unwrap().is_none());
        std::thread::sleep(Duration::from_millis(2));
    }
    job
}

#[track_caller]
pub fn assert_failed(job: Child, phrase: &str, cluster: &Cluster) {
    let output = job.wait_with_output().unwrap();
    let stderr = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.code() == Some(2) && stderr.contains(phrase), "{stderr}");
    assert!(!cluster.folder.path("out.xml").exists());
}

#[test]
fn the_tasks_of_a_killed_executor_run_again() {
    let mut cluster = Cluster::new(2);
    let job = in_mid_job(&cluster);
    cluster.executors.pop();
    let output = job.wait_with_output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    assert!(
        cluster.folder.read("out.xml")
            == cluster.folder.run(&["sort", "in.xml", "--by", SORT[5]]).bytes()
    );
    assert_eq!(cluster.folder.names(), ["in.xml", "out.xml"]);
}

#[test]
fn losing_the_last_executor_is_an_error() {
    let mut cluster = Cluster::new(1);
    let job = in_mid_job(&cluster);
    cluster.executors.clear();
    assert_failed(job, "all executors were lost", &cluster);
    assert_eq!(cluster.folder.names(), ["in.xml"]);
}

#[test]
fn a_killed_scheduler_is_an_error() {
    let mut cluster = Cluster::new(2);
    let job = in_mid_job(&cluster);
    cluster.scheduler.process.kill().unwrap();
    assert_failed(
        job,
        &format!("the scheduler at {} does not answer", cluster.scheduler.address),
        &cluster,
    );
    assert_eq!(cluster.folder.names(), ["in.xml"]);
}

#[test]
fn a_scheduler_without_executors_is_an_error() {
    let cluster = Cluster::new(0);
    cluster.folder.write("in.xml", "<r/>");
    cluster.run(&SORT).assert_error("no executor has joined");
    assert_eq!(cluster.folder.names(), ["in.xml"]);
}

#[test]
fn a_scheduler_that_is_not_there_is_an_error() {
    let folder = Folder::with(&[("in.xml", "<r/>")]);
    let closed = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().to_string();
    let sort = |address| folder.run(&[&SORT[..], &["--cluster", address]].concat());
    sort(&closed)
        .assert_error(&format!("cannot reach the scheduler at {closed}: Connection refused"));
    sort("127.0.0.1").assert_error("an address is HOST:PORT");
    assert_eq!(folder.names(), ["in.xml"]);
}

#[test]
fn ill_formed_xml_in_the_middle_has_its_true_line() {
    let cluster = Cluster::new(2);
    let mut lines: Vec<_> = library(6000).lines().map(str::to_owned).collect();
    lines[7000] += "<book></wrong>";
    cluster.folder.write("in.xml", lines.join("\r\n"));
    for job in [&SORT[..], &["export", "in.xml", "-o", "out.parquet"]] {
        let outcome = cluster.run(job);
        outcome.assert_error("in.xml:7001:");
        assert_eq!(outcome.stderr, cluster.folder.run(job).stderr);
    }
    assert_eq!(cluster.folder.names(), ["in.xml"]);
}

#[test]
fn what_a_cluster_cannot_do_is_refused() {
    let cluster = Cluster::new(1);
    cluster.folder.write("in.xml", "<r><a/></r>");
    cluster.run(&["sort", "-"]).assert_error("a cluster cannot read <stdin>");
    cluster
        .run(&["sort", "in.xml", "--canonical"])
        .assert_error("--canonical does not run on a cluster");
    cluster.run(&["sort", "in.xml", "--check"]).assert_error("cannot be used with");
    cluster
        .run(&["export", "in.xml", "--carry", "../@id"])
        .assert_error("--carry does not run on a cluster");
    cluster.folder.write("d.zip", "");
    for (words, name) in [
        ("in.xml --tables", "--tables"),
        ("in.xml --partition-by a", "--partition-by"),
        ("in.xml --concatenated", "--concatenated"),
        ("in.xml --lenient", "--lenient"),
        ("in.xml --encoding latin1", "--encoding"),
        ("in.xml --on-error skip", "--on-error skip"),
        ("d.zip", "a zip or a tar archive"),
    ] {
        let arguments: Vec<_> =
            ["export", "-o", "out.parquet"].into_iter().chain(words.split(' ')).collect();
        cluster.run(&arguments).assert_error(&format!("{name} does not run on a cluster"));
    }
    cluster
        .run(&["sort", "in.xml", "--temp-dir", "missing"])
        .assert_error("cannot write to the --temp-dir missing");
    let taken = ["scheduler", "--listen", &cluster.scheduler.address];
    cluster.folder.run(&taken).assert_error("cannot listen on 127.0.0.1:");
}

#[test]
fn a_frozen_executor_does_not_hang_the_job() {
    let cluster = Cluster::new(2);
    let job = in_mid_job(&cluster);
    cluster.folder.shell(&format!("kill -STOP {}", cluster.executors[0].process.id())).bytes();
    let output = job.wait_with_output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    assert!(
        cluster.folder.read("out.xml")
            == cluster.folder.run(&["sort", "in.xml", "--by", SORT[5]]).bytes()
    );
}

#[test]
fn a_client_that_is_stopped_frees_the_executors() {
    let cluster = Cluster::new(1);
    cluster.folder.write("n.csv", format!("n\n{}", "1\n".repeat(300_000)));
    let idle = cluster.executors[0].ticks();
    let mut endless = cluster.spawn(&[
        "sql",
        "SELECT sum(length(md5(CAST(a.n + b.n AS TEXT)))) FROM 'n.csv' a, 'n.csv' b",
    ]);
    while cluster.executors[0].ticks() < idle + 300 {
        assert!(endless.try_wait().unwrap().is_none());
        std::thread::sleep(Duration::from_millis(50));
    }
    cluster.folder.shell(&format!("kill -TERM {}", endless.id())).bytes();
    endless.wait().unwrap();
    let next = cluster
        .arguments(&["sql", "\"SELECT sum(n) s FROM 'n.csv'\"", "--format", "csv"])
        .join(" ");
    assert_eq!(cluster.folder.shell(&format!("timeout 120 \"$0\" {next}")).text(), "s\n300000\n");
}

#[test]
fn an_object_that_is_replaced_in_mid_job_is_an_error() {
    let rows = |value: u8| format!("n\n{}", format!("{value}\n").repeat(200_000));
    let sum = "SET datafusion.optimizer.repartition_file_min_size = 1;
               CREATE EXTERNAL TABLE t (n INT) STORED AS CSV LOCATION 's3://b/t.csv';
               SELECT sum(n) FROM t";
    let xml = library(20_000);
    let jobs = [
        ("b/in.xml", [xml.clone(), xml.replace('1', "2")], ["sort", "s3://b/in.xml"]),
        ("b/t.csv", [rows(1), rows(2)], ["sql", sum]),
    ];
    for (name, [old, new], job) in jobs {
        let store = StandIn::with(move |request, state| {
            if request.header("range").is_some_and(|range| !range.starts_with("bytes=0-")) {
                state.lock().unwrap().objects.insert(name.to_owned(), new.clone().into());
            }
            Ok(false)
        });
        store.put(name, old);
        let cluster = Cluster::with(1, |command| store.connect(command));
        store.run(&cluster.arguments(&job)).assert_error("it has changed while it was being read");
    }
}

#[test]
fn a_file_that_is_replaced_in_mid_job_is_an_error() {
    let cluster = Cluster::new(1);
    cluster.folder.write("next.xml", library(300_000).replace('1', "2"));
    let job = in_mid_job(&cluster);
    std::fs::rename(cluster.folder.path("next.xml"), cluster.folder.path("in.xml")).unwrap();
    assert_failed(job, "it has changed while it was being read", &cluster);
}
