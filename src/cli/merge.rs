//! The commands `merge` and `update`.

use std::path::PathBuf;

use clap::ArgMatches;

use super::args::{MergeArgs, ResultArgs, UpdateArgs};
use super::config::Configs;
use super::console::{Console, say};
use super::operands::{input, is_dash, output_to};
use super::status::{ExitStatus, done, finish, refuse};
use crate::{Error, ErrorKind, OnConflict, Options, Output, Report};

pub fn merge(args: MergeArgs, matches: &ArgMatches) -> Result<ExitStatus, Error> {
    let MergeArgs { inputs, base, on_conflict, keep_keyless, like_git, result } = args;
    if base.is_some() && inputs.len() != 2 {
        return Ok(refuse("--base takes two inputs: ours, and then theirs"));
    }
    let paths = inputs.iter().chain(&base);
    let outcome = run(result, paths, matches, |output, options, console| {
        let options = Configs::default().apply(options, &inputs[0])?.on_conflict(on_conflict);
        let (mut options, console) =
            (options.keep_keyless(keep_keyless).like_git(like_git), console.clone());
        if on_conflict == OnConflict::Error {
            options = options.list_conflicts(move |conflict| {
                console.clear_progress();
                say(format_args!("slicesort: conflict: {conflict}"));
            });
        }
        match &base {
            Some(base) => crate::merge_with_base(
                input(base),
                input(&inputs[0]),
                input(&inputs[1]),
                output,
                &options,
            ),
            None => crate::merge(inputs.iter().map(|path| input(path)), output, &options),
        }
    });
    match outcome {
        Err(error) if error.kind() == ErrorKind::Conflict => {
            say(format_args!("slicesort: {error}"));
            Ok(ExitStatus::Different)
        }
        other => other,
    }
}

pub fn update(args: UpdateArgs, matches: &ArgMatches) -> Result<ExitStatus, Error> {
    run(args.result, [&args.input, &args.batch], matches, |output, options, _| {
        let options = Configs::default().apply(options, &args.input)?;
        crate::update(input(&args.input), input(&args.batch), output, &options)
    })
}

fn run<'a>(
    args: ResultArgs,
    inputs: impl IntoIterator<Item = &'a PathBuf>,
    matches: &ArgMatches,
    job: impl FnOnce(Output, Options, &Console) -> Result<Report, Error>,
) -> Result<ExitStatus, Error> {
    if inputs.into_iter().filter(|path| is_dash(path)).count() > 1 {
        return Ok(refuse("only one of the inputs can be standard input"));
    }
    let (console, output) =
        (Console::new(&args.job), args.output.clone().filter(|path| !is_dash(path)));
    let options = args.apply(console.watch(args.job.options(), output.is_none()));
    finish(&console, job(output_to(output), args.document.rules.apply(options, matches)?, &console))
        .map(done)
}
