//! The words by which a trace's columns are known.

pub(super) const START: &[&str] = &[
    "start",
    "started",
    "begin",
    "began",
    "join",
    "joined",
    "first",
    "arrival",
    "login",
    "connect",
    "connected",
    "from",
    "since",
];
pub(super) const END: &[&str] = &[
    "end",
    "ended",
    "stop",
    "stopped",
    "leave",
    "left",
    "last",
    "departure",
    "logout",
    "disconnect",
    "disconnected",
    "until",
    "to",
];
pub(super) const LENGTH: &[&str] = &["duration", "length", "uptime", "downtime", "lifetime"];
pub(super) const UP: &[&str] = &[
    "up",
    "online",
    "available",
    "alive",
    "repair",
    "repaired",
    "recovered",
    "recovery",
    "fixed",
    "restored",
];
pub(super) const DOWN: &[&str] = &[
    "down",
    "offline",
    "unavailable",
    "dead",
    "fault",
    "faults",
    "fail",
    "failed",
    "failure",
    "failures",
    "outage",
    "outages",
    "crash",
    "crashed",
    "downtime",
    "prob",
    "problem",
    "incident",
];
pub(super) const HOST: &[&str] = &["host", "hostname", "node", "nodenum", "peer"];
/// A host only where no column is one plainly.
pub(super) const LIKE_A_HOST: &[&str] = &["machine", "server", "user", "client", "id"];
pub(super) const BESIDE_A_HOST: &[&str] =
    &["id", "name", "ip", "address", "addr", "num", "number", "no"];
pub(super) const BESIDE_A_TIME: &[&str] =
    &["time", "timestamp", "ts", "at", "date", "seen", "in", "utc", "session"];
/// These name a time only beside words for one, unlike in `bytes_to_peer`.
pub(super) const VAGUE: &[&str] = &["from", "to", "left", "since"];
/// A heading with one of these says something about a host or a time, and is none.
pub(super) const ABOUT: &[&str] =
    &["reason", "type", "kind", "count", "cause", "purpose", "code", "status", "state"];
pub(super) const STATE: &[&str] = &["state", "status", "availability", "reachable", "active"];

/// Whether a cell of the column of states means up.
pub(super) fn is_up(cell: &str) -> Option<bool> {
    let word = cell.to_lowercase();
    let is_any =
        |words: &[&str], more: &[&str]| words.iter().chain(more).any(|known| *known == word);
    let is_up = is_any(UP, &["1", "1.0", "true", "on", "yes", "active"]);
    (is_up || is_any(DOWN, &["0", "0.0", "false", "off", "no", "inactive"])).then_some(is_up)
}

/// The heading of the column that tells a log's joins from its leaves.
pub(super) const EVENT: &[&str] = &["event", "action", "type", "op", "operation"];

/// Whether a cell of that column means a join.
pub(super) fn is_join(cell: &str) -> Option<bool> {
    const JOIN: &[&str] = &["add", "added", "joins", "arrive", "enter", "birth", "create"];
    const LEAVE: &[&str] = &[
        "remove", "removed", "leaves", "depart", "exit", "quit", "death", "die", "kill", "delete",
    ];
    let word = cell.to_lowercase();
    let is_any = |words: [&[&str]; 2]| {
        !VAGUE[..2].contains(&&*word) && words.iter().any(|some| some.contains(&&*word))
    };
    let is_join = is_any([START, JOIN]);
    (is_join || is_any([END, LEAVE])).then_some(is_join).or_else(|| is_up(cell))
}
