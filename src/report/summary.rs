//! The report in a few lines for a person.

use super::timeline::dropped;
use super::{Report, describe_coverage};
use crate::measure::{Figure, LinkFigures, Mishaps, OpFigures};
use crate::words::{counted, grouped, milliseconds, percent, rounded};
use crate::{Check, Clock};
use std::fmt;
use std::time::Duration;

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
                casts.stretch.map(|stretch| format!("stretch {stretch:.2}")),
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
            load.get_links.map(|links| format!("{links:.1} links for a get")),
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
        let counts = Vec::from_iter(self.checks.iter().map(describe_coverage));
        let count_width = counts.iter().map(String::len).max().unwrap_or(0);
        for (check, count) in self.checks.iter().zip(&counts) {
            let mark = match check {
                Check { ok: false, .. } => "FAIL",
                Check { judged: Some(0), .. } => "-",
                _ => "ok",
            };
            let mut heading = [mark, &check.name, count];
            for line in check.detail.split('\n') {
                let [mark, name, count] = std::mem::take(&mut heading);
                let line = format!("  {mark:<4}  {name:<width$}  {count:>count_width$}  {line}");
                writeln!(f, "{}", line.replace(char::is_control, " "))?;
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
