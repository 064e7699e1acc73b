//! The members' heartbeats, and what each member concludes from them about its fellows.
//!
//! In every tick a peer reports its replicas to their other members, in one message for each peer. It
//! adds the configurations that the receiver may not know. A receiver that knows of a later one says
//! so, which is how members that missed a change catch up.

use super::config::{Config, ConfigId, Known, Member, MemberId};
use super::host::Host;
use super::message::ShardMessage;
use super::replica::Replica;
use crate::Address;
use crate::overlays::common::marks::mark;
use crate::overlays::nice::Io;
use serde::Serialize;
use std::collections::BTreeMap;

/// A fellow that has been silent for so many ticks no longer counts as heard.
const QUIET_TICKS: u8 = 3;

/// What a member wants of the next configuration.
#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
pub(crate) enum Wish {
    Stay,
    /// To be replaced if some peer has fewer replicas.
    Relief,
    /// To be replaced, so that it can leave the network.
    Leave,
}

#[derive(Clone, Copy, Serialize)]
struct Report {
    config: Known,
    is_complete: bool,
    wish: Wish,
}

#[derive(Clone, Serialize)]
pub(crate) struct Status {
    sender: MemberId,
    reports: Vec<Report>,
    configs: Vec<Config>,
}

struct Fellow {
    member: Member,
    is_complete: bool,
    wish: Wish,
    silent_ticks: u8,
}

/// What the other members of one configuration have reported on it.
#[derive(Default)]
pub(super) struct Fellows {
    heard: Vec<Fellow>,
    /// The silence of those that have never reported.
    ticks: u8,
    /// Some peer has offered itself for the next configuration, and waits to hear of that.
    pub has_nominee: bool,
}

impl Fellows {
    pub fn tick(&mut self) {
        self.ticks = self.ticks.saturating_add(1);
        for fellow in &mut self.heard {
            fellow.silent_ticks = fellow.silent_ticks.saturating_add(1);
        }
    }

    fn get(&self, member: MemberId) -> Option<&Fellow> {
        self.heard.iter().find(|fellow| fellow.member.id == member)
    }

    pub fn silent_ticks(&self, member: MemberId) -> u8 {
        self.get(member).map_or(self.ticks, |fellow| fellow.silent_ticks)
    }

    pub fn wish(&self, member: MemberId) -> Wish {
        self.get(member).map_or(Wish::Stay, |fellow| fellow.wish)
    }

    /// Whether every member has had the time to report after a tick of its own.
    pub fn is_settled(&self) -> bool {
        self.ticks >= 2
    }

    /// How many have ever said that they have the copies.
    pub fn complete(&self) -> usize {
        self.heard.iter().filter(|fellow| fellow.is_complete).count()
    }

    /// Whether a fellow has the copies, and has been heard lately.
    pub fn is_ready(&self, member: MemberId) -> bool {
        self.get(member).is_some_and(|it| it.is_complete && it.silent_ticks < QUIET_TICKS)
    }

    /// The first member that is ready, and that is not leaving unless all of them are. Two members
    /// may disagree on this, which can only hold a reconfiguration up.
    pub fn leader(&self, replica: &Replica, me: MemberId, own_wish: Wish) -> Option<MemberId> {
        let is_ready =
            |id: &MemberId| if *id == me { replica.is_complete() } else { self.is_ready(*id) };
        let is_leaving =
            |id: &MemberId| Wish::Leave == if *id == me { own_wish } else { self.wish(*id) };
        replica
            .config
            .members
            .iter()
            .map(|member| member.id)
            .filter(is_ready)
            .min_by_key(is_leaving)
    }

    /// Reports can overtake each other. Having the copies is never undone, and leaving only by a reboot.
    fn note(&mut self, member: Member, Report { mut is_complete, mut wish, .. }: Report) {
        if self.get(member.id).is_some_and(|fellow| fellow.member.address > member.address) {
            return;
        }
        if let Some(before) = self.heard.extract_if(.., |it| it.member.id == member.id).next() {
            is_complete |= before.is_complete;
            if before.wish == Wish::Leave && before.member == member {
                wish = Wish::Leave;
            }
        }
        self.heard.push(Fellow { member, is_complete, wish, silent_ticks: 0 });
    }
}

/// Reports on some replicas to their members, and to those of their successors.
pub(super) fn send(host: &Host, is_wanted: impl Fn(ConfigId) -> bool, io: &mut Io) {
    // With each status, whether its receiver has been quiet.
    let mut all = BTreeMap::<Address, (Status, bool)>::new();
    for (_, hosted) in host.replicas.iter().filter(|(id, _)| is_wanted(**id)) {
        let (replica, fellows) = (&hosted.replica, &hosted.fellows);
        let (config, wish) = (&replica.config, host.wish(hosted));
        let report = Report { config: config.known(), is_complete: replica.is_complete(), wish };
        let is_quiet = |member: &Member| {
            member.id != host.me.id && fellows.silent_ticks(member.id) >= QUIET_TICKS
        };
        // A quiet member may have a new address, which some of its fellows know and others do not.
        let is_any_quiet = config.members.iter().any(is_quiet);
        let next_members = replica.unestablished_successors().flat_map(|next| &next.members);
        let mut receivers = Vec::from_iter(config.members.iter().chain(next_members));
        receivers.sort_unstable_by_key(|member| member.id);
        receivers.dedup_by_key(|member| member.id);
        for member in receivers.into_iter().filter(|member| member.id != host.me.id) {
            let empty = || Status { sender: host.me.id, reports: Vec::new(), configs: Vec::new() };
            let (status, was_quiet) = all.entry(member.address).or_insert_with(|| (empty(), false));
            *was_quiet |= is_quiet(member);
            status.reports.push(report);
            if config.has(member.id) && (is_any_quiet || fellows.get(member.id).is_none()) {
                status.configs.push(config.clone());
            }
            status.configs.extend(replica.unestablished_successors().cloned());
        }
    }
    for (to, (status, was_quiet)) in all {
        let status = ShardMessage::Status(status).into();
        if was_quiet { io.send_both_ways(to, status) } else { io.send(to, status) }
    }
}

pub(super) fn receive(from: Address, status: Status, host: &mut Host, io: &mut Io) {
    let Status { sender, reports, configs } = status;
    configs.iter().for_each(|config| host.learn(config, io));
    let sender = Member { id: sender, address: from };
    host.note_address(sender);
    send_later_addresses(from, configs, host, io);
    host.directory.send_news(from, reports.iter().map(|report| report.config), io);
    for report in reports {
        let id = report.config.id;
        let Some(hosted) = host.replicas.get_mut(&id) else { continue };
        if hosted.replica.config.has(sender.id) {
            mark!(
                io,
                "a leaver that has rebooted stays a member",
                hosted
                    .fellows
                    .get(sender.id)
                    .is_some_and(|it| it.wish == Wish::Leave && it.member.address < from)
            );
            hosted.fellows.note(sender, report);
        } else {
            hosted.fellows.has_nominee = true;
        }
        host.review(id);
    }
}

/// Answers configurations that have an old address for some member. Without this, members that have
/// rebooted together would each go on writing to the others' old addresses.
fn send_later_addresses(to: Address, sent: Vec<Config>, host: &Host, io: &mut Io) {
    let corrected = Vec::from_iter(sent.into_iter().filter_map(|mut sent| {
        let own = &host.replicas.get(&sent.id)?.replica.config;
        sent.absorb(own).then_some(sent)
    }));
    if !corrected.is_empty() {
        mark!(io, "a member is told the new addresses of its fellows");
        io.send(to, ShardMessage::Configs(corrected).into());
    }
}
