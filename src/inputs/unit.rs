//! Units of time, however they are spelt.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, strum::Display)]
#[serde(rename_all = "lowercase", try_from = "String")]
#[strum(serialize_all = "lowercase")]
pub(crate) enum Unit {
    Ns,
    Us,
    #[default]
    Ms,
    S,
    Min,
    H,
    D,
}

const SPELLINGS: [(Unit, &[&str]); 7] = [
    (Unit::Ns, &["ns", "nsec", "nano", "nanosec", "nanosecond"]),
    (Unit::Us, &["us", "µs", "μs", "usec", "µsec", "μsec", "micro", "microsec", "microsecond"]),
    (Unit::Ms, &["ms", "msec", "milli", "millisec", "millisecond"]),
    (Unit::S, &["s", "sec", "second"]),
    (Unit::Min, &["m", "min", "minute"]),
    (Unit::H, &["h", "hr", "hour"]),
    (Unit::D, &["d", "day"]),
];

impl Unit {
    pub(super) fn spelt(word: &str) -> Option<Self> {
        let word = word.to_lowercase();
        let singular =
            word.strip_suffix('s').filter(|rest| rest.chars().count() > 1 && !rest.ends_with('s'));
        let is_meant = |spelling: &&str| **spelling == word || Some(*spelling) == singular;
        SPELLINGS.iter().find(|(_, all)| all.iter().any(is_meant)).map(|(unit, _)| *unit)
    }

    /// A number's digits and the unit after them, as in `14 ms`.
    pub(super) fn split_off(cell: &str) -> (&str, Option<Self>) {
        let digits = cell.trim_end_matches(char::is_alphabetic);
        let unit = (digits.len() < cell.len()
            && digits.trim_end().ends_with(|c: char| c.is_ascii_digit()))
        .then(|| Self::spelt(&cell[digits.len()..]));
        unit.flatten().map_or((cell, None), |unit| (digits.trim_end(), Some(unit)))
    }

    /// Whether delays are ever given in it. Beside a delay, `min` is the least.
    pub(super) fn is_short(self) -> bool {
        matches!(self, Self::Ns | Self::Us | Self::Ms | Self::S)
    }

    pub(super) fn to_milliseconds(self, number: f64) -> f64 {
        match self {
            Self::Ns => number / 1e6,
            Self::Us => number / 1000.0,
            Self::Ms => number,
            _ => self.to_seconds(number) * 1000.0,
        }
    }

    pub(super) fn to_seconds(self, number: f64) -> f64 {
        match self {
            Self::S => number,
            Self::Min => number * 60.0,
            Self::H => number * 3600.0,
            Self::D => number * 86400.0,
            _ => self.to_milliseconds(number) / 1000.0,
        }
    }
}

impl TryFrom<String> for Unit {
    type Error = String;

    fn try_from(word: String) -> Result<Self, String> {
        let unknown = || {
            format!(
                "`{}` is no unit; give ns, us, ms, s, min, h or d",
                crate::error::excerpt(&word)
            )
        };
        Self::spelt(word.trim()).ok_or_else(unknown)
    }
}
