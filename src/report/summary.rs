//! The report in a few lines for a person.

use super::Report;
use super::film::dropped;
use super::statistics::OpFigures;
use crate::Clock;
use std::fmt;
use std::time::Duration;

/// `1234567` as `1,234,567`.
pub(crate) fn grouped(number: u64) -> String {
    indicatif::HumanCount(number).to_string()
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

/// Rounds down, so that only a flawless run shows 100%.
pub(crate) fn percent(share: f64) -> String {
    format!("{:.2}%", (share * 10_000.0 + 1e-9).floor() / 100.0)
}

fn listed(parts: impl IntoIterator<Item = Option<String>>) -> String {
    parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
}

fn describe(figures: &OpFigures) -> String {
    let some = |count: u64, what: &str| (count > 0).then(|| format!("{} {what}", grouped(count)));
    listed([
        figures
            .success()
            .map(|share| format!("{} of {} ok", percent(share), grouped(figures.total()))),
        some(figures.not_found, "not found"),
        some(figures.failed, "failed"),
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
        match self.checks.iter().filter(|check| !check.ok).count() {
            0 => "Every check held.".to_owned(),
            failed => format!("{failed} of {} checks failed.", self.checks.len()),
        }
    }

    /// A label and a line for each group of figures that the run has.
    pub(crate) fn figures(&self) -> Vec<(&'static str, String)> {
        let (load, messages) = (&self.load, &self.messages);
        let mut lines: Vec<_> =
            self.ops.iter().map(|(op, figures)| (op.into(), describe(figures))).collect();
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
        let load_parts = [
            load.busiest_peer_share
                .map(|share| format!("busiest peer on {:.1}% of gets", share * 100.0)),
            load.keys_per_peer
                .map(|keys| format!("{:.1} keys a peer (most {})", keys.mean, keys.max)),
            load.state_per_peer.map(|state| format!("{:.0} addresses a peer", state.mean)),
        ];
        let traffic = [
            Some(format!("{} messages", grouped(messages.sent))),
            Some(format!("{} dropped", grouped(dropped(messages.dropped)))),
            load.upkeep_bytes_per_peer_s.map(|rate| format!("upkeep {rate:.0} B/s a peer")),
            self.counts.get("keys_moved").map(|moved| format!("{} keys moved", grouped(*moved))),
        ];
        lines.extend([("load", listed(load_parts)), ("traffic", listed(traffic))]);
        lines.retain(|(_, line)| !line.is_empty());
        lines
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}\n", self.headline())?;
        for check in &self.checks {
            let detail = check.detail.replace(char::is_control, " ");
            writeln!(
                f,
                "  {:<4}  {:<13} {detail}",
                if check.ok { "ok" } else { "FAIL" },
                check.name
            )?;
        }
        writeln!(f)?;
        for (label, line) in self.figures() {
            writeln!(f, "  {label:<10} {line}")?;
        }
        write!(f, "\n{}", self.verdict())
    }
}
