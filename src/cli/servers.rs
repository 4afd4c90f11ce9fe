//! `slicesort scheduler` and `slicesort executor`.

use std::net::SocketAddr;
use std::time::Duration;

use super::args::{ExecutorArgs, SchedulerArgs};
use super::console::say;
use super::status::ExitStatus;
use crate::{Error, cluster};

pub fn scheduler(args: SchedulerArgs) -> Result<ExitStatus, Error> {
    let timeout = Duration::from_secs(args.executor_timeout.into());
    cluster::serve_scheduler(&args.listen, timeout, |address| announce("scheduler", address))
        .map(|()| ExitStatus::Done)
}

pub fn executor(args: ExecutorArgs) -> Result<ExitStatus, Error> {
    let (options, announce) = (args.resources.options(), |address| announce("executor", address));
    cluster::serve_executor(&args.scheduler, &args.listen, &options, announce)
        .map(|()| ExitStatus::Done)
}

fn announce(server: &str, address: SocketAddr) {
    say(format_args!("slicesort: the {server} listens on {address}"));
    if !address.ip().is_loopback() {
        say(
            "slicesort: warning: there is no authentication, so only trusted machines may reach this address",
        );
    }
}
