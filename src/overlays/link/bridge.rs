//! Word of a peer that relays between two groups which cannot reach each other.
//!
//! Only those that monitor a peer across the cut find the bridge. They tell the rest, who need it
//! for their requests.

use crate::Address;
use serde::Serialize;

const TICKS_BETWEEN_WORDS: u8 = 3;
/// Word ages on its way too, so it dies out once nobody needs the bridge at first hand.
const LIFE_TICKS: u8 = 8 * TICKS_BETWEEN_WORDS;

#[derive(Clone, Copy, Serialize)]
pub(crate) struct Bridge {
    relay: Address,
    ticks_left: u8,
}

#[derive(Default)]
pub(super) struct KnownBridge {
    known: Option<Bridge>,
    until_word: u8,
}

impl KnownBridge {
    pub fn relay(&self) -> Option<Address> {
        self.known.map(|bridge| bridge.relay)
    }

    pub fn heard(&mut self, word: Bridge) {
        if self.known.is_none_or(|known| known.ticks_left < word.ticks_left) {
            self.known = Some(word);
        }
    }

    /// `own` is the bridge that this peer uses itself. Returns the word to pass on, now and then.
    pub fn tick(&mut self, own: Option<Address>) -> Option<Bridge> {
        let aged = |bridge: Bridge, by| {
            let ticks_left = bridge.ticks_left.checked_sub(by).filter(|left| *left > 0)?;
            Some(Bridge { ticks_left, ..bridge })
        };
        let own = own.map(|relay| Bridge { relay, ticks_left: LIFE_TICKS });
        self.known = own.or_else(|| aged(self.known?, 1));
        self.until_word = self.until_word.saturating_sub(1);
        let word = aged(self.known?, 1).filter(|_| self.until_word == 0)?;
        self.until_word = TICKS_BETWEEN_WORDS;
        Some(word)
    }
}
