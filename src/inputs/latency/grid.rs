//! A delay for each pair of sites, with its gaps filled.

use super::Latencies;
use super::distances::Matrix;
use super::paths::{self, Cost, Paths};
use crate::inputs::table::fold;
use crate::inputs::{Account, Text};
use crate::limits::{self, within};
use crate::words::counted;
use crate::{Error, Table};
use std::sync::Arc;

/// Up to this many sites, or with few delays for each, gaps get the very shortest way.
const EXACT_SITES: usize = 1000;
const EXACT_DELAYS_PER_SITE: usize = 8;
/// Otherwise a way goes by one of a site's nearest, of which so many are expected to lead on.
const WAYS_TRIED: usize = 8;
const MOST_SAMPLED: usize = 1 << 20;

/// Numbers sites in the order in which they first appear.
#[derive(Default)]
pub(super) struct Sites {
    numbers: Table<String, usize>,
    names: Vec<String>,
}

impl Sites {
    pub fn number(&mut self, name: &str) -> usize {
        let next = self.names.len();
        let number = *self.numbers.entry(fold(name)).or_insert(next);
        self.names.extend((number == next).then(|| name.to_owned()));
        number
    }

    /// One more, whatever its name.
    pub fn push(&mut self, name: Option<&str>) {
        self.names.push(name.map_or_else(|| self.names.len().to_string(), str::to_owned));
    }
}

/// The delays of a list, in which a pair may come more than once.
#[derive(Default)]
pub(super) struct Figures(Vec<([u32; 2], f32)>);

impl Figures {
    pub fn add(&mut self, pair: [usize; 2], delay: f32) {
        self.0.extend((!delay.is_nan()).then(|| (pair.map(|site| site as u32), delay)));
    }

    pub fn into_grid(
        mut self,
        sites: Sites,
        text: &Text,
        account: &mut Account,
    ) -> Result<Grid, Error> {
        let (mut grid, mut repeated) = (Grid::new(sites, text)?, 0);
        self.0.sort_unstable_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
        for figures in self.0.chunk_by(|a, b| a.0 == b.0) {
            let (pair, median) = figures[figures.len() / 2];
            grid.set(pair.map(|site| site as usize), median);
            repeated += usize::from(figures.len() > 1);
        }
        if repeated > 0 {
            account.warn(
                text,
                format!(
                    "{} listed more than once; the median of each is used",
                    counted(repeated, "pair")
                ),
            );
        }
        Ok(grid)
    }
}

/// One-way milliseconds from each site to each, with NaN where there is no figure.
pub(super) struct Grid {
    names: Vec<String>,
    cells: Vec<f32>,
}

/// Of ordered pairs of different sites.
#[derive(Default)]
struct Tally {
    missing: usize,
    missing_both_ways: usize,
    given_both_ways: usize,
    zeros: usize,
    lopsided: usize,
    gaps: usize,
}

impl Grid {
    pub fn new(Sites { names, .. }: Sites, text: &Text) -> Result<Self, Error> {
        within("the number of sites", names.len(), limits::SITES)
            .map_err(|cause| text.error(cause))?;
        Ok(Self { cells: vec![f32::NAN; names.len().pow(2)], names })
    }

    pub fn set(&mut self, [from, to]: [usize; 2], delay: f32) {
        self.cells[from * self.names.len() + to] = delay;
    }

    pub fn into_latencies(self) -> Latencies {
        let sites = self.names.len();
        Latencies::of_sites(sites, Arc::new(Matrix { sites, cells: self.cells }), self.names)
    }

    /// Fills the gaps from the other direction, else by a short way through other sites, else with
    /// the median.
    pub fn complete(mut self, text: &Text, account: &mut Account) -> Result<Latencies, Error> {
        let n = self.names.len();
        let is_slow_inside = |site: &usize| {
            let row = &self.cells[site * n..][..n];
            n > 2 && row.iter().filter(|delay| **delay < row[*site]).count() * 2 >= n
        };
        let slow_inside = (0..n).filter(is_slow_inside).count();
        let tally = self.mirror();
        (0..n).for_each(|site| self.cells[site * n + site] = self.cells[site * n + site].max(0.0));
        if tally.gaps > 0 {
            self.fill_gaps(n * (n - 1) - tally.gaps)
                .ok_or_else(|| text.error("no two sites have a delay above zero"))?;
        }
        // A triangle, or a list with each pair once, means the same delay both ways.
        let missing =
            if tally.given_both_ways == 0 { tally.missing_both_ways } else { tally.missing };
        let fill =
            "each takes the other direction, or a short way through other sites, or the median";
        let notes = [
            (missing, "delay", format!("missing or negative; {fill}")),
            (tally.zeros, "delay", format!("of zero between two sites, read as not measured; {fill}")),
            (tally.lopsided, "pair", "with directions over 10% apart; each keeps its own delay".to_owned()),
            (slow_inside, "site", "slower within than to most others; if this is a list, give it the header `source,destination,delay`".to_owned()),
        ];
        for (count, noun, note) in notes.into_iter().filter(|(count, ..)| *count > 0) {
            account.warn(text, format!("{} {note}", counted(count, noun)));
        }
        Ok(self.into_latencies())
    }

