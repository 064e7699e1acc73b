//! Reads users' files as they really save them.
//!
//! A file's [`format`] is recognised once, and then parsed strictly. Where its headings allow several
//! readings, a warning says which was taken and names the key that chooses. Where nothing in it
//! speaks for any reading, it is refused.

mod account;
mod format;
mod heading;
mod latency;
mod number;
mod packing;
mod separator;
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
pub(crate) use trace::{DateOrder, Rows, Trace, TraceColumns, TraceReading};
pub(crate) use unit::Unit;
