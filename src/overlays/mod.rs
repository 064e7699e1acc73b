//! The built-in overlays, each in a folder with all that is its own. They use only what the library
//! offers a user's overlay. `link`, `dht`, `checking`, `hedging` and `timing` are what several share.

mod can;
mod checking;
mod chord;
mod concepts;
mod dht;
mod flood;
mod hedging;
mod hypercube;
mod kademlia;
mod link;
mod marks;
mod memory;
mod nice;
mod pastry;
mod tapestry;
mod timing;

pub use can::Can;
pub use chord::Chord;
pub use concepts::{Concepts, Ontology};
pub use flood::Flood;
pub use hypercube::Hypercube;
pub use kademlia::Kademlia;
pub use nice::{Mode, Nice, Read};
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
