//! Inputs and outputs that are URLs. Every server here is on loopback.

mod azure;
mod buckets;
mod s3;
mod server;
mod stand_in;
mod web;

#[cfg(feature = "cluster")]
pub use {server::Server, stand_in::StandIn};
