//! The results as the paper draws them: a row for each alpha, and data sets along the bottom.

use super::results::{Case, MethodResult, Spread};
use super::{Method, Results};
use crate::files::plot::{Axis, Curve, Figure, Guideline, Panel, Point, Scale};

/// A column of panels: what its titles end with, and its methods.
type PanelColumn = (&'static str, &'static [Method]);

const ORIGINAL: PanelColumn =
    (", original algorithms", &[Method::Ffr, Method::Rpap, Method::RpapBestFit, Method::Kleinberg]);
const COMBINED: PanelColumn = (
    ", combined algorithms",
    &[Method::Ffr, Method::KleinbergC, Method::RpapcFormula, Method::RpapcTuned, Method::Rpapc],
);
const BEST: PanelColumn = ("", &[Method::RpapcTuned, Method::Rpapc, Method::FfrSorted]);

impl Results {
    /// Each figure that has anything to show, with its file name.
    pub fn figures(&self) -> Vec<(&'static str, Figure)> {
        let bins = self.figure(
            "Bins used",
            &[ORIGINAL, COMBINED],
            &Axis::new("bins / expected load", Scale::Linear),
            |_| None,
            |_, outcome| Some(bar(outcome.bins_per_expected_load)),
        );
        let overflow = self.figure(
            "Mean chance that a bin overflows",
            &[ORIGINAL, COMBINED],
            &Axis::new("mean overflow", Scale::Linear).percent(),
            |case| Some(Guideline::Horizontal(case.alpha.get(), "alpha".to_owned())),
            |_, outcome| Some(bar(outcome.mean_overflow)),
        );
        let savings = self.figure(
            "Bins saved against FFR",
            &[BEST],
            &Axis::new("fewer bins than FFR", Scale::Linear).percent(),
            |_| Some(Guideline::Horizontal(0.0, "FFR".to_owned())),
            |case, outcome| Some(Point { y: -case.against_ffr(outcome)?, ..Point::default() }),
        );
        let figures = [("paper-bins.svg", bins), ("paper-overflow.svg", overflow), ("paper-savings.svg", savings)];
        let has_data = |figure: &Figure| figure.panels.iter().any(|panel| !panel.series.is_empty());
        figures.into_iter().filter(|(_, figure)| has_data(figure)).collect()
    }

    fn figure(
        &self,
        title: &str,
        columns: &[PanelColumn],
        y: &Axis,
        rule: impl Fn(&Case) -> Option<Guideline>,
        point: impl Fn(&Case, &MethodResult) -> Option<Point>,
    ) -> Figure {
        let mut panels = Vec::new();
        for cases in self.cases.chunk_by(|a, b| a.alpha == b.alpha) {
            let mut datasets: Vec<_> = cases.iter().map(|case| case.dataset.as_str()).collect();
            datasets.dedup();
            let label = format!("s_max ({})", datasets.join(", then "));
            let x = Axis::new(label, Scale::Categories(cases.iter().map(tick).collect()));
            panels.extend(columns.iter().map(|(name, methods)| Panel {
                title: format!("alpha {}{name}", cases[0].alpha),
                x: x.clone(),
                y: y.clone(),
                series: methods.iter().flat_map(|method| series(cases, *method, &point)).collect(),
                rules: rule(&cases[0]).into_iter().collect(),
            }));
        }
        let items = self.cases.first().map_or(0, |case| case.items);
        let mut subtitle = format!("Medians of {} instances of {items} items.", self.instances);
        let mut points = panels.iter().flat_map(|panel| &panel.series).flat_map(|series| &series.points);
        if points.any(|point| point.spread.is_some()) {
            subtitle += " Bars span the minimum and the maximum.";
        }
        if self.cases.iter().all(|case| case.synthetic) {
            subtitle += " All items are synthetic.";
        }
        Figure { title: title.to_owned(), subtitle, panels, columns: columns.len() }
    }
}

/// A line for each data set, so that none joins unrelated ones.
fn series(cases: &[Case], method: Method, point: impl Fn(&Case, &MethodResult) -> Option<Point>) -> Vec<Curve> {
    let name = match method {
        Method::Kleinberg | Method::KleinbergC => format!("{method} (reconstruction)"),
        Method::Rpapc => format!("{method} (burstpack's default)"),
        Method::FfrSorted => format!("{method} (offline)"),
        _ => method.to_string(),
    };
    let points = cases.iter().zip(0..).filter_map(|(case, x)| {
        let outcome = case.results.iter().find(|outcome| outcome.algorithm == method)?;
        Some((&case.dataset, Point { x: f64::from(x), ..point(case, outcome)? }))
    });
    let points: Vec<_> = points.collect();
    let line = |points: &[(_, Point)]| Curve { name: name.clone(), points: points.iter().map(|at| at.1).collect() };
    points.chunk_by(|a, b| a.0 == b.0).map(line).collect()
}

fn bar(spread: Spread) -> Point {
    Point { y: spread.median, spread: Some((spread.min, spread.max)), ..Point::default() }
}

fn tick(case: &Case) -> String {
    match case.dataset.as_str() {
        "google-like" => case.dataset.clone(),
        _ => ((case.s_max * 1e4).round() / 1e4).to_string(),
    }
}
