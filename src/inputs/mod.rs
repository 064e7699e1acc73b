//! Reads users' files as they really save them.
//!
//! A file's [`format`] is recognised once, and then parsed strictly. Where it allows several
//! readings, a warning says which was taken and names the key that chooses.

mod account;
mod format;
mod heading;
mod latency;
mod number;
mod packing;
mod table;
mod taxonomy;
mod text;
mod trace;
mod unit;
#[cfg(feature = "formats")]
mod xml;

#[cfg(test)]
mod tests;

pub(crate) use account::Account;
pub(crate) use format::Subject;
pub(crate) use heading::Column;
pub(crate) use latency::{Latencies, LatencyColumns, Link, Measure, Reading, Topology};
pub(crate) use taxonomy::{Class, Taxonomy};
pub(crate) use text::Text;
pub(crate) use trace::{Rows, Trace, TraceColumns, TraceReading};
pub(crate) use unit::Unit;
