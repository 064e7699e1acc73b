//! Whether a holder can vouch for its answer. It cannot while the key may still be on its way.

use super::key::{Key, Replica, Version};
use super::packet::Summary;
use super::store::Held;
use crate::Address;
use crate::overlays::nice::message::Message;
use crate::overlays::nice::view::SharedView;
use crate::overlays::nice::{Io, Nice};
use std::collections::BTreeMap;

/// Longer than a silent peer has before it is evicted. A giver that has neither delivered nor
/// said a word for so long counts as dead, and the other replicas have been asked for its keys.
const SETTLING_TICKS: u8 = 7;

/// A version that another peer has said it has.
struct Awaited {
    version: Version,
    ticks_left: u8,
    /// Who has been asked for it in this tick.
    asked: Option<Address>,
}

#[derive(Default)]
pub(super) struct Ownership {
    current: Option<SharedView>,
    /// Recent layer-0 views, each with its ticks to go. `None` is a spell in no cluster.
    past: Vec<(Option<SharedView>, u8)>,
    awaited: BTreeMap<Key, Awaited>,
    founder: bool,
}

impl Ownership {
    pub fn found_first(&mut self) {
        self.founder = self.current.is_none();
    }

    /// Returns whether the view has changed.
    pub fn follow(&mut self, view: Option<&SharedView>) -> bool {
        let changed = view.map(|view| view.stamp) != self.current.as_ref().map(|view| view.stamp);
        if changed {
            let ended = std::mem::replace(&mut self.current, view.cloned());
            if !std::mem::take(&mut self.founder) {
                self.past.push((ended, SETTLING_TICKS));
            }
        }
        changed
    }

    /// A giver has more keys for this cluster than it could name.
    pub fn keys_coming(&mut self) {
        self.past = vec![(None, SETTLING_TICKS)];
    }

    /// Returns whether to ask this peer for it. Several offer the same, and one copy is enough.
    pub fn await_version(&mut self, Summary { key, version, .. }: &Summary, from: Address) -> bool {
        let new = Awaited { version: *version, ticks_left: 0, asked: None };
        let awaited = self.awaited.entry(key.clone()).or_insert(new);
        if *version > awaited.version {
            (awaited.version, awaited.asked) = (*version, None);
        }
        awaited.ticks_left = SETTLING_TICKS;
        *awaited.asked.get_or_insert(from) == from
    }

    /// Time counts only while word of a giver could have come.
    pub fn tick(&mut self, io: &Io) {
        // While copies are coming in, those that were asked for may be queued behind them.
        if !io.incoming().any(|message| matches!(message, Message::Transfer(_))) {
            self.awaited.values_mut().for_each(|awaited| awaited.asked = None);
        }
        if !io.is_silence_telling() {
            return;
        }
        let lasts = |ticks: &mut u8| {
            *ticks -= 1;
            *ticks > 0
        };
        self.past.retain_mut(|(_, ticks)| lasts(ticks));
        self.past.shrink_to_fit();
        self.awaited.retain(|_, awaited| lasts(&mut awaited.ticks_left));
    }

    pub fn vouches(
        &self,
        key: &Key,
        replica: Replica,
        held: Option<Held>,
        settings: &Nice,
        me: Address,
    ) -> bool {
        let holder = |view: &SharedView| key.holder(replica, settings.replicas, view);
        let has_long_held =
            || self.past.iter().all(|(view, _)| view.as_ref().and_then(holder) == Some(me));
        let awaited = self.awaited.get(key).map(|awaited| awaited.version);
        (awaited.is_none() || held.map(|held| held.record.version) >= awaited)
            && (held.is_some_and(|held| held.received.has(replica)) || has_long_held())
    }
}
