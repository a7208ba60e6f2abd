//! The output of `--status`.

use anyhow::Result;
use engine::{Details, Status};
use os::failure;

const HEADING: [&str; 8] = ["PID", "STATE", "AGE", "RUNS", "WORKERS", "MEMORY", "JDK", "PROGRAM"];

pub fn print_status(as_json: bool) -> Result<i32> {
    let zygotes = engine::status()?;
    failure::print(&match (as_json, zygotes.is_empty()) {
        (true, _) => serde_json::to_string_pretty(&zygotes)? + "\n",
        (false, true) => "No zygote is running.\n".into(),
        (false, false) => table(&HEADING, zygotes.iter().map(row)),
    })
}

fn row(zygote: &Status) -> Vec<String> {
    let cells = |details: &Details| {
        vec![
            format!("{}s", details.age_seconds),
            details.runs.to_string(),
            details.workers.to_string(),
            format!("{}M", details.memory_bytes >> 20),
            details.jdk.escape_debug().to_string(),
            details.program.escape_debug().to_string(),
        ]
    };
    let mut row = vec![zygote.pid.to_string(), zygote.state.name().into()];
    row.extend(zygote.details.as_ref().map(cells).unwrap_or_default());
    row.resize(HEADING.len(), "-".into());
    row
}

/// Aligns the columns. Each row has as many cells as the heading.
fn table(heading: &[&str], rows: impl Iterator<Item = Vec<String>>) -> String {
    let heading = heading.iter().map(ToString::to_string).collect();
    let rows: Vec<Vec<String>> = std::iter::once(heading).chain(rows).collect();
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0) + 2;
    let line = |row: &[String]| {
        row.iter().enumerate().map(|(at, cell)| format!("{cell:0$}", width(at))).collect::<String>()
    };
    rows.iter().map(|row| line(row).trim_end().to_owned() + "\n").collect()
}
