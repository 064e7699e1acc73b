//! Keeps drawn and shrunk scenarios from taking more peers than an overlay can spare.

use crate::cluster::Selection;
use crate::scenario::event::{EventSpec, Verb};
use crate::{Overlay, PeerId};
use std::collections::BTreeSet;

/// Counts the first peers that some events may crash, restart or tell to leave, in whatever order.
#[derive(Clone)]
pub(super) struct Survivors {
    peers: u32,
    /// How many must be left untouched.
    least: usize,
    /// The names of the groups that have one peer at most.
    roles: Vec<&'static str>,
    /// Those that are taken by number. To take one again costs nothing.
    named: BTreeSet<PeerId>,
    /// The shares of the live peers that are taken, who are not known until the run.
    shares: Vec<f64>,
    /// Peers that are taken for their role, each of which may be another.
    by_role: usize,
    joiners: u32,
}

impl Survivors {
    /// After some events, whether or not those spare the `share` that must survive.
    pub fn after(events: &[EventSpec], peers: u32, share: f64, overlay: &Overlay) -> Self {
        let roles = overlay.groups.iter().filter(|rule| rule.is_role).map(|rule| rule.name);
        let mut survivors = Self {
            peers,
            least: (f64::from(peers) * share).ceil() as usize,
            roles: roles.collect(),
            named: BTreeSet::new(),
            shares: Vec::new(),
            by_role: 0,
            joiners: 0,
        };
        events.iter().for_each(|event| survivors.count(event));
        survivors
    }

    pub fn most_taken(&self) -> usize {
        self.peers as usize - self.least
    }

    /// How many more the events may take than can be spared.
    pub fn excess(&self) -> usize {
        let most_live = f64::from(self.peers + self.joiners);
        let by_share: usize =
            self.shares.iter().map(|share| (most_live * share).round() as usize).sum();
        let taken = self.named.len() + by_share + self.by_role;
        taken.min(self.peers as usize).saturating_sub(self.most_taken())
    }

    /// Whether one more event takes nobody that must survive. If so, it counts from now on.
    pub fn admit(&mut self, event: &EventSpec) -> bool {
        let mut with_it = self.clone();
        with_it.count(event);
        let fits =
            with_it.excess() == 0 || !takes_peers(event) && with_it.excess() == self.excess();
        if fits {
            *self = with_it;
        }
        fits
    }

    fn count(&mut self, event: &EventSpec) {
        self.joiners += u32::from(event.verb == Verb::Join);
        match event.peers.as_ref().filter(|_| takes_peers(event)) {
            Some(Selection::Listed(all)) => {
                self.named.extend(all.iter().filter(|peer| peer.0 < self.peers))
            }
            Some(Selection::Share(share)) => self.shares.push(*share),
            Some(Selection::Named { name, of: None })
                if self.roles.iter().any(|role| role.eq_ignore_ascii_case(name)) =>
            {
                self.by_role += 1;
            }
            // A group can be of any size.
            Some(Selection::Named { .. } | Selection::Site(_)) => self.shares.push(1.0),
            None => {}
        }
    }
}

fn takes_peers(event: &EventSpec) -> bool {
    matches!(event.verb, Verb::Crash | Verb::Leave | Verb::Restart)
}
