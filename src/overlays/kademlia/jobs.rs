//! Lookups, and what is done with the peers that they find: reading, storing and republishing.

use super::Node;
use super::calls::{Body, Cause, Cx, JobId, Outcome};
use super::copies::id_of;
use super::shortlist::{Shortlist, State};
use crate::overlays::common::dht::{Id, Record};
use crate::{Address, Reply, RequestId};
use std::sync::Arc;

pub(super) enum Purpose {
    Join,
    Refresh(Id),
    Read {
        key: Arc<str>,
        quorum: bool,
        newest: Option<(Record, Address)>,
    },
    /// Without a request, it is republishing.
    Write {
        key: Arc<str>,
        record: Record,
    },
}

pub(super) struct Job {
    purpose: Purpose,
    request: Option<RequestId>,
    stage: Stage,
}

enum Stage {
    Finding(Shortlist),
    Storing {
        holders: Vec<Address>,
        stored: usize,
        failed: usize,
    },
    /// Until the next tick, after a try that came to nothing.
    Waiting,
}

impl Node {
    pub(super) fn begin(&mut self, purpose: Purpose, request: Option<RequestId>, cx: &mut Cx) {
        self.last_job.0 += 1;
        self.find(self.last_job, Job { purpose, request, stage: Stage::Waiting }, cx);
    }

    pub(super) fn resume_jobs(&mut self, cx: &mut Cx) {
        let waiting = self.jobs.extract_if(.., |_, job| matches!(job.stage, Stage::Waiting));
        for (id, job) in Vec::from_iter(waiting) {
            if job.request.is_none_or(|request| cx.is_open(request)) {
                self.find(id, job, cx);
            }
        }
    }

    fn find(&mut self, id: JobId, mut job: Job, cx: &mut Cx) {
        let (me, ids, settings) = (cx.me(), self.buckets.ids, &self.settings);
        let few = settings.routing.parallelism.max(settings.replicas.into()).max(2);
        let mut list = match &job.purpose {
            Purpose::Join => Shortlist::new(self.buckets.own, settings.routing.bucket_size),
            Purpose::Refresh(target) => Shortlist::new(*target, few),
            Purpose::Read { key, .. } | Purpose::Write { key, .. } => {
                Shortlist::new(id_of(key), few)
            }
        };
        self.buckets.looked_up(list.target, self.ticks);
        let closest = self.buckets.closest(list.target, self.answer_size());
        list.add(if closest.is_empty() { &self.contacts } else { &closest }, me, ids);
        list.add(&[me], me, ids);
        list.set(me, if self.left_at.is_none() { State::Answered } else { State::Failed });
        if let Purpose::Read { key, newest, .. } = &mut job.purpose {
            *newest = self.copies.get(key).map(|record| (record.clone(), me));
        }
        job.stage = Stage::Finding(list);
        self.advance(id, job, cx);
    }

    pub(super) fn call_ended(&mut self, id: JobId, peer: Address, outcome: Outcome, cx: &mut Cx) {
        let Some(mut job) = self.jobs.remove(&id) else { return };
        match (&mut job.stage, outcome) {
            (Stage::Finding(list), Outcome::Answer(Body::Found(peers, record))) => {
                list.set(peer, State::Answered);
                list.add(&peers, peer, self.buckets.ids);
                if let (Purpose::Read { newest, .. }, Some(record)) = (&mut job.purpose, record)
                    && newest.as_ref().is_none_or(|(known, _)| known.version < record.version)
                {
                    *newest = Some((record, peer));
                }
            }
            (Stage::Finding(list), Outcome::Late) => list.set(peer, State::Late),
            (Stage::Finding(list), Outcome::Failed) => list.set(peer, State::Failed),
            (Stage::Storing { stored, .. }, Outcome::Answer(Body::Ack)) => *stored += 1,
            (Stage::Storing { holders, failed, .. }, Outcome::Failed) => {
                *failed += usize::from(holders.contains(&peer));
            }
            _ => {}
        }
        self.advance(id, job, cx);
    }

