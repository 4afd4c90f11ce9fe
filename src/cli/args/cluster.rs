//! The options of a job on a cluster, and those of its servers.

use clap::Args;

use super::shared::{ResourceArgs, set};
use crate::Options;

#[derive(Debug, Args)]
#[command(next_help_heading = "Cluster")]
pub struct ClusterArgs {
    /// Run on the cluster of this scheduler. Every machine must reach the inputs and --temp-dir
    #[arg(long, value_name = "HOST:PORT")]
    cluster: Option<String>,
    /// Divide each phase into this many tasks [default: one for each 64MiB, or up to 16 for less]
    #[arg(long, value_name = "N", requires = "cluster")]
    tasks: Option<usize>,
}

impl ClusterArgs {
    pub fn apply(self, options: Options) -> Options {
        set(set(options, self.cluster, Options::cluster), self.tasks, Options::tasks)
    }
}

#[derive(Debug, Args)]
pub struct SchedulerArgs {
    /// Where to listen. Whoever can reach it can read and write files as the executors do
    #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:50050")]
    pub listen: String,
    /// Run an executor's tasks again once it has been silent for this long
    #[arg(long, value_name = "SECONDS", default_value_t = 20)]
    pub executor_timeout: u32,
}

#[derive(Debug, Args)]
pub struct ExecutorArgs {
    /// The scheduler to take tasks from
    #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:50050")]
    pub scheduler: String,
    /// Where to listen for those who fetch results. Port 0 is any free one
    #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:0")]
    pub listen: String,
    #[command(flatten)]
    pub resources: ResourceArgs,
}
