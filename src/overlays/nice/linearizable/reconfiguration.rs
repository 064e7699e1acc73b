//! When a configuration is to change, and how its leader brings that about.
//!
//! | The leader sees | It proposes |
//! |---|---|
//! | Members that are leaving or have long been silent, or fewer than `replicas` | To replace them, or add more |
//! | Members with too many replicas | To replace a minority of those, so that the rest go on serving |
//! | None of that, and a network that has outgrown its shards | To divide the shard |
//!
//! A wrong decision costs only a fetch, since it takes a majority to carry out any.

use super::Retry;
use super::config::{Change, Config, ConfigId, FEWEST_TO_SURVIVE_A_CRASH, Known, Member, MemberId};
use super::host::{Host, Hosted};
use super::message::ShardMessage;
use super::nomination::{self, Need};
use super::paxos::{Ballot, Progress, Proposal, Proposer, Reply};
use super::replica::State;
use super::status::Wish;
use crate::overlays::common::marks::mark;
use crate::overlays::common::transport::DEAD_AFTER_HEARTBEATS;
use crate::overlays::nice::Io;
use crate::overlays::nice::lookup::Router;
use crate::{Address, Time};

/// Each shard costs the upkeep of its directories, so even with fewer copies there are this many peers for one.
const FEWEST_PEERS_FOR_A_SHARD: usize = 4;
/// After so many attempts to find all the volunteers that it wants, a leader makes do with those that it has.
const NOMINATION_ATTEMPTS: u32 = 2;

#[derive(Default)]
pub(super) struct Reconfiguration {
    step: Step,
    volunteers: Vec<Member>,
    /// The highest that it has used or been outbid by.
    round: u32,
}

#[derive(Default)]
enum Step {
    #[default]
    Idle,
    Nominating(Retry),
    Proposing(Proposer, Retry),
    /// Another proposer is at work, and is left alone until the next tick.
    Yielding,
}

/// The members of a configuration, as its leader sees them.
struct Review {
    staying: Vec<Member>,
    /// Those that would like to be replaced.
    overloaded: Vec<Member>,
    /// Those that must be replaced, the dead last.
    departing: Vec<Member>,
    /// How many members there should be.
    size: usize,
}

impl Reconfiguration {
    pub fn tick(&mut self) {
        if matches!(self.step, Step::Yielding) {
            self.step = Step::Idle;
        }
    }
}

impl Review {
    fn of(hosted: &Hosted, host: &Host, population: Option<usize>, io: &Io) -> Self {
        let (members, fellows) = (&hosted.replica.config.members, &hosted.fellows);
        let is_telling = io.is_silence_telling() && !io.transport().is_swamped();
        let is_dead = |it: &Member| {
            it.id != host.me.id && is_telling && fellows.silent_ticks(it.id) > DEAD_AFTER_HEARTBEATS
        };
        let wish =
            |it: &Member| if it.id == host.me.id { host.wish(hosted) } else { fellows.wish(it.id) };
        let (mut departing, alive): (Vec<Member>, Vec<_>) =
            members.iter().partition(|it| is_dead(it) || wish(it) == Wish::Leave);
        departing.sort_by_key(is_dead);
        let (overloaded, staying) = alive.iter().partition(|it| wish(it) == Wish::Relief);
        // A configuration shrinks only when the network has too few peers to fill it. A partition makes
        // the network look small too, so silence alone never takes it below a size that survives a crash.
        let has_not_left = members.iter().filter(|it| wish(it) != Wish::Leave).count();
        let least = alive.len().max(has_not_left.min(FEWEST_TO_SURVIVE_A_CRASH));
        let replicas = usize::from(host.settings.replicas);
        let size = population.map_or(members.len(), |peers| peers.min(replicas)).max(least);
        Self { staying, overloaded, departing, size }
    }

    /// How many volunteers it has a use for, and why.
    fn wanted(&self) -> (usize, Need) {
        match self.size - self.staying.len() - self.overloaded.len() {
            0 => {
                (self.overloaded.len().min((self.size.saturating_sub(1) / 2).max(1)), Need::Relief)
            }
            vacancies => (vacancies, Need::Vacancy),
        }
    }

    /// The next configuration's members. One that should go stays if nobody takes its place.
    fn members(&self, volunteers: &[Member]) -> Vec<Member> {
        let volunteers = &volunteers[..volunteers.len().min(self.wanted().0)];
        let by_preference = [&self.staying, volunteers, &self.overloaded, &self.departing];
        by_preference.into_iter().flatten().copied().take(self.size).collect()
    }
}

