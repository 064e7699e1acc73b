//! A delay for each pair of sites, with its gaps filled.

use super::Text;
use super::paths::{Cost, Paths};
use crate::Error;
use crate::limits::{self, within};
use crate::words::counted;
use nicecube_actors::engine::Delays;

/// One-way milliseconds from each site to each, with NaN where there is no figure.
pub(super) struct Grid {
    pub sites: usize,
    pub cells: Vec<f32>,
}

impl Grid {
    pub fn new(sites: usize, text: &Text) -> Result<Self, Error> {
        within("the number of sites", sites, limits::SITES).map_err(|cause| text.error(cause))?;
        Ok(Self { sites, cells: vec![f32::NAN; sites * sites] })
    }

    fn pairs(&self) -> impl Iterator<Item = (usize, usize)> + use<> {
        let sites = self.sites;
        (0..sites).flat_map(move |a| (0..sites).filter(move |b| a != *b).map(move |b| (a, b)))
    }

    /// Fills the gaps from the other direction, else by the shortest way through other sites,
    /// else with the median. `None` if there is nothing to fill them from.
    pub fn complete(mut self, warnings: &mut Vec<String>) -> Option<Delays> {
        let n = self.sites;
        let count = |grid: &Self, test: fn(f32, f32) -> bool| {
            grid.pairs().filter(|(a, b)| test(grid.cells[a * n + b], grid.cells[b * n + a])).count()
        };
        // A triangle, or a list with each pair once, means the same delay both ways.
        let is_one_sided = count(&self, |there, back| !there.is_nan() && !back.is_nan()) == 0;
        let missing = if is_one_sided {
            count(&self, |there, back| there.is_nan() && back.is_nan())
        } else {
            count(&self, |there, _| there.is_nan())
        };
        let zeros = count(&self, |delay, _| delay == 0.0);
        let lopsided = count(&self, |there, back| back > 0.0 && there > 1.1 * back);
        let is_slow_inside = |site: &usize| {
            let row = &self.cells[site * n..][..n];
            n > 2 && row.iter().filter(|delay| **delay < row[*site]).count() * 2 >= n
        };
        let slow_inside = (0..n).filter(is_slow_inside).count();
        let measured: Vec<f32> =
            self.cells.iter().map(|delay| if *delay > 0.0 { *delay } else { f32::NAN }).collect();
        for (a, b) in self.pairs() {
            self.cells[a * n + b] = if measured[a * n + b].is_nan() {
                measured[b * n + a]
            } else {
                measured[a * n + b]
            };
        }
        let mut known: Vec<f32> =
            self.pairs().map(|(a, b)| self.cells[a * n + b]).filter(|d| !d.is_nan()).collect();
        let gaps: Vec<_> = self.pairs().filter(|(a, b)| self.cells[a * n + b].is_nan()).collect();
        if !gaps.is_empty() {
            let middle = known.len().checked_sub(1)? / 2;
            let median = *known.select_nth_unstable_by(middle, f32::total_cmp).1;
            let detours = self.detours(&gaps, known.len());
            for ((a, b), detour) in gaps.into_iter().zip(detours) {
                self.cells[a * n + b] = if detour.is_finite() { detour } else { median };
            }
        }
        (0..n).for_each(|site| self.cells[site * n + site] = self.cells[site * n + site].max(0.0));
        let fill = "each takes the other direction, or the shortest way through other sites, or the median";
        let notes = [
            (missing, "delay", format!("missing or negative; {fill}")),
            (zeros, "delay", format!("of zero between two sites, read as not measured; {fill}")),
            (lopsided, "pair", "with directions over 10% apart; each keeps its own delay".to_owned()),
            (slow_inside, "site", "slower within than to most others; if this is a list, give it the header `source,destination,delay`".to_owned()),
        ];
        let said = notes.into_iter().filter(|(count, ..)| *count > 0);
        warnings.extend(said.map(|(count, noun, note)| format!("{} {note}", counted(count, noun))));
        Some(Delays::Matrix { sites: n, milliseconds: self.cells.into() })
    }

    /// A sparse list is a graph. In a dense one, a single site in between is way enough.
    fn detours(&self, gaps: &[(usize, usize)], known: usize) -> Vec<f32> {
        let n = self.sites;
        if known < 64 * n {
            let links = self
                .pairs()
                .map(|(a, b)| ([a, b], Cost { delay: self.cells[a * n + b], ..Cost::default() }))
                .filter(|(_, cost)| !cost.delay.is_nan());
            let paths = Paths::shortest(n, links, [].iter()).delays;
            return gaps.iter().map(|(a, b)| paths[a * n + b]).collect();
        }
        let via = |a: usize, b: usize| {
            (0..n)
                .step_by(n.div_ceil(256))
                .map(move |c| self.cells[a * n + c] + self.cells[b * n + c])
        };
        gaps.iter().map(|(a, b)| via(*a, *b).fold(f32::INFINITY, f32::min)).collect()
    }
}
