//! The clusters above the highest that a peer is in, as last heard of, and how it hears of them.

use crate::overlays::nice::view::{Ancestors, SharedView};
use nicecube_actors::engine::{mix, wire_size};
use serde::Serialize;
use std::sync::Arc;

/// Changes whenever one of some views does. Each layer also has four bits to itself, which as a
/// rule tell whose view it was.
#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize)]
pub(crate) struct Digest(u64);

#[derive(Default)]
pub(super) struct Ancestry {
    views: Ancestors,
    /// Of `views`. Every heartbeat carries it, so it is worked out once.
    digest: Digest,
    /// The last news did not make the views whole.
    is_lost: bool,
}

/// The views above a cluster, less those that the receiver has.
#[derive(Clone, Serialize)]
pub(crate) struct AncestorNews(Arc<Changes>);

#[derive(Serialize)]
struct Changes {
    views: Ancestors,
    /// Of all the views, by which the receiver checks what it has put together.
    digest: Digest,
}

impl Digest {
    pub(super) fn of<'a>(views: impl Iterator<Item = &'a SharedView>) -> Self {
        views.fold(Self::default(), |sum, view| {
            let hash = mix(view.stamp.at.as_nanos() ^ (view.layer as u64) << 58);
            sum.xor(Self(hash & (0xff_ffff << 32 | Self::bits_of(view.layer))))
        })
    }

    pub(super) fn xor(self, other: Self) -> Self {
        Self(self.0 ^ other.0)
    }

    fn bits_of(layer: usize) -> u64 {
        15 << (layer % 8 * 4)
    }
}

impl AncestorNews {
    /// For a receiver that has said what it knows, or has not.
    pub(super) fn of(all: &Ancestors, known: Option<Digest>) -> Self {
        let digest = Digest::of(all.iter());
        let views = match known.map(|known| known.xor(digest).0) {
            Some(0) => [].into(),
            Some(difference) if difference as u32 != 0 => {
                let differs = |view: &&SharedView| difference & Digest::bits_of(view.layer) != 0;
                all.iter().filter(differs).cloned().collect()
            }
            _ => Arc::clone(all),
        };
        Self(Arc::new(Changes { views, digest }))
    }

    /// There is nothing above.
    pub(super) fn top() -> Self {
        Self::of(&[].into(), None)
    }

    pub fn size(&self) -> usize {
        1 + self.0.views.iter().map(SharedView::size).sum::<usize>() + wire_size(&self.0.digest)
    }
}

impl Ancestry {
    pub fn views(&self) -> &Ancestors {
        &self.views
    }

    pub fn digest(&self) -> Digest {
        self.digest
    }

    pub fn above(&self, layer: usize) -> Ancestors {
        above(&self.views, layer)
    }

    pub fn set(&mut self, views: Ancestors) {
        *self = Self { digest: Digest::of(views.iter()), views, is_lost: false };
    }

    /// If not, it tells the leader no digest, and is sent all the views.
    pub fn is_sure(&self) -> bool {
        !self.is_lost
    }

    pub fn learn(&mut self, AncestorNews(news): &AncestorNews) {
        if news.digest == self.digest {
            return self.is_lost = false;
        }
        if news.digest == Digest::of(news.views.iter()) {
            return self.set(Arc::clone(&news.views));
        }
        let is_kept = |old: &&SharedView| news.views.iter().all(|new| new.layer != old.layer);
        let mut views =
            Vec::from_iter(self.views.iter().filter(is_kept).chain(&*news.views).cloned());
        views.sort_by_key(|view| view.layer);
        if news.digest == Digest::of(views.iter()) {
            self.set(views.into());
        } else {
            self.is_lost = true;
        }
    }
}

pub(super) fn above(ancestors: &Ancestors, layer: usize) -> Ancestors {
    if ancestors.first().is_none_or(|parent| parent.layer > layer) {
        return Arc::clone(ancestors);
    }
    ancestors.iter().filter(|view| view.layer > layer).cloned().collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::overlays::nice::range::LocalId;
    use crate::overlays::nice::view::{ClusterId, Member, Stamp, View};
    use crate::{Address, Time};
    use proptest::prelude::*;
    use std::time::Duration;

    fn chain(stamps: &[u64]) -> Ancestors {
        let view = |(layer, millis): (usize, &u64)| {
            let by = Address::RENDEZVOUS;
            let stamp = Stamp { at: Time::ZERO + Duration::from_millis(*millis), by };
            SharedView::new(View::founded(
                layer,
                ClusterId(0),
                stamp,
                Member::plain(by, LocalId(0)),
            ))
        };
        (1..).zip(stamps).map(view).collect()
    }

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn news_brings_any_ancestors_up_to_date_in_two_heartbeats(
            old in prop::collection::vec(0..3u64, 0..12),
            new in prop::collection::vec(0..3u64, 0..12),
        ) {
            let (mut member, leaders) = (Ancestry::default(), chain(&new));
            member.set(chain(&old));
            for _ in 0..2 {
                member.learn(&AncestorNews::of(&leaders, Some(member.digest()).filter(|_| member.is_sure())));
            }
            let stamps = |views: &Ancestors| Vec::from_iter(views.iter().map(|view| (view.layer, view.stamp)));
            prop_assert_eq!(stamps(member.views()), stamps(&leaders));
        }
    }
}
