//! The output of `--status`.

use anyhow::Result;
use engine::{ADVICE_ON_REFUSAL, Details, ImageStatus, Miss, PoolStatus, Status, WarmState};
use os::failure;
use serde::Serialize;

use super::pool_status;

const HEADING: [&str; 9] =
    ["PID", "STATE", "AGE", "RUNS", "WORKERS", "MEMORY", "JDK", "PROGRAM", "DIFFERS IN"];
const MISS_HEADING: [&str; 4] = ["AGO", "RUNS", "PROGRAM", "REASON"];
/// The JSON has the whole value.
const LONGEST_VALUE: usize = 60;

/// Zygotes and pools share one JSON array.
#[derive(Serialize)]
#[serde(untagged)]
enum Entry<'a> {
    Zygote(&'a Status),
    Pool(&'a PoolStatus),
}

pub fn print_status(as_json: bool) -> Result<i32> {
    let (zygotes, pools) = (engine::status()?, engine::pools()?);
    if as_json {
        let entries = zygotes.iter().map(Entry::Zygote).chain(pools.iter().map(Entry::Pool));
        return failure::print(&(serde_json::to_string_pretty(&entries.collect::<Vec<_>>())? + "\n"));
    }
    let has_differences =
        zygotes.iter().flat_map(|zygote| &zygote.details).any(|it| !it.differs_in.is_empty());
    let heading = &HEADING[..HEADING.len() - usize::from(!has_differences)];
    let mut text = match &zygotes[..] {
        [] => "No zygote is running.\n".into(),
        _ => table(heading, zygotes.iter().map(|zygote| row(zygote, heading.len()))),
    };
    for details in zygotes.iter().flat_map(|zygote| &zygote.details) {
        if let Some(reason) = details.warm.as_ref().and_then(|warm| warm.reason.as_ref()) {
            let (program, reason) = (printable(&details.program), printable(reason));
            text += &format!("\nWarming {program} is refused: {reason}.\n{ADVICE_ON_REFUSAL}\n");
        }
        if let Some(reason) = details.warm.as_ref().and_then(|warm| warm.no_room.as_ref()) {
            let (program, reason) = (printable(&details.program), printable(reason));
            text += &format!(
                "\nThe warm template of {program} does not fit: {reason}. Its runs are still forked.\n"
            );
        }
        if let Some(mount) = &details.pinned_mount {
            let (program, mount) = (printable(&details.program), printable(mount));
            text +=
                &format!("\nThe zygote of {program} keeps {mount} in use. To unmount it now, use --stop.\n");
        }
        for (kind, image) in &details.images {
            if let ImageStatus::Unsaved { reason } = image {
                let (program, reason) = (printable(&details.program), printable(reason));
                text += &format!("\nThe {kind} template of {program} is not saved: {reason}.\n");
            }
        }
    }
    for pool in &pools {
        text += "\n";
        text += &pool_status::describe(pool);
    }
    let misses = engine::recent_misses()?;
    if !misses.is_empty() {
        text += "\nRecent runs that were not forked:\n";
        text += &table(&MISS_HEADING, misses.iter().map(miss_row));
    }
    let mut warm = zygotes.iter().flat_map(|zygote| &zygote.details).flat_map(|details| &details.warm);
    if warm.any(|it| matches!(it.state, WarmState::Building | WarmState::Checking)) {
        text += "\nlauncher --explain shows how far the warming is.\n";
    }
    failure::print(&text)
}

fn row(zygote: &Status, columns: usize) -> Vec<String> {
    let cells = |details: &Details| {
        vec![
            format!("{}s", details.age_seconds),
            details.runs.to_string(),
            details.workers.to_string(),
            format!("{}M", details.memory_bytes >> 20),
            printable(&details.jdk),
            printable(&details.program),
            details
                .differs_in
                .iter()
                .map(|(part, value)| difference(part, value))
                .collect::<Vec<_>>()
                .join("; "),
        ]
    };
    let warm = zygote.details.as_ref().and_then(|details| details.warm.as_ref());
    let state = match warm.map(|warm| warm.state) {
        Some(WarmState::Building | WarmState::Checking) => "warming",
        Some(WarmState::Ready) => "warm",
        _ => zygote.state.name(),
    };
    let mut row = vec![zygote.pid.to_string(), state.into()];
    row.extend(zygote.details.as_ref().map(cells).unwrap_or_default());
    row.resize(columns, "-".into());
    row
}

/// A long value keeps its end, which for a path is the telling part.
fn difference(part: &str, value: &str) -> String {
    let excess = value.chars().count().saturating_sub(LONGEST_VALUE);
    printable(&match excess {
        _ if value.is_empty() => part.into(),
        0 => format!("{part}: {value}"),
        _ => format!("{part}: ...{}", value.chars().skip(excess).collect::<String>()),
    })
}

fn miss_row(miss: &Miss) -> Vec<String> {
    vec![
        format!("{}s", miss.age().as_secs()),
        miss.count.to_string(),
        printable(&miss.program),
        printable(&miss.reason),
    ]
}

/// Escapes what could break a row or control the terminal. Quotes can do neither.
pub fn printable(text: &str) -> String {
    let escape = |letter: char| {
        if matches!(letter, '\'' | '"') { letter.into() } else { letter.escape_debug().to_string() }
    };
    text.chars().map(escape).collect()
}

/// Aligns the columns. Each row has as many cells as the heading.
pub fn table(heading: &[&str], rows: impl Iterator<Item = Vec<String>>) -> String {
    let heading = heading.iter().map(ToString::to_string).collect();
    let rows: Vec<Vec<String>> = std::iter::once(heading).chain(rows).collect();
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0) + 2;
    let line = |row: &[String]| {
        row.iter().enumerate().map(|(at, cell)| format!("{cell:0$}", width(at))).collect::<String>()
    };
    rows.iter().map(|row| line(row).trim_end().to_owned() + "\n").collect()
}
