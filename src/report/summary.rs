//! The report in a few lines for a person.

use super::timeline::dropped;
use super::{KEYS_LOST, KEYS_LOST_TO_CRASHES, Report};
use crate::Clock;
use crate::measure::{Figure, LinkFigures, Mishaps, OpFigures};
use crate::words::{counted, enumeration, grouped, milliseconds, percent, rounded};
use std::fmt;
use std::time::Duration;

/// How a verdict is coloured.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Tone {
    Good,
    /// It is no verdict.
    Plain,
    /// Every check held, and there is more to say.
    Mixed,
    Bad,
}

impl Tone {
    pub fn of(held: bool, is_flawless: bool) -> Self {
        match (held, is_flawless) {
            (true, true) => Self::Good,
            (true, false) => Self::Mixed,
            (false, _) => Self::Bad,
        }
    }
}

/// All that went wrong in some runs, whether or not a check minds.
#[derive(Default, PartialEq)]
pub(crate) struct Trouble {
    keys_lost: u64,
    in_duration: Mishaps,
    outside_duration: Mishaps,
}

impl Trouble {
    pub fn of<'a>(reports: impl IntoIterator<Item = &'a Report>) -> Self {
        let mut all = Self::default();
        for report in reports {
            let lost = report.counts.get(KEYS_LOST).or(report.counts.get(KEYS_LOST_TO_CRASHES));
            all.keys_lost += lost.unwrap_or(&0);
            report.ops.values().for_each(|figures| all.in_duration += figures.mishaps());
            all.outside_duration += report.outside_duration;
        }
        all
    }

    pub fn is_none(&self) -> bool {
        *self == Self::default()
    }

    /// Finishes a sentence about the checks.
    pub fn after(&self, checks: &str, held: bool) -> String {
        let lost = (self.keys_lost > 0).then(|| counted(self.keys_lost as usize, "lost key"));
        let (mut parts, outside) = (Vec::from_iter(lost), named(self.outside_duration));
        parts.extend(named(self.in_duration));
        parts.extend(
            (!outside.is_empty()).then(|| format!("{} outside `duration`", enumeration(&outside))),
        );
        match parts.is_empty() {
            true => format!("{checks}."),
            false => format!(
                "{checks}, {} {}.",
                if held { "but with" } else { "with" },
                enumeration(&parts)
            ),
        }
    }
}

fn named(mishaps: Mishaps) -> Vec<String> {
    let Mishaps { failed, stale, missing, incomplete, past_ttl } = mishaps;
    let some = |count: u64, noun| (count > 0).then(|| counted(count as usize, noun));
    let kinds = |reads| format!("{reads} ({} stale, {} missing)", grouped(stale), grouped(missing));
    let all = [
        some(stale + missing, "wrong read").map(kinds),
        some(incomplete, "incomplete cast"),
        some(past_ttl, "peer").map(|peers| format!("{peers} reached past a time to live")),
        some(failed, "failed request"),
    ];
    all.into_iter().flatten().collect()
}

fn listed(parts: impl IntoIterator<Item = Option<String>>) -> String {
    parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
}

fn describe(figures: &OpFigures) -> String {
    let some = |count: u64, what: &str| (count > 0).then(|| format!("{} {what}", grouped(count)));
    let Mishaps { failed, stale, missing, incomplete, past_ttl } = figures.mishaps();
    // A report of the first release does not say whether they were right.
    let absent = if figures.missing.is_some() { "rightly not found" } else { "not found" };
    listed([
        figures
            .correct()
            .map(|share| format!("{} of {} ok", percent(share), grouped(figures.total()))),
        some(figures.not_found.saturating_sub(missing), absent),
        some(stale, "stale"),
        some(missing, "missing"),
        some(incomplete, "incomplete"),
        some(past_ttl, "reached past the time to live"),
        some(failed, "failed"),
        figures.p50_ms.map(|ms| format!("p50 {}", milliseconds(ms))),
        figures.p99_ms.map(|ms| format!("p99 {}", milliseconds(ms))),
        figures.mean_hops.map(|hops| format!("{hops:.1} hops")),
        figures.stretch.map(|stretch| format!("stretch {stretch:.2}")),
    ])
}

impl Report {
    pub(crate) fn headline(&self) -> String {
        let length =
            humantime::format_duration(Duration::from_secs((self.time.simulated_s as u64).max(1)));
        let clock = if self.clock == Clock::Real { "real" } else { "virtual" };
        let (overlay, peers, seed) = (&self.overlay, counted(self.peers, "peer"), self.seed);
        format!(
            "{overlay}, {peers}, seed {seed}: {length} of {clock} time in {:.1} s",
            self.time.wall_s
        )
    }

