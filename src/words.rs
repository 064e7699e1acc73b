//! Numbers, lists and requests in words, for people.

use crate::Request;
use crate::error::excerpt;

/// A value without the zeros by which a workload pads it to its size.
pub(crate) fn unpadded(value: &[u8]) -> &[u8] {
    memchr::memchr(0, value)
        .filter(|at| value[*at..].iter().fold(0, |any, byte| any | byte) == 0)
        .map_or(value, |at| &value[..at])
}

pub(crate) fn value_text(value: &[u8]) -> std::borrow::Cow<'_, str> {
    String::from_utf8_lossy(unpadded(value))
}

/// `1234567` as `1,234,567`.
pub(crate) fn grouped(number: u64) -> String {
    let mut digits = number.to_string();
    for at in (1..digits.len()).rev().skip(2).step_by(3) {
        digits.insert(at, ',');
    }
    digits
}

/// `1 peer`, or `1,200 peers`.
pub(crate) fn counted(count: usize, noun: &str) -> String {
    format!("{} {noun}{}", grouped(count as u64), if count == 1 { "" } else { "s" })
}

pub(crate) fn milliseconds(ms: f64) -> String {
    match ms {
        ..10.0 => format!("{ms:.2} ms"),
        ..10_000.0 => format!("{ms:.0} ms"),
        _ => format!("{:.1} s", ms / 1000.0),
    }
}

/// The decimals that show three digits of a number, or all of its whole part.
pub(crate) fn decimals(number: f64) -> usize {
    if number == 0.0 { 0 } else { (2.0 - number.abs().log10().floor()).clamp(0.0, 12.0) as usize }
}

pub(crate) fn rounded(number: f64) -> String {
    format!("{number:.0$}", decimals(number))
}

/// Rounds down, so that only a flawless run shows 100%.
pub(crate) fn percent(share: f64) -> String {
    format!("{:.2}%", (share * 10_000.0 + 1e-9).floor() / 100.0)
}

/// `a, b and c`.
pub(crate) fn enumeration(items: &[String]) -> String {
    match items {
        [before @ .., last] if !before.is_empty() => format!("{} and {last}", before.join(", ")),
        _ => items.concat(),
    }
}

/// The name by which the process was started, without its folder.
pub(crate) fn program() -> String {
    let path = std::path::PathBuf::from(std::env::args_os().next().unwrap_or_default());
    path.file_stem().map_or("nicecube".into(), |name| name.to_string_lossy().into_owned())
}

/// In quotes if a shell would otherwise take it apart.
pub(crate) fn shell_word(text: &str) -> String {
    let is_plain = text.chars().all(|c| c.is_alphanumeric() || "/._-".contains(c));
    if is_plain { text.to_owned() } else { format!("'{}'", text.replace('\'', r"'\''")) }
}

/// The start of a value, in quotes.
pub(crate) fn quoted(value: &[u8]) -> String {
    format!("`{}`", excerpt(&value_text(&value[..value.len().min(256)])))
}

/// ``put of `key` ``.
pub(crate) fn request(request: &Request) -> String {
    match request {
        Request::Put(key, _) => format!("put of `{}`", excerpt(key)),
        Request::Get(key) | Request::QuorumGet(key) => format!("get of `{}`", excerpt(key)),
        Request::Delete(key) => format!("delete of `{}`", excerpt(key)),
        Request::Search(text, _) => format!("search for {}", quoted(text)),
        Request::Query(expression) => format!("query `{}`", excerpt(expression)),
        Request::Publish(item) => format!("publish of {}", quoted(item)),
        Request::Custom(custom) => format!("`{}`", custom.name()),
        _ => "broadcast".to_owned(),
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn digits_are_grouped_in_threes() {
        let grouped = [0, 999, 1000, 123_456, 1_234_567].map(super::grouped);
        assert_eq!(grouped, ["0", "999", "1,000", "123,456", "1,234,567"]);
    }
}
