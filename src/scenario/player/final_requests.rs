//! The requests after settling, whose answers the checks judge strictly.

use crate::cluster::World;
use crate::measure::Phase;
use crate::overlay::Op;
use crate::{Dice, Error, Request};
use nicecube_actors::engine::Stop;
use std::time::Duration;

/// Final reads under way at once.
const READ_BATCH: usize = 2000;
/// Random queries that are held against brute force.
const QUERIES: usize = 20;
const STEP: Duration = Duration::from_millis(50);

/// Reads every key that was ever written, and broadcasts once where broadcasts matter.
pub(super) fn play(world: &mut World, random: &mut Dice) -> Result<(), Error> {
    ask(world, [])?;
    world.audit();
    for batch in world.recorder.judge.ledger.keys().chunks(READ_BATCH) {
        ask(world, batch.iter().cloned().map(Request::Get))?;
    }
    world.judge_final_reads();
    let mut casts = Vec::from_iter((0..QUERIES).filter_map(|_| world.random_query(random)));
    let matters = !world.overlay.stores_keys() || world.recorder.has_broadcast();
    if matters && world.overlay.served().contains(&Op::Broadcast) {
        casts.push(Request::Broadcast([].into()));
    }
    let limit = world.now() + world.deadline();
    ask(world, casts)?;
    // A protocol may end a cast as soon as it has sent it.
    while world.recorder.judge.casts.is_final_awaited() && world.now() < limit {
        world.advance(world.now() + STEP, Stop::OnTime)?;
    }
    Ok(())
}

/// Makes the requests, and waits until they and all earlier ones have ended.
fn ask(world: &mut World, requests: impl IntoIterator<Item = Request>) -> Result<(), Error> {
    for request in requests {
        let op = Op::of(&request);
        // With nobody to ask, a cast has nobody to miss, but a key is out of reach.
        if !world.request_anywhere(world.now(), request, Phase::Final) && op.has_key() {
            world.recorder.statistics.shed(op, Phase::Final, 1);
        }
    }
    let limit = world.now() + world.deadline() * 2;
    world.advance(world.now(), Stop::OnTime)?;
    while world.recorder.under_way() > 0 && world.now() < limit {
        world.advance(world.now() + STEP, Stop::OnTime)?;
    }
    Ok(())
}
