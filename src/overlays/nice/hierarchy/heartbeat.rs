//! Heartbeats: every member tells its mates which view it follows, and sends the whole of it to
//! one that follows another. So any lost message is made good.

use super::Membership;
use super::ancestry::{AncestorNews, Digest};
use super::layer::Status;
use super::publish::send_view;
use crate::Address;
use crate::overlays::common::link::Pace;
use crate::overlays::common::transport::FRAGMENT_BYTES;
use crate::overlays::nice::Io;
use crate::overlays::nice::message::Message;
use crate::overlays::nice::view::{ClusterId, SharedView, Stamp};
use nicecube_actors::engine::wire_size;
use serde::Serialize;
use std::sync::Arc;
use std::time::Duration;

#[derive(Serialize)]
pub(crate) struct Heartbeat {
    pub(super) layer: usize,
    report: Report,
    child: Option<ChildSummary>,
    #[serde(skip)]
    pub size: usize,
}

/// For a mate that is behind. Only a leader sends ancestors.
#[derive(Clone, Serialize)]
pub(crate) struct News {
    view: Option<SharedView>,
    ancestors: Option<AncestorNews>,
}

/// What a member says of itself.
#[derive(Clone, Copy, Serialize)]
pub(super) struct Report {
    /// Of the view that it follows.
    stamp: Stamp,
    radius_micros: Option<u32>,
    /// Of the views above its cluster.
    pub ancestors: Option<Digest>,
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
    /// The round trip to its furthest mate.
    pub fn radius(self) -> Option<Duration> {
        self.radius_micros.map(|micros| Duration::from_micros(micros.into()))
    }
}

impl News {
    pub fn size(&self) -> usize {
        let view = self.view.as_ref().map_or(0, SharedView::size);
        2 + view + self.ancestors.as_ref().map_or(0, AncestorNews::size)
    }
}

/// Heartbeats bypass the transport's window, so those of one tick carry no more news than this. A leader
/// of several layers would otherwise overflow a thin link, and always lose the same last heartbeats.
const NEWS_IN_A_TICK: usize = 2 * FRAGMENT_BYTES;

pub(super) fn send(membership: &mut Membership, io: &mut Io) {
    let (mut room, mut left_over) = (NEWS_IN_A_TICK, Vec::new());
    for (at, layer) in membership.layers.iter().enumerate() {
        let digest = membership.digest_above(at);
        let report = Report {
            stamp: layer.stamp,
            radius_micros: layer.radius(io).map(|radius| radius.as_micros() as u32),
            ancestors: membership.ancestry.is_sure().then_some(digest),
        };
        let child = (at > 0).then(|| membership.child_summary(at));
        let beat =
            Arc::new(Heartbeat { layer: at, report, child, size: wire_size(&(at, report, child)) });
        let leads = membership.leads(at);

        for mate in layer.mates.iter().filter(|mate| mate.status != Status::Leaving) {
            // The others leave a new view to its leader, until they hear that it has not arrived.
            let has_view = mate.status == Status::Active
                && mate
                    .report
                    .is_some_and(|theirs| theirs.stamp == layer.stamp || !leads && !mate.is_behind);
            let view = (!has_view).then(|| layer.view.clone());
            let ancestors = (leads && mate.ancestors() != Some(digest))
                .then(|| AncestorNews::of(&membership.ancestors_above(at), mate.ancestors()));
            let mut news =
                (view.is_some() || ancestors.is_some()).then(|| Box::new(News { view, ancestors }));

            match news.take_if(|news| news.size() > room) {
                Some(news) => left_over.push((mate.address, layer.view.clone(), news.ancestors)),
                None => room = room.saturating_sub(news.as_deref().map_or(0, News::size)),
            }

            io.send_heartbeat(mate.address, Pace::EveryTick, |_| Message::Heartbeat {
                beat: Arc::clone(&beat),
                news,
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
    beat: &Heartbeat,
    news: Option<&News>,
    io: &mut Io,
) {
    let (at, stamp) = (beat.layer, beat.report.stamp);
    if let Some(News { view, ancestors }) = news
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
    (mate.report, mate.is_behind) = (Some(beat.report), is_behind);
    if mate.child.as_deref() != beat.child.as_ref() {
        mate.child = beat.child.map(Box::new);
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
