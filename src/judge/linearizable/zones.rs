//! Gibbons and Korach's zones ("Testing shared memories", 1997), which turn a value that was written
//! once, and all its reads, into one step.
//!
//! A zone runs from the first end among those operations to the last start. If that is forward in
//! time, the register holds the value throughout, and nothing else can take effect inside. If it is
//! backward, they can all take effect at any one instant of it, like a write that nobody read.

use super::{Access, Call, NEVER, Value};

#[derive(Clone, Copy)]
pub(super) struct Step {
    pub start: u64,
    pub end: u64,
    pub kind: Kind,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Read(Value),
    Write(Value),
    OptionalWrite(Value),
    /// A write that no other step reads.
    Blind,
    /// The opening of a forward zone: a blind write after all else that ends at the same time.
    Zone,
}

struct ForwardZone {
    opens: u64,
    closes: u64,
}

/// Steps that can be ordered exactly if the calls can, or the time of a contradiction.
pub(super) fn reduce(calls: &[Call]) -> Result<Vec<Step>, u64> {
    let mut calls = calls.to_vec();
    calls.sort_by_key(|call| (call.access.value(), call.access.is_write()));
    let (mut steps, mut zones) = (Vec::new(), Vec::new());
    for uses in calls.chunk_by(|a, b| a.access.value() == b.access.value()) {
        match uses.split_at(uses.partition_point(|call| !call.access.is_write())) {
            ([], writes) => {
                let certain = writes.iter().filter(|write| !write.optional);
                steps.extend(certain.map(|&Call { start, end, .. }| blind(start, end)));
            }
            // A lone delete is not the only source of "not found": the key starts absent.
            (_, [write]) if write.access.value().is_some() => {
                let opens = uses.iter().map(|call| call.end).fold(NEVER, u64::min);
                let closes = uses.iter().map(|call| call.start).fold(0, u64::max);
                if opens < write.start {
                    return Err(opens);
                } else if opens < closes {
                    zones.push(ForwardZone { opens, closes });
                } else {
                    steps.push(blind(closes, opens));
                }
            }
            _ => steps.extend(uses.iter().map(unreduced)),
        }
    }
    zones.sort_by_key(|zone| zone.opens);
    match zones.windows(2).find(|pair| pair[1].opens < pair[0].closes) {
        Some(pair) => Err(pair[1].opens),
        None => keep_out_of(&zones, steps),
    }
}

fn blind(start: u64, end: u64) -> Step {
    Step { start, end, kind: Kind::Blind }
}

fn unreduced(&Call { start, end, access, optional }: &Call) -> Step {
    let kind = match access {
        Access::Read(value) => Kind::Read(value),
        Access::Write(value) if optional => Kind::OptionalWrite(value),
        Access::Write(value) => Kind::Write(value),
    };
    Step { start, end, kind }
}

/// Moves each end that is inside a zone back to its opening. The search acts only at ends, so starts
/// can stay where they are.
fn keep_out_of(zones: &[ForwardZone], steps: Vec<Step>) -> Result<Vec<Step>, u64> {
    let opening =
        |zone: &ForwardZone| Step { start: zone.opens, end: zone.opens, kind: Kind::Zone };
    let mut kept = Vec::from_iter(zones.iter().map(opening));
    for step in steps {
        let opened = &zones[..zones.partition_point(|zone| zone.opens <= step.end)];
        let around = opened.last().filter(|zone| step.end < zone.closes);
        let end = around.map_or(step.end, |zone| zone.opens);
        if step.start <= end {
            kept.push(Step { end, ..step });
        } else if !matches!(step.kind, Kind::OptionalWrite(_)) {
            return Err(step.end);
        }
    }
    Ok(kept)
}
