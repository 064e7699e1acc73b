//! The account of each key: what was written, what a get may return, and whether an acknowledged
//! write has been lost. A crash excuses a loss only if no running peer held the write after it.

mod account;
mod confirmed;
mod values;

use super::freshness::Wrong;
use super::{Breach, Call, Coverage, Tally, content};
use crate::error::excerpt;
use crate::words::counted;
use crate::{Address, Bytes, Holding, RequestId, Table, Time};
use account::{Account, Write};
use confirmed::Confirmed;
pub(crate) use confirmed::KeyHash;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Arc;
use values::Values;

/// Holders remembered for each key, to ask first after a crash.
const MOST_HOLDERS: usize = 4;

/// What some running peers held when they were asked.
pub(crate) struct Copies {
    pub at: Time,
    /// A copy that is being handed over may be dropped on the word of a peer that has crashed
    /// since. It outlives only the crashes before this time, whose last words have been heard.
    pub mail_handled: Time,
    /// Since when durability has been promised without a break, if it is at this time.
    pub promised_since: Option<Time>,
    pub by_peer: Vec<(Address, Vec<Holding>)>,
}

/// What a write that failed may still do.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum WriteFailure {
    /// Nothing: it was refused.
    NeverBegan,
    /// It may take effect, but not over a write that begins later.
    Ordered,
    /// It may yet be the last word, whatever follows it.
    Unordered,
}

#[derive(Default)]
pub(crate) struct Ledger {
    accounts: Table<Arc<str>, Account>,
    /// What has been drawn for each key that has no account yet.
    unwritten: Table<String, Values>,
    confirmed: Confirmed,
    /// Of the gets that returned a value: whether somebody wrote it.
    pub(super) genuine: Tally,

    /// Keys that a peer has crashed with, and that have not been looked for since.
    in_doubt: BTreeSet<Arc<str>>,
    /// Final reads that gave something else than the last write, and what.
    unread: Vec<(Arc<str>, RequestId, &'static str)>,
    first_loss: Option<Breach>,
    lost: BTreeSet<Arc<str>>,
    /// With the writes that crashed, since one that was on its way may yet turn up.
    lost_to_crashes: BTreeMap<Arc<str>, Vec<RequestId>>,

    /// The keys that the overlay could no longer serve, when it was last asked.
    pub out_of_reach: BTreeSet<Arc<str>>,
}

impl Ledger {
    pub fn is_empty(&self) -> bool {
        self.accounts.is_empty()
    }

    pub fn len(&self) -> usize {
        self.accounts.len()
    }

    /// Every key that was ever written, in order.
    pub fn keys(&self) -> Vec<Arc<str>> {
        let mut keys = Vec::from_iter(self.accounts.keys().cloned());
        keys.sort_unstable();
        keys
    }

    /// A value that this key has not been given before, padded to at least `size`.
    pub fn fresh_value(&mut self, key: &str, size: usize) -> Bytes {
        match self.accounts.get_mut(key) {
            Some(account) => account.values.draw(key, size),
            None => self.unwritten.entry(key.to_owned()).or_default().draw(key, size),
        }
    }

    pub fn write_began(
        &mut self,
        id: RequestId,
        key: &Arc<str>,
        value: Option<&Bytes>,
        start: Time,
    ) {
        let new = || Account {
            values: self.unwritten.swap_remove(&**key).unwrap_or_default(),
            ..Account::default()
        };
        let (account, content) =
            (self.accounts.entry(Arc::clone(key)).or_insert_with(new), content(value));
        value.into_iter().for_each(|value| account.values.put_began(key, value));
        account.versions.began(id, content, start);
        account.standing.reserve_exact(1);
        let (end, outlived) = (Time::NEVER, Time::ZERO);
        account.standing.push(Write {
            id,
            content,
            start,
            end,
            crashed: None,
            outlived,
            may_yield: false,
        });
    }

    /// No get that is under way or still to come begins before `horizon`.
    pub fn acknowledged(&mut self, call: Call, key: &str, horizon: Time) {
        let Some(account) = self.accounts.get_mut(key) else { return };
        account.end(call);
        account.is_acknowledged = true;
        self.confirmed.forget(key);
        let followed = account.standing.extract_if(.., |write| write.end < call.start);
        let last_end = followed.map(|write| write.end).max();
        let rivals = account.standing.iter_mut().filter(|write| Some(write.start) <= last_end);
        rivals.for_each(|write| write.may_yield = true);
        account.versions.acknowledged(call, horizon);
    }

