//! The side of a peer that wants a zone.
//!
//! Every request to join that arrives makes some peer split, however late it is. So a joiner whose
//! contact is silent does not send one request after another, which may all be merely held up. It
//! *knocks* at its contacts, which costs them one reply each, and asks the first that answers. And a
//! request expires when its joiner stops waiting, so that nobody splits for a peer that is long gone.

use super::message::{CubeMessage, Join, Port, Stage};
use super::neighbours::Route;
use crate::overlays::common::marks::mark;
use crate::overlays::common::transport::Sendable;
use crate::{Address, Time};

/// Ticks after which a joiner that has no zone starts a cube of its own.
const JOIN_TIMEOUT_TICKS: u8 = 6;
/// The time that a request has for its route and its answer, in timeouts of a direct reply.
const ROUTE_TIMEOUTS: u32 = 6;
/// The contacts that are knocked at together.
const KNOCKS: usize = 4;

enum State {
    /// It sent a request at that time, which has not gone unacknowledged.
    Asking { since: Option<Time> },
    /// It has knocked so many times without an answer.
    Knocking { rounds: usize },
}

pub(super) struct Joiner {
    contacts: Vec<Address>,
    state: State,
    ticks: u8,
}

impl Joiner {
    pub fn new(contacts: Vec<Address>) -> Self {
        Self { contacts, state: State::Asking { since: None }, ticks: 0 }
    }

    pub fn contacts(&self) -> &[Address] {
        &self.contacts
    }

    /// Turns to the next contacts. Returns false once it is time to give up on them all.
    pub fn ask<M: Sendable>(&mut self, partition: u32, port: &mut Port<M>) -> bool {
        if self.contacts.is_empty() || self.ticks > JOIN_TIMEOUT_TICKS {
            return false;
        }
        let tried = match &mut self.state {
            State::Asking { since: Some(since) }
                if port.now() - *since < port.reply_timeout() * ROUTE_TIMEOUTS =>
            {
                mark!(
                    port,
                    "a joiner waits for the answer on slow links",
                    port.now() - *since > port.heartbeat()
                );
                0
            }
            State::Asking { since } => {
                *since = Some(port.now());
                request_zone(self.contacts[0], partition, port);
                1
            }
            State::Knocking { rounds } if *rounds > self.contacts.len() => return false,
            State::Knocking { rounds } => {
                *rounds += 1;
                mark!(port, "a joiner knocks before it asks again");
                let some = &self.contacts[..self.contacts.len().min(KNOCKS)];
                some.iter().for_each(|contact| port.send(*contact, CubeMessage::Knock));
                some.len()
            }
        };
        self.contacts.rotate_left(tried);
        true
    }

    /// A request has gone unacknowledged. Returns whether it is to begin knocking.
    pub fn was_ignored(&mut self) -> bool {
        let was_asking = matches!(self.state, State::Asking { .. });
        if was_asking {
            self.state = State::Knocking { rounds: 0 };
        }
        was_asking
    }

    pub fn knock_answered<M: Sendable>(&mut self, by: Address, partition: u32, port: &mut Port<M>) {
        if matches!(self.state, State::Knocking { .. }) {
            self.state = State::Asking { since: Some(port.now()) };
            request_zone(by, partition, port);
        }
    }

    /// A request that expired on its way needs no second. One that only seemed old, because this
    /// peer's clock is behind the network's, is made again with the right time.
    pub fn request_expired<M: Sendable>(
        &mut self,
        at: Address,
        now: Time,
        partition: u32,
        port: &mut Port<M>,
    ) {
        if port.shared_now() < now {
            port.observe(now);
            self.state = State::Asking { since: Some(port.now()) };
            request_zone(at, partition, port);
        }
    }

    pub fn tick(&mut self) {
        self.ticks += 1;
    }
}

fn request_zone<M: Sendable>(contact: Address, partition: u32, port: &mut Port<M>) {
    let join = new_join(partition, Stage::Asking, port);
    port.send_reliably(contact, CubeMessage::Join(Box::new(join)));
}

/// A request for a zone for this peer.
pub(super) fn new_join<M: Sendable>(partition: u32, stage: Stage, port: &Port<M>) -> Join {
    Join {
        joiner: port.me(),
        partition,
        stage,
        route: Route::default(),
        rerouted: false,
        is_moving: false,
        expires: port.shared_now() + port.heartbeat() * u32::from(JOIN_TIMEOUT_TICKS + 1),
    }
}
