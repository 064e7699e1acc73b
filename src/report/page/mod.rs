//! Self-contained HTML pages: the parts that they share. All of a user's text goes through [`text`].

mod axis;
mod charts;
mod diagram;
mod plot;
mod requests;
mod run;

pub(crate) use axis::Axis;
pub(crate) use charts::{Bar, bars};
pub(crate) use plot::{Curve, Joining, Point, plot};
pub(crate) use run::render;

use super::Tone;

pub(crate) fn text(raw: &str) -> std::borrow::Cow<'_, str> {
    html_escape::encode_quoted_attribute(raw)
}

/// The same for a sentence that was written for a terminal, where backticks set names apart.
pub(crate) fn prose(raw: &str) -> String {
    let parts = Vec::from_iter(raw.split('`').map(text));
    // A user's own backtick would leave one unpaired.
    if parts.len().is_multiple_of(2) {
        return text(raw).into_owned();
    }
    let marked =
        |(nth, part)| if nth % 2 == 1 { format!("<code>{part}</code>") } else { format!("{part}") };
    parts.iter().enumerate().map(marked).collect()
}

/// JSON for a script, in which no text can end the script.
pub(crate) fn script_data(data: &serde_json::Value) -> String {
    data.to_string().replace('<', "\\u003c")
}

pub(crate) fn document(title: &str, body: &str) -> String {
    format!(
        "<!doctype html>\n<html lang='en'><head><meta charset='utf-8'>\
         <meta name='viewport' content='width=device-width, initial-scale=1'>\
         <title>{}</title><style>{}</style></head>\n<body><main>{body}</main></body></html>\n",
        text(title),
        include_str!("page.css"),
    )
}

pub(crate) fn verdict(tone: Tone, verdict: &str, headline: &str) -> String {
    let class = match tone {
        Tone::Good => "good",
        Tone::Plain => "plain",
        Tone::Mixed => "mixed",
        Tone::Bad => "bad",
    };
    format!(
        "<header><h1 class='{class}'>{}</h1><p>{}</p></header>",
        prose(verdict),
        prose(headline)
    )
}

pub(crate) fn card(title: &str, html: &str) -> String {
    format!("<section><h2>{}</h2>{html}</section>\n", prose(title))
}
