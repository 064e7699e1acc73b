//! One peer's part in one configuration, as its disk keeps it.
//!
//! ```text
//! Fetching ──has the copies──▶ Serving ──hears of a later epoch──▶ Sealed
//! ```
//!
//! No step is ever undone. In any state, a replica *retires* once later configurations have all of
//! its keys and need it no more.

use super::config::{Config, MemberId, majority};
use super::paxos::{Acceptor, Proposal, Reply};
use serde::{Deserialize, Serialize};
use strum::IntoStaticStr;

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, IntoStaticStr)]
#[strum(serialize_all = "lowercase")]
pub(super) enum State {
    /// It is no member, and has offered to be one of the next configuration. It may not leave the
    /// network until it knows whether it is.
    Nominated,
    Fetching,
    /// Only now does it answer requests and vote. So a configuration is never succeeded before it is
    /// established.
    Serving(Acceptor),
    /// It keeps its copies for the next configuration to fetch.
    Sealed,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) struct Replica {
    pub config: Config,
    pub state: State,
    /// The later configurations of its keys that it has heard of.
    pub later: Vec<Config>,
}

/// Whether a replica's hearing of a later epoch stops it from serving. Only a planted bug says no.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub(super) enum Sealing {
    OnNews,
    Never,
}

/// A peer from which a fetching member has had every copy that it lacked.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Source {
    /// A sealed member of the configuration before.
    Old(MemberId),
    /// A member of the same configuration, which had itself finished fetching.
    Fellow,
}

impl Replica {
    pub fn new(config: Config, state: State) -> Self {
        Self { config, state, later: Vec::new() }
    }

    pub fn is_serving(&self) -> bool {
        matches!(self.state, State::Serving(_))
    }

    /// Whether it has every write that an earlier epoch acknowledged.
    pub fn is_complete(&self) -> bool {
        matches!(self.state, State::Serving(_) | State::Sealed)
    }

    /// Takes note of any configuration. Returns whether that has changed it.
    pub fn learn(&mut self, config: &Config, sealing: Sealing) -> bool {
        if config.id == self.config.id {
            return self.config.absorb(config);
        }
        if !config.id.follows(self.config.id) {
            return false;
        }
        if let Some(known) = self.later.iter_mut().find(|known| known.id == config.id) {
            return known.absorb(config);
        }
        if self.is_serving() && sealing == Sealing::OnNews {
            self.state = State::Sealed;
        }
        self.later.push(config.clone());
        true
    }

    /// Begins to serve, if these sources are enough. Returns whether they were.
    pub fn finish_fetching(&mut self, sources: &[Source]) -> bool {
        assert_eq!(self.state, State::Fetching);
        let old = self.config.old_members();
        let sealed = old.iter().filter(|member| sources.contains(&Source::Old(member.id))).count();
        let is_enough = sources.contains(&Source::Fellow) || sealed >= majority(old.len());
        if is_enough {
            self.state = if self.later.is_empty() {
                State::Serving(Acceptor::default())
            } else {
                State::Sealed
            };
        }
        is_enough
    }

    /// `None` if it has no vote, or none any more.
    pub fn vote(&mut self, proposal: Proposal) -> Option<Reply> {
        match &mut self.state {
            State::Serving(acceptor) => Some(acceptor.vote(proposal)),
            _ => None,
        }
    }

    /// Whether nobody can need it any more. A configuration two epochs on shows that the one between
    /// was established.
    pub fn is_superseded(&self) -> bool {
        let is_past =
            |later: &&Config| later.is_established() || !later.id.succeeds(self.config.id);
        let shards = Vec::from_iter(self.later.iter().filter(is_past).map(|later| later.id.shard));
        self.config.id.shard.is_covered_by(&shards)
    }

    /// The next configurations, while their members may still have to be told of them.
    pub fn unestablished_successors(&self) -> impl Iterator<Item = &Config> {
        self.later
            .iter()
            .filter(|later| !later.is_established() && later.id.succeeds(self.config.id))
    }
}
