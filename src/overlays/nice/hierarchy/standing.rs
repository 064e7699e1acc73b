//! Where a peer stands: the clusters that it is in, and those above them.

use super::layer::{Layer, Presence};
use crate::Address;
use crate::overlays::nice::message::Message;
use crate::overlays::nice::range::Range;
use crate::overlays::nice::view::{Lineage, Member, Shared, Stamp, View};
use crate::overlays::nice::{Io, Nice};
use nicecube_actors::engine::mix;
use smallvec::SmallVec;
use std::sync::Arc;
use std::time::Duration;

const MOST_DOORS: usize = 256;

/// A peer is in layer `n + 1` only while it leads its cluster in layer `n`.
pub(crate) struct Standing {
    pub(super) layers: SmallVec<[Layer; 1]>,
    changed: bool,
    me: Address,
    /// The clusters above the highest of `layers`, as last heard of.
    lineage: Lineage,
    lineage_digest: u32,
    settings: Arc<Nice>,
    /// Ways back in, while the peer is in no cluster.
    doors: Vec<Address>,
    leaving: bool,
    /// The last mates to go fell silent, so they may be alive behind a partition.
    bereaved: bool,
    bereft: Vec<Range>,
    lost: Vec<Address>,
}

impl Standing {
    pub(super) fn new(settings: Arc<Nice>, me: Address, doors: Vec<Address>) -> Self {
        Self {
            layers: SmallVec::new(),
            changed: true,
            me,
            lineage: [].into(),
            lineage_digest: 0,
            settings,
            doors,
            leaving: false,
            bereaved: false,
            bereft: Vec::new(),
            lost: Vec::new(),
        }
    }

    pub fn settings(&self) -> &Nice {
        &self.settings
    }

    /// The number of layers that this peer is in.
    pub fn height(&self) -> usize {
        self.layers.len()
    }

    pub fn view(&self, layer: usize) -> Option<&Shared> {
        self.layers.get(layer).map(|layer| &layer.view)
    }

    pub fn own_views(&self) -> impl DoubleEndedIterator<Item = &Shared> + Clone {
        self.layers.iter().map(|layer| &layer.view)
    }

    /// Its own clusters from layer 0 up, then their ancestors.
    pub fn views(&self) -> impl DoubleEndedIterator<Item = &Shared> + Clone {
        self.own_views().chain(self.lineage.iter())
    }

    /// A random member of this peer's layer-0 cluster.
    pub fn any_mate(&self, random: u64) -> Option<Address> {
        let mates = &self.layers.first()?.mates;
        Some(mates.get(random as usize % (mates.len() + 1)).map_or(self.me, |mate| mate.address))
    }

    pub fn doors(&self) -> &[Address] {
        &self.doors
    }

    /// Remembers a way in, while this peer is in no cluster.
    pub(super) fn add_door(&mut self, door: Address) {
        if self.height() == 0 && door != self.me && !self.doors.contains(&door) {
            self.doors.truncate(MOST_DOORS - 1);
            self.doors.insert(0, door);
        }
    }

    pub fn is_leaving(&self) -> bool {
        self.leaving
    }

    /// Whether a peer that some view names is known to be gone or silent.
    pub fn is_doubtful(&self, layer: usize, peer: Address, io: &Io) -> bool {
        self.layers.get(layer).is_some_and(|layer| layer.is_doubtful(peer, io))
    }

    /// False for a peer that hears nobody, unless all the others said that they were leaving.
    pub fn is_in_touch(&self, io: &Io) -> bool {
        io.watch().hears_anyone() || io.watch().is_empty() && !self.bereaved
    }

    pub fn known_peers(&self) -> usize {
        self.views().flat_map(|view| &view.members).flat_map(Member::doors).count()
    }

    /// Changes whenever a view above `layer` does.
    pub fn digest_above(&self, layer: usize) -> u32 {
        digest(self.own_views().skip(layer + 1)) ^ self.lineage_digest
    }

    pub(super) fn set_lineage(&mut self, lineage: Lineage) {
        (self.lineage_digest, self.lineage) = (digest(lineage.iter()), lineage);
    }

    pub(super) fn lineage_above(&self, layer: usize) -> Lineage {
        if layer + 1 == self.height() {
            Arc::clone(&self.lineage)
        } else {
            self.views().skip(layer + 1).cloned().collect()
        }
    }

    pub(super) fn leads(&self, layer: usize) -> bool {
        self.view(layer).is_some_and(|view| view.leader == self.me)
    }

    /// Whether this peer leads the cluster that has all keys and nothing above it.
    pub(super) fn is_top(&self, layer: usize) -> bool {
        self.leads(layer)
            && layer + 1 == self.height()
            && self.lineage.is_empty()
            && self.layers[layer].view.range == Range::ALL
    }

    /// The range that the layer above has given to the cluster that this peer leads.
    pub(super) fn assigned(&self, layer: usize) -> Option<Range> {
        let seat = self.view(layer + 1)?.member(self.me)?;
        (seat.cluster == self.layers[layer].view.cluster).then_some(seat.range)
    }

