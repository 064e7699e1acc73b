//! Heartbeats: every member tells its mates which view it follows, and sends the whole of it to
//! one that follows another. So any lost message is made good.
//!
//! A leader and each of its members exchange a heartbeat in every tick, since it is the leader that
//! evicts a member and a member that succeeds the leader. Two other members need each other's
//! heartbeats mainly to find out early that a holder of copies has died. So a peer that holds none
//! lets those links [rest](crate::overlays::common::link), and its leader is its only watcher.
//!
//! Resting has a price: a member that dies together with its leader is noticed one heartbeat later. The top
//! cluster does not pay it. Every peer depends on that cluster, and there is only one in which to save messages.

use super::Membership;
use super::ancestry::{AncestorNews, Digest};
use super::layer::Status;
use super::publish::send_view;
use crate::Address;
use crate::overlays::common::link::Pace;
use crate::overlays::nice::Io;
use crate::overlays::nice::message::Message;
use crate::overlays::nice::view::{ClusterId, SharedView, Stamp};
use nicecube_actors::engine::wire_size;
use serde::Serialize;
use std::num::NonZeroU32;
use std::sync::Arc;
use std::time::Duration;

/// Which of its mates a peer sends a heartbeat in every tick.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Watchers {
    AllMates,
    LeaderAlone,
}

/// What a member says of itself in every heartbeat. It lies in the message itself, so most heartbeats
/// allocate nothing.
#[derive(Clone, Copy, Serialize)]
pub(crate) struct Report {
    pub(super) layer: u8,
    /// Of the view that it follows.
    stamp: Stamp,
    radius_micros: Option<NonZeroU32>,
    /// Of the views above its cluster.
    ancestors: Digest,
    /// False if it has failed to put those views together, and is to be sent them all.
    is_sure_of_ancestors: bool,
    #[serde(skip)]
    size: u8,
}

/// What only some heartbeats carry.
#[derive(Serialize)]
pub(crate) struct News {
    /// In every heartbeat above layer 0.
    child: Option<ChildSummary>,
    /// For a mate that is behind.
    view: Option<SharedView>,
    /// The same, from a leader.
    ancestors: Option<AncestorNews>,
    #[serde(skip)]
    size: usize,
}

/// The cluster that a member leads in the layer below.
#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
pub(super) struct ChildSummary {
    pub cluster: ClusterId,
    pub peers: u32,
    pub backups: Option<[Address; 2]>,
}

/// The sender is not in the view with this layer and stamp.
#[derive(Clone, Serialize)]
pub(crate) struct NotMember {
    pub layer: usize,
    pub stamp: Stamp,
    /// The view that it follows in that layer instead.
    pub current: Option<SharedView>,
}

impl Report {
    fn of(membership: &Membership, at: usize, io: &Io) -> Self {
        let layer = &membership.layers[at];
        let micros = |radius: Duration| NonZeroU32::new((radius.as_micros() as u32).max(1));
        let report = Self {
            layer: at as u8,
            stamp: layer.stamp,
            radius_micros: layer.radius(io).and_then(micros),
            ancestors: membership.digest_above(at),
            is_sure_of_ancestors: membership.ancestry.is_sure(),
            size: 0,
        };
        Self { size: wire_size(&report) as u8, ..report }
    }

    /// The round trip to its furthest mate.
    pub(super) fn radius(self) -> Option<Duration> {
        self.radius_micros.map(|micros| Duration::from_micros(micros.get().into()))
    }

    pub(super) fn ancestors(self) -> Option<Digest> {
        self.is_sure_of_ancestors.then_some(self.ancestors)
    }

    pub fn size(&self) -> usize {
        self.size.into()
    }
}

impl News {
    fn new(
        child: Option<ChildSummary>,
        view: Option<SharedView>,
        ancestors: Option<AncestorNews>,
    ) -> Arc<Self> {
        // The two lone bytes are for the options.
        let size = wire_size(&child)
            + 2
            + view.as_ref().map_or(0, SharedView::size)
            + ancestors.as_ref().map_or(0, AncestorNews::size);
        Arc::new(Self { child, view, ancestors, size })
    }

    pub fn size(&self) -> usize {
        self.size
    }
}

