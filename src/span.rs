//! Lengths of time in files.

use crate::error::excerpt;
use crate::limits;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use std::time::Duration;

const FORMS: &str = r#"write it like "20ms", "1.5s" or "2m 30s""#;

/// A length of time of up to a year, which a scenario writes like `"20ms"`, `"1.5s"` or `"2m 30s"`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Span(pub Duration);

impl Span {
    pub(crate) fn parse(text: &str) -> Result<Self, String> {
        // In lower case, `10M` is ten minutes and not ten months.
        match humantime::parse_duration(text.trim().to_lowercase().as_str()) {
            Ok(span) if limits::SPAN.contains(&span) => Ok(Self(span)),
            Ok(_) => Err(format!("`{}` is longer than the limit of a year", excerpt(text))),
            Err(_) => Err(format!("`{}` is not a length of time; {FORMS}", excerpt(text))),
        }
    }
}

impl std::fmt::Display for Span {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        humantime::format_duration(self.0).fmt(f)
    }
}

impl Serialize for Span {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        to.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Span {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let parsed = match toml::Value::deserialize(from)? {
            toml::Value::String(text) => Self::parse(&text),
            other => Err(format!(
                "{} is not a length of time with a unit; {FORMS}",
                excerpt(&other.to_string())
            )),
        };
        parsed.map_err(serde::de::Error::custom)
    }
}