    pub(super) fn is_seated(&self, layer: usize) -> bool {
        self.assigned(layer).is_some() || self.is_top(layer)
    }

    /// A copy of a view to edit, with the latest counts and deputies of its seats.
    pub(super) fn draft(&self, layer: usize) -> View {
        let mut draft = View::clone(&self.layers[layer].view);
        if self.is_seated(layer) {
            draft.birth = None;
        }
        for seat in draft.members.iter_mut().filter(|_| layer > 0) {
            let below = match self.layers[layer].mate(seat.address) {
                Some(mate) => mate.report.and_then(|report| report.below),
                None => Some(self.below(layer)),
            };
            if let Some(below) = below.filter(|below| below.cluster == seat.cluster) {
                (seat.peers, seat.deputies) = (below.peers, below.deputies);
            }
        }
        draft
    }

    /// What this peer has to say in `layer` about the cluster that it leads below.
    pub(super) fn below(&self, layer: usize) -> super::heartbeat::Below {
        let Member { cluster, peers, deputies, .. } = self.draft(layer - 1).seat();
        super::heartbeat::Below { cluster, peers, deputies }
    }

    /// Follows a view from another peer, if it lists this one and is the newest.
    pub(super) fn offer(&mut self, view: &Shared, lineage: Option<Lineage>, io: &mut Io) {
        let layer = view.layer;
        let current = self.view(layer).map(|own| own.stamp);
        // Two peers that were evicted together would otherwise let each other back in for ever.
        let is_superseded = || {
            self.lineage.iter().any(|known| {
                known.cluster == view.cluster
                    && known.stamp > view.stamp
                    && known.member(self.me).is_none()
            })
        };
        let eligible = !self.leaving
            && (layer == 0 || self.leads(layer - 1))
            && (current.is_some() || !is_superseded());
        let is_new = eligible && current < Some(view.stamp) && view.member(self.me).is_some();
        if is_new {
            self.bereaved = false;
            self.install(view.clone(), io);
        }
        let is_news = is_new || current == Some(view.stamp) && !self.leads(layer);
        if let Some(lineage) = lineage.filter(|_| is_news && layer + 1 == self.height()) {
            self.set_lineage(lineage);
        }
    }

    /// Stamps a view as this peer's newest, and makes sure that its leader is a member.
    pub(super) fn seal(&self, mut view: View, io: &Io) -> Shared {
        if view.member(view.leader).is_none() {
            let central = self.layers.get(view.layer).and_then(|own| own.most_central(&view, io));
            view.leader = central.map_or(view.members[0].address, |(mate, _)| mate);
        }
        tracing::debug!("writes {view}");
        let at = io.now().max(view.stamp.at + Duration::from_nanos(1));
        Shared::new(View { stamp: Stamp { at, by: self.me }, ..view })
    }

    /// Makes an edited view the cluster's, and tells its members.
    pub(super) fn publish(&mut self, view: View, io: &mut Io) {
        self.publish_all(&[self.seal(view, io)], io);
    }

    /// Publishes views of one layer. This peer is in the first of them, or else in none.
    pub(super) fn publish_all(&mut self, views: &[Shared], io: &mut Io) {
        let (own, layer) = (&views[0], views[0].layer);
        let heir = (own.leader != self.me).then_some(own.leader);
        let upper = if heir.is_some() { self.vacate(layer + 1, heir, io) } else { Vec::new() };
        let lineage = self.lineage_above(layer.min(self.height().saturating_sub(1)));
        let lineage = above(&lineage, layer);
        // Lower layers first: an heir can take a seat only once it knows that it leads.
        for view in views {
            self.announce(view, &lineage, io);
        }
        self.announce_upper(&upper, io);
        if own.member(self.me).is_some() {
            self.install(own.clone(), io);
        } else {
            self.step_out(own, io);
        }
    }

    /// Leaves a cluster whose view now lacks this peer.
    pub(super) fn step_out(&mut self, view: &Shared, io: &mut Io) {
        let upper = self.vacate(view.layer + 1, Some(view.leader), io);
        self.announce_upper(&upper, io);
        self.layers[view.layer].view = view.clone();
        self.drop_layers(view.layer);
    }

    /// Hands over whatever this peer leads, and leaves all its clusters.
    pub(super) fn resign(&mut self, io: &mut Io) {
        let views = self.vacate(0, None, io);
        self.announce_upper(&views, io);
    }

    pub(super) fn leave(&mut self, io: &mut Io) {
        let mates = self.mates();
        self.leaving = true;
        self.changed = true;
        self.resign(io);
        mates.into_iter().for_each(|mate| io.send_reliably(mate, Message::Farewell));
    }

    /// Drops a top cluster that has shrunk to this peer alone.
    pub(super) fn drop_top_layer(&mut self) {
        self.layers.pop();
        self.changed = true;
    }