pub(super) fn send(membership: &mut Membership, watchers: Watchers, io: &mut Io) {
    // Heartbeats bypass the transport's window, so their news is limited here. A leader of several layers
    // would otherwise overflow a thin link, and always lose the same last heartbeats.
    let mut room = io.transport().safe_burst();
    let mut left_over = Vec::new();
    for (at, layer) in membership.layers.iter().enumerate() {
        let (report, leads) = (Report::of(membership, at, io), membership.leads(at));
        let is_top = at + 1 == membership.height() && membership.ancestry.views().is_empty();
        let child = (at > 0).then(|| membership.child_summary(at));
        let usual_news = child.map(|child| News::new(Some(child), None, None));

        for mate in layer.mates.iter().filter(|mate| mate.status != Status::Leaving) {
            // The others leave a new view to its leader, until they hear that it has not arrived.
            let has_view = mate.status == Status::Active
                && mate
                    .report
                    .is_some_and(|theirs| theirs.stamp == layer.stamp || !leads && !mate.is_behind);
            let view = (!has_view).then(|| layer.view.clone());
            let ancestors = (leads && mate.ancestors() != Some(report.ancestors))
                .then(|| AncestorNews::of(&membership.ancestors_above(at), mate.ancestors()));
            let is_up_to_date = view.is_none() && ancestors.is_none();
            let mut news = (!is_up_to_date).then(|| News::new(child, view, ancestors));
            match news.take_if(|news| news.size() > room) {
                Some(news) => {
                    left_over.push((mate.address, layer.view.clone(), news.ancestors.clone()))
                }
                None => room -= news.as_deref().map_or(0, News::size),
            }

            let may_rest = watchers == Watchers::LeaderAlone
                && !is_top
                && is_up_to_date
                && layer.is_left_to_the_leader(mate.address, io);
            let pace = if may_rest { Pace::MayRest { news: 0 } } else { Pace::EveryTick };
            io.send_heartbeat(mate.address, pace, |_| Message::Heartbeat {
                report,
                news: news.or_else(|| usual_news.clone()),
            });
        }
    }
    for (to, view, ancestors) in left_over {
        send_view(to, view, ancestors, io);
    }
    for mate in membership.layers.iter_mut().flat_map(|layer| &mut layer.mates) {
        mate.is_behind = false;
    }
}

pub(super) fn receive(
    membership: &mut Membership,
    from: Address,
    report: Report,
    news: Option<&News>,
    io: &mut Io,
) {
    let (at, stamp) = (usize::from(report.layer), report.stamp);
    if let Some(News { view, ancestors, .. }) = news
        && (view.is_some() || ancestors.is_some())
        && let Some(view) = view.as_ref().or(membership.view(at).filter(|own| own.stamp == stamp))
    {
        membership.follow(&view.clone(), ancestors.as_ref(), io);
    }
    if membership.is_leaving() {
        return io.send(from, Message::Leave);
    }
    let is_behind = membership.layers.get(at).is_some_and(|layer| stamp < layer.stamp);
    let Some(mate) = membership.layers.get_mut(at).and_then(|layer| layer.mate_mut(from)) else {
        let notice = NotMember { layer: at, stamp, current: membership.view(at).cloned() };
        return io.send(from, Message::NotMember(Box::new(notice)));
    };
    (mate.report, mate.is_behind) = (Some(report), is_behind);
    let child = news.and_then(|news| news.child);
    if mate.child.as_deref() != child.as_ref() {
        mate.child = child.map(Box::new);
    }
    if mate.status == Status::NotMember && membership.layers[at].stamp == stamp {
        membership.mark(at, from, Status::Active);
    }
}

/// A notice names the view that it answers, so an old one cannot evict a peer that has come back.
pub(super) fn not_member(
    membership: &mut Membership,
    from: Address,
    NotMember { layer, stamp, current }: NotMember,
    io: &mut Io,
) {
    let Some(own) = membership.view(layer).filter(|own| own.stamp == stamp) else { return };
    // One peer that was cut off and wrote the rest out of its view does not evict them.
    let evicts = |theirs: &SharedView| {
        theirs.cluster == own.cluster
            && theirs.stamp > own.stamp
            && 2 * theirs.members.len() >= own.members.len()
            && theirs.member(io.me()).is_none()
    };
    match current.filter(evicts) {
        Some(theirs) => membership.leave_cluster(&theirs, io),
        None => membership.mark(layer, from, Status::NotMember),
    }
}
