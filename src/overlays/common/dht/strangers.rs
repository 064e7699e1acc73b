//! Finds the other networks that a partition, a mass departure or an unlucky join has left.

use super::net::{Net, Wire};
use crate::overlays::common::link::LostPeers;
use crate::{Address, Message};
use rand::seq::IndexedRandom;

/// Of a peer's first contacts, in one heartbeat.
const CONTACTS_HAILED: usize = 4;
const ALERT_TICKS: u8 = 8;

#[derive(Default)]
pub(super) struct Strangers {
    /// Those that fell silent, and some of the first contacts.
    pub lost: LostPeers,
    /// The neighbours at the start of this stretch of heartbeats, and its age.
    before: (Vec<Address>, u8),
    alert_ticks: u8,
}

impl Strangers {
    /// A second network may have formed of peers whose only neighbour died as they joined.
    pub fn joined<M: Message>(&mut self, contacts: &[Address], net: &mut Net<M>) {
        contacts.iter().take(CONTACTS_HAILED).for_each(|peer| self.lost.add(*peer, net.random()));
    }

    /// Hails a lost peer now and then, and more while this one is alone or has lost half its neighbours.
    pub fn tick<M: Message>(
        &mut self,
        neighbours: Vec<Address>,
        contacts: &[Address],
        net: &mut Net<M>,
    ) {
        let (before, age) = &mut self.before;
        let gone = before.iter().filter(|peer| !neighbours.contains(peer)).count();
        let has_shrunk = 2 * gone >= before.len().max(1) || neighbours.is_empty();
        self.alert_ticks =
            if has_shrunk { ALERT_TICKS } else { self.alert_ticks.saturating_sub(1) };
        *age += 1;
        if has_shrunk || before.is_empty() || *age >= ALERT_TICKS {
            self.before = (neighbours, 0);
        }
        let mut hailed = Vec::from_iter(self.lost.tick());
        if self.alert_ticks > 0 {
            let known = [self.lost.peers(), contacts].concat();
            hailed.extend(known.choose_multiple(&mut **net, CONTACTS_HAILED));
        }
        hailed.into_iter().for_each(|peer| net.post(peer, Wire::Hail));
    }
}
