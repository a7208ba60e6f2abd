//! `--explain`: works out from the journal how each recent program was served, and why no better.

mod advice;
mod plug_ins;

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;

pub use advice::Advice;
use os::Pid;
pub use plug_ins::PlugIns;
use serde::Serialize;

use crate::client::admin;
use crate::recipe::{Recipe, known_builds, library};
use crate::spec::secrets;
use crate::store::journal::{Activity, Journal, ProgramName, RunRecord, Served, ZygoteRecord};
use crate::store::runtime_dir::RuntimeDir;

const RECENT: Duration = Duration::from_secs(7 * 24 * 3600);
/// Beside those of the latest run, so that a program fits on a screen.
const MOST_EARLIER_REASONS: usize = 3;

#[derive(Serialize)]
pub struct Explanation {
    /// As a user would call it.
    pub name: String,
    /// A main class, a module, or the path of a jar.
    pub program: String,
    /// That of its latest run.
    pub directory: String,
    pub age_seconds: u64,
    /// How its latest run was served.
    pub served: Served,
    pub why: Vec<Advice>,
    /// The best way comes first.
    pub times: Vec<Times>,
    pub plug_ins: Option<PlugIns>,
    pub background: Vec<Activity>,
    pub costs: Costs,
    /// The JVMs that its runs have started.
    pub started: Vec<Explanation>,
}

/// For the runs that were served in one way.
#[derive(Serialize)]
pub struct Times {
    pub served: Served,
    pub runs: usize,
    /// `None` if none of them has ended.
    pub median_seconds: Option<f64>,
}

#[derive(Default, Serialize)]
pub struct Costs {
    /// That of the zygotes that are running.
    pub memory_bytes: u64,
    pub disk_bytes: u64,
    pub background_seconds: f64,
}

/// The runs of one program. Those of a build tool, and of the JVMs that it starts, are split by their directories.
struct Group {
    program: ProgramName,
    /// The newest comes first, and there is one.
    runs: Vec<RunRecord>,
    zygotes: Vec<ZygoteRecord>,
}

struct Context {
    groups: Vec<Group>,
    /// For each group, the index of the one that has started its latest run.
    parents: Vec<Option<usize>>,
    /// The zygotes that are running, and their memory.
    running: BTreeMap<Pid, u64>,
    recipes: Vec<Recipe>,
}

/// The latest comes first. Fails only if the runtime directory is unsafe or out of reach.
pub fn explain() -> anyhow::Result<Vec<Explanation>> {
    let directory = RuntimeDir::open()?;
    let running = admin::update_journals(&directory);
    let mut groups: Vec<_> = Journal::all(&directory).into_iter().flat_map(split).collect();
    groups.sort_by_key(|group| std::cmp::Reverse(group.runs[0].started));
    let parent_of = |child: &Group| {
        let latest = &child.runs[0];
        let has_started =
            |run: &RunRecord, ancestor: &Pid| run.pids.contains(ancestor) && run.started < latest.started;
        let group_of =
            |ancestor| groups.iter().position(|it| it.runs.iter().any(|run| has_started(run, ancestor)));
        latest.ancestors.iter().find_map(group_of)
    };
    let mut parents: Vec<_> = groups.iter().map(parent_of).collect();
    for index in 0..parents.len() {
        // A program can start itself, also through another.
        let mut above = std::iter::successors(parents[index], |&parent| parents[parent]).take(parents.len());
        if above.any(|parent| parent == index) {
            parents[index] = None;
        }
    }
    let recipes = library::bundled().flat_map(|entry| entry.recipe).collect();
    Ok(Context { groups, parents, running, recipes }.explain_below(None))
}

fn split(Journal { program, runs, zygotes }: Journal) -> Vec<Group> {
    let is_by_directory = program.is_child || known_builds::find(&program.name).is_some();
    let mut by_place: BTreeMap<String, Vec<RunRecord>> = BTreeMap::new();
    for run in runs.into_iter().filter(|run| run.started.age() < RECENT) {
        by_place
            .entry(if is_by_directory { run.directory.clone() } else { String::new() })
            .or_default()
            .push(run);
    }
    let group = |(place, runs): (String, Vec<RunRecord>)| {
        let is_own = |zygote: &&ZygoteRecord| {
            !is_by_directory
                || zygote.directory == place
                || runs.iter().any(|run| run.zygote == Some(zygote.pid))
        };
        let zygotes = zygotes.iter().filter(is_own).cloned().collect();
        Group { program: program.clone(), runs, zygotes }
    };
    by_place.into_iter().map(group).collect()
}

