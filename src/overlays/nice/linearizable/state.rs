//! What a peer believes of its shards, and what the checks conclude from outside. No peer reads these.

use super::config::{Config, ConfigId, FEWEST_TO_SURVIVE_A_CRASH, Member, MemberId, majority};
use super::host::Host;
use super::replica::{Replica, State};
use super::shard::Shard;
use crate::PeerId;
use crate::overlays::common::checking::{Finding, ensure};
use crate::overlays::nice::lookup::Key;
use crate::overlays::nice::range::GlobalId;
use crate::overlays::nice::state::{CopyState, NiceState};
use crate::words::counted;
use serde::{Serialize, Serializer};
use std::collections::BTreeMap;
use std::sync::Arc;

#[derive(Clone, Debug)]
pub(crate) struct ShardsState {
    me: MemberId,
    replicas: Vec<Replica>,
    retired: Vec<ConfigId>,
}

impl ShardsState {
    pub(super) fn of(host: &Host) -> Self {
        let replicas = host.replicas.values().map(|hosted| hosted.replica.clone()).collect();
        Self { me: host.me.id, replicas, retired: host.retired.clone() }
    }
}

/// As a list of its replicas.
impl Serialize for ShardsState {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        #[derive(Serialize)]
        struct Shown {
            range: [String; 2],
            epoch: u32,
            members: Vec<PeerId>,
            state: &'static str,
        }
        to.collect_seq(self.replicas.iter().map(|Replica { config, state, .. }| {
            let range = config.id.shard.range();
            Shown {
                range: [range.low, range.high].map(|id| format!("{id:016x}")),
                epoch: config.id.epoch.0,
                members: config.members.iter().map(|member| member.address.peer()).collect(),
                state: state.into(),
            }
        }))
    }
}

/// The values in the shards that a peer serves. A copy's number is the peer's place among the members.
pub(super) fn copies(host: &Host) -> Vec<CopyState> {
    let copies = host.copies.of(Shard::ALL, None).filter_map(|(key, record)| {
        let place = host.serving(key)?.members.iter().position(|member| member.id == host.me.id)?;
        Some(CopyState {
            key: Arc::clone(&key.name),
            replica: place as u8,
            global: key.global,
            local: key.local.0,
            value: record.value.clone()?,
        })
    });
    copies.collect()
}

/// All that some peers know together.
struct Survey<'v> {
    peers: BTreeMap<MemberId, &'v ShardsState>,
    /// The configurations that no known one follows, by their lowest IDs. No two overlap.
    latest: BTreeMap<u64, Config>,
}

impl<'v> Survey<'v> {
    fn of(views: &'v [(PeerId, NiceState)]) -> Self {
        let states = views.iter().filter_map(|(_, view)| view.shards.as_ref());
        let peers = BTreeMap::from_iter(states.map(|state| (state.me, state)));
        let replicas = peers.values().flat_map(|peer| &peer.replicas);
        let mut known = Vec::from_iter(replicas.flat_map(|it| it.later.iter().chain([&it.config])));
        known.sort_by_key(|config| (std::cmp::Reverse(config.id.epoch), !config.is_established()));
        let mut latest = BTreeMap::<u64, Config>::new();
        for config in known {
            let shard = config.id.shard;
            let nearest = latest.range(..=shard.range().high).next_back();
            if nearest.is_none_or(|(_, later)| !later.id.shard.overlaps(shard)) {
                latest.insert(shard.range().low, config.clone());
            }
        }
        Self { peers, latest }
    }

    fn replica(&self, member: &Member, is_it: impl Fn(ConfigId) -> bool) -> Option<&Replica> {
        self.peers.get(&member.id)?.replicas.iter().find(|replica| is_it(replica.config.id))
    }

    /// Whether a majority of some members is left that could still take part in a configuration.
    fn has_majority(&self, members: &[Member], is_over: impl Fn(ConfigId) -> bool) -> bool {
        let left = members.iter().filter_map(|member| self.peers.get(&member.id));
        let left = left.filter(|peer| !peer.retired.iter().any(|past| is_over(*past)));
        left.count() >= majority(members.len())
    }

