//! Picks the victims of a fault.

use super::World;
use crate::PeerId;
use crate::limits::{self, within};
use rand::seq::SliceRandom;

/// Live peers picked by a rule.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Group {
    /// A random share of all, from 0 to 1.
    Share(f64),
    /// The group `"leaders"`: on NICE, those of the layer-0 clusters.
    Leaders,
    /// The group `"top"`: on NICE, the top cluster.
    Top,
    /// The group `"cluster"` of this peer: on NICE, its layer-0 cluster.
    ClusterOf(PeerId),
    /// A group that the overlay names with [`Overlay::group`](crate::Overlay::group).
    Named(&'static str),
    /// A group of this peer that it names with [`Overlay::group_of`](crate::Overlay::group_of).
    NamedOf(&'static str, PeerId),
    /// The peers at the site of this name in the latency file.
    Site(&'static str),
}

/// The peers that an [`Event`](crate::Event) acts on. It converts from a [`Group`], a [`PeerId`],
/// and an array, vector or range of numbers.
#[derive(Clone, Debug, PartialEq)]
pub struct Peers(pub(crate) Selection);

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Selection {
    Listed(Vec<PeerId>),
    Share(f64),
    Named { name: String, of: Option<PeerId> },
    Site(String),
}

impl From<Group> for Peers {
    fn from(group: Group) -> Self {
        let (name, of) = match group {
            Group::Share(share) => return Self(Selection::Share(share)),
            Group::Site(name) => return Self(Selection::Site(name.to_owned())),
            Group::Leaders => ("leaders", None),
            Group::Top => ("top", None),
            Group::ClusterOf(member) => ("cluster", Some(member)),
            Group::Named(name) => (name, None),
            Group::NamedOf(name, peer) => (name, Some(peer)),
        };
        Self(Selection::Named { name: name.to_owned(), of })
    }
}

impl From<PeerId> for Peers {
    fn from(peer: PeerId) -> Self {
        vec![peer].into()
    }
}

impl<P: Into<PeerId>> From<Vec<P>> for Peers {
    fn from(peers: Vec<P>) -> Self {
        Self(Selection::Listed(peers.into_iter().map(Into::into).collect()))
    }
}

impl<P: Into<PeerId>, const N: usize> From<[P; N]> for Peers {
    fn from(peers: [P; N]) -> Self {
        Vec::from(peers).into()
    }
}

impl From<std::ops::Range<u32>> for Peers {
    fn from(peers: std::ops::Range<u32>) -> Self {
        // One number past the limit is enough to have it refused.
        Vec::from_iter(peers.take(*limits::PEER_NUMBER.end() as usize + 2)).into()
    }
}

impl World {
    /// Listed peers are returned whether they run or not.
    pub fn select(&mut self, selection: &Selection) -> Result<Vec<PeerId>, String> {
        let mut live = self.live();
        match selection {
            Selection::Listed(listed) => return Ok(listed.clone()),
            Selection::Share(share) => {
                within("a share of the peers", *share, limits::SHARE)?;
                live.shuffle(&mut self.dice.victims);
                live.truncate((live.len() as f64 * share).round() as usize);
                live.sort_unstable();
            }
            Selection::Site(name) => {
                let sites = self.latencies.sites_named(name)?;
                let placement = self.latencies.delays.placement().expect("there are sites");
                live.retain(|peer| sites.contains(&placement.site(*peer)));
            }
            Selection::Named { name, of } => {
                let rule = self.overlay.find_group(name, of.is_some())?;
                let mut members = (rule.select)(&*self.views(), *of);
                members.sort_unstable();
                live.retain(|peer| members.binary_search(peer).is_ok());
            }
        }
        Ok(live)
    }
}
