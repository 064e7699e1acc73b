//! The members that a leader has removed for silence, kept until repair has acted on them.

use crate::Address;
use crate::overlays::nice::range::Range;
use crate::overlays::nice::view::Member;

#[derive(Default)]
pub(super) struct Failures {
    /// The last mates to go fell silent, so they may be alive behind a partition.
    may_be_cut_off: bool,
    /// Where copies may have been lost.
    ranges: Vec<Range>,
    /// Whom to probe, in case it was a partition.
    lost: Vec<Address>,
}

impl Failures {
    /// Notes that a member was removed, and with it perhaps the copies in `range`.
    pub fn record_removal(&mut self, member: &Member, range: Range, left_gracefully: bool) {
        self.may_be_cut_off = !left_gracefully;
        if !left_gracefully {
            self.ranges.push(range);
            self.record_loss(member);
        }
    }

    pub fn record_loss(&mut self, member: &Member) {
        self.may_be_cut_off = true;
        self.lost.extend(member.representatives());
    }

    /// Another peer has listed this one in a view.
    pub fn reconnected(&mut self) {
        self.may_be_cut_off = false;
    }

    pub fn may_be_cut_off(&self) -> bool {
        self.may_be_cut_off
    }

    pub fn take_ranges(&mut self) -> Vec<Range> {
        std::mem::take(&mut self.ranges)
    }

    pub fn take_lost(&mut self) -> Vec<Address> {
        std::mem::take(&mut self.lost)
    }
}
