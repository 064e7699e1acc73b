//! An overlay's shape at one instant, small enough to put many into a page.

use serde::Serialize;

/// Places are kept in these parts of a side, which is finer than any screen.
const PARTS: f64 = 100_000.0;
/// About half a pixel, in parts.
const SLIVER: u32 = 40;
/// The share of the picture's width that a letter takes, and of its height that a line does.
const LETTER: [f64; 2] = [7.0 / 1126.0, 14.0 / 380.0];

/// A drawing for the report's page. Places run from `[0, 0]` at the top left to `[1, 1]`, on a
/// canvas three times as wide as it is high.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Picture {
    caption: String,
    tiles: Vec<([u32; 4], i8, String)>,
    lines: Vec<[u32; 4]>,
    labels: Vec<([u32; 2], String)>,
}

/// The colour of a tile.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Shade {
    /// Blue, from light at 0 to dark at 1.
    Sound(f64),
    /// Orange, for what two peers claim.
    Overlap,
    /// Red, for what nobody covers.
    Gap,
}

fn parts<const N: usize>(places: [f64; N]) -> [u32; N] {
    places.map(|place| (place.clamp(0.0, 1.0) * PARTS).round() as u32)
}

impl Picture {
    /// An empty one. The caption follows the time and the number of peers.
    pub fn new(caption: impl Into<String>) -> Self {
        Self { caption: caption.into(), ..Self::default() }
    }

    /// A rectangle, over those before it. It shows the first of `labels` that fits in it.
    pub fn tile(&mut self, corner: [f64; 2], size: [f64; 2], shade: Shade, labels: &[&str]) {
        let fits = |label: &&&str| {
            size[0] > LETTER[0] * (label.chars().count() as f64 + 0.6) && size[1] > LETTER[1]
        };
        let label = labels.iter().find(fits).copied().unwrap_or_default().to_owned();
        let shade = match shade {
            Shade::Sound(depth) => (depth.clamp(0.0, 1.0) * 100.0) as i8,
            Shade::Overlap => -1,
            Shade::Gap => -2,
        };
        let place @ [left, top, width, height] = parts([corner[0], corner[1], size[0], size[1]]);
        // Sound slivers in a row are drawn as one, or a million peers would make a page too large to open.
        if let Some(([start, row, length, tall], 0.., _)) = self.tiles.last_mut()
            && (*row, *tall) == (top, height)
            && shade >= 0
            && (*start + *length).abs_diff(left) <= 1
            && *length + width < SLIVER
        {
            return *length = (left + width).saturating_sub(*start);
        }
        self.tiles.push((place, shade, label));
    }

    /// A line, under the tiles.
    pub fn line(&mut self, from: [f64; 2], to: [f64; 2]) {
        self.lines.push(parts([from[0], from[1], to[0], to[1]]));
    }

    /// Words, centred on a place.
    pub fn label(&mut self, at: [f64; 2], text: impl Into<String>) {
        self.labels.push((parts(at), text.into()));
    }

    pub(crate) fn elements(&self) -> usize {
        self.tiles.len() + self.lines.len() + self.labels.len()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sound_slivers_are_drawn_together_but_no_flaw_is_hidden() {
        let (mut picture, count) = (Picture::new(""), 200_000);
        for nth in (0..count).filter(|nth| !(1000..1010).contains(nth)) {
            let shade = if nth == 5000 { Shade::Overlap } else { Shade::Sound(0.5) };
            picture.tile([nth as f64 / count as f64, 0.0], [1.0 / count as f64, 1.0], shade, &[]);
        }
        assert!(picture.elements() < 3000);
        assert_eq!(picture.tiles.iter().filter(|(_, shade, _)| *shade < 0).count(), 1);
        let is_covered = |at| {
            picture
                .tiles
                .iter()
                .any(|([left, _, width, _], ..)| (*left..left + width).contains(&at))
        };
        assert_eq!([490, 503, 520].map(is_covered), [true, false, true]);
    }
}
