//! Bugs that a test plants, to prove that the chaos hunt finds them. Outside tests [`is`] is a
//! constant false, so the faulty branches are compiled away.

use crate::overlays::nice::Nice;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Bug {
    DropBeforeAcknowledgement,
    AcknowledgeUnstoredDelete,
    LastArrivalWins,
}

#[cfg(test)]
pub(super) fn is(settings: &Nice, bug: Bug) -> bool {
    settings.bug == Some(bug)
}

#[cfg(not(test))]
pub(super) const fn is(_: &Nice, _: Bug) -> bool {
    false
}
