//! Checks a reconfiguration exhaustively, with the real [`Replica`] and [`Proposer`].
//!
//! It has two halves, and each is a model of its own. [`Choice`] is the round of Paxos that picks
//! the next configuration. [`Succession`] is the move to one that has been picked.
//!
//! A message that has once been sent can be delivered at any later time, any number of times, or
//! never. That covers loss, duplication, reordering, partitions and crashes. A reboot changes nothing
//! in a replica, since all of it is on the disk.

use super::config::{Change, Config, ConfigId, Epoch, Member, MemberId};
use super::paxos::{Acceptor, Ballot, Progress, Proposal, Proposer, Reply};
use super::replica::{Replica, Sealing, Source, State};
use super::shard::Shard;
use crate::{Address, PeerId};
use stateright::{Checker, Model, Property};
use std::collections::BTreeSet;

const OLD: [usize; 3] = [0, 1, 2];

fn member(peer: usize) -> Member {
    let address = Address::new(PeerId(peer as u32), 0);
    Member { id: MemberId(address), address }
}

fn old_config() -> Config {
    let id = ConfigId { shard: Shard::ALL, epoch: Epoch(0) };
    Config { id, members: OLD.map(member).into(), origin: None }
}

fn serving() -> Replica {
    Replica::new(old_config(), State::Serving(Acceptor::default()))
}

/// Three members, of which two propose different changes at once.
struct Choice;

#[derive(Clone, Debug, PartialEq, Hash)]
struct Voting {
    replicas: [Replica; 3],
    proposers: [Proposer; 2],
    proposals: BTreeSet<Proposal>,
    replies: BTreeSet<(usize, Reply)>,
    /// By each proposer.
    chosen: [Option<Change>; 2],
}

#[derive(Clone, Debug, PartialEq)]
enum Delivery {
    Proposal { to: usize, proposal: Proposal },
    Reply { to: usize, from: usize, reply: Reply },
    Outcome { to: usize, change: Change },
}

impl Model for Choice {
    type State = Voting;
    type Action = Delivery;

    fn init_states(&self) -> Vec<Voting> {
        let proposer = |peer: usize, change| {
            Proposer::new(
                Ballot { round: 1, proposer: member(peer).address },
                change,
                old_config().majority(),
            )
        };
        let proposers =
            [proposer(0, Change::Divide), proposer(1, Change::Replace(vec![member(3)]))];
        vec![Voting {
            replicas: OLD.map(|_| serving()),
            proposals: proposers.iter().map(Proposer::proposal).collect(),
            proposers,
            replies: BTreeSet::new(),
            chosen: [None, None],
        }]
    }

    fn actions(&self, state: &Voting, actions: &mut Vec<Delivery>) {
        for to in OLD {
            actions.extend(
                state.proposals.iter().cloned().map(|proposal| Delivery::Proposal { to, proposal }),
            );
            actions.extend(
                state
                    .chosen
                    .iter()
                    .flatten()
                    .cloned()
                    .map(|change| Delivery::Outcome { to, change }),
            );
        }
        for to in (0..state.proposers.len()).filter(|to| state.chosen[*to].is_none()) {
            actions.extend(state.replies.iter().cloned().map(|(from, reply)| Delivery::Reply {
                to,
                from,
                reply,
            }));
        }
    }

    fn next_state(&self, last: &Voting, action: Delivery) -> Option<Voting> {
        let mut state = last.clone();
        match action {
            Delivery::Proposal { to, proposal } => match state.replicas[to].vote(proposal)? {
                // A refusal only makes a proposer stop, which a lost message does too.
                Reply::Refused(_) => return None,
                reply => drop(state.replies.insert((to, reply))),
            },
            Delivery::Reply { to, from, reply } => match state.proposers[to]
                .receive(member(from).id, reply)
            {
                Progress::Prepared => drop(state.proposals.insert(state.proposers[to].proposal())),
                Progress::Chosen(change) => state.chosen[to] = Some(change),
                Progress::Waiting | Progress::Outbid(_) => {}
            },
            Delivery::Outcome { to, change } => {
                for next in old_config().successors(change) {
                    state.replicas[to].learn(&next, Sealing::OnNews);
                }
            }
        }
        Some(state)
    }

    fn properties(&self) -> Vec<Property<Self>> {
        vec![
            Property::<Self>::always("one change is chosen", |_, state| match &state.chosen {
                [Some(one), Some(other)] => one == other,
                _ => true,
            }),
            Property::<Self>::sometimes("a proposer carries out its rival's change", |_, state| {
                state.chosen[1] == Some(Change::Divide)
            }),
            Property::<Self>::sometimes("the later ballot wins", |_, state| {
                matches!(state.chosen[1], Some(Change::Replace(_)))
            }),
        ]
    }
}

