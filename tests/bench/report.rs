//! Collects results and prints them as Markdown.

use crate::timing::Times;

pub struct Row {
    pub jdk: u32,
    pub program: &'static str,
    pub way: String,
    pub spaced: Times,
    pub back_to_back: Times,
    pub speed_up: f64,
}

pub enum Bound {
    AtLeast(f64),
    AtMost(f64),
}

#[derive(Default)]
pub struct Report {
    pub jdk: u32,
    pub rows: Vec<Row>,
    notes: Vec<String>,
    targets: Vec<(String, bool)>,
}

pub fn millis(time: f64) -> String {
    format!("{time:.*}", usize::from(time < 100.0))
}

pub fn geometric_mean(ratios: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = ratios.len() as f64;
    ratios.product::<f64>().powf(1.0 / count)
}

impl Report {
    pub fn note(&mut self, what: &str, result: String) {
        self.notes.push(format!("| {} | {what} | {result} |", self.jdk));
    }

    pub fn target(&mut self, what: &str, ratio: f64, bound: Bound) {
        let (wanted, is_met) = match bound {
            Bound::AtLeast(least) => (format!("≥ {least}"), ratio >= least),
            Bound::AtMost(most) => (format!("≤ {most}"), ratio <= most),
        };
        let verdict = if is_met { "met" } else { "**missed**" };
        self.targets.push((format!("| {} | {what} | {wanted} | {ratio:.2} | {verdict} |", self.jdk), is_met));
    }

    pub fn all_met(&self) -> bool {
        self.targets.iter().all(|(_, is_met)| *is_met)
    }

    pub fn print(&self) {
        println!("| JDK | program | way | spaced median | p95 | back to back median | p95 | speed-up |");
        println!("|---|---|---|--:|--:|--:|--:|--:|");
        for Row { jdk, program, way, spaced, back_to_back, speed_up } in &self.rows {
            let times =
                [spaced.median(), spaced.p95(), back_to_back.median(), back_to_back.p95()].map(millis);
            println!("| {jdk} | {program} | {way} | {} | {speed_up:.1} |", times.join(" | "));
        }
        println!("\n| JDK | measure | result |\n|---|---|---|\n{}", self.notes.join("\n"));
        println!("\n| JDK | ratio | target | measured | |\n|---|---|---|--:|---|");
        self.targets.iter().for_each(|(line, _)| println!("{line}"));
    }
}
