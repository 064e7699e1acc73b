//! Heartbeats: every member tells every mate its whole view, so any lost message is made good.

use super::Membership;
use super::layer::Status;
use crate::Address;
use crate::overlays::nice::Io;
use crate::overlays::nice::message::Message;
use crate::overlays::nice::view::{Ancestors, ClusterId, SharedView, Stamp};
use nicecube_actors::engine::wire_size;
use serde::Serialize;
use std::sync::Arc;
use std::time::Duration;

#[derive(Serialize)]
pub(crate) struct Heartbeat {
    view: SharedView,
    report: Report,
    /// The view's layer and stamp, so that a receiver that agrees need not follow the pointer.
    #[serde(skip)]
    about: (usize, Stamp),
    #[serde(skip)]
    pub size: usize,
}

/// What a member says of itself.
#[derive(Clone, Copy, Serialize)]
pub(super) struct Report {
    radius_micros: Option<u32>,
    /// Of the views above its cluster.
    ancestors_digest: u32,
    pub child: Option<ChildSummary>,
}

/// The cluster that a member leads in the layer below.
#[derive(Clone, Copy, Serialize)]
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

pub(super) fn send(membership: &mut Membership, io: &mut Io) {
    for at in 0..membership.height() {
        let layer = &membership.layers[at];
        let report = Report {
            radius_micros: layer.radius(io).map(|radius| radius.as_micros() as u32),
            ancestors_digest: membership.digest_above(at),
            child: (at > 0).then(|| membership.child_summary(at)),
        };
        let size = layer.view.size() + wire_size(&report);
        let beat = Arc::new(Heartbeat {
            view: layer.view.clone(),
            report,
            about: (at, layer.stamp),
            size,
        });
        let (leads, mut ancestors) = (membership.leads(at), None);
        for mate in layer.mates.iter().filter(|mate| mate.status != Status::Leaving) {
            let behind = leads
                && mate
                    .report
                    .is_none_or(|theirs| theirs.ancestors_digest != report.ancestors_digest);
            let ancestors = behind.then(|| {
                Arc::clone(ancestors.get_or_insert_with(|| membership.ancestors_above(at)))
            });
            io.send_heartbeat(
                mate.address,
                Message::Heartbeat { beat: Arc::clone(&beat), ancestors },
            );
        }
    }
}

pub(super) fn receive(
    membership: &mut Membership,
    from: Address,
    beat: &Heartbeat,
    ancestors: Option<Ancestors>,
    io: &mut Io,
) {
    let (at, stamp) = beat.about;
    if ancestors.is_some() || membership.layers.get(at).is_none_or(|layer| layer.stamp != stamp) {
        membership.follow(&beat.view, ancestors, io);
    }
    if membership.is_leaving() {
        return io.send(from, Message::Leave);
    }
    let Some(mate) = membership.layers.get_mut(at).and_then(|layer| layer.mate_mut(from)) else {
        let notice = NotMember { layer: at, stamp, current: membership.view(at).cloned() };
        return io.send(from, Message::NotMember(Box::new(notice)));
    };
    mate.report = Some(beat.report);
    if mate.status == Status::NotMember && membership.layers[at].view.stamp == stamp {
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
        Some(theirs) => {
            io.count("false_evictions", 1);
            membership.leave_cluster(&theirs, io);
        }
        None => membership.mark(layer, from, Status::NotMember),
    }
}
