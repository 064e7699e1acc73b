//! Rates and sizes in files.

use crate::error::excerpt;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use std::num::NonZeroU64;

/// Each in its short and its long form.
const PREFIXES: [([&str; 2], u64); 9] = [
    (["t", "tera"], 1_000_000_000_000),
    (["g", "giga"], 1_000_000_000),
    (["m", "mega"], 1_000_000),
    (["k", "kilo"], 1000),
    (["", ""], 1),
    (["ti", "tebi"], 1 << 40),
    (["gi", "gibi"], 1 << 30),
    (["mi", "mebi"], 1 << 20),
    (["ki", "kibi"], 1 << 10),
];

/// Bits a second, written like `"1Mbit"` or `"256 kbit/s"`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct BitRate(pub NonZeroU64);

/// Written like `"16KiB"`, `"2 kB"` or `512`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct ByteSize(pub u64);

/// A number, a prefix and one of these units, in any letter case.
fn scaled(text: &str, units: &[&str]) -> Option<u64> {
    let text = text.trim().to_lowercase();
    let rest = units.iter().find_map(|unit| text.strip_suffix(unit))?;
    let number = rest.trim_end_matches(char::is_alphabetic);
    let (_, factor) = PREFIXES.iter().find(|(forms, _)| forms.contains(&&rest[number.len()..]))?;
    let value = number.trim().parse::<f64>().ok()? * *factor as f64;
    (0.0..=u64::MAX as f64).contains(&value).then_some(value.round() as u64)
}

impl BitRate {
    /// Below this, one message could take a link for days.
    pub const LEAST: u64 = 1000;

    pub fn new(bits_per_second: u64) -> Result<Self, String> {
        let rate = NonZeroU64::new(bits_per_second).filter(|rate| rate.get() >= Self::LEAST);
        rate.map(Self).ok_or_else(|| "a bandwidth must be at least 1kbit".to_owned())
    }

    pub fn parse(text: &str) -> Result<Self, String> {
        // `MBps` means bytes.
        let rate = scaled(text, &["bit", "bits", "bit/s", "bits/s", "bps"])
            .filter(|_| !text.contains("Bps"));
        let forms = r#"write it in bits a second, like "256kbit" or "1Mbit""#;
        Self::new(rate.ok_or_else(|| format!("`{}` is not a bandwidth; {forms}", excerpt(text)))?)
    }
}

impl ByteSize {
    fn parse(text: &str) -> Result<Self, String> {
        let size = text.trim().parse().ok().or_else(|| scaled(text, &["bytes", "byte", "b"]));
        // `Kb` and `Mb` mean bits.
        let size =
            size.filter(|_| !(text.trim().ends_with('b') && text.contains(char::is_uppercase)));
        let forms = r#"write it in bytes, like 512, "2kB" or "16KiB""#;
        size.map(Self).ok_or_else(|| format!("`{}` is not a size; {forms}", excerpt(text)))
    }
}

fn text_of<'de, D: Deserializer<'de>>(from: D) -> Result<String, D::Error> {
    Ok(match toml::Value::deserialize(from)? {
        toml::Value::String(text) => text,
        other => other.to_string(),
    })
}

impl Serialize for BitRate {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let (prefix, factor) = [("G", 1_000_000_000), ("M", 1_000_000), ("k", 1000)]
            .into_iter()
            .find(|(_, factor)| self.0.get().is_multiple_of(*factor))
            .unwrap_or(("", 1));
        to.collect_str(&format_args!("{}{prefix}bit", self.0.get() / factor))
    }
}

impl Serialize for ByteSize {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        to.collect_str(&format_args!("{}B", self.0))
    }
}

impl<'de> Deserialize<'de> for BitRate {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        Self::parse(&text_of(from)?).map_err(serde::de::Error::custom)
    }
}

impl<'de> Deserialize<'de> for ByteSize {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        Self::parse(&text_of(from)?).map_err(serde::de::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    #[test]
    fn units_are_obeyed_and_bytes_are_not_taken_for_bits() {
        let rate = |text| BitRate::parse(text).ok().map(|rate| rate.0.get());
        assert_eq!(
            ["1Mbit", "1.5 mbps", "2 Kibit/s"].map(rate),
            [1_000_000, 1_500_000, 2048].map(Some)
        );
        assert_eq!(["1MB/s", "1MBps", "1000000", "0Mbit", "-1Mbit", "1Xbit"].map(rate), [None; 6]);
        let size = |text| ByteSize::parse(text).ok().map(|size| size.0);
        assert_eq!(["16KiB", "2 kB", "512", "7 bytes"].map(size), [16384, 2000, 512, 7].map(Some));
        assert_eq!(["16Kbit", "16Kb", "KiB", "nanB"].map(size), [None; 4]);
    }

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn a_rate_reads_back_as_it_was_written(kilobits in 1..1u64 << 30, more in 0..2u64) {
            let rate = BitRate::new(kilobits * 1000 + more).unwrap();
            prop_assert_eq!(toml::Value::try_from(rate).unwrap().try_into::<BitRate>().unwrap(), rate);
        }
    }
}