    pub fn failed(&mut self, call: Call, key: &str, failure: WriteFailure) {
        let Some(account) = self.accounts.get_mut(key) else { return };
        if failure == WriteFailure::NeverBegan {
            account.versions.forget(call.id);
            account.standing.retain(|write| write.id != call.id);
            return;
        }
        account.versions.failed(call.id);
        if failure == WriteFailure::Ordered {
            account.end(call);
        }
    }

    /// Whether a promise that has held throughout a span binds a key at the span's end.
    pub(super) fn is_renewed(&self, key: &str, span: Range<Time>) -> bool {
        // The usual case is settled without a look at the account, which costs more than the rest.
        span.start == Time::ZERO || self.accounts.get(key).is_some_and(|it| it.is_renewed(span))
    }

    /// When the write began that a get of this time should have seen.
    pub fn due_write(&self, key: &str, get_start: Time) -> Option<Time> {
        self.accounts.get(key)?.versions.newest_before(get_start)
    }

    /// For a get of this key, which is about to be judged.
    pub fn prefetch(&self, key: KeyHash) {
        self.confirmed.prefetch(key);
    }

    /// Judges a get that was answered.
    pub(super) fn read(&mut self, get: Call, key: &str, value: Option<&Bytes>) -> Option<Wrong> {
        if value.is_some_and(|value| self.confirmed.has(key, value, get.end)) {
            self.genuine.add(true, || None);
            return None;
        }
        let (account, found) = (self.accounts.get(key), content(value));
        if let Some(value) = value {
            let writer = account.filter(|account| account.values.has(key, value));
            if let Some(since) = writer.and_then(|account| account.versions.stands_since(found)) {
                self.confirmed.add(key, value, since, self.accounts.len());
            }
            let invented =
                || format!("a get of `{}` returned a value that nobody wrote", excerpt(key));
            self.genuine.add(true, || writer.is_none().then(|| Breach::by([get.id], invented())));
        }
        account?.versions.judge(get, found)
    }

    pub fn has_acknowledged_write(&self) -> bool {
        self.accounts.values().any(|account| account.is_acknowledged)
    }

    pub fn crashed(&mut self, at: Time, holdings: &[Holding]) {
        for holding in holdings {
            let Some(account) = self.accounts.get_mut(&holding.key) else { continue };
            for write in account.writes_of(holding) {
                write.crashed = Some(at);
                self.in_doubt.insert(Arc::clone(&holding.key));
            }
        }
    }

    /// The known holders of the keys that no peer has been seen with since a crash, if there are
    /// such keys.
    pub fn likely_survivors(&mut self) -> Option<Arc<[Address]>> {
        let accounts = &self.accounts;
        self.in_doubt.retain(|key| accounts[key].went_in_a_crash());
        let holders = self.in_doubt.iter().flat_map(|key| &accounts[key].holders).copied();
        (!self.in_doubt.is_empty()).then(|| BTreeSet::from_iter(holders).into_iter().collect())
    }

    /// Takes note of copies. Returns, by each key's place, whether any was of a standing write.
    pub fn saw(&mut self, copies: &Copies) -> BTreeMap<usize, bool> {
        let mut stands = BTreeMap::new();
        for (peer, holding) in
            copies.by_peer.iter().flat_map(|(peer, held)| held.iter().map(move |copy| (peer, copy)))
        {
            let Some((place, key, account)) = self.accounts.get_full_mut(&holding.key) else {
                continue;
            };
            if !account.holders.contains(peer) {
                account.holders.truncate(MOST_HOLDERS - 1);
                account.holders.insert(0, *peer);
            }
            let stands = stands.entry(place).or_default();
            for write in account.writes_of(holding) {
                *stands = true;
                // A tombstone without a time may be an older one, and proves nothing.
                if write.content.is_some() || holding.written.is_some() {
                    let outlived = if holding.settled { copies.at } else { copies.mail_handled };
                    write.outlived = write.outlived.max(outlived);
                    if self.lost_to_crashes.get(key).is_some_and(|stood| stood.contains(&write.id))
                    {
                        self.lost_to_crashes.remove(key);
                    }
                }
            }
        }
        stands
    }

