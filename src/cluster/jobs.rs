//! The client's side of a sort and an export: it leads the phases, and puts the parts in place.

use slicesort_operators::Document;
use slicesort_operators::distributed::OutputLayout;
use slicesort_operators::nested::{Export, ExportSchema, ExportedParts, TableLayout};
use slicesort_xml::Compression;

use super::Connection;
use super::join::join;
use super::storage::SharedFolder;
use crate::output::PartFolder;
use crate::{Error, FileReport, Input, Location, Options, Output, Phase, Report, Result, Stage};

impl Connection {
    pub fn sort(&self, input: Input, output: Output, options: &Options) -> Result<Report> {
        if options.comparing.canonical {
            return Err(Error::usage("--canonical does not run on a cluster"));
        }
        let (budget, name) = (options.budget()?, input.name().to_owned());
        let shredding = options.shredding(options.sorting_rules()?, budget)?;
        let compression = output.compression();
        let document = input.open(&options.observer)?;
        let sink = output.open_as(budget, Compression::None)?;
        options.observer.notify(Stage::Sorting, 0, None);
        let mut sorted = outcome(self.cluster.sort(document, shredding, compression), options)?;
        let layout = OutputLayout::of(&sorted.parts);
        let join = join(&self.cluster, &layout, sink, options, &mut sorted.warnings)?;
        let disorder = sorted.disorder.map(|position| Location::new(&name, position));
        Ok(Report { disorder, ..self.report(sorted.warnings, join) })
    }

    pub fn export(
        &self,
        export: &mut Export,
        documents: Vec<Document>,
        output: Output,
        options: &Options,
    ) -> Result<Report> {
        let (budget, layout, writing) =
            (options.budget()?, options.table_layout()?, options.writing(&output)?);
        refuse_local_only(match layout {
            TableLayout::Nested => export.local_only(&documents),
            TableLayout::Tables => Some("--tables"),
            TableLayout::Partitions(_) => Some("--partition-by"),
        })?;
        let (shredding, compression) =
            (options.shredding(options.given_rules()?, budget)?, output.compression());
        let write = |folder| {
            options.observer.notify(Stage::Sorting, 0, None);
            outcome(
                export.write_on(&self.cluster, documents, shredding, writing, compression, folder),
                options,
            )
        };
        if let Some(folder) = PartFolder::open(&output, &layout, &writing, budget)? {
            let hidden =
                SharedFolder::beside(&folder.set).map_err(Error::cannot("write", folder.name()))?;
            let ExportedParts { parts, rows, .. } = write(Some(hidden.path()))?;
            let paths = folder.adopt(parts.iter().map(|part| part.path.as_str()))?;
            let files =
                paths.into_iter().zip(rows).map(|(path, rows)| FileReport { path, rows }).collect();
            return Ok(Report { files, ..self.report(Vec::new(), None).of_export(export) });
        }
        let (path, sink) = (output.shown(), output.open_as(budget, Compression::None)?);
        let (exported, mut warnings) = (write(None)?, Vec::new());
        let join = join(
            &self.cluster,
            &exported.layout(&self.cluster).map_err(Error::of_query)?,
            sink,
            options,
            &mut warnings,
        )?;
        let mut report = self.report(Vec::new(), join).of_export(export);
        report.warnings.append(&mut warnings);
        Ok(Report { files: vec![FileReport { path, rows: exported.rows.iter().sum() }], ..report })
    }

    pub fn infer(
        &self,
        export: &mut Export,
        documents: Vec<Document>,
        options: &Options,
    ) -> Result<(ExportSchema, Report)> {
        refuse_local_only(export.local_only(&documents))?;
        let shredding = options.shredding(options.given_rules()?, options.budget()?)?;
        let schema = outcome(export.infer_on(&self.cluster, documents, shredding), options)?;
        Ok((schema, self.report(Vec::new(), None).of_export(export)))
    }

    fn report(&self, warnings: Vec<String>, last: Option<Phase>) -> Report {
        let phases = self.cluster.take_phases().into_iter().chain(last).collect();
        Report { warnings, phases, ..Report::default() }
    }
}

fn refuse_local_only(what: Option<&str>) -> Result<()> {
    what.map_or(Ok(()), |what| Err(Error::usage(format!("{what} does not run on a cluster"))))
}

/// `outcome` as the API's result. After an interruption, any outcome is that.
fn outcome<T>(outcome: datafusion_common::Result<T>, options: &Options) -> Result<T> {
    options.observer.interrupt.check().and(outcome.map_err(Error::of_plan))
}
