//! The replicas that one peer hosts: how they come, go and are saved.
//!
//! A handler that changes a replica marks it for review and for saving. Both happen before the peer
//! takes another input, and before any of the handler's messages leave.

use super::config::{Config, ConfigId, Member, MemberId};
use super::copies::Copies;
use super::directory::Directory;
use super::fetch::Fetching;
use super::message::ShardMessage;
use super::paxos::Acceptor;
use super::reconfiguration::Reconfiguration;
use super::replica::{Replica, Sealing, State};
use super::shard::Shard;
use super::status::{Fellows, Wish};
use crate::overlays::nice::hierarchy::Membership;
use crate::overlays::nice::lookup::Key;
use crate::overlays::nice::planted::{self, Bug};
use crate::overlays::nice::{Io, Nice};
use nicecube_actors::engine::mix;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

/// The names on the disk.
const IDENTITY: &str = "member";
const REPLICAS: &str = "replicas";
const RETIRED: &str = "retired";

/// A replica, with all about it that a reboot may forget.
pub(super) struct Hosted {
    pub replica: Replica,
    pub fellows: Fellows,
    pub fetching: Option<Fetching>,
    pub reconfiguration: Reconfiguration,
    /// Whether this peer has sent the configuration to every directory.
    pub is_published: bool,
    /// This peer has more than its share of replicas, and would give this one up.
    is_excess: bool,
}

pub(super) struct Host {
    pub settings: Arc<Nice>,
    pub me: Member,
    pub replicas: BTreeMap<ConfigId, Hosted>,
    /// The latest configurations that it has retired from. It takes no part in these or earlier ones.
    pub retired: Vec<ConfigId>,
    pub copies: Copies,
    pub directory: Directory,
    pub is_leaving: bool,
    to_review: BTreeSet<ConfigId>,
    /// The replicas that have changed state, which their fellows are to hear at once.
    to_announce: BTreeSet<ConfigId>,
    is_unsaved: bool,
}

impl Hosted {
    fn new(replica: Replica) -> Self {
        let (fellows, fetching, reconfiguration, is_published, is_excess) = Default::default();
        Self { replica, fellows, fetching, reconfiguration, is_published, is_excess }
    }
}

impl Host {
    /// With what an earlier life left on the disk.
    pub fn open(settings: Arc<Nice>, io: &mut Io) -> Self {
        let mut me = Member { id: MemberId(io.me()), address: io.me() };
        let (mut saved, mut retired) = (Vec::<Replica>::new(), Vec::new());
        if let Some(disk) = io.disk() {
            me.id = disk.get(IDENTITY).unwrap_or(me.id);
            disk.put(IDENTITY, &me.id);
            saved = disk.get(REPLICAS).unwrap_or_default();
            retired = disk.get(RETIRED).unwrap_or_default();
        }
        let replicas = saved.into_iter().map(|it| (it.config.id, Hosted::new(it))).collect();
        let (directory, is_leaving, to_review, to_announce, is_unsaved) = Default::default();
        let copies = Copies::open(io);
        let mut host = Self {
            settings,
            me,
            replicas,
            retired,
            copies,
            directory,
            is_leaving,
            to_review,
            to_announce,
            is_unsaved,
        };
        host.note_address(me);
        host
    }

    /// Makes the network's first configuration, unless it has done so already.
    pub fn found(&mut self, io: &Io) {
        let config = Config::first(self.me);
        if self.may_join(config.id) {
            self.add(config, State::Serving(Acceptor::default()), io);
        }
    }

    /// Takes note of a configuration, however this peer has heard of it.
    pub fn learn(&mut self, config: &Config, io: &Io) {
        for config in std::iter::once(config).chain(&config.twin()) {
            self.directory.insert(config, io.now());
            let sealing = self.sealing();
            for (id, hosted) in &mut self.replicas {
                if hosted.replica.learn(config, sealing) {
                    self.to_review.insert(*id);
                    self.is_unsaved = true;
                }
            }
            if config.has(self.me.id) && self.may_join(config.id) {
                self.add(config.clone(), State::Fetching, io);
            }
        }
    }

    /// Whether it has never had a part in a configuration, nor retired from a later one.
    pub fn may_join(&self, id: ConfigId) -> bool {
        !self.replicas.contains_key(&id)
            && !self.retired.iter().any(|past| *past == id || past.follows(id))
    }

    pub fn add(&mut self, mut config: Config, state: State, io: &Io) {
        assert!(self.may_join(config.id), "a member that has voted may not start afresh");
        config.note_address(self.me);
        self.directory.insert(&config, io.now());
        let (id, mut replica) = (config.id, Replica::new(config, state));
        for known in self.directory.within(id.shard) {
            replica.learn(known, self.sealing());
        }
        self.replicas.insert(id, Hosted::new(replica));
        self.changed(id);
    }

    fn sealing(&self) -> Sealing {
        if planted::is(&self.settings, Bug::NoSeal) { Sealing::Never } else { Sealing::OnNews }
    }

    /// A member has spoken from this address.
    pub fn note_address(&mut self, member: Member) {
        for Hosted { replica, .. } in self.replicas.values_mut() {
            for config in std::iter::once(&mut replica.config).chain(&mut replica.later) {
                self.is_unsaved |= config.note_address(member);
            }
        }
    }