/// Takes a serving replica's reconfiguration a step further. Returns when it next needs a look.
pub(super) fn advance(id: ConfigId, host: &mut Host, router: &Router, io: &mut Io) -> Option<Time> {
    let hosted = &host.replicas[&id];
    let Hosted { replica, fellows, .. } = hosted;
    let State::Serving(acceptor) = &replica.state else { return None };
    let config = &replica.config;
    let ready = 1 + config.members.iter().filter(|it| fellows.is_ready(it.id)).count();
    let may_act = replica.later.is_empty() && ready >= config.majority() && host.is_leader(hosted);
    let population = router.membership.population();
    let review = Review::of(hosted, host, population, io);
    let peers_for_a_shard = usize::from(host.settings.replicas).max(FEWEST_PEERS_FOR_A_SHARD);
    let is_outgrown = id.shard.halves().is_some()
        && population >= Some(2 * id.shard.of_how_many() as usize * peers_for_a_shard);
    // Each member first has a tick to say whether the last division has left it with too much.
    let is_calm = ready == config.members.len() && fellows.is_settled();
    let (has_nominee, promised_round) = (fellows.has_nominee, acceptor.round());

    let hosted = host.replicas.get_mut(&id).expect("it was there");
    let (config, own) = (&hosted.replica.config, &mut hosted.reconfiguration);
    if !may_act {
        (own.step, own.volunteers) = Default::default();
        return None;
    }
    let (wanted, need) = review.wanted();
    let missing = wanted.saturating_sub(own.volunteers.len());
    // A nominee is released only by a new epoch, even one with the same members.
    let has_cause = has_nominee || !own.volunteers.is_empty() || review.size < config.members.len();
    let change = match &mut own.step {
        Step::Yielding => return None,
        Step::Proposing(proposer, retry) => {
            if retry.take_turn(io) {
                propose(proposer, config, io);
            }
            return Some(retry.due_at(io));
        }
        Step::Idle if missing > 0 => {
            (0..missing).for_each(|_| nomination::send(config, need, 0, router, io));
            let retry = Retry::first(io);
            own.step = Step::Nominating(retry);
            return Some(retry.due_at(io));
        }
        Step::Nominating(retry)
            if missing > 0 && !(has_cause && retry.attempt >= NOMINATION_ATTEMPTS) =>
        {
            if retry.take_turn(io) {
                mark!(
                    io,
                    "a leaver that gets no answers goes on nominating",
                    population.is_none() && io.transport().is_stalled()
                );
                (0..missing)
                    .for_each(|_| nomination::send(config, need, retry.attempt, router, io));
            }
            return Some(retry.due_at(io));
        }
        _ if has_cause => Change::Replace(review.members(&own.volunteers)),
        _ if is_outgrown && is_calm => Change::Divide,
        _ => {
            own.step = Step::Idle;
            return None;
        }
    };
    own.round = own.round.max(promised_round) + 1;
    let ballot = Ballot { round: own.round, proposer: io.me() };
    let (proposer, retry) = (Proposer::new(ballot, change, config.majority()), Retry::first(io));
    propose(&proposer, config, io);
    own.step = Step::Proposing(proposer, retry);
    Some(retry.due_at(io))
}

/// Sends the proposal to the members that have not answered it.
fn propose(proposer: &Proposer, config: &Config, io: &mut Io) {
    for member in config.members.iter().filter(|member| !proposer.has_answer_of(member.id)) {
        io.send_both_ways(
            member.address,
            ShardMessage::Propose(config.known(), proposer.proposal()).into(),
        );
    }
}

pub(super) fn volunteered(id: ConfigId, member: Member, host: &mut Host) {
    let Some(hosted) = host.replicas.get_mut(&id) else { return };
    let own = &mut hosted.reconfiguration;
    // An offer that comes later may be so old that its peer has died since.
    if matches!(own.step, Step::Nominating(_)) && own.volunteers.iter().all(|it| it.id != member.id)
    {
        assert!(!hosted.replica.config.has(member.id), "a member does not volunteer");
        own.volunteers.push(member);
        host.review(id);
    }
}

pub(super) fn vote(to: Address, known: Known, proposal: Proposal, host: &mut Host, io: &mut Io) {
    let hosted = host.replicas.get_mut(&known.id);
    match hosted.and_then(|hosted| hosted.replica.vote(proposal)) {
        Some(reply) => {
            host.must_save();
            io.send(
                to,
                ShardMessage::ProposeReply { config: known.id, voter: host.me.id, reply }.into(),
            );
        }
        None => host.directory.send_news(to, [known], io),
    }
}

pub(super) fn voted(id: ConfigId, voter: MemberId, reply: Reply, host: &mut Host, io: &mut Io) {
    let Some(hosted) = host.replicas.get_mut(&id) else { return };
    let (config, own) = (&hosted.replica.config, &mut hosted.reconfiguration);
    let Step::Proposing(proposer, retry) = &mut own.step else { return };
    match proposer.receive(voter, reply) {
        Progress::Waiting => {}
        Progress::Prepared => {
            retry.tried_at = io.now();
            propose(proposer, config, io);
        }
        Progress::Outbid(higher) => (own.step, own.round) = (Step::Yielding, higher.round),
        Progress::Chosen(change) => {
            own.step = Step::Idle;
            io.count(
                if change == Change::Divide { "shards_divided" } else { "reconfigurations" },
                1,
            );
            let successors = config.successors(change);
            successors.iter().for_each(|next| host.learn(next, io));
            // Its report goes to the members of both configurations, and names the new.
            host.changed(id);
        }
    }
}
