//! The output of `--explain`.

use anyhow::Result;
use engine::{Advice, Costs, Explanation, PlugIns, Served, Times};
use os::failure;

use super::status::printable;

const WIDTH: usize = 100;
const LABEL_WIDTH: usize = 12;
/// Once there are this many lines, further programs get one each.
const SCREEN: usize = 50;
const MOST_PROGRAMS: usize = 20;
/// A build can start a JVM for each of a hundred modules.
const MOST_STARTED: usize = 3;
const NO_RUNS: &str = "No recent run is recorded. Activate the launcher with eval \"$(launcher --activate)\", or use \
                       --warm,\nrun your program, and ask again.\n";

pub fn print_explanation(as_json: bool) -> Result<i32> {
    let programs = engine::explain()?;
    if as_json {
        // JSON allows these control characters as they are, but a terminal acts on them.
        let escape = |letter: char| match letter {
            '\u{7f}'..='\u{9f}' => format!("\\u{:04x}", letter as u32),
            other => other.into(),
        };
        return failure::print(
            &(serde_json::to_string_pretty(&programs)?.chars().map(escape).collect::<String>() + "\n"),
        );
    }
    let mut lines = Vec::new();
    for program in programs.iter().take(MOST_PROGRAMS) {
        if lines.len() < SCREEN {
            lines.extend((!lines.is_empty()).then(String::new));
            describe(program, "", &mut lines);
        } else {
            lines.push(heading(program));
        }
    }
    if lines.len() > SCREEN {
        lines.push("launcher --explain --json has all of the details.".into());
    }
    failure::print(&if lines.is_empty() { NO_RUNS.into() } else { lines.join("\n") + "\n" })
}

fn heading(program: &Explanation) -> String {
    let (way, age) = (way(program.served), age(program.age_seconds));
    printable(&format!("{} in {}: {way}, {age} ago", program.name, program.directory))
}

fn describe(program: &Explanation, indent: &str, lines: &mut Vec<String>) {
    lines.push(format!("{indent}{}{}", if indent.is_empty() { "" } else { "It started " }, heading(program)));
    let mut add = |label: &str, text: String| wrap(&format!("{indent}  {label:LABEL_WIDTH$}"), &text, lines);
    for advice in &program.why {
        add(if advice.is_earlier { "Earlier" } else { "Why" }, sentences(advice));
    }
    if let Some(PlugIns { warm, cold, why }) = &program.plug_ins {
        let list =
            |names: &std::collections::BTreeSet<String>| Vec::from_iter(names.iter().cloned()).join(", ");
        if !warm.is_empty() {
            add("Warm", list(warm));
        }
        if let Some(why) = why {
            add(
                "Cold",
                format!(
                    "{}. {}",
                    if cold.is_empty() { "All plug-ins".into() } else { list(cold) },
                    sentences(why)
                ),
            );
        }
    }
    for work in &program.background {
        add("Now", work.what.clone() + &work.percent.map(|it| format!(": {it}% done")).unwrap_or_default());
    }
    add("Time", program.times.iter().map(times).collect::<Vec<_>>().join("; "));
    let Costs { memory_bytes, disk_bytes, background_seconds } = program.costs;
    if memory_bytes + disk_bytes > 0 || background_seconds > 0.0 {
        let [memory, disk] = [memory_bytes, disk_bytes].map(|bytes| bytes.div_ceil(1 << 20));
        let time = duration(background_seconds);
        add(
            "Cost",
            format!("{memory} MiB of memory, {disk} MiB of disk, {time} of processor time in the background"),
        );
    }
    let deeper = format!("{indent}  ");
    program.started.iter().take(MOST_STARTED).for_each(|child| describe(child, &deeper, lines));
    if let Some(more @ 1..) = program.started.len().checked_sub(MOST_STARTED) {
        lines.push(format!("{deeper}It started {more} more, which --json lists."));
    }
}

fn sentences(advice: &Advice) -> String {
    // A reason can also start with a path or an option, which must stay as it is.
    let is_word =
        advice.cause.split(' ').next().is_some_and(|word| word.chars().all(|it| it.is_ascii_lowercase()));
    let (first, rest) = advice.cause.split_at(usize::from(is_word && !advice.cause.is_empty()));
    format!("{}{rest}. {}", first.to_uppercase(), advice.remedy)
}

fn way(served: Served) -> &'static str {
    match served {
        Served::Refused => "refused",
        Served::Directly => "run directly",
        Served::Forked => "forked",
        Served::CompiledAhead => "compiled ahead",
        Served::Rehearsed => "rehearsed",
    }
}

fn times(Times { served, runs, median_seconds }: &Times) -> String {
    let time = median_seconds.map(|seconds| duration(seconds) + " ").unwrap_or_default();
    let state = if median_seconds.is_none() && *served != Served::Refused { ", no end recorded" } else { "" };
    format!("{time}{} ({runs} run{}{state})", way(*served), if *runs == 1 { "" } else { "s" })
}

fn duration(seconds: f64) -> String {
    match seconds {
        ..1.0 => format!("{:.0} ms", (seconds * 1e3).ceil()),
        ..100.0 => format!("{seconds:.1} s"),
        _ => format!("{seconds:.0} s"),
    }
}

fn age(seconds: u64) -> String {
    match seconds {
        ..120 => format!("{seconds} s"),
        120..7200 => format!("{} min", seconds / 60),
        _ => format!("{} h", seconds / 3600),
    }
}

/// Breaks the text between words, and puts each further line below its start.
fn wrap(start: &str, text: &str, lines: &mut Vec<String>) {
    let mut line = start.to_owned();
    for word in printable(text).split(' ') {
        if line.len() > start.len() && line.chars().count() + word.chars().count() > WIDTH {
            lines.push(std::mem::replace(&mut line, " ".repeat(start.len())).trim_end().into());
        }
        line.extend([word, " "]);
    }
    lines.push(line.trim_end().into());
}
