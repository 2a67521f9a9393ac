//! The vector convolution against a scalar loop that computes the same bits.

use std::{
    hint::black_box,
    time::{Duration, Instant},
};

use burstpack::internal::{
    convolution::{BLOCK, Jump, convolve, instruction_set},
    table,
};

const CELLS: usize = 10_000;
const ROUNDS: usize = 301;

/// One cell at a time. The compiler may not reorder a sum of floats, so this stays scalar.
fn scalar(tail: &mut [f64], jumps: &[Jump]) {
    for cell in (BLOCK..tail.len()).rev() {
        tail[cell] = jumps.iter().map(|jump| jump.probability * tail[cell.saturating_sub(jump.cells)]).sum();
    }
}

fn main() {
    let cells = (0..CELLS.next_multiple_of(BLOCK)).map(|cell| 1.0 / (2.0 + cell as f64));
    let start: Vec<_> = std::iter::repeat_n(1.0, BLOCK).chain(cells).collect();
    let rows = [2, 8, 32].map(|levels| {
        let jumps: Vec<_> =
            (0..levels).map(|level| Jump { cells: level * 37, probability: 1.0 / levels as f64 }).collect();
        let time = |convolve: fn(&mut [f64], &[Jump]), times: &mut Vec<Duration>| {
            let mut tail = start.clone();
            let started = Instant::now();
            convolve(black_box(&mut tail), black_box(&jumps));
            times.push(started.elapsed());
            tail
        };
        let mut times = [Vec::new(), Vec::new()];
        for _ in 0..ROUNDS {
            assert_eq!(time(scalar, &mut times[0]), time(convolve, &mut times[1]));
        }
        let [scalar, vector] = times.map(|mut times| times.select_nth_unstable(ROUNDS / 2).1.as_secs_f64() * 1e6);
        [levels.to_string(), format!("{scalar:.1}"), format!("{vector:.1}"), format!("{:.1}", scalar / vector)]
    });
    println!("Adding one load to a tail of {CELLS} cells, on {}; median of {ROUNDS}\n", instruction_set());
    println!("{}", table(&["LEVELS", "SCALAR µs", "VECTOR µs", "TIMES FASTER"], rows));
}