    pub(crate) fn verdict(&self) -> String {
        let checks = match self.checks.iter().filter(|check| !check.ok).count() {
            0 => "Every check held".to_owned(),
            failed => format!("{failed} of {} checks failed", self.checks.len()),
        };
        Trouble::of([self]).after(&checks, self.ok)
    }

    pub(crate) fn tone(&self) -> Tone {
        Tone::of(self.ok, Trouble::of([self]).is_none())
    }

    /// A label and a line for each group of figures that the run has.
    pub(crate) fn figures(&self) -> Vec<(&str, String)> {
        let (load, messages) = (&self.load, &self.messages);
        let mut lines: Vec<_> =
            self.ops.iter().map(|(op, figures)| (op.as_str(), describe(figures))).collect();
        lines.extend(self.broadcasts.as_ref().map(|casts| {
            let parts = [
                casts.reach.map(|share| format!("reach {}", percent(share))),
                Some(format!("{:.0} messages each", casts.messages)),
                casts.mean_hops.map(|hops| format!("{hops:.1} hops")),
                Some(format!("last delivery after {}", milliseconds(casts.last_delivery_ms))),
                casts
                    .link_stress_mean
                    .zip(casts.link_stress_max)
                    .map(|(mean, most)| format!("link stress {mean:.1} (most {most})")),
            ];
            ("spread", listed(parts))
        }));
        lines.extend(self.figures.iter().map(|(name, figure)| {
            let part = |label: &str, value: Option<f64>| {
                value.map(|value| format!("{label} {}", rounded(value)))
            };
            let Figure { count, mean, p50, p99, max } = *figure;
            let count = Some(counted(count as usize, "value"));
            (
                name.as_str(),
                listed([
                    count,
                    part("mean", mean),
                    part("p50", p50),
                    part("p99", p99),
                    part("max", max),
                ]),
            )
        }));
        let load_parts = [
            load.busiest_peer_share
                .map(|share| format!("busiest peer on {:.1}% of gets", share * 100.0)),
            load.keys_per_peer
                .map(|keys| format!("{:.1} keys a peer (most {})", keys.mean, keys.max)),
            load.tombstones_per_peer
                .filter(|dead| dead.max > 0)
                .map(|dead| format!("{:.1} tombstones a peer", dead.mean)),
            load.state_per_peer.map(|state| {
                format!(
                    "{:.0} address{} a peer",
                    state.mean,
                    if state.mean.round() == 1.0 { "" } else { "es" }
                )
            }),
        ];
        let traffic = [
            Some(format!("{} messages", grouped(messages.sent))),
            load.messages_per_peer
                .filter(|each| each.max > 0)
                .map(|each| format!("busiest peer {:.1}x the mean", each.max_over_mean())),
            Some(format!("{} dropped", grouped(dropped(messages.dropped)))),
            (messages.dropped.queue > 0)
                .then(|| format!("{} of them by full queues", grouped(messages.dropped.queue))),
            load.upkeep_bytes_per_peer_s.map(|rate| format!("upkeep {rate:.0} B/s a peer")),
            self.counts.get("keys_moved").map(|moved| format!("{} keys moved", grouped(*moved))),
        ];
        lines.extend(self.time.recovery_s.map(|seconds| {
            ("recovery", format!("{} after the last fault", milliseconds(seconds * 1000.0)))
        }));
        lines.extend([("load", listed(load_parts)), ("traffic", listed(traffic))]);
        for (label, links) in [("uplinks", load.uplinks), ("downlinks", load.downlinks)] {
            lines.extend(links.map(
                |LinkFigures { mean_use, max_use, mean_queue_ms, max_queue_ms }| {
                    let (used, most) = (percent(mean_use), percent(max_use));
                    let (wait, longest) = (milliseconds(mean_queue_ms), milliseconds(max_queue_ms));
                    (
                        label,
                        format!("{used} in use (busiest {most}), wait {wait} (longest {longest})"),
                    )
                },
            ));
        }
        lines.retain(|(_, line)| !line.is_empty());
        lines
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}\n", self.headline())?;
        let width = self.checks.iter().map(|check| check.name.chars().count()).fold(13, usize::max);
        for check in &self.checks {
            let (mut mark, mut name) = (if check.ok { "ok" } else { "FAIL" }, check.name.as_str());
            for line in check.detail.split('\n') {
                let line = format!("  {mark:<4}  {name:<width$} {line}");
                writeln!(f, "{}", line.replace(char::is_control, " "))?;
                (mark, name) = ("", "");
            }
        }
        writeln!(f)?;
        let figures = self.figures();
        let width = figures.iter().map(|(label, _)| label.chars().count()).fold(10, usize::max);
        for (label, line) in figures {
            writeln!(f, "  {label:<width$} {line}")?;
        }
        write!(f, "\n{}", self.verdict())
    }
}