    /// Gives up the seats from `layer` up, each to the heir of the layer below. Returns new views
    /// for the clusters that this peer led.
    fn vacate(&mut self, layer: usize, mut heir: Option<Address>, io: &mut Io) -> Vec<Shared> {
        let mut views = Vec::new();
        for at in layer..self.height() {
            let own = &self.layers[at].view;
            if own.leader != self.me {
                io.send(own.leader, Message::Gone(Box::new((at, own.stamp, None))));
                break;
            }
            let mut view = self.draft(at);
            let seat = view.members.iter().position(|member| member.address == self.me);
            match (seat, heir.filter(|heir| view.member(*heir).is_none())) {
                (Some(seat), Some(heir)) => view.members[seat].address = heir,
                _ => view.remove_address(self.me),
            }
            let central = self.layers[at].most_central(&view, io).map(|(mate, _)| mate);
            view.leader = central.or(heir).unwrap_or(self.me);
            heir = None;
            if !view.members.is_empty() {
                let view = self.seal(view, io);
                io.count("leader_changes", 1);
                heir = Some(view.leader);
                views.push(view);
            }
        }
        for view in &views {
            self.layers[view.layer].view = view.clone();
        }
        self.drop_layers(layer);
        views
    }

    fn drop_layers(&mut self, from: usize) {
        if from >= self.height() {
            return;
        }
        if from == 0 {
            let everyone = self.views().flat_map(|view| &view.members).flat_map(Member::doors);
            self.doors = everyone.filter(|door| *door != self.me).collect();
        }
        self.set_lineage(self.views().skip(from).cloned().collect());
        self.layers.truncate(from);
        self.changed = true;
    }

    fn install(&mut self, view: Shared, io: &mut Io) {
        let layer = view.layer;
        self.changed = true;
        if layer == self.height() {
            self.set_lineage(above(&self.lineage, layer));
            self.doors = Vec::new();
            self.layers.reserve_exact(1);
            return self.layers.push(Layer::new(view, self.me, None));
        }
        if view.leader != self.me {
            let same = view.cluster == self.layers[layer].view.cluster;
            let upper = self.vacate(layer + 1, same.then_some(view.leader), io);
            self.announce_upper(&upper, io);
        }
        let before = self.layers.remove(layer);
        self.layers.insert(layer, Layer::new(view, self.me, Some(before)));
    }

    fn announce(&self, view: &Shared, lineage: &Lineage, io: &mut Io) {
        for member in view.addresses().filter(|member| *member != self.me) {
            io.send(member, Message::View(view.clone(), Arc::clone(lineage)));
        }
    }

    /// Announces views of clusters that this peer has just left, and which are now its lineage.
    fn announce_upper(&self, views: &[Shared], io: &mut Io) {
        for view in views {
            self.announce(view, &above(&self.lineage, view.layer), io);
        }
    }

    fn mates(&self) -> Vec<Address> {
        self.layers.iter().flat_map(|layer| &layer.mates).map(|mate| mate.address).collect()
    }

    pub(super) fn watch_mates(&self, io: &mut Io) {
        io.set_watched(&self.mates());
    }

    pub(super) fn count_vacancies(&mut self, io: &Io) {
        for mate in self.layers.iter_mut().flat_map(|layer| &mut layer.mates) {
            mate.vacant = if mate.is_absent(io) { mate.vacant.saturating_add(1) } else { 0 };
            self.changed |= mate.vacant > 0;
        }
    }

    pub(super) fn farewell_from(&mut self, leaver: Address) {
        for layer in 0..self.height() {
            self.mark(layer, leaver, Presence::Leaving);
        }
    }

    pub(super) fn mark(&mut self, layer: usize, peer: Address, presence: Presence) {
        if let Some(mate) = self.layers[layer].mate_mut(peer)
            && mate.presence != Presence::Leaving
            && mate.presence != presence
        {
            (mate.presence, mate.vacant) = (presence, 0);
            self.changed = true;
        }
    }

    /// Notes that a member was removed, and with it perhaps the copies in `range`.
    pub(super) fn mourn(&mut self, member: &Member, range: Range, said_farewell: bool) {
        self.bereaved = !said_farewell;
        if !said_farewell {
            self.bereft.push(range);
            self.lost.extend(member.doors());
        }
    }

    pub(super) fn take_change(&mut self) -> bool {
        std::mem::take(&mut self.changed)
    }

    pub(super) fn take_bereft(&mut self) -> Vec<Range> {
        std::mem::take(&mut self.bereft)
    }

    pub(super) fn take_lost(&mut self) -> Vec<Address> {
        std::mem::take(&mut self.lost)
    }
}

fn digest<'a>(views: impl Iterator<Item = &'a Shared>) -> u32 {
    views
        .fold(0, |sum, view| sum ^ mix(view.stamp.at.as_nanos() ^ (view.layer as u64) << 58) as u32)
}

fn above(lineage: &Lineage, layer: usize) -> Lineage {
    if lineage.first().is_none_or(|parent| parent.layer > layer) {
        return Arc::clone(lineage);
    }
    lineage.iter().filter(|view| view.layer > layer).cloned().collect()
}
