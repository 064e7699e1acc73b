//! The clusters above the highest that a peer is in, as last heard of.

use crate::overlays::nice::view::{Ancestors, SharedView};
use nicecube_actors::engine::mix;
use std::sync::Arc;

#[derive(Default)]
pub(super) struct Ancestry {
    views: Ancestors,
    /// Of `views`. Every heartbeat carries it, so it is worked out once.
    digest: u32,
}

impl Ancestry {
    pub fn views(&self) -> &Ancestors {
        &self.views
    }

    pub fn digest(&self) -> u32 {
        self.digest
    }

    pub fn above(&self, layer: usize) -> Ancestors {
        above(&self.views, layer)
    }

    pub fn set(&mut self, views: Ancestors) {
        *self = Self { digest: digest(views.iter()), views };
    }
}

pub(super) fn digest<'a>(views: impl Iterator<Item = &'a SharedView>) -> u32 {
    views
        .fold(0, |sum, view| sum ^ mix(view.stamp.at.as_nanos() ^ (view.layer as u64) << 58) as u32)
}

pub(super) fn above(ancestors: &Ancestors, layer: usize) -> Ancestors {
    if ancestors.first().is_none_or(|parent| parent.layer > layer) {
        return Arc::clone(ancestors);
    }
    ancestors.iter().filter(|view| view.layer > layer).cloned().collect()
}
