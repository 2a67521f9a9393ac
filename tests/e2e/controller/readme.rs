//! The README's commands, run in its order as a reader would type them.

use std::{os::unix::fs::symlink, path::Path};

use itertools::Itertools;
use serde_json::json;

use super::{PROFILES, cadvisor::Cadvisor, state, unannotated};
use crate::checks::ALPHA;
use crate::harness::namespaces::{add_endpoint_address, in_own_network};
use crate::harness::{Cluster, Kubelets, Scheduler, With, node, run, tool, wait_until};
use crate::install::release::{Release, routing};
use crate::{learning::planning::serve, replicas::wait_until_rolled_out, support::Ran};

/// One who has cloned the repository, and installed the command.
struct Reader<'a> {
    cluster: &'a Cluster,
    /// The commands that are still to come, each with the output that the README shows.
    commands: std::vec::IntoIter<(String, String)>,
}

impl<'a> Reader<'a> {
    fn new(cluster: &'a Cluster, prometheus: &str) -> Self {
        for folder in ["charts", "manifests", "samples"] {
            symlink(Path::new(env!("CARGO_MANIFEST_DIR")).join(folder), cluster.scratch.path(folder)).unwrap();
        }
        // There is no cluster DNS here.
        let readme = include_str!("../../../README.md").replace("prometheus-operated.monitoring", prometheus);
        let mut commands = Vec::new();
        for block in readme.replace("\\\n", "").split("```") {
            if let Some(lines) = block.strip_prefix("sh\n") {
                commands.extend(lines.lines().map(|line| (line.to_owned(), String::new())));
            } else if let Some(session) = block.strip_prefix("console\n$ ") {
                let shown = session.split("$ ").map(|it| it.split_once('\n').unwrap());
                commands.extend(shown.map(|(command, output)| (command.to_owned(), output.to_owned())));
            }
        }
        commands.retain(|(command, _)| !["cargo", "docker", "kind"].iter().any(|it| command.starts_with(it)));
        Self { cluster, commands: commands.into_iter() }
    }

    /// Runs the next command, which has these `words`, and returns its output. If the README shows one, it waits for that.
    #[track_caller]
    fn runs(&mut self, words: &str) -> String {
        let (command, shown) = self.commands.next().unwrap();
        assert!(command.contains(words), "the README goes on with {command}");
        let programs = [tool("kubectl").get_program().to_owned(), env!("CARGO_BIN_EXE_burstpack").into()];
        let path = programs.iter().map(|it| Path::new(it).parent().unwrap().display()).join(":");
        let mut shell = self.cluster.command("sh");
        shell.args(["-c", &format!("PATH={path}:$PATH; {command}")]).current_dir(self.cluster.scratch.path(""));
        if shown.is_empty() {
            let ran = Ran::of(&mut shell);
            assert!(!ran.stderr.contains("Warning"), "{ran:?}");
            return ran.text().to_owned();
        }
        wait_until(&command, || run(&mut shell).split_whitespace().eq(shown.split_whitespace()));
        shown
    }
}

#[test]
fn the_readme_leads_from_an_empty_cluster_to_learnt_profiles() {
    in_own_network(|| {
        let release = Release::prepare(None);
        let (cluster, api) = (&release.cluster, &release.cluster.api);
        let linux = json!({"metadata": {"labels": {"kubernetes.io/os": "linux"}}});
        api.create_all(&["a", "b"].map(|name| node(name, "8").with(linux.clone())));
        let _cluster = (Kubelets::start(api), Scheduler::start_default(cluster));
        let host = add_endpoint_address();
        let mut reader = Reader::new(cluster, host);

        reader.runs("helm install");
        let (parts, controller) = (release.run_webhook_and_scheduler(), release.run_controller());
        reader.runs("kubectl apply");
        reader.runs("kubectl get pods");

        let (cadvisor, address) = (Cadvisor::start(api), format!("{host}:9090").parse().unwrap());
        cadvisor.state.lock().busy.insert("workers".to_owned(), 0.1);
        let _prometheus = cadvisor.scraped_with_history(&cluster.scratch, address, &["web"], 7);
        serve(cluster, "prometheus-operated", host, 9090);
        api.create(&unannotated("web"));
        wait_until_rolled_out(cluster, "web");
        let plan = reader.runs("burstpack plan --report");
        assert!(plan.contains("controller.prometheus.url=http://prometheus-operated.default.svc:9090"), "{plan}");
        assert!(cluster.scratch.path("plan.html").exists());
        assert!(reader.runs("samples/cluster.json").contains("$1,646"));

        reader.runs("helm upgrade");
        controller.terminate();
        let controller = release.run_controller();
        let web = || api.list("/api/v1/namespaces/default/pods?labelSelector=app%3Dweb");
        let written = web();
        reader.runs("profiles=observe");
        wait_until("web is observed", || api.list(PROFILES).iter().map(state).contains(&("deployment-web", "Observe")));
        assert!(reader.runs("kubectl get usageprofiles").contains("Observe") && web() == written);

        reader.runs("profiles=apply");
        wait_until("web's pods are lowered", || web().iter().all(|pod| routing(pod).1.ends_with('m')));
        assert!(web().iter().zip(&written).all(|(pod, before)| pod["metadata"]["uid"] == before["metadata"]["uid"]));
        assert_eq!(reader.commands.next(), None);
        cluster.assert_safe(ALPHA);
        parts.iter().chain([&controller]).for_each(|it| it.assert_nothing_was_forbidden());
    });
}
