//! The single requests that a run's page shows.

use crate::Story;
use crate::judge::Step;
use crate::trace::{Incident, Notable};

#[derive(Default)]
pub(crate) struct Diagnosis {
    /// The requests of a history that is not linearizable.
    pub contradiction: Vec<Step>,
    /// What led to the failed checks.
    pub causes: Vec<Story>,
    /// If a check failed: the run's faults up to the end of the last of those.
    pub faults: Vec<Incident>,
    pub notable: Notable,
    /// Of some of the notable requests.
    pub stories: Vec<Story>,
    /// The arguments that explain any other, if the run can be replayed.
    pub command: Option<String>,
}