    /// Takes note of the copies on all running peers. If they were read `at_one_instant`, a write
    /// that is not among them is lost.
    pub fn audit(&mut self, copies: &Copies, at_one_instant: bool) {
        let stands = self.saw(copies);
        self.in_doubt.clear();
        let is_gone = |place: usize, account: &Account| match stands.get(&place) {
            Some(stands) => !stands,
            None => !account.allows(None),
        };
        let accounts = self.accounts.iter().enumerate().filter(|_| at_one_instant);
        let gone = accounts.filter(|(place, (_, account))| is_gone(*place, account));
        for key in Vec::from_iter(gone.map(|(_, (key, _))| Arc::clone(key))) {
            self.lose(key, None, copies, || {
                format!("at {:.1} s no peer held it", copies.at.as_secs_f64())
            });
        }
        if at_one_instant {
            self.accounts.values_mut().for_each(|account| account.was_sought = true);
        }
    }

    /// Takes note of what a read found after all faults had stopped.
    pub(super) fn final_read(&mut self, id: RequestId, key: &Arc<str>, value: Option<&Bytes>) {
        let Some(account) = self.accounts.get_mut(key) else { return };
        account.was_sought = true;
        if !account.allows(content(value)) {
            let how = if value.is_some() { "gave an older value" } else { "did not find it" };
            self.unread.push((Arc::clone(key), id, how));
        }
    }

    pub fn has_unread(&self) -> bool {
        !self.unread.is_empty()
    }

    /// No crash excuses a final read that missed what is still held after it.
    pub fn judge_final_reads(&mut self, copies: Copies) {
        let copies = Copies { mail_handled: copies.at, ..copies };
        self.saw(&copies);
        for (key, read, how) in std::mem::take(&mut self.unread) {
            self.lose(key, Some(read), &copies, || format!("the final read {how}"));
        }
    }

    pub fn lost_to_crashes(&self) -> u64 {
        self.lost_to_crashes.len() as u64
    }

    /// Keys with an acknowledged write that was lost, whether a crash excuses it or not.
    pub fn lost(&self) -> u64 {
        let others = self.lost.iter().filter(|key| !self.lost_to_crashes.contains_key(*key));
        self.lost_to_crashes() + others.count() as u64
    }

    /// Of the keys with an acknowledged write. Durability has been promised since that time, if at all.
    pub(super) fn durable(&self, promised_since: Option<Time>) -> Tally {
        let mut coverage = Coverage::default();
        for (key, account) in self.accounts.iter().filter(|(_, account)| account.is_acknowledged) {
            let is_judged = account.was_sought
                && !self.lost_to_crashes.contains_key(key)
                && promised_since.is_some_and(|since| account.is_renewed(since..Time::NEVER));
            coverage += Coverage { judged: is_judged.into(), of: 1 };
        }
        // The key that broke it was judged, even if a later fault excuses it by now.
        coverage.judged = coverage.judged.max(self.first_loss.is_some().into());
        Tally { coverage, breach: self.first_loss.clone() }
    }

    /// The keys that a crash excuses, in words.
    pub(super) fn describe_excused(&self) -> Option<String> {
        let lost = self.lost_to_crashes.len();
        (lost > 0).then(|| format!("{} crashed with all their holders", counted(lost, "key")))
    }

    fn lose(
        &mut self,
        key: Arc<str>,
        read: Option<RequestId>,
        copies: &Copies,
        how: impl FnOnce() -> String,
    ) {
        let account = &self.accounts[&key];
        if !account.is_acknowledged {
            return;
        }
        let crashed = account.standing.iter().filter(|write| write.crashed.is_some());
        // A former holder may outlive the crash, and drop its copy when it hears that it was replaced.
        let went_with_its_majority =
            self.out_of_reach.contains(&key) && crashed.clone().next().is_some();
        if account.went_in_a_crash() || went_with_its_majority {
            let stood = || crashed.map(|write| write.id).collect();
            self.lost_to_crashes.entry(key).or_insert_with(stood);
            return;
        }
        if copies.promised_since.is_some_and(|since| account.is_renewed(since..Time::NEVER)) {
            self.first_loss.get_or_insert_with(|| {
                let writes = account.standing.iter().rev().take(2).map(|write| write.id);
                let detail = format!(
                    "the last write of `{}` was acknowledged, but {}",
                    excerpt(&key),
                    how()
                );
                Breach::by(writes.chain(read), detail)
            });
        }
        self.lost.insert(key);
    }
}

#[cfg(test)]
mod tests;
