//! A plan as one page, with no script and nothing to fetch.

use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::{PlanReport, text::TextTable};
use crate::files::percent;
use crate::studies::plan::layout::PackedBy;

const STYLE: &str = include_str!("page.css");

impl PlanReport {
    /// The page. `warnings` are what the reader should know of the usage.
    pub fn page(&self, warnings: &[String]) -> String {
        let page = html! {
            (DOCTYPE)
            html lang="en" {
                head {
                    meta charset="utf-8";
                    meta name="viewport" content="width=device-width, initial-scale=1";
                    title { "How many nodes do these pods need?" }
                    style { (PreEscaped(STYLE)) }
                }
                body {
                    h1 { "How many nodes do these pods need?" }
                    p.lead { (self.summary().join(" ")) }
                    (self.bars())
                    p {
                        "burstpack is a Kubernetes scheduler that lets pods share the CPU that they need only in bursts. "
                        "A node is " em { "overloaded" } " while its pods want more CPU than it has. They are "
                        "then slowed, not killed. " em { "Alpha" } " is the largest share of time that a node may be overloaded: "
                        "here " (percent(self.alpha.get())) ". Every row packs an empty cluster tightly, so compare the "
                        "rows with each other before you compare them with today's nodes."
                    }
                    @for (title, table) in self.tables() { h2 { (title) } (markup(&table)) }
                    (list("Warnings", warnings.iter().cloned().chain(self.shortfall())))
                    (list("What was assumed", self.all_notes().map(str::to_owned)))
                    (list("Not modelled", self.not_modelled.iter().copied().map(str::to_owned)))
                    footer { "Written by burstpack " (env!("CARGO_PKG_VERSION")) ", which changed nothing in the cluster." }
                }
            }
        };
        page.into_string()
    }

    fn bars(&self) -> Markup {
        let planned = [
            ("By today's requests", PackedBy::Requests),
            ("Each pod right-sized", PackedBy::RightSized),
            ("With burstpack", PackedBy::Burstpack),
        ];
        let planned = planned.into_iter().filter(|(_, by)| self.has_profiles || *by == PackedBy::Requests);
        let planned =
            planned.filter_map(|(label, by)| Some((label, self.line(by)?.fleet.nodes, by == PackedBy::Burstpack)));
        let today = self.today.filter(|today| today.nodes > 0).map(|today| ("Running today", today.nodes, false));
        let bars: Vec<_> = today.into_iter().chain(planned).collect();
        let most = bars.iter().map(|(_, nodes, _)| *nodes).max().unwrap_or(0).max(1);
        html! {
            div.bars {
                @for (label, nodes, is_ours) in bars {
                    span { (label) }
                    div { div.bar.ours[is_ours] style={ "width:" (85 * nodes / most) "%" } {} b { (nodes) } }
                }
            }
        }
    }
}

fn markup(table: &TextTable) -> Markup {
    html! {
        div.scrolls { table {
            thead { tr { @for title in &table.header { th scope="col" { (title) } } } }
            tbody { @for row in &table.rows { tr { @for cell in row { td { (cell) } } } } }
        } }
    }
}

fn list(title: &str, items: impl Iterator<Item = String>) -> Markup {
    let items: Vec<_> = items.collect();
    html! { @if !items.is_empty() { h2 { (title) } ul { @for item in items { li { (item) } } } } }
}
