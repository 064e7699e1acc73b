//! The account of each key: what was written, what a get may return, and whether an acknowledged
//! write has been lost. A crash excuses a loss only if no running peer held the write after it.

mod confirmed;
mod values;

use super::freshness::{Versions, Wrong};
use super::{Breach, Call, Content, Finding, content};
use crate::error::excerpt;
use crate::words::counted;
use crate::{Address, Bytes, Holding, RequestError, RequestId, Table, Time};
use confirmed::Confirmed;
pub(crate) use confirmed::KeyHash;
use std::collections::{BTreeMap, BTreeSet};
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
    pub by_peer: Vec<(Address, Vec<Holding>)>,
}

struct Write {
    id: RequestId,
    content: Content,
    start: Time,
    end: Time,
    /// When a peer last crashed with it.
    crashed: Option<Time>,
    /// It has outlived every crash before this time.
    outlived: Time,
    /// It overlapped a write that no longer stands. That one may rightly overwrite it if what
    /// followed has crashed, so its own survival says nothing.
    may_yield: bool,
}

#[derive(Default)]
struct Account {
    /// The writes that no acknowledged write has followed, so any of them may be the last word.
    standing: Vec<Write>,
    versions: Versions,
    is_acknowledged: bool,
    values: Values,
    holders: Vec<Address>,
}

impl Account {
    fn end(&mut self, call: Call) {
        self.standing
            .iter_mut()
            .filter(|write| write.id == call.id)
            .for_each(|write| write.end = call.end);
    }

    fn allows(&self, found: Content) -> bool {
        self.standing.iter().any(|write| write.content == found)
    }

    fn went_in_a_crash(&self) -> bool {
        let last_crash = self.standing.iter().filter_map(|write| write.crashed).max();
        last_crash.is_some_and(|crash| {
            self.standing.iter().all(|write| write.may_yield || write.outlived <= crash)
        })
    }

    fn writes_of(&mut self, holding: &Holding) -> impl Iterator<Item = &mut Write> {
        let (held, written) = (content(holding.value.as_ref()), holding.written);
        self.standing.iter_mut().filter(move |write| {
            write.content == held && (held.is_some() || written.is_none_or(|at| at >= write.start))
        })
    }
}

#[derive(Default)]
pub(crate) struct Ledger {
    accounts: Table<Arc<str>, Account>,
    /// What has been drawn for each key that has no account yet.
    unwritten: Table<String, Values>,
    confirmed: Confirmed,
    values_read: usize,
    invented: Option<Breach>,
    /// When the first get was answered, and the first that was answered wrongly.
    first_read: Option<Time>,
    first_wrong: Option<(Time, Breach)>,
    /// Keys that a peer has crashed with, and that have not been looked for since.
    in_doubt: BTreeSet<Arc<str>>,
    /// Final reads that gave something else than the last write, and what.
    unread: Vec<(Arc<str>, RequestId, &'static str)>,
    first_loss: Option<Breach>,
    lost: BTreeSet<Arc<str>>,
    /// With the writes that crashed, since one that was on its way may yet turn up.
    lost_to_crashes: BTreeMap<Arc<str>, Vec<RequestId>>,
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

    /// Unless writes are `ordered`, one that failed may yet be the last word, whatever follows it.
    pub fn failed(&mut self, call: Call, key: &str, error: &RequestError, ordered: bool) {
        let Some(account) = self.accounts.get_mut(key) else { return };
        account.versions.failed(call.id);
        match error {
            // These never began.
            RequestError::Overloaded | RequestError::Unsupported | RequestError::Invalid(_) => {
                account.standing.retain(|write| write.id != call.id);
            }
            _ if ordered => account.end(call),
            _ => {}
        }
    }

    /// For a get of this key, which is about to be judged.
    pub fn prefetch(&self, key: KeyHash) {
        self.confirmed.prefetch(key);
    }

    /// Judges a get that was answered.
    pub fn read(&mut self, get: Call, key: &str, value: Option<&Bytes>) -> Option<Wrong> {
        self.first_read.get_or_insert(get.end);
        self.values_read += usize::from(value.is_some());
        if value.is_some_and(|value| self.confirmed.has(key, value, get.end)) {
            return None;
        }
        let (account, found) = (self.accounts.get(key), content(value));
        if let Some(value) = value {
            if let Some(account) = account.filter(|account| account.values.has(key, value)) {
                if let Some(since) = account.versions.stands_since(found) {
                    self.confirmed.add(key, value, since, self.accounts.len());
                }
            } else {
                self.invented.get_or_insert_with(|| {
                    Breach::by(
                        [get.id],
                        format!("a get of `{}` returned a value that nobody wrote", excerpt(key)),
                    )
                });
            }
        }
        let wrong = account?.versions.judge(get, found)?;
        self.first_wrong.get_or_insert_with(|| {
            let how = match wrong {
                Wrong::Stale => "returned a value that had been replaced",
                Wrong::Missing => "did not find an acknowledged write",
            };
            let Call { id, peer, start, .. } = get;
            (
                get.end,
                Breach::by(
                    [id],
                    format!(
                        "request {id}, peer {peer}'s get of `{}` at {start}, {how}",
                        excerpt(key)
                    ),
                ),
            )
        });
        Some(wrong)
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
            self.lose(key, None, || format!("at {:.1} s no peer held it", copies.at.as_secs_f64()));
        }
    }

