//! `demo`, `explain` and `serve`, run as a user would run them.

use std::{
    io::{BufRead, BufReader},
    process::{Command, Stdio},
};

use crate::support::{Ran, terminate};

fn burstpack(args: &str) -> Command {
    let mut command = crate::support::burstpack();
    command.args(args.split_whitespace());
    command
}

fn failure(command: &mut Command) -> (Option<i32>, String) {
    let Ran { status, stderr, .. } = Ran::of(command);
    (status, stderr)
}

#[test]
fn the_demo_saves_nodes_and_its_samples_bear_out_its_predictions() {
    let report = Ran::of(&mut burstpack("demo --pods 150 -o json")).json();
    assert!(2 * report["nodes"].as_u64().unwrap() < report["nodes_by_peak"].as_u64().unwrap(), "{report}");
    assert_eq!(report["deployments_on_one_node"], 0);
    let nodes = report["by_node"].as_array().unwrap();
    assert_eq!(nodes.iter().map(|node| node["pods"].as_u64().unwrap()).sum::<u64>(), 150);
    for node in nodes {
        let [predicted, sampled] = ["predicted_overflow", "sampled_overflow"].map(|key| node[key].as_f64().unwrap());
        assert!(predicted <= 0.01 && (predicted - sampled).abs() < 0.001, "{node}");
    }
}

#[test]
fn a_demo_that_stays_up_explains_its_pods_and_stops_cleanly() {
    let mut demo = burstpack("demo --pods 20 --stay").stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
    let mut hints = BufReader::new(demo.stderr.take().unwrap()).lines().map(Result::unwrap);
    let explain = hints.find_map(|line| Some(line.split_once("burstpack ")?.1.to_owned())).unwrap();
    let explained = Ran::of(&mut burstpack(&format!("{explain} -o json")));
    let unknown = failure(&mut burstpack(&format!("{explain}-and-more")));
    terminate(demo.id());

    assert!(demo.wait().unwrap().success());
    assert_eq!(explained.json()["levels"], "50m:0.85,1:0.15");
    assert!(unknown.0 == Some(1) && unknown.1.contains("no pending or running pod is called"), "{unknown:?}");
}

#[test]
fn bad_usage_exits_with_2_and_names_the_fix() {
    for (args, fix) in [
        ("serve --alpha 2", "from 1e-9 to 0.5"),
        ("serve --policy best", "rpapc"),
        ("serve --log-level loud", "error, warn, info"),
        ("serve --stale-after 5", "6..=3600"),
        ("demo --node-cpu 0", "such as 8"),
        ("explain a --server ftp://localhost", "http://localhost:8080"),
    ] {
        let (status, message) = failure(&mut burstpack(args));
        assert!(status == Some(2) && message.contains(fix), "{args}: {status:?} {message}");
    }
    assert_eq!(failure(burstpack("serve").env("BURSTPACK_ALPHA", "lots")).0, Some(2));
}

#[test]
fn a_missing_kubeconfig_is_a_failure_that_names_it() {
    let (status, message) = failure(&mut burstpack("serve --kubeconfig no-such-file"));
    assert!(status == Some(1) && message.contains("cannot use the kubeconfig no-such-file"), "{message}");
}

#[test]
fn completions_are_written_for_each_usual_shell() {
    for shell in ["bash", "zsh", "fish"] {
        assert!(Ran::of(&mut burstpack(&format!("completions {shell}"))).text().contains("prometheus"), "{shell}");
    }
}

#[test]
fn a_context_that_the_kubeconfig_lacks_is_named() {
    let kubeconfig = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&kubeconfig, "apiVersion: v1\nkind: Config\n").unwrap();
    for command in ["status", "explain web", "plan", "restore"] {
        let (status, message) =
            failure(burstpack(&format!("{command} --context prod")).env("KUBECONFIG", kubeconfig.path()));
        assert!(status == Some(1) && message.contains("prod"), "{message}");
    }
}
