//! Axes, and where values fall on them.

use std::ops::Range;

use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, Ranged, ValueFormatter};
use plotters::coord::types::RangedCoordf64;

/// The share of an axis that is left clear at each end.
const MARGIN: f64 = 0.06;

#[derive(Clone, Debug)]
pub enum Scale {
    Linear,
    Log {
        /// Smaller values, zero among them, are drawn here.
        floor: f64,
    },
    /// Names at 0, 1, 2 and so on.
    Categories(Vec<String>),
}

#[derive(Clone, Debug)]
pub struct Axis {
    pub(super) label: String,
    scale: Scale,
    percent: bool,
}

impl Axis {
    pub fn new(label: impl Into<String>, scale: Scale) -> Self {
        Self { label: label.into(), scale, percent: false }
    }

    /// Marks 0.01 as 1%.
    #[must_use]
    pub fn percent(self) -> Self {
        Self { percent: true, ..self }
    }

    /// The axis stretched over `values`.
    pub(super) fn spanning(&self, values: impl IntoIterator<Item = f64>) -> Span {
        let positions = values.into_iter().filter(|value| value.is_finite()).map(|value| self.position(value));
        let (low, high) = match &self.scale {
            Scale::Categories(names) => (0.0, names.len().saturating_sub(1) as f64),
            _ => positions.map(|at| (at, at)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))).unwrap_or((0.0, 1.0)),
        };
        let margin = if high > low { (high - low) * MARGIN } else { (high.abs() * MARGIN).max(0.5) };
        Span { axis: self.clone(), positions: low - margin..high + margin }
    }

    fn position(&self, value: f64) -> f64 {
        match self.scale {
            Scale::Log { floor } => value.max(floor).log10(),
            _ => value,
        }
    }
}

/// An axis with its ends, as plotters takes it.
#[derive(Clone)]
pub(super) struct Span {
    axis: Axis,
    positions: Range<f64>,
}

impl Ranged for Span {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, pixels: (i32, i32)) -> i32 {
        let Range { start, end } = self.range();
        // The ends lie in the margin, which may be below a logarithm's floor.
        let position = match *value {
            value if value == start => self.positions.start,
            value if value == end => self.positions.end,
            value => self.axis.position(value),
        };
        RangedCoordf64::from(self.positions.clone()).map(&position, pixels)
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        let Range { start, end } = self.positions;
        match &self.axis.scale {
            _ if hint.weight().allow_light_points() => Vec::new(),
            Scale::Linear => RangedCoordf64::from(start..end).key_points(hint),
            Scale::Categories(names) => (0..names.len()).map(|index| index as f64).collect(),
            Scale::Log { floor } => {
                let steps: &[f64] = if end - start < 2.5 { &[1.0, 2.0, 5.0] } else { &[1.0] };
                let decades = (start.floor() as i32..=end.ceil() as i32).map(|power| 10f64.powi(power));
                let ticks = decades.flat_map(|decade| steps.iter().map(move |step| step * decade));
                ticks.filter(|tick| *tick > floor * 0.999 && self.positions.contains(&tick.log10())).collect()
            }
        }
    }

    fn range(&self) -> Range<f64> {
        match self.axis.scale {
            Scale::Log { .. } => 10f64.powf(self.positions.start)..10f64.powf(self.positions.end),
            _ => self.positions.clone(),
        }
    }
}

impl ValueFormatter<f64> for Span {
    fn format_ext(&self, value: &f64) -> String {
        let (factor, unit) = if self.axis.percent { (100.0, "%") } else { (1.0, "") };
        // Rounding drops floating point's noise, and adding zero the sign of -0.
        let number = format!("{}{unit}", (value * factor * 1e10).round() / 1e10 + 0.0);
        match &self.axis.scale {
            Scale::Categories(names) => {
                names.get(*value as usize).map(|name| super::draw::text(name)).unwrap_or_default()
            }
            Scale::Log { floor } if *value < floor * 1.001 => format!("≤{number}"),
            _ => number,
        }
    }
}
