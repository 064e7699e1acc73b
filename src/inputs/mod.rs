//! Reads users' files as they really save them.

mod coordinates;
mod gml;
mod graph;
#[cfg(feature = "formats")]
mod graphml;
mod grid;
mod latency;
mod matrix;
mod paths;
mod table;
mod text;
mod trace;

#[cfg(test)]
mod tests;

pub(crate) use graph::{Link, Topology};
pub(crate) use latency::{Latencies, Measure, Reading, Unit};
pub(crate) use text::Text;
pub(crate) use trace::Trace;
