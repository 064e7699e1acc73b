//! Heartbeats: every member tells every mate its whole view, so any lost message is made good.

use super::Standing;
use super::layer::Presence;
use crate::Address;
use crate::overlays::nice::Io;
use crate::overlays::nice::message::Message;
use crate::overlays::nice::view::{ClusterId, Lineage, Shared, Stamp};
use nicecube_actors::engine::wire_size;
use serde::Serialize;
use std::sync::Arc;
use std::time::Duration;

#[derive(Serialize)]
pub(crate) struct Beat {
    view: Shared,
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
    /// A digest of its lineage.
    lineage: u32,
    pub below: Option<Below>,
}

/// The cluster that a member leads in the layer below.
#[derive(Clone, Copy, Serialize)]
pub(super) struct Below {
    pub cluster: ClusterId,
    pub peers: u32,
    pub deputies: Option<[Address; 2]>,
}

impl Report {
    /// The round trip to its furthest mate.
    pub fn radius(self) -> Option<Duration> {
        self.radius_micros.map(|micros| Duration::from_micros(micros.into()))
    }
}

pub(super) fn send(standing: &mut Standing, io: &mut Io) {
    for at in 0..standing.height() {
        let layer = &standing.layers[at];
        let report = Report {
            radius_micros: layer.radius(io).map(|radius| radius.as_micros() as u32),
            lineage: standing.digest_above(at),
            below: (at > 0).then(|| standing.below(at)),
        };
        let size = layer.view.size() + wire_size(&report);
        let beat =
            Arc::new(Beat { view: layer.view.clone(), report, about: (at, layer.stamp), size });
        let (leads, mut lineage) = (standing.leads(at), None);
        for mate in layer.mates.iter().filter(|mate| mate.presence != Presence::Leaving) {
            let behind = leads && mate.report.is_none_or(|theirs| theirs.lineage != report.lineage);
            let lineage = behind
                .then(|| Arc::clone(lineage.get_or_insert_with(|| standing.lineage_above(at))));
            io.beat(mate.address, Message::Heartbeat(Arc::clone(&beat), lineage));
        }
    }
}

pub(super) fn receive(
    standing: &mut Standing,
    from: Address,
    beat: &Beat,
    lineage: Option<Lineage>,
    io: &mut Io,
) {
    let (at, stamp) = beat.about;
    if lineage.is_some() || standing.layers.get(at).is_none_or(|layer| layer.stamp != stamp) {
        standing.offer(&beat.view, lineage, io);
    }
    if standing.is_leaving() {
        return io.send(from, Message::Farewell);
    }
    let Some(mate) = standing.layers.get_mut(at).and_then(|layer| layer.mate_mut(from)) else {
        return io.send(from, Message::Gone(Box::new((at, stamp, standing.view(at).cloned()))));
    };
    mate.report = Some(beat.report);
    if mate.presence == Presence::Gone && standing.layers[at].view.stamp == stamp {
        standing.mark(at, from, Presence::Here);
    }
}

/// A notice names the view that it answers, so an old one cannot evict a peer that has come back.
pub(super) fn gone(
    standing: &mut Standing,
    from: Address,
    (layer, about, theirs): (usize, Stamp, Option<Shared>),
    io: &mut Io,
) {
    let Some(own) = standing.view(layer).filter(|own| own.stamp == about) else { return };
    // One peer that was cut off and wrote the rest out of its view does not evict them.
    let evicts = |theirs: &Shared| {
        theirs.cluster == own.cluster
            && theirs.stamp > own.stamp
            && 2 * theirs.members.len() >= own.members.len()
            && theirs.member(io.me()).is_none()
    };
    match theirs.filter(evicts) {
        Some(theirs) => {
            io.count("false_evictions", 1);
            standing.step_out(&theirs, io);
        }
        None => standing.mark(layer, from, Presence::Gone),
    }
}
