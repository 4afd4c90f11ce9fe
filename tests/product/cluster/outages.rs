//! A job outlasts a short outage of the way to the scheduler, and a lasting one is an error.

use std::process::Child;
use std::thread::sleep;
use std::time::{Duration, Instant};

use super::faults::{SORT, assert_failed, in_mid_job};
use super::relay::{Line, Relay};
use super::{Cluster, library};

const OUTAGE: Duration = Duration::from_secs(3);

/// A cluster of one executor, where that or the client or both reach the scheduler by the relay.
fn relayed(executor: bool, client: bool) -> (Cluster, Relay) {
    let mut cluster = Cluster::new(0);
    let (direct, relay) = (cluster.address.clone(), Relay::to(&cluster.address));
    cluster.add_executor(if executor { &relay.address } else { &direct });
    cluster.address = if client { relay.address.clone() } else { direct };
    (cluster, relay)
}

/// Waits for the job to end, so that one that hangs fails its test.
#[track_caller]
fn ended(mut job: Child) -> Child {
    let deadline = Instant::now() + Duration::from_secs(300);
    while job.try_wait().unwrap().is_none() {
        if Instant::now() > deadline {
            job.kill().unwrap();
            panic!("the job hangs");
        }
        sleep(Duration::from_millis(20));
    }
    job
}

#[track_caller]
fn assert_sorted(job: Child, cluster: &Cluster, relay: &Relay) {
    let output = ended(job).wait_with_output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let local = cluster.folder.run(&["sort", "in.xml", "--by", SORT[5]]).bytes();
    assert!(cluster.folder.read("out.xml") == local && relay.failures() > 0);
    assert_eq!(cluster.folder.names(), ["in.xml", "out.xml"]);
}

fn assert_outlasts((cluster, relay): (Cluster, Relay), outage: Line) {
    let job = in_mid_job(&cluster);
    relay.set(outage);
    sleep(OUTAGE);
    // A busy executor may not have called yet.
    while relay.failures() == 0 {
        sleep(Duration::from_millis(20));
    }
    relay.set(Line::Up);
    assert_sorted(job, &cluster, &relay);
}

#[test]
fn a_job_outlasts_an_outage_of_an_executor() {
    assert_outlasts(relayed(true, false), Line::Down);
}

#[test]
fn a_job_outlasts_an_outage_of_its_client() {
    assert_outlasts(relayed(false, true), Line::Down);
}

#[test]
fn a_job_outlasts_connections_that_go_silent() {
    assert_outlasts(relayed(true, true), Line::Silent);
}

#[test]
fn no_task_is_lost_or_counted_twice_when_answers_are_lost() {
    let (cluster, relay) = relayed(true, true);
    cluster.folder.write("in.xml", library(6000));
    relay.set(Line::LosingAnswers { one_in: 5 });
    assert_sorted(cluster.spawn(&SORT), &cluster, &relay);
}

#[test]
fn a_lasting_outage_of_the_executors_is_an_error() {
    let (cluster, relay) = relayed(true, false);
    let job = in_mid_job(&cluster);
    relay.set(Line::Down);
    assert_failed(ended(job), "all executors were lost", &cluster);

    relay.set(Line::Up);
    cluster.folder.write("small.xml", "<r><b/><a/></r>");
    assert_eq!(cluster.run(&["sort", "small.xml"]).text(), "<r><a/><b/></r>");
}

#[test]
fn a_lasting_silence_of_the_scheduler_is_an_error() {
    let (cluster, relay) = relayed(false, true);
    let job = in_mid_job(&cluster);
    relay.set(Line::Silent);
    assert_failed(
        ended(job),
        &format!("the scheduler at {} does not answer", relay.address),
        &cluster,
    );
}