    /// Takes note of a read made after all faults had stopped.
    pub fn final_read(
        &mut self,
        id: RequestId,
        key: &Arc<str>,
        outcome: Result<Option<&Bytes>, &RequestError>,
    ) {
        let allows =
            |value| self.accounts.get(key).is_none_or(|known| known.allows(content(value)));
        match outcome {
            Ok(value) if allows(value) => {}
            Ok(Some(_)) => self.unread.push((Arc::clone(key), id, "gave an older value")),
            Ok(None) => self.unread.push((Arc::clone(key), id, "did not find it")),
            Err(error) => {
                let failed = || {
                    Breach::by(
                        [id],
                        format!("the final read of `{}` failed: {error}", excerpt(key)),
                    )
                };
                self.first_loss.get_or_insert_with(failed);
            }
        }
    }

    pub fn has_unread(&self) -> bool {
        !self.unread.is_empty()
    }

    /// No crash excuses a final read that missed what is still held after it.
    pub fn judge_final_reads(&mut self, copies: Copies) {
        self.saw(&Copies { mail_handled: copies.at, ..copies });
        for (key, read, how) in std::mem::take(&mut self.unread) {
            self.lose(key, Some(read), || format!("the final read {how}"));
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

    pub(super) fn genuine(&self) -> Option<Finding> {
        let fine =
            format!("{} read, and none that nobody wrote", counted(self.values_read, "value"));
        self.is_in_use().then(|| self.invented.clone().map_or(Ok(fine), Err))
    }

    pub(super) fn durable(&self) -> Option<Finding> {
        let acknowledged = self.accounts.values().filter(|account| account.is_acknowledged).count();
        let acknowledged = counted(acknowledged, "acknowledged key");
        let fine = match self.lost_to_crashes.len() {
            0 => format!("{acknowledged} kept"),
            lost => {
                format!("{lost} of {acknowledged} crashed with all their holders; the rest kept")
            }
        };
        self.is_in_use().then(|| self.first_loss.clone().map_or(Ok(fine), Err))
    }

    /// Judges the gets that were answered before `until`.
    pub(super) fn fresh(&self, until: Time) -> Option<Finding> {
        let wrong = self.first_wrong.clone().filter(|(at, _)| *at < until).map(|(_, how)| how);
        let is_judged = self.first_read? < until;
        is_judged.then(|| wrong.map_or(Ok("no get was stale or missing".to_owned()), Err))
    }

    fn is_in_use(&self) -> bool {
        !self.accounts.is_empty() || self.values_read > 0
    }

    fn lose(&mut self, key: Arc<str>, read: Option<RequestId>, how: impl FnOnce() -> String) {
        let account = &self.accounts[&key];
        if !account.is_acknowledged {
        } else if account.went_in_a_crash() {
            let crashed = account.standing.iter().filter(|write| write.crashed.is_some());
            let stood = || crashed.map(|write| write.id).collect();
            self.lost_to_crashes.entry(key).or_insert_with(stood);
        } else {
            self.first_loss.get_or_insert_with(|| {
                let writes = account.standing.iter().rev().take(2).map(|write| write.id);
                Breach::by(
                    writes.chain(read),
                    format!(
                        "the last write of `{}` was acknowledged, but {}",
                        excerpt(&key),
                        how()
                    ),
                )
            });
            self.lost.insert(key);
        }
    }
}

#[cfg(test)]
mod tests;
