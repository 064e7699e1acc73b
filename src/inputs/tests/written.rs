//! A table is written in a drawn style, and must be read back as it was.

use super::*;
use proptest::sample::select;

const NAMES: [&str; 8] =
    ["Oslo", "New York", "São Paulo", "None", "Paris, TX", "eu-west-1", "St. John's", "東京"];

#[derive(Clone, Debug)]
struct Style {
    separator: &'static str,
    line_end: &'static str,
    quotes_all: bool,
    above: &'static str,
    /// By how many places the columns are rotated, where their order is free.
    turn: usize,
    /// The cells of one more column that means nothing.
    remark: Option<&'static str>,
}

fn styles() -> impl Strategy<Value = Style> {
    let above = select(&["", "\u{feff}", "# made by hand\n", "Our measurements\n\n"][..]);
    let remark = proptest::option::of(select(&["13 Mar 2024", "ok", "", "try 2 of 3"][..]));
    (
        select(&[",", ";", "\t", "|", " | "][..]),
        select(&["\n", "\r\n"][..]),
        any::<bool>(),
        above,
        0..4usize,
        remark,
    )
        .prop_map(|(separator, line_end, quotes_all, above, turn, remark)| Style {
            separator,
            line_end,
            quotes_all,
            above,
            turn,
            remark,
        })
}

impl Style {
    fn number(&self, halves: u32) -> String {
        (f64::from(halves) / 2.0)
            .to_string()
            .replace('.', if self.separator == ";" { "," } else { "." })
    }

    /// The first row is the header.
    fn write(&self, rows: Vec<Vec<String>>) -> String {
        let cell = |cell: String| {
            if self.quotes_all || cell.contains(self.separator) {
                format!("\"{cell}\"")
            } else {
                cell
            }
        };
        let line =
            |row: Vec<String>| Vec::from_iter(row.into_iter().map(cell)).join(self.separator);
        let mut lines = Vec::from_iter(rows.into_iter().map(line));
        if self.separator == " | " {
            lines.iter_mut().for_each(|line| *line = format!("| {line} |"));
            lines.insert(1, "|---|---|".to_owned());
        }
        self.above.to_owned() + &lines.join(self.line_end)
    }

    /// The same for a table whose headings say what each column is.
    fn write_in_any_order(
        &self,
        header: [&str; 3],
        rows: impl Iterator<Item = [String; 3]>,
    ) -> String {
        let header = (header.map(str::to_owned), self.remark.map(|_| "remark"));
        let arranged = |(cells, remark): ([String; 3], Option<&str>)| {
            let mut row = Vec::from_iter(cells.into_iter().chain(remark.map(str::to_owned)));
            let turn = self.turn % row.len();
            row.rotate_left(turn);
            row
        };
        self.write(
            [header].into_iter().chain(rows.map(|row| (row, self.remark))).map(arranged).collect(),
        )
    }
}

fn names() -> impl Strategy<Value = Vec<&'static str>> {
    proptest::sample::subsequence(&NAMES[..], 3..6).prop_shuffle()
}

fn figures() -> impl Strategy<Value = Vec<u32>> {
    prop::collection::vec(2..1000u32, 25)
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 1000, ..crate::testing::seeded() })]

    #[test]
    fn delays_are_read_back_from_a_list_and_from_a_matrix(style in styles(), names in names(), halves in figures()) {
        let round_trip = |a: usize, b: usize| style.number(if a == b { 0 } else { halves[5 * a.min(b) + a.max(b)] });
        let sites = || 0..names.len();
        let pairs = sites().flat_map(|a| sites().skip(a + 1).map(move |b| (a, b)));
        let list = pairs.map(|(a, b)| [names[a].to_owned(), names[b].to_owned(), round_trip(a, b)]);
        let header = Vec::from_iter(["site"].iter().chain(&names).map(|name| (*name).to_owned()));
        let row = |a: usize| [names[a].to_owned()].into_iter().chain(sites().map(|b| round_trip(a, b))).collect();
        let matrix = [header].into_iter().chain(sites().map(row)).collect();
        let expected = Vec::from_iter(sites().skip(1).map(|b| f64::from(halves[b]) / 4.0));
        for content in [style.write_in_any_order(["source", "target", "RTT (ms)"], list), style.write(matrix)] {
            let found = read(&content).map(|it| (it.names.join("/"), delays(&it)));
            prop_assert_eq!(found, Ok((names.join("/"), expected.clone())), "\n{}", content);
        }
    }

    #[test]
    fn sessions_are_read_back_from_a_table_and_from_a_log(style in styles(), names in names(), halves in figures()) {
        let times = |host: usize| {
            let start = if host == 0 { 0 } else { halves[host] };
            [start, start + halves[10 + host]]
        };
        let hosts = || names.iter().enumerate().map(|(host, name)| ((*name).to_owned(), times(host).map(|it| style.number(it))));
        let sessions = hosts().map(|(name, [start, end])| [name, start, end]);
        let log = hosts().flat_map(|(name, [start, end])| [[name.clone(), "join".into(), start], [name, "leave".into(), end]]);
        let spell = |host| vec![<(f64, f64)>::from(times(host).map(|it| f64::from(it) / 2.0))];
        let expected = Vec::from_iter((0..names.len()).map(spell));
        for content in [style.write_in_any_order(["host", "start", "end"], sessions), style.write_in_any_order(["node", "event", "time"], log)] {
            prop_assert_eq!(trace(&content), Ok(expected.clone()), "\n{}", content);
        }
    }
}
