//! The members that have gone without saying so, kept until repair has acted on them.

use super::layer::Status;
use crate::Address;
use crate::overlays::nice::range::Range;
use crate::overlays::nice::view::{Member, View};
use thin_vec::ThinVec;

#[derive(Default)]
pub(super) struct Failures {
    /// Some peer fell silent and has not been found since, so it may be alive behind a partition.
    pub may_be_cut_off: bool,
    /// Where copies may have been lost.
    ranges: ThinVec<Range>,
    /// Whom to probe, in case it was a partition.
    lost: ThinVec<Address>,
}

impl Failures {
    /// Notes that a member was removed from a view, and with it perhaps the copies in its range.
    pub fn record_removal(&mut self, member: &Member, view: &View, last_status: Status) {
        if last_status != Status::Leaving {
            // A peer of layer 0 may have moved on by its own word. An entry stands for peers that have said nothing.
            self.may_be_cut_off |= last_status == Status::Active || view.layer > 0;
            self.ranges.push(if view.layer == 0 { view.range } else { member.range });
            self.lost.extend(member.representatives());
        }
    }

    pub fn record_silence(&mut self, member: &Member) {
        self.may_be_cut_off = true;
        self.lost.extend(member.representatives());
    }

    pub fn take_ranges(&mut self) -> Vec<Range> {
        std::mem::take(&mut self.ranges).into()
    }

    pub fn take_lost(&mut self) -> Vec<Address> {
        std::mem::take(&mut self.lost).into()
    }
}
