//! The built-in overlays, each in a folder with all that is its own.

pub(crate) mod can;
pub(crate) mod checking;
pub(crate) mod chord;
pub(crate) mod concepts;
pub(crate) mod dht;
pub(crate) mod flood;
pub(crate) mod hypercube;
pub(crate) mod link;
pub(crate) mod nice;
pub(crate) mod pastry;
pub(crate) mod tapestry;