    /// Gives each delay that is not measured the other direction's. What is left is infinite.
    fn mirror(&mut self) -> Tally {
        let (n, mut tally) = (self.names.len(), Tally::default());
        // In squares, since a whole column does not fit the cache.
        const SIDE: usize = 64;
        for (top, left) in (0..n)
            .step_by(SIDE)
            .flat_map(|top| (0..=top).step_by(SIDE).map(move |left| (top, left)))
        {
            for (a, b) in (top..n.min(top + SIDE))
                .flat_map(|a| (left..a.min(left + SIDE)).map(move |b| (a, b)))
            {
                let both = [self.cells[a * n + b], self.cells[b * n + a]];
                for (at, [there, back]) in [(a * n + b, both), (b * n + a, [both[1], both[0]])] {
                    tally.missing += usize::from(there.is_nan());
                    tally.missing_both_ways += usize::from(there.is_nan() & back.is_nan());
                    tally.given_both_ways += usize::from(!there.is_nan() & !back.is_nan());
                    tally.zeros += usize::from(there == 0.0);
                    tally.lopsided += usize::from((back > 0.0) & (there > 1.1 * back));
                    self.cells[at] = [there, back]
                        .into_iter()
                        .find(|delay| *delay > 0.0)
                        .unwrap_or(f32::INFINITY);
                    tally.gaps += usize::from(self.cells[at].is_infinite());
                }
            }
        }
        tally
    }

    /// `None` if there is nothing to fill them from.
    fn fill_gaps(&mut self, known: usize) -> Option<()> {
        let n = self.names.len();
        let measured = || {
            self.cells
                .iter()
                .enumerate()
                .filter(|(at, delay)| delay.is_finite() && at % (n + 1) != 0)
        };
        let mut sample =
            Vec::from_iter(measured().step_by(known / MOST_SAMPLED + 1).map(|(_, delay)| *delay));
        let middle = sample.len().checked_sub(1)? / 2;
        let median = *sample.select_nth_unstable_by(middle, f32::total_cmp).1;
        let fill = |cell: &mut f32, way: f32| {
            *cell = if cell.is_finite() {
                *cell
            } else if way.is_finite() {
                way
            } else {
                median
            }
        };
        if n <= EXACT_SITES || known <= EXACT_DELAYS_PER_SITE * n {
            let link = |(at, delay): (usize, &f32)| {
                ([(at / n) as u32, (at % n) as u32], Cost { delay: *delay, ..Cost::default() })
            };
            let ways = Paths::shortest(n, &Vec::from_iter(measured().map(link))).delays;
            self.cells.iter_mut().zip(ways).for_each(|(cell, way)| fill(cell, way));
            return Some(());
        }
        let tried = (WAYS_TRIED * n * n / known).min(256);
        for from in 0..n {
            let row = &self.cells[from * n..][..n];
            let mut near =
                Vec::from_iter((0..n).filter(|site| *site != from && row[*site].is_finite()));
            if near.len() > tried {
                near.select_nth_unstable_by(tried, |a, b| {
                    row[*a].total_cmp(&row[*b]).then(a.cmp(b))
                });
                near.truncate(tried);
            }
            let mut ways = vec![f32::INFINITY; n];
            near.into_iter().for_each(|site| {
                paths::shorten(&mut ways, row[site], &self.cells[site * n..][..n])
            });
            self.cells[from * n..][..n]
                .iter_mut()
                .zip(ways)
                .for_each(|(cell, way)| *cell = if cell.is_finite() { *cell } else { way });
        }
        self.cells.iter_mut().for_each(|cell| fill(cell, f32::INFINITY));
        Some(())
    }
}
