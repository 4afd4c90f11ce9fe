//! Which job reads which option, for the warning about one that is given in vain.

use super::Options;
use crate::OnConflict;

/// A job, as far as that decides which options it reads.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum JobKind {
    Sort,
    CanonicalSort,
    Shred,
    StitchXml,
    StitchTable,
    Export,
    Schema,
    Sql,
    Diff,
    DiffRows,
    Patch,
    Merge,
    Update,
    ArchiveAdd,
    ArchiveGet,
    ArchiveHistory,
    StoreLoad,
    StoreGetNode,
    StoreGetAll,
    StoreUpdate,
    StoreCompact,
}

/// Options that the same jobs read. Every job reads those that are in no group, such as `memory`.
#[derive(Clone, Copy, PartialEq)]
enum Group {
    Rules,
    InputFormat,
    Members,
    Tolerance,
    Dtd,
    Limits,
    Content,
    Canonical,
    Columns,
    Format,
    TableFile,
    Sources,
    Delivery,
    Extension,
    Changes,
    Conflicts,
    MergeOrder,
    StoreLayout,
}

impl JobKind {
    /// The job's name in a message, and the options that it reads.
    fn terms(self) -> (&'static str, &'static [Group]) {
        use Group::*;
        match self {
            Self::Sort => ("sort", &[Rules, InputFormat, Members, Dtd, Limits]),
            Self::CanonicalSort => {
                ("sort", &[Rules, InputFormat, Members, Dtd, Limits, Content, Canonical])
            }
            Self::Shred => ("shred", &[Rules, Dtd, Limits]),
            Self::StitchXml => ("stitch to XML", &[]),
            Self::StitchTable => {
                ("stitch", &[Rules, Dtd, Limits, Columns, Format, TableFile, Delivery])
            }
            Self::Export => (
                "export",
                &[
                    Rules,
                    InputFormat,
                    Members,
                    Dtd,
                    Limits,
                    Columns,
                    Format,
                    TableFile,
                    Sources,
                    Delivery,
                ],
            ),
            Self::Schema => {
                ("schema", &[Rules, Dtd, Limits, Columns, Sources, Delivery, Extension])
            }
            Self::Sql => ("sql", &[Rules, Dtd, Limits]),
            Self::Diff => {
                ("diff", &[Rules, InputFormat, Tolerance, Dtd, Limits, Content, Format, Changes])
            }
            Self::DiffRows => (
                "diff_rows",
                &[Rules, InputFormat, Dtd, Limits, Content, Columns, Format, TableFile, Delivery],
            ),
            Self::Patch => ("patch", &[InputFormat, Dtd, Limits]),
            Self::Merge => ("merge", &[Rules, Dtd, Limits, Conflicts, MergeOrder]),
            Self::Update => ("update", &[Rules, Dtd, Limits, MergeOrder]),
            Self::ArchiveAdd => ("archive add", &[Rules, Dtd, Limits]),
            Self::ArchiveGet => ("archive get", &[]),
            Self::ArchiveHistory => ("archive history", &[]),
            Self::StoreLoad => ("store load", &[Rules, Dtd, Limits, StoreLayout]),
            Self::StoreGetNode => ("store get", &[Dtd]),
            Self::StoreGetAll => ("store get without a path", &[]),
            Self::StoreUpdate => ("store update", &[Dtd]),
            Self::StoreCompact => ("store compact", &[]),
        }
    }
}

impl Options {
    /// Leaves ignored options unmentioned. Each command of the command line has its own flags, and
    /// its help says where they count.
    pub(crate) fn without_ignored_warning(self) -> Self {
        Self { keeps_quiet_about_ignored: true, ..self }
    }

