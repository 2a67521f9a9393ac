//! A node's usage against its requests, drawn.

use itertools::Itertools;
use maud::{Markup, html};

use crate::files::counted;
use crate::studies::plan::steps::TypicalNode;

/// The picture is stretched to its box, so its words are the page's and not its own.
pub(super) fn of_node(title: &str, node: &TypicalNode) -> Markup {
    let depth = |cores: f64| 100.0 * (1.0 - cores / node.capacity).max(0.0);
    let area = |which: usize| {
        let steps = node.usage.iter().enumerate().map(|(x, cores)| format!("V{:.1}H{}", depth(cores[which]), x + 1));
        format!("M0 100{}V100Z", steps.format(""))
    };
    let (width, requests) = (node.usage.len(), depth(node.requests));
    let mean = node.usage.iter().map(|[mean, _]| mean).sum::<f64>() / width as f64;
    let figures = format!(
        "Its {} request {:.1} of its {:.1} cores, and use {mean:.1} on average.",
        counted(node.pods, "pod"),
        node.requests,
        node.capacity
    );
    html! {
        figure {
            figcaption { b { (title) } " " (figures) }
            svg viewBox={ "0 0 " (width) " 100" } preserveAspectRatio="none" role="img" aria-label=(figures) {
                path.peak d=(area(1)) {}
                path.mean d=(area(0)) {}
                path.requests d={ "M0 " (format!("{requests:.1}")) "H" (width) } {}
            }
        }
    }
}
