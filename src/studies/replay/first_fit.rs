//! First Fit under the rivals' tests. Each function returns the node of each pod.

use crate::profiles::learn::series;

/// A node takes a pod while its pods' sizes, with the new one's counted `estimate` times, are within `room`.
pub fn by_size(sizes: impl Iterator<Item = f64>, room: f64, estimate: f64) -> Vec<usize> {
    first_fit(sizes, 0.0, |used, size| used + estimate * size <= room, |used, size| *used += size)
}

/// A node takes a pod while the mean of its summed `rows`, plus `n` standard deviations, is within `cores`.
pub fn by_deviation(rows: &[Vec<f32>], cores: f64, n: f64) -> Vec<usize> {
    #[derive(Clone)]
    struct Moments {
        mean: f64,
        swings: Vec<f32>,
        squares: f64,
    }

    let steps = rows.first().map_or(0, Vec::len);
    let pods = rows.iter().map(|row| {
        let swings = series::centred(row);
        Moments { mean: series::mean(row.iter().copied()), squares: series::dot(&swings, &swings).into(), swings }
    });
    let squares_with = |node: &Moments, pod: &Moments| {
        (node.squares + 2.0 * f64::from(series::dot(&node.swings, &pod.swings)) + pod.squares).max(0.0)
    };
    let fits = |node: &Moments, pod: &Moments| {
        node.mean + pod.mean + n * (squares_with(node, pod) / (steps.max(2) - 1) as f64).sqrt() <= cores
    };
    first_fit(pods, Moments { mean: 0.0, swings: vec![0.0; steps], squares: 0.0 }, fits, |node, pod| {
        (node.mean, node.squares) = (node.mean + pod.mean, squares_with(node, pod));
        series::add(&mut node.swings, &pod.swings);
    })
}

/// A node takes a pod while its summed `rows` are above `cores` for at most a share `alpha` of the steps.
pub fn by_overflow(rows: &[Vec<f32>], cores: f64, alpha: f64) -> Vec<usize> {
    let steps = rows.first().map_or(0, Vec::len);
    let allowed = (alpha * steps as f64) as usize;
    let fits = |node: &Vec<f64>, pod: &&Vec<f32>| {
        node.iter().zip(*pod).filter(|(node, pod)| **node + f64::from(**pod) > cores).nth(allowed).is_none()
    };
    first_fit(rows.iter(), vec![0.0; steps], fits, |node, pod| {
        node.iter_mut().zip(*pod).for_each(|(node, pod)| *node += f64::from(*pod));
    })
}

/// A pod that fits nowhere opens a node, even if it is too large for that.
fn first_fit<Pod, Node: Clone>(
    pods: impl Iterator<Item = Pod>,
    empty: Node,
    fits: impl Fn(&Node, &Pod) -> bool,
    add: impl Fn(&mut Node, &Pod),
) -> Vec<usize> {
    let mut nodes = Vec::new();
    let place = |pod| {
        let index = nodes.iter().position(|node| fits(node, &pod)).unwrap_or(nodes.len());
        if index == nodes.len() {
            nodes.push(empty.clone());
        }
        add(&mut nodes[index], &pod);
        index
    };
    pods.map(place).collect()
}