/// Peers 2, 3 and 4 take over from 0, 1 and 2, while one write is on its way to the old members.
struct Succession(Sealing);

const NEW: [usize; 3] = [2, 3, 4];
const NOT_LOST: &str = "the new epoch starts with a write that the old one acknowledged";

fn new_config() -> Config {
    old_config().successors(Change::Replace(NEW.map(member).into())).remove(0)
}

#[derive(Clone, Debug, Default, PartialEq, Hash)]
struct Peer {
    old: Option<Replica>,
    new: Option<Replica>,
    sources: BTreeSet<Source>,
    has_write: bool,
    has_acknowledged: bool,
}

#[derive(Clone, Debug, PartialEq)]
enum Event {
    Write {
        to: usize,
    },
    /// A page does not change on its way, and one that comes late is like a fetch that ends late. So a
    /// request and its page are one step.
    Fetch {
        by: usize,
        from: usize,
    },
    FinishFetching {
        by: usize,
    },
    HearOfEstablishment {
        to: usize,
    },
}

fn is_acknowledged(peers: &[Peer; 5]) -> bool {
    peers.iter().filter(|peer| peer.has_acknowledged).count() >= old_config().majority()
}

fn complete(peers: &[Peer; 5]) -> impl Iterator<Item = &Peer> {
    peers.iter().filter(|peer| peer.new.as_ref().is_some_and(Replica::is_complete))
}

impl Model for Succession {
    type State = [Peer; 5];
    type Action = Event;

    fn init_states(&self) -> Vec<Self::State> {
        vec![std::array::from_fn(|peer| Peer {
            old: OLD.contains(&peer).then(serving),
            new: NEW.contains(&peer).then(|| Replica::new(new_config(), State::Fetching)),
            ..Peer::default()
        })]
    }

    fn actions(&self, peers: &Self::State, actions: &mut Vec<Event>) {
        actions.extend(OLD.map(|to| Event::Write { to }));
        for by in
            NEW.into_iter().filter(|by| peers[*by].new.as_ref().is_some_and(|it| !it.is_complete()))
        {
            actions.extend((0..peers.len()).map(|from| Event::Fetch { by, from }));
            actions.push(Event::FinishFetching { by });
        }
        if complete(peers).count() >= new_config().majority() {
            actions.extend((0..peers.len()).map(|to| Event::HearOfEstablishment { to }));
        }
    }

    fn next_state(&self, last: &Self::State, action: Event) -> Option<Self::State> {
        let mut peers = last.clone();
        match action {
            Event::Write { to } => {
                peers[to].old.as_ref().filter(|replica| replica.is_serving())?;
                (peers[to].has_write, peers[to].has_acknowledged) = (true, true);
            }
            Event::Fetch { by, from } => {
                let Peer { old, new, has_write, .. } = &mut peers[from];
                if let Some(old) = old {
                    old.learn(&new_config(), self.0);
                }
                let source = match new.as_ref().is_some_and(Replica::is_complete) {
                    true => Source::Fellow,
                    false => old.as_ref().map(|_| Source::Old(member(from).id))?,
                };
                let has_write = *has_write;
                peers[by].has_write |= has_write;
                peers[by].sources.insert(source);
            }
            Event::FinishFetching { by } => {
                let sources = Vec::from_iter(std::mem::take(&mut peers[by].sources));
                peers[by].new.as_mut()?.finish_fetching(&sources).then_some(())?;
            }
            Event::HearOfEstablishment { to } => {
                let Peer { old, new, has_write, .. } = &mut peers[to];
                for replica in [&mut *old, &mut *new].into_iter().flatten() {
                    replica.learn(&Config { origin: None, ..new_config() }, self.0);
                }
                old.take_if(|replica| replica.is_superseded());
                *has_write &= old.is_some() || new.is_some();
            }
        }
        Some(peers)
    }

    fn properties(&self) -> Vec<Property<Self>> {
        vec![
            Property::<Self>::always(NOT_LOST, |_, peers| {
                !is_acknowledged(peers) || complete(peers).all(|peer| peer.has_write)
            }),
            Property::<Self>::sometimes(
                "the old members retire, and the write lives on",
                |_, peers| {
                    is_acknowledged(peers)
                        && peers.iter().all(|peer| peer.old.is_none())
                        && complete(peers).count() == NEW.len()
                },
            ),
        ]
    }
}

#[test]
fn rival_proposers_choose_one_successor_in_every_order_of_events() {
    Choice.checker().spawn_dfs().join().assert_properties();
}

#[test]
fn no_order_of_events_loses_a_write_between_epochs() {
    Succession(Sealing::OnNews).checker().spawn_dfs().join().assert_properties();
}

#[test]
fn the_model_loses_a_write_if_old_members_are_not_sealed() {
    Succession(Sealing::Never).checker().spawn_dfs().join().assert_any_discovery(NOT_LOST);
}
