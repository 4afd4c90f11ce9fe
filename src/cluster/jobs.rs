//! The client's side of a sort and an export: it leads the phases, and puts the parts in place.

use slicesort_operators::Document;
use slicesort_operators::distributed::OutputLayout;
use slicesort_operators::nested::{Export, ExportSchema};
use slicesort_xml::Compression;

use super::Connection;
use super::join::join;
use super::storage::SharedFolder;
use crate::output::PartFolder;
use crate::{Error, Input, Location, Options, Output, Phase, Report, Result, Stage};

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
        documents: Vec<Document>,
        output: Output,
        options: &Options,
    ) -> Result<Report> {
        let (mut export, budget, writing) =
            (exporting(options)?, options.budget()?, options.writing(&output)?);
        let (shredding, compression) =
            (options.shredding(options.given_rules()?, budget)?, output.compression());
        let write = |folder| {
            options.observer.notify(Stage::Sorting, 0, None);
            outcome(
                export.write_on(&self.cluster, documents, shredding, writing, compression, folder),
                options,
            )
        };
        if let Some(folder) = PartFolder::open(&output, &writing, budget)? {
            let hidden =
                SharedFolder::beside(&folder.set).map_err(Error::cannot("write", folder.name()))?;
            let parts = write(Some(hidden.path()))?.parts;
            folder.adopt(parts.iter().map(|part| part.path.as_str()))?;
            return Ok(self.report(export.take_warnings(), None));
        }
        let sink = output.open_as(budget, Compression::None)?;
        let layout = write(None)?.layout(&self.cluster).map_err(Error::of_query)?;
        let mut warnings = export.take_warnings();
        let join = join(&self.cluster, &layout, sink, options, &mut warnings)?;
        Ok(self.report(warnings, join))
    }

    pub fn infer(
        &self,
        documents: Vec<Document>,
        options: &Options,
    ) -> Result<(ExportSchema, Report)> {
        let (mut export, shredding) =
            (exporting(options)?, options.shredding(options.given_rules()?, options.budget()?)?);
        let schema = outcome(export.infer_on(&self.cluster, documents, shredding), options)?;
        Ok((schema, self.report(export.take_warnings(), None)))
    }

    fn report(&self, warnings: Vec<String>, last: Option<Phase>) -> Report {
        let phases = self.cluster.take_phases().into_iter().chain(last).collect();
        Report { warnings, phases, ..Report::default() }
    }
}

fn exporting(options: &Options) -> Result<Export> {
    let export = Some(options.exporting()?).filter(Export::can_distribute);
    export.ok_or_else(|| Error::usage("--carry does not run on a cluster"))
}

/// `outcome` as the API's result. After an interruption, any outcome is that.
fn outcome<T>(outcome: datafusion_common::Result<T>, options: &Options) -> Result<T> {
    options.observer.interrupt.check().and(outcome.map_err(Error::of_plan))
}
