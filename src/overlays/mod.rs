//! The built-in overlays, each in a folder with all that is its own. They use only what the library
//! offers a user's overlay. What several of them share is in [`common`].

mod can;
mod chord;
mod common;
mod concepts;
mod flood;
mod hypercube;
mod kademlia;
mod nice;
mod pastry;
mod tapestry;

pub use can::Can;
pub use chord::Chord;
pub use concepts::{Concepts, Ontology};
pub use flood::Flood;
pub use hypercube::Hypercube;
pub use kademlia::Kademlia;
pub use nice::{Enhancement, Mode, Nice, Read, SplitRule};
pub use pastry::Pastry;
pub use tapestry::Tapestry;

use crate::{Catalogue, Overlay};

impl Default for Catalogue {
    fn default() -> Self {
        Self::empty()
            .with::<Nice>()
            .with::<Hypercube>()
            .with::<concepts::Table>()
            .with::<Chord>()
            .with::<Pastry>()
            .with::<Tapestry>()
            .with::<Can>()
            .with::<Kademlia>()
            .with::<Flood>()
    }
}

/// What a cluster runs unless it is given another.
pub(crate) fn default() -> Overlay {
    Nice::default().into()
}
