//! How fast whole instances are packed, on one core: FFR against plain loops, and how RPAP and RPAPC grow.
//!
//! `cargo bench --bench packing [-- MOST_ITEMS]`

mod scalar;

use std::time::{Duration, Instant};

use burstpack::internal::{
    Alpha, Dataset, Family, Grouping, Instance, Method, Setting, convolution::instruction_set, table,
};

const DATASETS: [(Family, f64); 3] = [(Family::Uniform, 1.0), (Family::Uniform, 0.25), (Family::GoogleLike, 1.0)];
const COUNTS: [usize; 3] = [5000, 50_000, 500_000];

/// A short run is repeated for about this long, and its best time counts.
const PATIENCE: Duration = Duration::from_secs(1);

fn main() {
    let most_items = std::env::args().find_map(|argument| argument.parse().ok()).unwrap_or(usize::MAX);
    println!("FFR on {} items, grid 1e-4, alpha {}, with {}\n", COUNTS[0], Alpha::default(), instruction_set());
    let header = ["DATA SET", "BINS", "ENGINE MS", "PLAIN MS", "TIMES", "PLAIN WITH TAILS MS", "TIMES"];
    println!("{}\n", table(&header, DATASETS.map(against_plain_loops)));

    let counts = COUNTS.into_iter().filter(|count| *count <= most_items);
    let methods = [Method::Rpap, Method::RpapBestFit, Method::Rpapc];
    let cases = DATASETS[1..].iter().flat_map(|dataset| methods.map(|method| (*dataset, method)));
    let rows = cases.flat_map(|(dataset, method)| growth(dataset, method, counts.clone()));
    println!("{}", table(&["DATA SET", "ALGORITHM", "ITEMS", "BINS", "MS", "NS AN ITEM", "GROWTH AN ITEM"], rows));
}

fn against_plain_loops(dataset: (Family, f64)) -> [String; 7] {
    let (name, instance, setting) = draw(dataset, COUNTS[0]);
    let (engine, bins) = timed(|| Method::Ffr.pack(&instance, setting));
    let [plain, with_tails] = [scalar::by_distribution, scalar::by_tail].map(|pack| {
        let (time, theirs) = timed(|| pack(&instance, setting.alpha));
        assert!(theirs == bins, "a baseline packed differently from the engine");
        time
    });
    let times = |time: Duration| format!("{:.1}", time.div_duration_f64(engine));
    [name, bin_count(&bins), millis(engine), millis(plain), times(plain), millis(with_tails), times(with_tails)]
}

fn growth(dataset: (Family, f64), method: Method, counts: impl Iterator<Item = usize>) -> Vec<[String; 7]> {
    let mut first = None;
    let row = |count| {
        let (name, instance, setting) = draw(dataset, count);
        let (time, bins) = timed(|| method.pack(&instance, setting));
        let each = time.as_nanos() as f64 / count as f64;
        let growth = format!("{:.2}", each / *first.get_or_insert(each));
        [name, method.to_string(), count.to_string(), bin_count(&bins), millis(time), format!("{each:.0}"), growth]
    };
    counts.map(row).collect()
}

fn draw((family, s_max): (Family, f64), count: usize) -> (String, Instance, Setting) {
    let dataset = Dataset::Drawn { family, s_max, count };
    let setting = Setting { alpha: Alpha::default(), s_max, tuned: Grouping::default() };
    (format!("{dataset}, s_max {s_max}"), dataset.instance(1, 0), setting)
}

fn timed(pack: impl Fn() -> Vec<usize>) -> (Duration, Vec<usize>) {
    let began = Instant::now();
    let mut best = Duration::MAX;
    loop {
        let start = Instant::now();
        let bins = pack();
        best = best.min(start.elapsed());
        if began.elapsed() > PATIENCE {
            return (best, bins);
        }
    }
}

fn bin_count(bins: &[usize]) -> String {
    bins.iter().max().map_or(0, |last| last + 1).to_string()
}

fn millis(time: Duration) -> String {
    format!("{:.1}", time.as_secs_f64() * 1e3)
}
