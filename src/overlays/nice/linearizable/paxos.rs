//! One instance of Paxos, by which the members of a configuration choose how it ends.
//!
//! Nothing here sends or saves, so that the model in `model.rs` can check this very code.

use super::config::{Change, MemberId};
use crate::Address;
use serde::{Deserialize, Serialize};
use std::collections::BTreeSet;

/// No two proposals have the same, since a proposer's address differs from life to life.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct Ballot {
    pub round: u32,
    pub proposer: Address,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub(crate) enum Proposal {
    Prepare(Ballot),
    Accept(Ballot, Change),
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub(crate) enum Reply {
    /// With the last proposal that the acceptor had accepted.
    Promised(Ballot, Option<(Ballot, Change)>),
    Accepted(Ballot),
    /// The acceptor has promised this higher ballot.
    Refused(Ballot),
}

/// It must be on the disk before its reply leaves.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) struct Acceptor {
    promised: Option<Ballot>,
    accepted: Option<(Ballot, Change)>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Proposer {
    ballot: Ballot,
    change: Change,
    majority: usize,
    phase: Phase,
    /// Those that have answered in this phase.
    voters: BTreeSet<MemberId>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Phase {
    /// With the ballot of the accepted change that it has taken over, if any.
    Preparing {
        adopted: Option<Ballot>,
    },
    Accepting,
}

/// What a reply has done to a proposal.
pub(super) enum Progress {
    Waiting,
    /// A majority has promised, and is now to be asked to accept.
    Prepared,
    Chosen(Change),
    Outbid(Ballot),
}

impl Acceptor {
    pub fn round(&self) -> u32 {
        self.promised.map_or(0, |ballot| ballot.round)
    }

    pub fn vote(&mut self, proposal: Proposal) -> Reply {
        let (Proposal::Prepare(ballot) | Proposal::Accept(ballot, _)) = proposal;
        if let Some(higher) = self.promised.filter(|promised| *promised > ballot) {
            return Reply::Refused(higher);
        }
        self.promised = Some(ballot);
        match proposal {
            Proposal::Prepare(_) => Reply::Promised(ballot, self.accepted.clone()),
            Proposal::Accept(_, change) => {
                self.accepted = Some((ballot, change));
                Reply::Accepted(ballot)
            }
        }
    }
}

impl Proposer {
    pub fn new(ballot: Ballot, change: Change, majority: usize) -> Self {
        let phase = Phase::Preparing { adopted: None };
        Self { ballot, change, majority, phase, voters: BTreeSet::new() }
    }

    /// What to send to the members that have not answered in this phase.
    pub fn proposal(&self) -> Proposal {
        match self.phase {
            Phase::Preparing { .. } => Proposal::Prepare(self.ballot),
            Phase::Accepting => Proposal::Accept(self.ballot, self.change.clone()),
        }
    }

    pub fn has_answer_of(&self, member: MemberId) -> bool {
        self.voters.contains(&member)
    }

    pub fn receive(&mut self, voter: MemberId, reply: Reply) -> Progress {
        match (reply, &mut self.phase) {
            (Reply::Refused(higher), _) if higher > self.ballot => return Progress::Outbid(higher),
            (Reply::Promised(ballot, accepted), Phase::Preparing { adopted })
                if ballot == self.ballot =>
            {
                // An accepted change may have been chosen, so the latest takes the place of its own.
                if let Some((earlier, change)) = accepted.filter(|(it, _)| Some(*it) > *adopted) {
                    (*adopted, self.change) = (Some(earlier), change);
                }
            }
            (Reply::Accepted(ballot), Phase::Accepting) if ballot == self.ballot => {}
            _ => return Progress::Waiting,
        }
        self.voters.insert(voter);
        match self.phase {
            _ if self.voters.len() < self.majority => Progress::Waiting,
            Phase::Accepting => Progress::Chosen(self.change.clone()),
            Phase::Preparing { .. } => {
                (self.phase, self.voters) = (Phase::Accepting, BTreeSet::new());
                Progress::Prepared
            }
        }
    }
}
