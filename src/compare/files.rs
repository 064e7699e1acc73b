//! The files of a comparison's folder.

use super::{Comparison, Run, metrics, record};
use crate::Error;
use crate::report::Folder;
use std::io::{self, Write};

impl Comparison {
    pub(crate) fn write(&self, mut folder: Folder) -> Result<(), Error> {
        folder.write("results.csv", |file| self.write_results(file))?;
        folder.write("latencies.csv", |file| self.write_latencies(file))?;
        if let Some(record) = &self.record {
            folder.text_unless_a_users(record::FILE, &record.toml, record::BEGINNING)?;
        }
        #[cfg(feature = "page")]
        {
            let plots = super::plots::all(self);
            super::plots::possible_files(self).for_each(|name| folder.outdate(&name));
            plots.iter().try_for_each(|plot| folder.text(&plot.file, &plot.svg))?;
            folder.text("report.html", &super::page::render(self, &plots))?;
        }
        folder.commit()
    }

    fn write_results(&self, file: &mut dyn Write) -> io::Result<()> {
        let (keys, metrics) = (self.varied_keys(), metrics::all(&self.runs));
        let mut csv = csv::Writer::from_writer(file);
        let columns = metrics.iter().map(|metric| metric.column.as_str());
        csv.write_record(headings(&keys).chain(["ok"]).chain(columns).map(inert))?;
        for run in &self.runs {
            let figures = metrics.iter().map(|metric| {
                (metric.read)(&run.report).map_or(String::new(), |figure| figure.to_string())
            });
            csv.write_record(labels(run, &keys).chain([run.report.ok.to_string()]).chain(figures))?;
        }
        csv.flush()
    }

    fn write_latencies(&self, file: &mut dyn Write) -> io::Result<()> {
        let (keys, mut csv) = (self.varied_keys(), csv::Writer::from_writer(file));
        csv.write_record(headings(&keys).chain(["op", "quantile", "ms"]).map(inert))?;
        for run in &self.runs {
            for (op, quantiles) in &run.quantiles {
                for quantile in quantiles {
                    let own = [inert(op), quantile.share.to_string(), quantile.ms.to_string()];
                    csv.write_record(labels(run, &keys).chain(own))?;
                }
            }
        }
        csv.flush()
    }
}

fn headings<'k>(keys: &[&'k str]) -> impl Iterator<Item = &'k str> {
    ["overlay", "seed"].into_iter().chain(keys.iter().copied())
}

/// The cells under [`headings`].
fn labels(run: &Run, keys: &[&str]) -> impl Iterator<Item = String> {
    let value = |key: &&str| {
        let found = run.varied.iter().find(|(known, _)| known == key);
        found.map_or(String::new(), |(_, value)| inert(value))
    };
    [inert(&run.report.overlay), run.report.seed.to_string()]
        .into_iter()
        .chain(keys.iter().map(value))
}

/// Keeps a spreadsheet from taking a user's text for a formula.
fn inert(text: &str) -> String {
    let looks_like_one =
        text.starts_with(['=', '+', '-', '@', '\t', '\r']) && text.parse::<f64>().is_err();
    format!("{}{text}", if looks_like_one { "'" } else { "" })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_that_looks_like_a_formula_stays_text() {
        assert_eq!(["=1+1", "-3", "20ms"].map(inert), ["'=1+1", "-3", "20ms"]);
    }
}
