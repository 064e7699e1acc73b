//! A key lookup service over the NICE hierarchy.
//!
//! [`hierarchy`] keeps peers in clusters whose ranges tile the key space. [`lookup`] routes,
//! stores and moves keys by what the hierarchy says, and never changes it. [`linearizable`] is a second
//! store, which takes the place of the first on request, and uses only its routes.

mod checks;
mod definition;
mod hierarchy;
mod linearizable;
mod lookup;
mod message;
mod multicast;
mod peer;
mod picture;
mod planted;
mod policy;
mod range;
mod rendezvous;
mod settings;
mod state;
mod trail;
mod view;

#[cfg(test)]
mod paper_tests;

pub(crate) use peer::Node;
#[cfg(test)]
pub(crate) use range::{GlobalId, Range};
pub use settings::{Enhancement, Mode, Nice, Read, SplitRule};
#[cfg(test)]
pub(crate) use state::CopyState;
pub(crate) use state::{LayerState, NiceState};

type Io<'a, 'c> = crate::overlays::common::link::Io<'a, 'c, message::Message, message::Timer>;
