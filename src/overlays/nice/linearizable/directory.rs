//! How a request finds the members of its key's shard.
//!
//! Each shard's leader publishes its configuration to the clusters of the hierarchy that have the
//! shard's range, and to those a third and two thirds of the way round the key space. These three
//! *directories* are only hints. One that is out of date costs a retry, and is never believed over
//! a member's own word.
//!
//! Members that have lost touch publish too, and are answered with what the directory knows. That is
//! how they find each other's new addresses after a power cut.

use super::config::{Config, ConfigId, Known};
use super::host::{Host, Hosted};
use super::message::ShardMessage;
use super::register::Read;
use super::shard::Shard;
use crate::overlays::common::marks::mark;
use crate::overlays::nice::Io;
use crate::overlays::nice::lookup::{Key, Replica, Router, SequenceNumber};
use crate::overlays::nice::range::{GlobalId, Range};
use crate::{Address, Time};
use serde::Serialize;
use std::collections::{BTreeMap, BTreeSet};

const DIRECTORIES: u8 = 3;
/// Beyond this, the configuration that has gone unused for longest is forgotten.
const MOST_CONFIGS: usize = 256;
/// In one tick. Only a network that has shrunk leaves a peer leading more shards than this.
const MOST_PUBLISHED: usize = 8;

struct Entry {
    config: Config,
    used: Time,
}

/// The latest configurations that a peer has heard of, by their lowest IDs. No two overlap.
#[derive(Default)]
pub(super) struct Directory {
    entries: BTreeMap<u64, Entry>,
    /// Counts ticks, so that the directories and this peer's shards take turns.
    turn: usize,
    /// Who has been told of which configuration in this tick.
    told: BTreeSet<(Address, Known)>,
}

/// Asks a directory for a key's configuration.
#[derive(Clone, Serialize)]
pub(crate) struct Locate {
    pub sequence: SequenceNumber,
    pub key: Key,
    /// On a first try the directory passes the request's read on to the members, which saves the
    /// time of one hop. This says whether that read wants the value.
    pub read_value: Option<bool>,
}

impl Directory {
    pub fn find(&mut self, id: GlobalId, now: Time) -> Option<&Config> {
        let (_, entry) = self.entries.range_mut(..=id.0).next_back()?;
        entry.config.id.shard.contains(id).then(|| {
            entry.used = now;
            &entry.config
        })
    }

    /// Those that overlap a shard.
    pub fn within(&self, shard: Shard) -> impl Iterator<Item = &Config> {
        let downwards = self.entries.range(..=shard.range().high).rev().map(|(_, it)| &it.config);
        downwards.take_while(move |config| config.id.shard.overlaps(shard))
    }

    /// Tells a peer what it does not know about the keys of some configurations. It says each thing once
    /// in a tick, since the messages that call for it can pile up behind a fault by the thousand.
    pub fn send_news(&mut self, to: Address, about: impl IntoIterator<Item = Known>, io: &mut Io) {
        let news_to =
            |known: Known| self.within(known.id.shard).filter(move |it| it.is_news_to(known));
        let mut news = Vec::from_iter(about.into_iter().flat_map(news_to).cloned());
        let found = news.len();
        news.retain(|config| self.told.insert((to, config.known())));
        mark!(io, "news of a configuration is told once in a tick", news.len() < found);
        if !news.is_empty() {
            io.send(to, ShardMessage::Configs(news).into());
        }
    }

    pub fn insert(&mut self, config: &Config, now: Time) {
        let ConfigId { shard, .. } = config.id;
        let low = shard.range().low;
        if let Some(entry) = self.entries.get_mut(&low).filter(|it| it.config.id == config.id) {
            entry.config.absorb(config);
            entry.used = now;
            return;
        }
        if self.within(shard).any(|known| !config.id.follows(known.id)) {
            return;
        }
        self.entries.retain(|_, entry| !entry.config.id.shard.overlaps(shard));
        if self.entries.len() >= MOST_CONFIGS {
            let oldest =
                self.entries.iter().min_by_key(|(_, entry)| entry.used).map(|(low, _)| *low);
            self.entries.remove(&oldest.expect("it is full"));
        }
        self.entries.insert(low, Entry { config: config.clone(), used: now });
    }

