//! What the player reads from a run as it goes.

use super::Player;
use super::schedule::{Look, MILLISECOND, Task};
use crate::Time;

/// After this many looks for a repair in vain, the wait for the next grows by a heartbeat. A network
/// that stays broken then costs few looks.
const LOOKS_AT_ONE_PACE: u32 = 5;

impl Player<'_> {
    pub(super) fn look(&mut self, at: Time, look: Look) {
        let next = match look {
            Look::Sample(nth) => {
                self.timeline.sample(at, &mut self.world);
                Look::Sample(nth + 1)
            }
            Look::Audit(nth) => {
                self.world.audit();
                Look::Audit(nth + 1)
            }
            Look::Meter(nth) => {
                self.world.meter_traffic();
                Look::Meter(nth + 1)
            }
            // One that a strike cut short has left its look behind.
            Look::Vigil if at < self.vigil.until => return,
            Look::Vigil => return self.renew_vigil(),
            Look::Repair(in_vain) => return self.look_for_repair(at, in_vain),
        };
        self.schedule.continue_with(Task::Look(next));
    }

    /// A repair matters if it would make a promise hold again, or is the first since the last fault.
    fn look_for_repair(&mut self, at: Time, in_vain: u32) {
        let heartbeat = self.plan.setup.overlay.period();
        // Peers take a heartbeat to notice a fault, and the checks may hold until they have.
        let is_after_faults = self.last_fault.is_some_and(|end| end + heartbeat < at + MILLISECOND);
        let awaits_recovery = is_after_faults && self.recovery.is_none();
        let matters = awaits_recovery || self.world.recorder.judge.exposure.awaits_repair(at);
        let is_repaired = matters && self.world.look_for_repair();
        if is_repaired && awaits_recovery {
            self.recovery = self.last_fault.map(|end| at - end);
        }
        let in_vain = if matters && !is_repaired { in_vain + 1 } else { 0 };
        let next = at + heartbeat * (1 + in_vain / LOOKS_AT_ONE_PACE);
        // The time to recover is measured finely, however long the faults have lasted.
        match self.last_fault.map(|end| end + heartbeat) {
            Some(first) if at + MILLISECOND <= first && first < next => {
                self.schedule.add(first, Task::Look(Look::Repair(0)));
            }
            _ => self.schedule.add(next, Task::Look(Look::Repair(in_vain))),
        }
    }
}
