//! Picks the victims of a fault.

use super::World;
use crate::PeerId;
use crate::limits::{self, within};
use crate::overlays::nice::NiceState;
use rand::seq::SliceRandom;

/// Live peers picked by a rule.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Group {
    /// A random share of all, from 0 to 1.
    Share(f64),
    /// The leaders of NICE's layer-0 clusters.
    Leaders,
    /// NICE's top cluster.
    Top,
    /// This peer's layer-0 cluster in NICE.
    ClusterOf(PeerId),
}

impl World {
    pub fn select(&mut self, group: Group) -> Result<Vec<PeerId>, String> {
        let mut live = self.live();
        if let Group::Share(share) = group {
            within("a share of the peers", share, limits::SHARE)?;
            live.shuffle(&mut self.random);
            live.truncate((live.len() as f64 * share).round() as usize);
            live.sort_unstable();
            return Ok(live);
        }
        let views = self.views();
        let views =
            views.typed::<NiceState>().ok_or("only the nice overlay has clusters and leaders")?;
        let height = views.iter().map(|(_, view)| view.layers.len()).max();
        let home = |peer| crate::overlays::checking::view_of(views, peer)?.layers.first();
        live.retain(|peer| match group {
            Group::Leaders => home(*peer).is_some_and(|cluster| cluster.leader == *peer),
            Group::ClusterOf(member) => home(member).is_some_and(|c| c.members.contains(peer)),
            _ => {
                crate::overlays::checking::view_of(views, *peer).map(|view| view.layers.len())
                    == height
            }
        });
        Ok(live)
    }
}
