//! The load generator, and the comparison of dialbook with its peers. Run it with `bench/run`.
//!
//! Each module uses only those above it:
//!
//! | module | job |
//! | --- | --- |
//! | [`contender`] | the names of the servers that are compared |
//! | [`workload`] | what to ask, as a function of a request's index |
//! | [`protocol`] | requests to bytes, and the check of each reply |
//! | [`generator`] | connections, pacing and latency |
//! | [`servers`] | starting, placing and ending the servers, and the floor itself |
//! | [`report`] | medians, tables and the chart |
//! | [`measures`] | the experiments |
//! | [`cli`] | the command line |
//!
//! Nothing here links to the server's code: it is measured from outside, as its peers are.

pub mod cli;
pub mod contender;
pub mod generator;
pub mod measures;
pub mod protocol;
pub mod report;
pub mod servers;
pub mod workload;
