//! An option that a job does not read is a warning in its report.

use std::io;

use slicesort::sql::Session;
use slicesort::{Codec, DiffFormat, Input, OnConflict, Options, Output, Report, archive, store};

use crate::support::Folder;

fn xml() -> Input {
    Input::bytes("a.xml", "<r><a id='1'/><a id='2'/></r>")
}

fn nowhere() -> Output<'static> {
    Output::writer(io::sink())
}

#[track_caller]
fn assert_warns(report: slicesort::Result<Report>, expected: &str) {
    assert_eq!(report.unwrap().warnings, [expected]);
}

#[test]
fn each_job_names_the_options_that_it_does_not_read() {
    let folder = Folder::new();
    let [slices, versions, db] = ["slices", "versions", "db"].map(|name| folder.path(name));
    let options = Options::new().by("a => @id").rows("a").comments(true).keep_order(true);
    let options = &options.shared_tags(2).max_depth(9);
    let all = "--by, --max-depth, --comments, --rows, --keep-order, --shared-tags";
    let others = "--comments, --rows, --keep-order, --shared-tags";

    assert_warns(slicesort::sort(xml(), nowhere(), options), &format!("sort ignores {others}"));
    assert_warns(slicesort::check(xml(), options), &format!("sort ignores {others}"));
    assert_warns(
        slicesort::sort(xml(), nowhere(), &options.clone().canonical(true)),
        "sort ignores --rows, --keep-order, --shared-tags",
    );
    assert_warns(slicesort::shred(xml(), &slices, options), &format!("shred ignores {others}"));
    assert_warns(
        slicesort::stitch(&slices, nowhere(), &Options::new().depth(1)),
        "stitch to XML ignores --depth",
    );
    assert_warns(
        slicesort::stitch(&slices, folder.path("t.jsonl"), options),
        "stitch ignores --comments, --keep-order, --shared-tags",
    );
    assert_warns(
        slicesort::export([xml()], nowhere(), options),
        "export ignores --comments, --keep-order, --shared-tags",
    );
    assert_warns(
        slicesort::schema([xml()], nowhere(), &options.clone().compression(Codec::None)),
        "schema ignores --comments, --compression, --keep-order, --shared-tags",
    );
    assert_warns(
        slicesort::diff(xml(), xml(), nowhere(), &options.clone().diff_format(DiffFormat::Summary)),
        "diff ignores --rows, --keep-order, --shared-tags",
    );
    assert_warns(
        slicesort::patch(xml(), Input::bytes("none.jsonl", ""), nowhere(), options),
        &format!("patch ignores --by, {others}"),
    );
    let settling = &options.clone().on_conflict(OnConflict::Last);
    assert_warns(
        slicesort::merge([xml(), xml()], nowhere(), settling),
        "merge ignores --comments, --rows, --shared-tags",
    );
    assert_warns(
        slicesort::update(xml(), xml(), nowhere(), settling),
        "update ignores --comments, --rows, --on-conflict, --shared-tags",
    );
    assert_warns(archive::add(&versions, xml(), options), &format!("archive add ignores {others}"));
    assert_warns(
        archive::get(&versions, 1, nowhere(), options),
        &format!("archive get ignores {all}"),
    );
    assert_warns(
        store::load(&db, xml(), options),
        "store load ignores --comments, --rows, --keep-order",
    );
    assert_warns(
        store::get(&db, Some("/r"), nowhere(), options),
        &format!("store get ignores {all}"),
    );
    assert_warns(store::update(&db, xml(), options), &format!("store update ignores {all}"));
    assert_warns(store::compact(&db, options), &format!("store compact ignores {all}"));

    let session = Session::new(options).unwrap();
    assert_warns(session.run("SELECT 1", nowhere(), None), &format!("sql ignores {others}"));
    assert!(session.run("SELECT 1", nowhere(), None).unwrap().warnings.is_empty());
}

#[test]
fn an_option_that_is_off_and_the_command_line_give_no_warning() {
    let options = Options::new().ordered(false).on_conflict(OnConflict::Error).threads(1);
    assert!(slicesort::sort(xml(), nowhere(), &options).unwrap().warnings.is_empty());

    let folder = Folder::with(&[("a.xml", "<r/>")]);
    folder.run(&["shred", "a.xml", "-o", "slices"]).bytes();
    let stitched = folder.run(&["stitch", "slices", "--depth", "1"]);
    assert_eq!((stitched.code, &*stitched.stderr), (Some(0), ""));
}