    /// The options that have been given, each with its group.
    fn given(&self) -> impl Iterator<Item = (Group, &'static str)> {
        let Self { nested, columns, load, comparing, merging, storing, .. } = self;
        let options = [
            (Group::Rules, "--by", !self.rules.is_empty()),
            (Group::Rules, "--depth", self.depth.is_some()),
            (Group::Rules, "--sort-mixed", self.sort_mixed),
            (Group::InputFormat, "--input-format", self.input_format.is_some()),
            (Group::Members, "--sort-members", self.sort_members),
            (Group::Tolerance, "--tolerance", comparing.tolerance.is_some()),
            (Group::Dtd, "--dtd", self.dtd.is_some()),
            (Group::Limits, "--max-depth", self.max_depth.is_some()),
            (Group::Limits, "--max-expansion", self.max_expansion.is_some()),
            (Group::Limits, "--collapse", self.collapse_bytes.is_some()),
            (Group::Content, "--ordered", comparing.ordered),
            (Group::Content, "--comments", comparing.comments),
            (Group::Content, "--ignore-space", comparing.ignore_space),
            (Group::Content, "--ignore", !comparing.ignores.is_empty()),
            (Group::Canonical, "--canonical", comparing.canonical),
            (Group::Columns, "--rows", nested.rows.is_some()),
            (Group::Columns, "--schema", nested.schema.is_some()),
            (Group::Columns, "--carry", !nested.carries.is_empty()),
            (Group::Columns, "--source", !nested.source_columns.is_empty()),
            (Group::Columns, "--rescue", nested.rescue),
            (Group::Columns, "--all-text", nested.all_text),
            (Group::Columns, "--attribute-prefix", nested.attribute_prefix.is_some()),
            (Group::Columns, "--text-column", nested.text_column.is_some()),
            (Group::Columns, "--column", !columns.picks.is_empty()),
            (Group::Columns, "--xsd", !columns.xsds.is_empty()),
            (Group::Columns, "--unknown", columns.unknown != Default::default()),
            (Group::Columns, "--ignore-namespaces", columns.ignore_namespaces),
            (Group::Columns, "--types", columns.types != Default::default()),
            (Group::Columns, "--null", !columns.nulls.is_empty()),
            (Group::Columns, "--trim", columns.trim),
            (Group::Columns, "--mixed", columns.mixed != Default::default()),
            (Group::Columns, "--child-order", columns.child_order),
            (Group::Columns, "--nested-rows", columns.nested_rows),
            (Group::Columns, "--xml-below", columns.xml_below.is_some()),
            (Group::Extension, "--extend", columns.extend.is_some()),
            (Group::Sources, "--recursive", load.recursive),
            (Group::Sources, "--files-from", load.files_from.is_some()),
            (Group::Delivery, "--concatenated", load.concatenated),
            (Group::Delivery, "--lenient", load.lenient),
            (Group::Delivery, "--encoding", load.encoding.is_some()),
            (Group::Delivery, "--on-error", load.on_error != Default::default()),
            (Group::Delivery, "--max-errors", load.max_errors.is_some()),
            (Group::Delivery, "--max-unpacking", load.max_unpacking.is_some()),
            (Group::Delivery, "--rejects", load.rejects.is_some()),
            (Group::Delivery, "--report", load.report.is_some()),
            (Group::TableFile, "--tables", nested.tables),
            (Group::TableFile, "--partition-by", !nested.partition_by.is_empty()),
            (Group::Format, "--format", nested.format.is_some()),
            (Group::TableFile, "--compression", nested.codec.is_some()),
            (Group::TableFile, "--row-group-size", nested.row_group_bytes.is_some()),
            (Group::TableFile, "--max-file-size", nested.max_file_bytes.is_some()),
            (Group::Changes, "diff_format", comparing.format.is_some()),
            (Group::Conflicts, "--on-conflict", merging.on_conflict != OnConflict::Error),
            (Group::Conflicts, "--keep-keyless", merging.keep_keyless),
            (Group::Conflicts, "--like-git", merging.like_git),
            (Group::Conflicts, "list_conflicts", merging.listener.0.is_some()),
            (Group::MergeOrder, "--keep-order", merging.keep_order),
            (Group::MergeOrder, "--sorted", merging.sorted),
            (Group::StoreLayout, "--cluster-size", storing.cluster_bytes.is_some()),
            (Group::StoreLayout, "--shared-tags", storing.shared_tags.is_some()),
        ];
        options
            .into_iter()
            .filter_map(|(group, option, is_given)| is_given.then_some((group, option)))
    }

    /// An option that `job` would read if its input were XML, and that has no meaning for data.
    pub(super) fn first_for_xml_alone(&self, job: JobKind) -> Option<&'static str> {
        let is_for_xml = |(group, option): &(Group, &str)| match group {
            Group::Columns => !["--rows", "--carry"].contains(option),
            Group::Delivery => *option != "--report",
            Group::Dtd => true,
            _ => ["--sort-mixed", "--comments", "--ignore-space", "--tables", "--partition-by"]
                .contains(option),
        };
        let mut read = self.given().filter(|(group, _)| job.terms().1.contains(group));
        read.find(is_for_xml).map(|(_, option)| option)
    }

    /// The warning about the options that were given and that `job` does not read, if there are any.
    pub(crate) fn ignored_warning(&self, job: JobKind) -> Option<String> {
        let (name, read) = job.terms();
        let ignored: Vec<_> = self
            .given()
            .filter(|(group, _)| !read.contains(group))
            .map(|(_, option)| option)
            .collect();
        (!ignored.is_empty() && !self.keeps_quiet_about_ignored)
            .then(|| format!("{name} ignores {}", ignored.join(", ")))
    }
}
