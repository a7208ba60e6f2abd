//! `--status` and `--stop`.

use std::os::fd::AsFd;
use std::time::Duration;

use anyhow::Result;
use serde_json::{Value, json};

use super::channel::{Channel, Readable, after, has_passed};
use super::procfs::Table;
use super::protocol::{Reply, Request};
use super::runtime_dir::{Holder, LOCK, REFUSAL, RuntimeDir};
use super::sys::{descriptors, signals};
use os::failure;

const PATIENCE: Duration = Duration::from_secs(1);

fn running(directory: &RuntimeDir) -> Vec<Holder> {
    let mut holders: Vec<_> =
        directory.names(LOCK).iter().filter_map(|name| directory.holder(name)).collect();
    holders.retain(|holder| holder.pid > 0);
    holders.sort_by_key(|holder| holder.pid);
    holders
}

pub fn status(as_json: bool) -> Result<i32> {
    let directory = RuntimeDir::open()?;
    let describe =
        |holder: &Holder| ask(&directory, holder).unwrap_or(json!({ "pid": holder.pid, "state": "silent" }));
    let zygotes: Vec<Value> = running(&directory).iter().map(describe).collect();
    failure::print(&if as_json { format!("{:#}\n", json!(zygotes)) } else { table(&zygotes) })
}

fn ask(directory: &RuntimeDir, holder: &Holder) -> Option<Value> {
    let mut supervisor = Channel::new(directory.connect(&holder.name).ok()??);
    supervisor.post(&Request::Status).ok()?;
    let Reply::Status(text) = supervisor.receive(after(PATIENCE)).ok()?? else { return None };
    let mut zygote: Value = serde_json::from_str(&text).ok()?;
    let mut pids = vec![&zygote["pid"], &zygote["template_pid"]];
    pids.extend(zygote["spare_pids"].as_array()?);
    let proportional_size = |pid: &&Value| Table::of(pid, "smaps_rollup").ok()?.number("Pss", 10).ok();
    zygote["memory_bytes"] = json!(pids.iter().filter_map(proportional_size).sum::<u64>() * 1024);
    Some(zygote)
}

fn table(zygotes: &[Value]) -> String {
    if zygotes.is_empty() {
        return "No zygote is running.\n".into();
    }
    let cells = |zygote: &Value| {
        let text =
            |name: &str| zygote[name].as_str().map_or("-".into(), |text| text.escape_debug().to_string());
        let number = |name: &str, scale: u64, unit: &str| {
            zygote[name].as_u64().map_or("-".into(), |n| format!("{}{unit}", n / scale))
        };
        [
            number("pid", 1, ""),
            text("state"),
            number("age_seconds", 1, "s"),
            number("runs", 1, ""),
            number("workers", 1, ""),
            number("memory_bytes", 1 << 20, "M"),
            text("jdk"),
            text("program"),
        ]
    };
    let heading = ["PID", "STATE", "AGE", "RUNS", "WORKERS", "MEMORY", "JDK", "PROGRAM"].map(String::from);
    let rows: Vec<[String; 8]> = [heading].into_iter().chain(zygotes.iter().map(cells)).collect();
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0) + 2;
    let line = |row: &[String; 8]| {
        row.iter().enumerate().map(|(at, cell)| format!("{cell:0$}", width(at))).collect::<String>()
    };
    rows.iter().map(|row| line(row).trim_end().to_owned() + "\n").collect()
}

/// Uses only locks and signals, which every version honours. Running workers finish.
pub fn stop() -> Result<i32> {
    let directory = RuntimeDir::open()?;
    directory.names(REFUSAL).iter().for_each(|name| directory.remove(name, REFUSAL));
    let mut holders = running(&directory);
    let exits: Vec<_> =
        holders.iter().filter_map(|holder| descriptors::watch_process(holder.pid).ok()).collect();
    for signals in [&[libc::SIGTERM, libc::SIGCONT][..], &[libc::SIGKILL]] {
        holders
            .iter()
            .for_each(|holder| signals.iter().for_each(|&signal| signals::send(holder.pid, signal)));
        let deadline = after(PATIENCE);
        while !holders.is_empty() && !has_passed(deadline) {
            std::thread::sleep(Duration::from_millis(2));
            holders.retain(|holder| directory.holder(&holder.name).is_some_and(|now| now.pid == holder.pid));
        }
    }
    // One that still has workers stays until they finish.
    let deadline = after(PATIENCE / 2);
    for exit in &exits {
        Readable::wait([exit.as_fd()], deadline)?;
    }
    let pids: Vec<_> = holders.iter().map(|holder| holder.pid).collect();
    anyhow::ensure!(pids.is_empty(), "these zygotes did not stop: {pids:?}");
    Ok(0)
}
