//! The asker's side of a query: who has answered, and when to try again or give up.

use super::Io;
use super::message::Query;
use super::query::Router;
use crate::overlays::common::link::{Coverage, WaveEnd};
use crate::overlays::common::marks::mark;
use crate::overlays::common::timing;
use crate::{Bytes, PeerId, RequestError, RequestId, Time};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

const LAST_ATTEMPT: u8 = 2;
/// In heartbeats, for each attempt but the last. One that went at once would meet the same gap. The last
/// goes only when the peers that died before the query began are about to be replaced.
const PAUSES_AFTER_A_MISS: [u32; LAST_ATTEMPT as usize] = [1, 3];

struct Asked {
    query: Arc<Query>,
    attempt: u8,
    retries_at: Option<Time>,
    gives_up: Time,
    answered: BTreeSet<PeerId>,
}

#[derive(Default)]
pub(super) struct Asker {
    open: BTreeMap<RequestId, Asked>,
}

impl Asked {
    fn send_again(&mut self, router: &Router, io: &mut Io) {
        (self.attempt, self.retries_at) = (self.attempt + 1, None);
        io.count("queries_flooded", 1);
        io.on_behalf_of(Some(self.query.id.request));
        io.begin_wave(self.query.id.request, self.attempt);
        router.begin(&self.query, self.attempt, io);
    }
}

impl Asker {
    pub fn add(&mut self, query: &Arc<Query>, io: &mut Io) {
        let patience = timing::patience_for_answers(io.heartbeat());
        let (query, gives_up, answered) = (Arc::clone(query), io.now() + patience, BTreeSet::new());
        io.after(patience, ());
        self.open.insert(
            query.id.request,
            Asked { query, attempt: 0, retries_at: None, gives_up, answered },
        );
    }

    /// A peer answers each attempt, since it cannot know whether its last answer arrived.
    pub fn answered(&mut self, request: RequestId, by: PeerId, items: Vec<Bytes>, io: &mut Io) {
        if self.open.get_mut(&request).is_some_and(|asked| asked.answered.insert(by)) {
            io.answer(request, by, items);
        }
    }

    /// An attempt has missed a part, so the next need not wait for its end.
    pub fn missed(&mut self, request: RequestId, attempt: u8, io: &mut Io) {
        let asked = self
            .open
            .get_mut(&request)
            .filter(|it| it.attempt == attempt && it.retries_at.is_none());
        if let Some((asked, pause)) = asked.zip(PAUSES_AFTER_A_MISS.get(usize::from(attempt))) {
            let pause = io.heartbeat() * *pause;
            asked.retries_at = Some(io.now() + pause);
            io.after(pause, ());
        }
    }

    pub fn wave_ended(&mut self, end: &WaveEnd, router: &Router, io: &mut Io) {
        match self.open.get_mut(&end.request) {
            Some(asked) if end.attempt < asked.attempt => {}
            Some(asked) if end.coverage == Coverage::Partial && asked.attempt < LAST_ATTEMPT => {
                asked.send_again(router, io);
            }
            Some(_) => {
                self.open.remove(&end.request);
                io.finish(end.request, end.of_search());
            }
            None => io.finish(end.request, end.of_broadcast()),
        }
    }

    pub fn timer(&mut self, router: &Router, io: &mut Io) {
        let now = io.now();
        for (request, _) in self.open.extract_if(.., |_, asked| asked.gives_up <= now) {
            io.finish(request, Err(RequestError::Incomplete));
        }
        for asked in self.open.values_mut().filter(|it| it.retries_at.is_some_and(|at| at <= now)) {
            mark!(io, "a query is sent again before its wave has ended");
            asked.send_again(router, io);
        }
    }
}
