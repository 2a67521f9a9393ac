//! SVG plots in one style: describe a [`Figure`], then save it.

mod axis;
mod draw;

use std::path::Path;

use anyhow::Context;
pub use axis::{Axis, Scale};

/// Panels in a grid, above one legend.
#[derive(Clone, Debug)]
pub struct Figure {
    pub title: String,
    /// The method, or a credit, in smaller type.
    pub subtitle: String,
    /// Row by row.
    pub panels: Vec<Panel>,
    /// How many panels stand side by side.
    pub columns: usize,
}

/// One pair of axes. They span the data.
#[derive(Clone, Debug)]
pub struct Panel {
    /// May be empty.
    pub title: String,
    pub x: Axis,
    pub y: Axis,
    /// Later ones are drawn on top. A name has the same colour and marker in every panel.
    pub series: Vec<Curve>,
    /// Dashed lines, such as a promised bound.
    pub rules: Vec<Guideline>,
}

/// Points that a line joins, in order.
#[derive(Clone, Debug)]
pub struct Curve {
    /// For the legend. Series with the same name share an entry, but no line.
    pub name: String,
    /// Any that are not finite are left out.
    pub points: Vec<Point>,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Point {
    pub x: f64,
    pub y: f64,
    /// The ends of a vertical bar.
    pub spread: Option<(f64, f64)>,
    /// Drawn larger, to single it out.
    pub marked: bool,
}

/// A labelled line across a panel.
#[derive(Clone, Debug)]
pub enum Guideline {
    /// At this x.
    Vertical(f64, String),
    /// At this y.
    Horizontal(f64, String),
}

impl Figure {
    pub fn svg(&self) -> anyhow::Result<String> {
        draw::figure(self).context("cannot draw the plot")
    }

    /// Writes the SVG to `path`, making its directory if need be.
    pub fn save(&self, path: &Path) -> anyhow::Result<()> {
        let svg = self.svg()?;
        let written = path.parent().map_or(Ok(()), std::fs::create_dir_all).and_then(|()| std::fs::write(path, svg));
        written.with_context(|| format!("cannot write {}", path.display()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn figure(name: &str, scale: Scale, ys: &[f64]) -> String {
        let points = ys.iter().map(|y| Point { x: 1.0, y: *y, ..Point::default() }).collect();
        let panel = Panel {
            title: String::new(),
            x: Axis::new("x", Scale::Linear),
            y: Axis::new("y", scale).percent(),
            series: vec![Curve { name: name.to_owned(), points }],
            rules: Vec::new(),
        };
        Figure { title: "t".to_owned(), subtitle: String::new(), panels: vec![panel], columns: 1 }.svg().unwrap()
    }

    #[test]
    fn names_stay_text() {
        let svg = figure("<script>&\u{1b}", Scale::Linear, &[0.5]);
        assert!(svg.contains("&lt;script&gt;&amp;") && !svg.contains('\u{1b}'));
    }

    #[test]
    fn a_log_axis_is_marked_at_powers_of_ten_and_has_a_floor() {
        let svg = figure("a", Scale::Log { floor: 1e-4 }, &[0.0, 0.2, f64::NAN]);
        assert!(["≤0.01%", "0.1%", "10%"].iter().all(|tick| svg.contains(&format!("\n{tick}\n"))), "{svg}");
    }

    #[test]
    fn a_series_without_points_still_has_its_legend() {
        assert!(figure("nothing", Scale::Linear, &[]).contains("nothing"));
    }
}
