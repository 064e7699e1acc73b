//! Runs overlays, settings and seeds side by side.

mod cases;
mod estimate;
mod files;
mod metrics;
#[cfg(feature = "page")]
mod page;
#[cfg(feature = "page")]
mod plots;
mod record;
mod saved;
mod table;

pub(crate) use record::Record;
pub use saved::Run;
pub(crate) use saved::{gather, has_results, is_empty_shard};
pub use table::Comparison;

use crate::error::excerpt;
use crate::parallel::Shard;
use crate::scenario::FileHashes;
use crate::{Error, Overlay, Scenario, limits};
use cases::{Case, Cases};
use std::collections::BTreeSet;
use std::ops::Range;
use xxhash_rust::xxh3::xxh3_64_with_seed;

const MOST_CASES: usize = 100_000;

/// Plays one scenario on several overlays, with several values of its keys and several seeds, on
/// every core.
///
/// ```
/// use nicecube::{Chord, Scenario, Sweep};
///
/// let scenario: Scenario = "duration = '1m'\nworkload = { keys = 20, rate = 1 }".parse()?;
/// let sweep = Sweep::new(scenario).overlays(["nice"]).overlay(Chord::default().successors(4));
/// let comparison = sweep.vary("peers", [10, 20]).seeds(0..2).run()?;
/// assert!(comparison.ok() && comparison.runs().len() == 8, "{comparison}");
/// # Ok::<(), nicecube::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Sweep {
    base: Scenario,
    overlays: Vec<Contender>,
    vary: Vec<(String, Vec<String>)>,
    seeds: Option<Range<u64>>,
    jobs: Option<usize>,
}

#[derive(Clone, Debug)]
enum Contender {
    Named(String),
    Given(Box<Overlay>),
}

impl Sweep {
    /// By default, of the scenario's own overlay and seed.
    pub fn new(scenario: Scenario) -> Self {
        Self { base: scenario, overlays: Vec::new(), vary: Vec::new(), seeds: None, jobs: None }
    }

    /// Adds overlays of the scenario's catalogue, with the settings of its tables.
    pub fn overlays(mut self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.overlays.extend(names.into_iter().map(|name| Contender::Named(name.into())));
        self
    }

    /// Adds an overlay that brings its own settings.
    pub fn overlay(mut self, overlay: impl Into<Overlay>) -> Self {
        self.overlays.push(Contender::Given(Box::new(overlay.into())));
        self
    }

    /// Runs every one of these values of a key, each as [`Scenario::set`] takes it.
    pub fn vary(mut self, key: &str, values: impl IntoIterator<Item = impl ToString>) -> Self {
        let mut seen = BTreeSet::new();
        let distinct = values
            .into_iter()
            .map(|value| value.to_string())
            .filter(|value| seen.insert(value.clone()));
        self.vary.push((key.trim().to_lowercase(), distinct.collect()));
        self
    }

    /// The seeds. Two or more give confidence intervals.
    pub fn seeds(self, seeds: Range<u64>) -> Self {
        Self { seeds: Some(seeds), ..self }
    }

    /// Plays so many runs at a time (default one for each core).
    pub fn jobs(self, jobs: usize) -> Self {
        Self { jobs: Some(jobs), ..self }
    }

    /// Checks every combination, and then plays them all.
    pub fn run(&self) -> Result<Comparison, Error> {
        self.cases()?.run(Shard::WHOLE, None, || false, || ()).map(|swept| swept.comparison)
    }

    pub(crate) fn cases(&self) -> Result<Cases, Error> {
        let seed = self.base.chosen_seed();
        let seeds = self.seeds.clone().unwrap_or(seed..seed.saturating_add(1));
        self.seeds.as_ref().map_or(Ok(()), limits::seeds).map_err(Error::Input)?;
        let (mut files, mut warnings, mut cases) =
            (FileHashes::default(), BTreeSet::new(), Vec::new());
        let mut fingerprint = |scenario: &Scenario, varied: &[(String, String)]| {
            let rest = format!("{} {varied:?}", env!("CARGO_PKG_VERSION"));
            Ok::<_, Error>(xxh3_64_with_seed(rest.as_bytes(), scenario.fingerprint(&mut files)?))
        };
        let (contenders, mut tables) = (self.contenders()?, Vec::new());
        for varied in self.combinations(contenders.len())? {
            for contender in &contenders {
                let set =
                    |scenario: Scenario, (key, value): &(String, String)| scenario.set(key, value);
                let scenario = varied.iter().try_fold(contender.clone(), set)?.threads(1);
                warnings.extend(scenario.plan()?.warnings);
                tables.extend(scenario.build_overlay()?.1);
                let mut unread = Vec::new();
                for (key, _) in &varied {
                    unread.extend((!scenario.reads(key)?).then(|| key.clone()));
                }
                let fingerprint = fingerprint(&scenario, &varied)?;
                cases.push(Case { fingerprint, scenario, varied: varied.clone(), unread });
            }
        }
        let names = Vec::from_iter(contenders.iter().map(Scenario::overlay_name));
        let record = Record::new(&self.base, &tables, &names, &self.vary, &seeds)?;
        let base = fingerprint(&self.base, &[])?;
        Ok(Cases { cases, base, seeds, jobs: self.jobs, record, warnings })
    }

    /// The base scenario on each overlay.
    fn contenders(&self) -> Result<Vec<Scenario>, Error> {
        let mut all = Vec::from_iter(self.overlays.is_empty().then(|| self.base.clone()));
        for contender in &self.overlays {
            let scenario = match contender {
                Contender::Named(name) => self.base.clone().set("overlay", name)?,
                Contender::Given(overlay) => self.base.clone().overlay((**overlay).clone()),
            };
            let name = scenario.overlay_name();
            if all.iter().any(|earlier| earlier.overlay_name() == name) {
                return Err(Error::Input(format!(
                    "two overlays are called `{}`; vary a key instead",
                    excerpt(name)
                )));
            }
            all.push(scenario);
        }
        Ok(all)
    }

    fn combinations(&self, overlays: usize) -> Result<Vec<Vec<(String, String)>>, Error> {
        let count = self
            .vary
            .iter()
            .fold(overlays, |count, (_, values)| count.saturating_mul(values.len()));
        limits::within("the number of combinations", count, 1..=MOST_CASES)
            .map_err(Error::Input)?;
        let mut combinations = vec![Vec::new()];
        for (nth, (key, values)) in self.vary.iter().enumerate() {
            if key == "seed" || key == "overlay" {
                return Err(Error::Input(format!(
                    "`{key}` cannot be varied; give the {key}s instead"
                )));
            } else if self.vary[..nth].iter().any(|(earlier, _)| earlier == key) {
                return Err(Error::Input(format!(
                    "--vary has `{}` twice; give all its values at once",
                    excerpt(key)
                )));
            }
            let extended = |so_far: &Vec<(String, String)>| {
                Vec::from_iter(
                    values
                        .iter()
                        .map(|value| [&so_far[..], &[(key.clone(), value.clone())]].concat()),
                )
            };
            combinations = combinations.iter().flat_map(extended).collect();
        }
        Ok(combinations)
    }
}