    /// The configuration in which this peer answers for a key.
    pub fn serving(&self, key: &Key) -> Option<&Config> {
        let mut replicas = self.replicas.values().map(|hosted| &hosted.replica);
        let replica =
            replicas.find(|it| it.is_serving() && it.config.id.shard.contains(key.global));
        replica.map(|replica| &replica.config)
    }

    /// Whether it has the copies of the configuration just before this one.
    pub fn has_predecessor_of(&self, next: ConfigId) -> bool {
        self.replicas.iter().any(|(id, hosted)| next.succeeds(*id) && hosted.replica.is_complete())
    }

    pub fn wish(&self, hosted: &Hosted) -> Wish {
        match (self.is_leaving, hosted.is_excess) {
            (true, _) => Wish::Leave,
            (false, true) => Wish::Relief,
            (false, false) => Wish::Stay,
        }
    }

    /// The member that sees to a configuration, as far as this peer can tell.
    pub fn is_leader(&self, hosted: &Hosted) -> bool {
        hosted.fellows.leader(&hosted.replica, self.me.id, self.wish(hosted)) == Some(self.me.id)
    }

    /// The replicas that count towards this peer's load.
    fn current(&self) -> impl Iterator<Item = ConfigId> {
        self.replicas.iter().filter(|(_, it)| it.replica.later.is_empty()).map(|(id, _)| *id)
    }

    /// The most replicas that a peer need host: one more than the mean, rounded up, if all shards
    /// were as small as this one.
    fn fair_load(&self, shard: Shard, membership: &Membership) -> usize {
        let shards = self.current().map(|id| id.shard).chain([shard]).map(Shard::of_how_many).max();
        let replicas = shards.unwrap_or(1) as usize * usize::from(self.settings.replicas);
        replicas.div_ceil(membership.population().unwrap_or(1)) + 1
    }

    pub fn has_room_for(&self, shard: Shard, membership: &Membership) -> bool {
        self.current().count() < self.fair_load(shard, membership)
    }

    pub fn tick(&mut self, membership: &Membership, io: &Io) {
        // Each peer gives up other shards than its fellows do, so that all can be relieved at once.
        let mut current = Vec::from_iter(self.current());
        current.sort_by_key(|id| mix(id.shard.range().middle().0 ^ mix(self.me.id.0.to_bits())));
        let excess = current.get(self.fair_load(Shard::ALL, membership)..).unwrap_or_default();
        for (id, hosted) in &mut self.replicas {
            hosted.is_excess = excess.contains(id);
            hosted.fellows.tick();
            hosted.reconfiguration.tick();
            for config in std::iter::once(&hosted.replica.config).chain(&hosted.replica.later) {
                self.directory.insert(config, io.now());
            }
        }
        self.review_all();
    }

    /// Once a majority has the copies, tells the members before that they may retire.
    pub fn establish(&mut self, id: ConfigId, io: &mut Io) {
        let Some(Hosted { replica, fellows, .. }) = self.replicas.get(&id) else { return };
        let config = &replica.config;
        if config.is_established()
            || fellows.complete() + usize::from(replica.is_complete()) < config.majority()
        {
            return;
        }
        let established = Config { origin: None, ..config.clone() };
        for old in config.old_members().iter().filter(|old| !config.has(old.id)) {
            io.send(old.address, ShardMessage::Configs(vec![established.clone()]).into());
        }
        self.learn(&established, io);
    }

    /// Returns whether the replica is gone.
    pub fn retire_if_superseded(&mut self, id: ConfigId, io: &mut Io) -> bool {
        if self.replicas.get(&id).is_some_and(|hosted| hosted.replica.is_superseded()) {
            self.replicas.remove(&id);
            self.retired.retain(|past| !id.follows(*past));
            self.retired.push(id);
            self.is_unsaved = true;
            let held = self.replicas.iter().filter(|(_, it)| it.replica.state != State::Nominated);
            self.copies.keep_only(&Vec::from_iter(held.map(|(id, _)| id.shard)), io);
        }
        !self.replicas.contains_key(&id)
    }

    /// A replica has taken on another state.
    pub fn changed(&mut self, id: ConfigId) {
        self.to_announce.insert(id);
        self.review(id);
        self.must_save();
    }

    pub fn must_save(&mut self) {
        self.is_unsaved = true;
    }

    pub fn review(&mut self, id: ConfigId) {
        self.to_review.insert(id);
    }

    pub fn review_all(&mut self) {
        self.to_review.extend(self.replicas.keys());
    }

    pub fn next_to_review(&mut self) -> Option<ConfigId> {
        self.to_review.pop_first()
    }

    /// Writes the replicas to the disk, and returns those that are to be announced.
    pub fn save(&mut self, io: &mut Io) -> BTreeSet<ConfigId> {
        if std::mem::take(&mut self.is_unsaved)
            && let Some(disk) = io.disk()
        {
            disk.put(REPLICAS, &Vec::from_iter(self.replicas.values().map(|it| &it.replica)));
            disk.put(RETIRED, &self.retired);
        }
        std::mem::take(&mut self.to_announce)
    }
}