impl Context {
    fn explain_below(&self, parent: Option<usize>) -> Vec<Explanation> {
        (0..self.groups.len())
            .filter(|&index| self.parents[index] == parent)
            .map(|it| self.explain(it))
            .collect()
    }

    fn explain(&self, index: usize) -> Explanation {
        let group = &self.groups[index];
        let latest = &group.runs[0];
        let running: Vec<_> = group.zygotes.iter().filter(|it| self.running.contains_key(&it.pid)).collect();
        let background: Vec<_> = running.iter().filter_map(|zygote| zygote.activity.clone()).collect();
        Explanation {
            name: secrets::redacted(&self.name_of(&group.program), &[], &[]),
            program: secrets::redacted(&group.program.name, &[], &[]),
            directory: secrets::redacted(&latest.directory, &[], &[]),
            age_seconds: latest.started.age().as_secs(),
            served: latest.served,
            why: group.advice(),
            times: group.times(),
            plug_ins: PlugIns::of(latest, &self.recipes, !background.is_empty()),
            background,
            costs: Costs {
                memory_bytes: running.iter().map(|zygote| self.running[&zygote.pid]).sum(),
                disk_bytes: group.disk_bytes(),
                background_seconds: group.zygotes.iter().map(|it| it.background_millis).sum::<u64>() as f64
                    / 1e3,
            },
            started: self.explain_below(Some(index)),
        }
    }

    fn name_of(&self, program: &ProgramName) -> String {
        let is_its = |recipe: &&Recipe| recipe.description.main_classes.contains(&program.name);
        match self.recipes.iter().find(is_its) {
            Some(recipe) => recipe.command().into(),
            None => program.name.rsplit('/').next().unwrap_or_default().into(),
        }
    }
}

impl Group {
    fn advice(&self) -> Vec<Advice> {
        let of_run =
            |run: &RunRecord| run.reasons.iter().map(|it| Advice::on(it, run.served)).collect::<Vec<_>>();
        let latest = &self.runs[0];
        let mut all = of_run(latest);
        // Of two reasons with one remedy, the later says more.
        all.dedup_by(|later, earlier| {
            (later.remedy == earlier.remedy).then(|| std::mem::swap(later, earlier)).is_some()
        });
        let is_current = |zygote: &&ZygoteRecord| latest.zygote.is_none_or(|pid| pid == zygote.pid);
        let of_zygote = self.zygotes.iter().filter(is_current).take(1).flat_map(|zygote| &zygote.reasons);
        let earlier = self.runs[1..].iter().filter(|run| run.served <= Served::Directly).flat_map(of_run);
        let earlier = earlier.filter(Advice::is_lasting).map(|advice| Advice { is_earlier: true, ..advice });
        for advice in of_zygote.map(|reason| Advice::on(reason, latest.served)).chain(earlier) {
            let has_room = all.iter().filter(|it| it.is_earlier).count() < MOST_EARLIER_REASONS;
            if has_room && !all.iter().any(|known| known.reason.contains(&advice.reason)) {
                all.push(advice);
            }
        }
        all
    }

    fn times(&self) -> Vec<Times> {
        let mut by_way: BTreeMap<Served, Vec<Option<u64>>> = BTreeMap::new();
        self.runs.iter().for_each(|run| by_way.entry(run.served).or_default().push(run.micros));
        let times = |(served, runs): (Served, Vec<Option<u64>>)| {
            let mut ended: Vec<_> = runs.iter().flatten().filter(|_| served != Served::Refused).collect();
            ended.sort();
            Times {
                served,
                runs: runs.len(),
                median_seconds: ended.get(ended.len() / 2).map(|&&it| it as f64 / 1e6),
            }
        };
        by_way.into_iter().rev().map(times).collect()
    }

    fn disk_bytes(&self) -> u64 {
        let mut starts: Vec<_> = self.zygotes.iter().filter_map(|zygote| zygote.images.as_deref()).collect();
        starts.sort();
        starts.dedup();
        let size = |start: &str| {
            let files = Path::new(start).parent().into_iter().flat_map(std::fs::read_dir).flatten().flatten();
            let own = files.filter(|file| file.path().to_string_lossy().starts_with(start));
            own.flat_map(|file| file.metadata()).map(|found| found.len()).sum::<u64>()
        };
        starts.into_iter().map(size).sum()
    }
}
