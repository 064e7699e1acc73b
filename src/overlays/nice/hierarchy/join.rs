//! Joining: from the top cluster down through the closest leader of each layer (report, 3.1).

use super::Membership;
use crate::overlays::common::transport::backoff;
use crate::overlays::nice::Io;
use crate::overlays::nice::message::{Message, Timer};
use crate::overlays::nice::view::{Member, SharedView};
use crate::{Address, Time};
use std::time::Duration;
use thin_vec::ThinVec;

/// Tries at one step before starting again from the top.
const STEP_TRIES: u32 = 3;

#[derive(Default)]
enum Step {
    #[default]
    Idle,
    /// Waiting before a new start.
    BackingOff,
    AskedForTop,
    /// Every member of `view` has been asked for the cluster that it leads. The first answers to
    /// come are those of the closest.
    Descending {
        view: SharedView,
        asked: Time,
        closest: ThinVec<SharedView>,
    },
    AskedToJoin(SharedView),
}

#[derive(Default)]
pub(super) struct Joiner {
    step: Step,
    round: u32,
    tries: u32,
    starts: u32,
}

impl Joiner {
    /// Starts or ends the join, as the peer finds itself out of or in a cluster.
    pub fn react(&mut self, membership: &Membership, io: &mut Io) {
        let wanted = membership.height() == 0 && !membership.is_leaving();
        match self.step {
            Step::Idle if wanted => self.start(membership, io),
            Step::Idle => {}
            _ if wanted => {}
            _ => {
                *self = Self { round: self.round + 1, ..Self::default() };
                if !membership.is_leaving() {
                    io.joined();
                }
            }
        }
    }

    pub fn reply(&mut self, from: Address, offered: SharedView, io: &mut Io) {
        match &mut self.step {
            Step::AskedForTop => self.enter(offered, io),
            Step::Descending { view, asked, closest }
                if offered.layer < view.layer
                    && representatives(view).any(|asked| asked == from) =>
            {
                closest.push(offered);
                // Wait a little for ties, or on an even network all would pick the same leader.
                let wait = (io.now() - *asked) / 32;
                if closest.len() == 1 {
                    self.wait(wait, io);
                }
            }
            _ => {}
        }
    }

    pub fn refused(&mut self, io: &mut Io) {
        if matches!(self.step, Step::AskedToJoin(_)) {
            io.count("joins_deferred", 1);
            self.step = Step::BackingOff;
            // The jitter keeps those who were refused together from coming back together.
            let rest = self.reply_timeout(io);
            let rest = rest + io.random_span(rest);
            self.wait(rest, io);
        }
    }

    pub fn timer(&mut self, round: u32, membership: &Membership, io: &mut Io) {
        if round != self.round {
            return;
        }
        match std::mem::take(&mut self.step) {
            Step::Idle => {}
            Step::Descending { closest, .. } if !closest.is_empty() => {
                let view = io.pick(&closest).expect("there is an answer");
                self.enter(view, io);
            }
            Step::Descending { view, .. } | Step::AskedToJoin(view) if self.tries < STEP_TRIES => {
                self.ask(view, io);
            }
            _ => self.start(membership, io),
        }
    }

    /// Asks the rendezvous point and a known peer in turn, so that either is enough.
    fn start(&mut self, membership: &Membership, io: &mut Io) {
        let peer = io.pick(membership.bootstrap_peers());
        match peer.filter(|_| self.starts.is_multiple_of(2)) {
            // If the top cannot be reached, the known peer's own cluster will do.
            Some(peer) => {
                io.send(peer, Message::Query { layer: (self.starts % 4 == 2).then_some(0) })
            }
            None => io.send(Address::RENDEZVOUS, Message::Query { layer: None }),
        }
        self.starts += 1;
        self.step = Step::AskedForTop;
        self.wait(self.reply_timeout(io), io);
    }

    fn enter(&mut self, view: SharedView, io: &mut Io) {
        self.tries = 0;
        self.ask(view, io);
    }

    fn ask(&mut self, view: SharedView, io: &mut Io) {
        self.tries += 1;
        self.step = match view.layer.checked_sub(1) {
            Some(below) => {
                // If no member answers, they may all have gone, or their links may be full of other
                // joiners. Either way, each further try turns to another backup of every entry.
                let nth = self.tries as usize - 1;
                for entry in &view.members {
                    let peer = entry.representatives().nth(nth).unwrap_or(entry.address);
                    io.send(peer, Message::Query { layer: Some(below) });
                }
                Step::Descending { view, asked: io.now(), closest: ThinVec::new() }
            }
            None => {
                match self.tries {
                    1 => io.send(view.leader, Message::Join),
                    _ => io.send_both_ways(view.leader, Message::Join),
                }
                Step::AskedToJoin(view)
            }
        };
        self.wait(self.reply_timeout(io), io);
    }

    /// Grows with each start, since a joiner has no round trips to go by.
    fn reply_timeout(&self, io: &Io) -> Duration {
        backoff(io.reply_timeout(), self.starts, io.heartbeat())
    }

    fn wait(&mut self, span: Duration, io: &mut Io) {
        self.round += 1;
        io.after(span, Timer::Join(self.round));
    }
}

/// The members of an upper cluster, and the backups of their entries.
fn representatives(view: &SharedView) -> impl Iterator<Item = Address> + '_ {
    view.members.iter().flat_map(Member::representatives)
}

/// Answers a joiner with the view that it asked for, or the nearest thing to it. An overloaded
/// peer stays silent, since the joiner would have asked again before the answer was sent.
pub(super) fn answer(membership: &Membership, joiner: Address, layer: Option<usize>, io: &mut Io) {
    let view = match layer {
        Some(layer) => membership.own_views().take(layer + 1).last(),
        None => membership.views().last(),
    };
    if let Some(view) = view.filter(|_| membership.height() > 0 && !io.transport().is_overloaded())
    {
        io.send(joiner, Message::QueryReply(view.clone()));
    }
}

pub(super) fn admit(membership: &mut Membership, joiner: Address, io: &mut Io) {
    let Some(view) = membership.view(0).filter(|_| membership.leads(0)) else {
        return io.send(joiner, Message::Busy);
    };
    if view.member(joiner).is_some() {
        return membership.send_whole_view(joiner, 0, io);
    }
    // A cluster can split only once the layer above knows of its last split.
    let room = membership.settings().too_large() - usize::from(!membership.is_attached(0));
    if view.members.len() >= room {
        return io.send(joiner, Message::Busy);
    }
    let mut view = membership.draft(0);
    membership.settings().admit(&mut view, joiner, io.random());
    membership.publish(view, io);
}
