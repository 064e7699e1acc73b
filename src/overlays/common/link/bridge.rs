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

impl Bridge {
    fn aged(self) -> Option<Self> {
        (self.ticks_left > 1).then(|| Self { ticks_left: self.ticks_left - 1, ..self })
    }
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

    /// Returns word to pass on at once: the first, since others may be about to evict for want of it.
    pub fn heard(&mut self, word: Bridge) -> Option<Bridge> {
        let was_known = self.known.is_some();
        if self.known.is_none_or(|known| known.ticks_left < word.ticks_left) {
            self.known = Some(word);
        }
        word.aged().filter(|_| !was_known)
    }

    /// `own` is the bridge that this peer uses itself. Returns the word to pass on, now and then.
    pub fn tick(&mut self, own: Option<Address>) -> Option<Bridge> {
        let own = own.map(|relay| Bridge { relay, ticks_left: LIFE_TICKS });
        self.known = own.or_else(|| self.known?.aged());
        self.until_word = self.until_word.saturating_sub(1);
        let word = self.known?.aged().filter(|_| self.until_word == 0)?;
        self.until_word = TICKS_BETWEEN_WORDS;
        Some(word)
    }
}
