//! A member's part in a split: measuring the distances that its leader asks for.

use crate::overlays::nice::Io;
use crate::overlays::nice::message::{Message, Timer};
use crate::{Address, Time};
use serde::Serialize;
use std::time::Duration;
use thin_vec::ThinVec;

#[derive(Clone, Copy, Serialize)]
pub(crate) struct Distance {
    pub to: Address,
    pub round_trip: Duration,
}

#[derive(Default)]
pub(super) struct DistanceProber {
    round: u32,
    leader: Option<Address>,
    row: ThinVec<Distance>,
    awaited: ThinVec<Address>,
}

impl DistanceProber {
    pub fn begin(&mut self, leader: Address, targets: &[Address], io: &mut Io) {
        *self = Self { round: self.round + 1, leader: Some(leader), ..Self::default() };
        for &target in targets {
            match io.detector().distance(target) {
                Some(round_trip) => self.row.push(Distance { to: target, round_trip }),
                None => {
                    io.send(target, Message::Echo { sent: io.now() });
                    self.awaited.push(target);
                }
            }
        }
        io.after(io.reply_timeout(), Timer::MeasureDistances(self.round));
    }

    pub fn echoed(&mut self, from: Address, sent: Time, io: &mut Io) {
        if self.awaited.contains(&from) {
            self.awaited.retain(|target| *target != from);
            self.row.push(Distance { to: from, round_trip: io.now() - sent });
            if self.awaited.is_empty() {
                self.timer(self.round, io);
            }
        }
    }

    /// Reports what there is.
    pub fn timer(&mut self, round: u32, io: &mut Io) {
        if let Some(leader) = self.leader.take_if(|_| round == self.round) {
            self.awaited = ThinVec::new();
            io.send(leader, Message::Distances(std::mem::take(&mut self.row).into()));
        }
    }
}
