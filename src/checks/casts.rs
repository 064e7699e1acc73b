//! Broadcasts, searches and queries reach nobody twice and nobody wrongly, and once the faults
//! have stopped they reach everyone that they should.

use crate::report::grouped;
use crate::{Check, PeerId};

#[derive(Default)]
pub(crate) struct Casts {
    judged: u64,
    wrong: Option<String>,
}

impl Casts {
    /// `delivered` and `due` are in order. `due` is given when the network was quiet.
    pub fn judge(
        &mut self,
        name: impl Fn() -> String,
        delivered: &[PeerId],
        stray: Option<PeerId>,
        due: Option<&[PeerId]>,
    ) {
        self.judged += 1;
        let twice =
            delivered.windows(2).find(|pair| pair[0] == pair[1]).map(|pair| (pair[0], "twice"));
        let missed = || {
            let missed = due?.iter().find(|peer| delivered.binary_search(peer).is_err())?;
            Some((*missed, "not at all"))
        };
        if let Some((peer, how)) = twice.or(stray.map(|peer| (peer, "wrongly"))).or_else(missed) {
            self.wrong.get_or_insert_with(|| format!("{} reached peer {peer} {how}", name()));
        }
    }

    pub fn check(&self) -> Option<Check> {
        let fine = format!(
            "no repeat or stray delivery of any broadcast, search or query; {} judged",
            grouped(self.judged)
        );
        (self.judged > 0)
            .then(|| Check::new("exactly once", self.wrong.clone().map_or(Ok(fine), Err)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_repeat_a_stray_and_a_miss_each_fail() {
        let holds = |delivered: &[u32]| {
            let (mut casts, delivered) =
                (Casts::default(), Vec::from_iter(delivered.iter().copied().map(PeerId)));
            casts.judge(
                String::new,
                &delivered,
                delivered.iter().copied().find(|peer| peer.0 > 2),
                Some(&[PeerId(1), PeerId(2)]),
            );
            casts.check().unwrap().ok
        };
        assert!(holds(&[1, 2]));
        assert!(!holds(&[1, 1, 2]) && !holds(&[1, 2, 3]) && !holds(&[1]));
    }
}
