//! The checks and the requests after settling, whose answers are judged strictly.
//!
//! These requests are the driver's own, and must not cause what they are there to find. So the
//! overlay's shape is checked before the first is made, and they are paced to what the links carry.

use crate::cluster::{Shape, World};
use crate::contract::Op;
use crate::measure::Phase;
use crate::{Dice, Error, Request, Time};
use nicecube_actors::engine::Stop;
use std::time::Duration;

/// Requests under way at once, where no link can be swamped.
const MOST_AT_ONCE: usize = 2000;
/// Where links have limits, one read is under way for so many peers. Two then seldom share a link.
const PEERS_FOR_A_READ: usize = 8;
/// Random queries that are held against brute force.
const QUERIES: usize = 20;
const STEP: Duration = Duration::from_millis(50);

/// Checks the shape, reads every key that was ever written, and broadcasts once where that matters.
pub(super) fn play(world: &mut World, random: &mut Dice) -> Result<Shape, Error> {
    world.know_joins_until(Time::NEVER);
    wait_for_room(world, 1)?;
    let shape = world.shape();
    world.audit();
    let (reads_at_once, casts_at_once) = if world.options.model.access.is_limited() {
        // A cast crosses every link.
        ((world.live_count() / PEERS_FOR_A_READ).clamp(1, MOST_AT_ONCE), 1)
    } else {
        (MOST_AT_ONCE, MOST_AT_ONCE)
    };
    let judge = &mut world.recorder.judge;
    let (beyond_reach, keys): (Vec<_>, Vec<_>) =
        judge.ledger.keys().into_iter().partition(|key| judge.ledger.out_of_reach.contains(key));
    beyond_reach.iter().for_each(|_| judge.final_read_not_made());
    ask(world, keys.into_iter().map(Request::Get), reads_at_once)?;
    world.judge_final_reads();
    let mut casts = Vec::from_iter((0..QUERIES).filter_map(|_| world.random_query(random)));
    let matters = !world.overlay.stores_keys() || world.recorder.has_broadcast();
    if matters && world.overlay.served().contains(&Op::Broadcast) {
        casts.push(Request::Broadcast([].into()));
    }
    ask(world, casts, casts_at_once)?;
    // A protocol may end a cast as soon as it has sent it.
    let limit = world.now() + world.deadline();
    while world.recorder.judge.casts.is_final_awaited() && world.now() < limit {
        world.advance(world.now() + STEP, Stop::OnTime)?;
    }
    Ok(shape)
}

/// Makes each request as soon as fewer than `at_once` are under way, and waits until all have ended.
fn ask(
    world: &mut World,
    requests: impl IntoIterator<Item = Request>,
    at_once: usize,
) -> Result<(), Error> {
    for request in requests {
        if !wait_for_room(world, at_once)? {
            return Ok(());
        }
        let op = Op::of(&request);
        // With nobody to ask, a cast has nobody to miss, but a key is out of reach.
        if !world.request_anywhere(world.now(), request, Phase::Final) && op.has_key() {
            world.recorder.statistics.shed(op, Phase::Final, 1);
            world.recorder.judge.final_read_not_made();
        }
    }
    wait_for_room(world, 1).map(drop)
}

/// Waits until fewer than so many requests are under way. Returns false if none ends though its
/// deadline is long past, which fails the run.
fn wait_for_room(world: &mut World, at_once: usize) -> Result<bool, Error> {
    let limit = world.now() + world.deadline() * 2;
    while world.recorder.under_way() >= at_once && world.now() < limit {
        world.advance(limit, Stop::AfterRequest)?;
    }
    Ok(world.recorder.under_way() < at_once)
}
