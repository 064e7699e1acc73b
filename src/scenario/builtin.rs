//! The scenarios that come with the program. Each file's first line says what it shows.

use crate::Error;
use crate::error::excerpt;

macro_rules! scenarios {
    ($($name:literal),+ $(,)?) => {
        &[$(($name, include_str!(concat!("../../examples/scenarios/", $name, ".toml")))),+]
    };
}

/// Names and texts. The first is what runs when none is named.
pub(crate) const ALL: &[(&str, &str)] = scenarios![
    "steady-churn",
    "flash-crowd",
    "lossy-network",
    "regional-outage",
    "split-brain",
    "linearizable",
    "home-links",
    "power-cut",
    "hypercube-burst",
    "concept-search"
];

pub(crate) fn find(name: &str) -> Result<&'static str, Error> {
    let wanted = name.trim().to_lowercase().replace([' ', '_'], "-");
    let found = ALL.iter().find(|(known, _)| *known == wanted).map(|(_, text)| *text);
    found.ok_or_else(|| {
        let names: Vec<_> = ALL.iter().map(|(name, _)| *name).collect();
        Error::Input(format!(
            "`{}` is neither a file nor a built-in scenario ({})",
            excerpt(name),
            names.join(", ")
        ))
    })
}
