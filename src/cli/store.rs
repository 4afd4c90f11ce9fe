//! The commands of `store`.

use clap::ArgMatches;
use slicesort_common::{human_size, json_string, printable};

use super::archive::list;
use super::args::{ListFormat, StoreCommand, set};
use super::console::say;
use super::operands::input;
use super::status::{ExitStatus, done, run_job, write_job};
use crate::store::{self, Info};
use crate::{ChangeCounts, Error, Options};

pub fn run(command: StoreCommand, matches: &ArgMatches) -> Result<ExitStatus, Error> {
    let matches = matches.subcommand().map_or(matches, |(_, matches)| matches);
    match command {
        StoreCommand::Load { folder, input: path, cluster_size, shared_tags, document, job } => {
            run_job(&job, |options| {
                let options = set(
                    document.rules.apply(options, matches)?,
                    cluster_size,
                    Options::cluster_size,
                );
                store::load(folder, input(&path), &set(options, shared_tags, Options::shared_tags))
            })
            .map(done)
        }
        StoreCommand::Get { folder, path, output, dtd, job } => {
            write_job(&job, output, |output, options| {
                store::get(folder, path.as_deref(), output, &set(options, dtd, Options::dtd))
            })
        }
        StoreCommand::Update { folder, batch, dtd, job } => {
            let report = run_job(&job, |options| {
                store::update(folder, input(&batch), &set(options, dtd, Options::dtd))
            })?;
            let ChangeCounts { inserts, deletes, updates, .. } = report.changes;
            if !job.quiet {
                say(format_args!(
                    "slicesort: {inserts} inserted, {deletes} deleted, {updates} updated"
                ));
            }
            Ok(ExitStatus::Done)
        }
        StoreCommand::Compact { folder, job } => {
            run_job(&job, |options| store::compact(folder, &options)).map(done)
        }
        StoreCommand::Info(args) => list(&args, "store", |_, format| {
            store::info(&args.folder).map(|info| {
                if format == ListFormat::Text { as_text(&info) } else { as_json(&info) }
            })
        }),
    }
}

fn as_text(info: &Info) -> String {
    let rules = info.rules.iter().map(|rule| ("rule", printable(rule)));
    let lines =
        [("format version", info.format_version.to_string())].into_iter().chain(rules).chain([
            ("elements", info.elements.to_string()),
            ("document", human_size(info.document_bytes)),
            ("files", human_size(info.file_bytes)),
            ("clusters", info.clusters.to_string()),
            ("cluster size", human_size(info.cluster_bytes)),
            ("fill", format!("{:.1}%", 100.0 * info.fill)),
            ("unused clusters", info.unused_clusters.to_string()),
            ("shared tags", info.shared_tags.to_string()),
            ("updates", info.updates.to_string()),
            ("inserts", info.inserts.to_string()),
            ("relabellings", info.relabellings.to_string()),
            ("relabelled", info.relabelled.to_string()),
        ]);
    lines.map(|(name, value)| format!("{name:<16} {value}\n")).collect()
}

fn as_json(info: &Info) -> String {
    let counts = info.counts().map(|(name, count)| format!("\"{name}\":{count},")).concat();
    let rules: Vec<_> = info.rules.iter().map(|rule| json_string(rule)).collect();
    format!("{{{counts}\"fill\":{},\"rules\":[{}]}}\n", info.fill, rules.join(","))
}