    fn advance(&mut self, id: JobId, mut job: Job, cx: &mut Cx) {
        let cause = Cause { job: Some(id), request: job.request };
        let mut is_over = false;
        if matches!(job.stage, Stage::Finding(_)) {
            is_over = self.go_on_finding(&mut job, cause, cx);
        }
        if matches!(job.stage, Stage::Storing { .. }) {
            is_over = self.go_on_storing(&mut job, cx);
        }
        if !is_over {
            self.jobs.insert(id, job);
        }
    }

    /// Returns whether the job is over.
    fn go_on_finding(&mut self, job: &mut Job, cause: Cause, cx: &mut Cx) -> bool {
        let (me, Stage::Finding(list)) = (cx.me(), &mut job.stage) else { return false };
        let closest = list.outcome(job.request.map(|_| self.settings.replicas.into()));
        let has_value = matches!(&job.purpose, Purpose::Read { quorum: false, newest: Some((record, _)), .. } if record.value.is_some());
        let is_alone = closest.as_ref().is_some_and(|found| found.iter().all(|peer| *peer == me));
        // Nobody answered, which says more about this peer than about the key.
        if is_alone && !has_value && self.doubts_being_alone() {
            job.stage = Stage::Waiting;
            return job.request.is_none() && !matches!(job.purpose, Purpose::Join);
        }
        if let (Purpose::Read { newest, .. }, Some(request)) = (&job.purpose, job.request) {
            let value = newest.as_ref().and_then(|(record, _)| record.value.clone());
            if closest.is_some() || has_value {
                self.calls.hedging.answered(value.as_ref().map_or(0, |value| value.len()));
                let holder = newest.as_ref().map(|(_, holder)| *holder);
                let last = holder.or_else(|| list.closest_to_answer()).unwrap_or(me);
                cx.finish(request, Ok(Reply::read(value, list.path(me, last))));
                return true;
            }
        }
        let Some(mut holders) = closest else {
            while let Some(peer) = list.next(self.settings.routing.parallelism) {
                let question = match &job.purpose {
                    Purpose::Read { key, .. } => Body::FindValue(Arc::clone(key)),
                    _ => Body::FindNode(list.target),
                };
                self.calls.make(peer, question, cause, cx);
            }
            return false;
        };
        let Purpose::Write { key, record } = &job.purpose else {
            if matches!(job.purpose, Purpose::Join) {
                self.joined(cx);
            }
            return true;
        };
        holders.truncate(self.settings.replicas.into());
        for holder in holders.iter().filter(|holder| **holder != me) {
            self.calls.make(*holder, Body::Store(Arc::clone(key), record.clone()), cause, cx);
        }
        let is_holder = holders.contains(&me);
        if is_holder {
            self.copies.merge(Arc::clone(key), record.clone(), self.ticks, cx.random());
        }
        job.stage = Stage::Storing { holders, stored: is_holder.into(), failed: 0 };
        false
    }

    /// A put ends with a majority of its copies stored, and its job with all. Returns whether the job is over.
    fn go_on_storing(&mut self, job: &mut Job, cx: &mut Cx) -> bool {
        let (Stage::Storing { holders, stored, failed }, Purpose::Write { key, record }) =
            (&job.stage, &job.purpose)
        else {
            return true;
        };
        if let Some(request) = job.request.take_if(|_| 2 * stored > holders.len()) {
            cx.finish(request, Ok(Reply::done()));
        }
        if stored + failed < holders.len() {
            return false;
        }
        // Another peer is a holder in its place, and may have an older version.
        if *failed > 0 || job.request.is_some() {
            job.stage = Stage::Waiting;
            return false;
        }
        if *stored > 0 && !holders.contains(&cx.me()) {
            cx.count("keys_moved", self.copies.release(key, record).into());
        }
        true
    }
}
