//! What the library offers beyond the command line.

use std::io::{self, Read};
use std::sync::{Arc, Mutex};

use slicesort::{ErrorKind, Input, Interrupt, Options, Output, Stage};

use crate::support::{Folder, shuffled_and_sorted};

fn sort(xml: &str, options: &Options) -> slicesort::Result<String> {
    let mut sorted = Vec::new();
    slicesort::sort(Input::bytes("x.xml", xml), Output::writer(&mut sorted), options)?;
    Ok(String::from_utf8(sorted).unwrap())
}

#[test]
fn errors_have_a_kind_and_a_location() {
    let error = sort("<r>\n <a></r>", &Options::new()).unwrap_err();
    let location = error.location().unwrap();
    assert_eq!(
        (error.kind(), &*location.file, location.line, location.column),
        (ErrorKind::Input, "x.xml", 2, Some(5))
    );
    assert_eq!(sort("<r/>", &Options::new().by("@")).unwrap_err().kind(), ErrorKind::Rule);
    assert_eq!(sort("<r/>", &Options::new().memory(1)).unwrap_err().kind(), ErrorKind::Usage);
    assert_eq!(
        slicesort::check("missing.xml", &Options::new()).unwrap_err().kind(),
        ErrorKind::Io(std::io::ErrorKind::NotFound)
    );
}

#[test]
fn a_read_that_fails_at_any_point_is_no_fault_of_the_document() {
    struct Broken;

    impl Read for Broken {
        fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
            Err(io::ErrorKind::ConnectionReset.into())
        }
    }

    let xml = format!("<!DOCTYPE r [<!ENTITY e 'x'>]><r>{}</r>", "<a k='&e;'>t</a>".repeat(2000));
    let folder = Folder::with(&[("in.xml", &xml)]);
    folder.run(&["sort", "in.xml", "-o", "in.xml.gz"]).bytes();
    for whole in [xml.into_bytes(), folder.read("in.xml.gz")] {
        for length in [0, 1, 20, whole.len() / 2, whole.len()] {
            let input = Input::reader("x", io::Cursor::new(whole[..length].to_vec()).chain(Broken));
            let error = slicesort::check(input, &Options::new()).unwrap_err();
            assert_eq!(error.kind(), ErrorKind::Io(io::ErrorKind::ConnectionReset), "{error}");
        }
    }
}

#[tokio::test]
async fn a_job_runs_inside_an_async_runtime() {
    assert_eq!(sort("<r><b/><a/></r>", &Options::new()).unwrap(), "<r><a/><b/></r>");
}

#[test]
fn a_job_runs_inside_another_executor() {
    let sorted = futures::executor::block_on(async { sort("<r><b/><a/></r>", &Options::new()) });
    assert_eq!(sorted.unwrap(), "<r><a/><b/></r>");
}

#[test]
fn progress_reaches_the_totals() {
    let xml = shuffled_and_sorted(2000).0;
    let (folder, seen) = (Folder::with(&[("in.xml", &xml)]), Arc::new(Mutex::new(Vec::new())));
    let log = Arc::clone(&seen);
    let options = Options::new().on_progress(move |progress| log.lock().unwrap().push(progress));
    slicesort::sort(folder.path("in.xml"), folder.path("out.xml"), &options).unwrap();
    for stage in [Stage::Reading, Stage::Writing] {
        let last = *seen.lock().unwrap().iter().rfind(|progress| progress.stage == stage).unwrap();
        assert_eq!((last.done_bytes, last.total_bytes), (xml.len() as u64, Some(xml.len() as u64)));
    }
}

#[test]
fn an_interrupt_at_any_stage_leaves_the_output_as_it_was() {
    let xml = shuffled_and_sorted(2000).0;
    for stage in [Stage::Reading, Stage::Sorting, Stage::Writing] {
        let folder = Folder::with(&[("in.xml", &xml), ("out.xml", "old")]);
        let interrupt = Interrupt::new();
        let options = Options::new().interrupt(interrupt.clone()).on_progress(move |progress| {
            if progress.stage == stage {
                interrupt.trigger();
            }
        });
        let outcome = slicesort::sort(folder.path("in.xml"), folder.path("out.xml"), &options);
        assert_eq!(outcome.unwrap_err().kind(), ErrorKind::Interrupted, "{stage:?}");
        assert_eq!(folder.text("out.xml"), "old", "{stage:?}");
        assert_eq!(folder.names(), ["in.xml", "out.xml"], "{stage:?}");
    }
}

#[test]
fn a_file_that_changes_while_it_is_sorted_in_place_is_left_alone() {
    let folder = Folder::with(&[("in.xml", "<r><b/><a/></r>")]);
    let path = folder.path("in.xml");
    let options = Options::new().on_progress(move |progress| {
        if progress.stage == Stage::Sorting {
            std::fs::write(&path, "<edited/>").unwrap();
        }
    });
    let error = slicesort::sort_in_place(folder.path("in.xml"), &options).unwrap_err();
    assert!(error.to_string().contains("was changed while it was being sorted"));
    assert_eq!(folder.text("in.xml"), "<edited/>");
}
