//! `burstpack plan`.

mod inventory;

use std::{fs, path::PathBuf};

use anyhow::Context;
pub use inventory::InventoryArgs;

use super::options::PolicyArgs;
use crate::engine::Alpha;
use crate::files::Format;
use crate::studies::plan::PlanReport;

/// What if: count the nodes that pods need by their requests, right-sized, and with burstpack
#[derive(clap::Args)]
#[command(after_help = "Examples:
  burstpack plan --prometheus http://localhost:9090 --report plan.html
  burstpack plan --cluster samples/cluster.json --usage samples/usage.csv.gz
  burstpack plan --items items.csv --node-cpu 16
  burstpack plan --usage usage.csv.gz --node-cpu 32 --alpha 0.001 -o json")]
pub struct PlanArgs {
    /// Other alphas to show beside --alpha
    #[arg(long, value_name = "ALPHAS", value_delimiter = ',', default_value = "0.0001,0.001,0.01,0.05,0.1")]
    compare: Vec<Alpha>,

    /// The form of the report
    #[arg(long, short, value_enum, default_value_t)]
    output: Format,

    /// Also write the plan as one web page, which needs no other file
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,

    #[command(flatten)]
    inventory: InventoryArgs,

    #[command(flatten)]
    policy: PolicyArgs,
}

impl PlanArgs {
    pub fn run(self) -> anyhow::Result<()> {
        let others: Vec<_> = self.compare.iter().map(|alpha| self.policy.policy_at(*alpha)).collect();
        let (inventory, warnings) = self.inventory.read()?;
        let report = PlanReport::new(&inventory, &self.policy.policy(), &others);
        // Neither the table nor the page is lost because the other cannot be written.
        let printed = self.output.print(&report);
        if let Some(path) = &self.report {
            fs::write(path, report.page(&warnings)).with_context(|| format!("cannot write {}", path.display()))?;
        }
        printed?;
        report.shortfall().map_or(Ok(()), |shortfall| Err(anyhow::Error::msg(shortfall)))
    }
}