    /// Whether a configuration can serve, now or once its members have fetched the copies.
    fn is_within_reach(&self, config: &Config) -> bool {
        let (id, old) = (config.id, config.old_members());
        let has_copies = |members: &[Member], is_it: &dyn Fn(ConfigId) -> bool| {
            members
                .iter()
                .any(|member| self.replica(member, is_it).is_some_and(Replica::is_complete))
        };
        let can_fetch = || {
            self.has_majority(old, |past| id.succeeds(past))
                && has_copies(old, &|it| id.succeeds(it))
        };
        self.has_majority(&config.members, |past| past == id || past.follows(id))
            && (has_copies(&config.members, &|it| it == id) || can_fetch())
    }

    fn config_of(&self, id: GlobalId) -> Option<&Config> {
        let (_, config) = self.latest.range(..=id.0).next_back()?;
        config.id.shard.contains(id).then_some(config)
    }
}

/// Those of the keys whose shards have lost a majority for good.
pub(in crate::overlays::nice) fn out_of_reach(
    views: &[(PeerId, NiceState)],
    keys: &[Arc<str>],
) -> Vec<Arc<str>> {
    let survey = Survey::of(views);
    let is_within_reach = |key: &str| {
        survey.config_of(Key::ids_of(key).0).is_some_and(|config| survey.is_within_reach(config))
    };
    keys.iter().filter(|key| !is_within_reach(key)).cloned().collect()
}

/// Every shard that has a majority left is served by as many live peers as it should be, and no peer
/// keeps a replica that those shards have replaced.
pub(in crate::overlays::nice) fn check(views: &[(PeerId, NiceState)], replicas: u8) -> Finding {
    let survey = Survey::of(views);
    let size = views.len().min(replicas.into());
    let mut served = Vec::new();
    for config in survey.latest.values().filter(|config| survey.is_within_reach(config)) {
        let (id, low) = (config.id, config.id.shard.range().low);
        // In a network of two peers, a third member that has crashed is kept until another peer comes.
        let keeps_the_dead = size < config.members.len()
            && config.members.len() <= FEWEST_TO_SURVIVE_A_CRASH.min(replicas.into());
        let is_counted =
            |member: &&Member| !keeps_the_dead || survey.peers.contains_key(&member.id);
        let counted_members = Vec::from_iter(config.members.iter().filter(is_counted));
        for member in &counted_members {
            let peer = member.address.peer();
            let serves = survey.replica(member, |it| it == id).is_some_and(Replica::is_serving);
            ensure!(
                serves,
                "peer {peer} does not serve the shard from {low:016x}, of which it is a member"
            );
        }
        let members = counted_members.len();
        ensure!(members == size, "the shard from {low:016x} has {members} of {size} members");
        served.push(id.shard);
    }
    for (peer, state) in views.iter().filter_map(|(peer, view)| Some((peer, view.shards.as_ref()?)))
    {
        for Replica { config, state, .. } in &state.replicas {
            let (id, low) = (config.id, config.id.shard.range().low);
            let is_current =
                *state != State::Nominated && survey.latest.get(&low).is_some_and(|it| it.id == id);
            ensure!(
                is_current || !id.shard.is_covered_by(&served),
                "peer {peer} has not retired from epoch {} of the shard from {low:016x}",
                id.epoch.0
            );
        }
    }
    let share: f64 = served.iter().map(|shard| 1.0 / f64::from(shard.of_how_many())).sum();
    let shards = counted(served.len(), "shard");
    Ok(match share < 1.0 {
        true => format!(
            "{shards} served; {:.1}% of the key space has no majority among the live peers",
            100.0 * (1.0 - share)
        ),
        false => format!("{shards}, each served by {}", counted(size, "peer")),
    })
}
