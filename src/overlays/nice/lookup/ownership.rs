//! How long a peer has been the holder of what it holds. A new holder must not say "not found"
//! of a key that may still be on its way.

use super::key::{Key, Replica};
use crate::overlays::nice::view::SharedView;
use crate::overlays::nice::{Io, Nice};
use crate::{Address, Time};

/// Longer than a silent peer has before it is evicted. A giver that has not delivered by then
/// counts as dead, and the other replicas have been asked for its keys.
const SETTLING_HEARTBEATS: u32 = 6;

#[derive(Default)]
pub(super) struct OwnershipHistory {
    current: Option<SharedView>,
    /// Recent layer-0 views with the time at which each ended. `None` is a spell in no cluster.
    past: Vec<(Option<SharedView>, Time)>,
    founder: bool,
}

impl OwnershipHistory {
    pub fn found_first(&mut self) {
        self.founder = self.current.is_none();
    }

    /// Returns whether the view has changed.
    pub fn follow(&mut self, view: Option<&SharedView>, now: Time) -> bool {
        let changed = view.map(|view| view.stamp) != self.current.as_ref().map(|view| view.stamp);
        if changed {
            let ended = std::mem::replace(&mut self.current, view.cloned());
            if !std::mem::take(&mut self.founder) {
                self.past.push((ended, now));
            }
        }
        changed
    }

    pub fn tick(&mut self, io: &Io) {
        self.past.retain(|(_, ended)| io.now() - *ended < io.heartbeat() * SETTLING_HEARTBEATS);
        self.past.shrink_to_fit();
    }

    pub fn is_settled(&self, key: &Key, replica: Replica, settings: &Nice, me: Address) -> bool {
        let holder = |view: &SharedView| key.holder(replica, settings.replicas, view);
        self.past.iter().all(|(view, _)| view.as_ref().and_then(holder) == Some(me))
    }
}