    pub fn known_peers(&self) -> impl Iterator<Item = crate::Address> + '_ {
        self.entries
            .values()
            .flat_map(|entry| entry.config.members.iter().map(|member| member.address))
    }
}

/// The IDs at which a key's configuration is published.
pub(super) fn places(key: &Key) -> impl Iterator<Item = GlobalId> + use<> {
    let global = key.global;
    Replica::all(DIRECTORIES).map(move |directory| directory.at(global, DIRECTORIES))
}

pub(super) fn locate(asker: Address, locate: Locate, directory: &mut Directory, io: &mut Io) {
    let Locate { sequence, key, read_value } = locate;
    let config = directory.find(key.global, io.now()).cloned();
    let Some(wants_value) = read_value else {
        // A retry may have come by a way round a cut link.
        if config.is_some() {
            io.send_both_ways(asker, ShardMessage::Located { sequence, config }.into());
        }
        return;
    };
    io.send(asker, ShardMessage::Located { sequence, config: config.clone() }.into());
    let Some(config) = config else { return };
    for member in &config.members {
        let read = Read { asker, sequence, key: key.clone(), wants_value, epoch: config.id.epoch };
        io.send(member.address, ShardMessage::Read(read).into());
    }
}

/// Passes a publication on to this peer's cluster, and tells its sender what it did not know.
pub(super) fn published(
    sender: Address,
    about: Known,
    configs: &[Config],
    directory: &Directory,
    router: &Router,
    io: &mut Io,
) {
    let is_news = |known: &&Config| match configs.iter().find(|sent| sent.id == known.id) {
        Some(sent) => sent.clone().absorb(known),
        None => known.is_news_to(about),
    };
    let news = Vec::from_iter(directory.within(about.id.shard).filter(is_news).cloned());
    if !news.is_empty() {
        io.send(sender, ShardMessage::Configs(news).into());
    }
    let me = io.me();
    let mates = router.membership.view(0).into_iter().flat_map(|view| view.addresses());
    for mate in mates.filter(|mate| *mate != me) {
        io.send(mate, ShardMessage::Configs(configs.to_vec()).into());
    }
}

/// Each configuration goes to one directory in a tick, unless another member sees to it.
pub(super) fn publish_in_turn(host: &mut Host, router: &Router, io: &mut Io) {
    host.directory.turn += 1;
    host.directory.told.clear();
    let is_due = |hosted: &&Hosted| {
        let leader = hosted.fellows.leader(&hosted.replica, host.me.id, host.wish(hosted));
        leader.is_none_or(|leader| leader == host.me.id)
    };
    let due = Vec::from_iter(host.replicas.values().filter(is_due));
    let (turn, directories) = (host.directory.turn, usize::from(DIRECTORIES));
    let first = turn / directories * MOST_PUBLISHED % due.len().max(1);
    for hosted in due.iter().cycle().skip(first).take(due.len().min(MOST_PUBLISHED)) {
        publish(hosted, Replica((turn % directories) as u8), router, io);
    }
}

/// A configuration that has just been established goes to every directory at once.
pub(super) fn publish_if_new(id: ConfigId, host: &mut Host, router: &Router, io: &mut Io) {
    let hosted = &host.replicas[&id];
    let replica = &hosted.replica;
    if !hosted.is_published
        && replica.is_serving()
        && replica.config.is_established()
        && host.is_leader(hosted)
    {
        Replica::all(DIRECTORIES).for_each(|directory| publish(hosted, directory, router, io));
        host.replicas.entry(id).and_modify(|hosted| hosted.is_published = true);
    }
}

fn publish(Hosted { replica, .. }: &Hosted, directory: Replica, router: &Router, io: &mut Io) {
    let config = &replica.config;
    let configs =
        Vec::from_iter([config].into_iter().chain(replica.unestablished_successors()).cloned());
    let ranges: Vec<Range> = config.id.shard.range().shifted(directory.offset(DIRECTORIES));
    for range in ranges {
        // A peer in no cluster has several ways in to try, and goes by the number of the attempt.
        let attempt = if router.membership.height() == 0 { io.random() as u32 % 3 } else { 0 };
        let message = ShardMessage::Publish { about: config.known(), configs: configs.clone() };
        router.send_to_clusters(range, message.into(), attempt, io);
    }
}
