//! `--train`: runs a command, and keeps it as a sample in the user's recipe for that program.

use std::fs::{self, DirBuilder, File};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use os::file_stamps::FileStamps;
use os::process::WaitStatus;
use os::words::{self, Word};
use os::{failure, signals};

use super::sampling;
use crate::recipe::format::{self, Description, Sample};
use crate::recipe::program::{self, Program};
use crate::recipe::sampler::Sampler;
use crate::recipe::scratch::{self, Scratch};
use crate::recipe::{DIRECTORY_MARK, Recipe, Source, copies, library};
use crate::spec::caller::StandIns;
use crate::spec::vm_inputs::VmInputs;
use crate::spec::{Rehearsal, Requirements, Spec};
use crate::store::runtime_dir::RuntimeDir;
use crate::wire::status::ADVICE_ON_REFUSAL;
use crate::{check, supervisor};

/// Each sample makes every rehearsal longer. The oldest makes way.
const MOST_TRAINED_SAMPLES: usize = 8;
const DRAFT_FOLDER: &str = "files";

struct Training {
    requirements: Requirements,
    program: Program,
    /// The user's recipes.
    folder: PathBuf,
    /// A recipe folder that holds only this run's files.
    draft: Scratch,
}

/// Returns the run's status, or `None` if the program has not started and should run directly.
pub fn train(spec: &Spec) -> Result<Option<i32>> {
    if !spec.invocation.runs_main() {
        return Ok(None);
    }
    let training = match Training::prepare(spec) {
        Ok(training) => training,
        Err(reason) => {
            say_not_kept(&reason);
            return Ok(None);
        }
    };
    let mut sampler = training.sampler(spec);
    match sampling::run(&spec.invocation, &mut sampler)? {
        WaitStatus::Exited(status) => {
            training.keep(status, sampler).unwrap_or_else(|reason| say_not_kept(&reason));
            training.draft.delete_now();
            Ok(Some(status))
        }
        WaitStatus::Killed(signal) | WaitStatus::Stopped(signal) => {
            training.draft.delete_now();
            signals::raise_default(signal);
            Ok(Some(128 + signal))
        }
    }
}

fn say_not_kept(reason: &anyhow::Error) {
    let text = "launcher: this run is not kept as a sample: %s\n\
                launcher: so it will not make the program warm; use --train on a command that avoids this";
    failure::note(text, &[format!("{reason:#}").as_bytes()]);
}

impl Training {
    fn prepare(spec: &Spec) -> Result<Self> {
        let requirements = Requirements::of(spec, &StandIns::open()?)?;
        ensure!(requirements.allow_recipes(), "recipes are not used with --preload, --warmup or --natives");
        ensure!(requirements.caller.per_run.agents.is_empty(), "recipes are not used with an agent");
        let program = requirements.plan.program().context("its main class is unknown")?;
        let folder = library::user_folder().context("neither XDG_CONFIG_HOME nor HOME is set")?;
        // Samples are copies of the user's files, and so are as private as those may be.
        let created = DirBuilder::new().recursive(true).mode(0o700).create(&folder);
        created.with_context(|| format!("cannot create {}", folder.display()))?;
        crate::store::delete_abandoned_scratch();
        let draft = Scratch::create_hidden(&folder)?;
        fs::create_dir(draft.root.join(DRAFT_FOLDER))?;
        Ok(Self { requirements, program, folder, draft })
    }

    fn sampler(&self, spec: &Spec) -> Sampler {
        let (directory, inputs) = (&self.requirements.plan.directory, VmInputs::of(&spec.invocation));
        let class_path = inputs.class_path();
        let own = class_path.stable().chain(inputs.other_paths()).map(|entry| directory.join(entry));
        // A run in the home directory or in `/` has the JDK and these recipes below it.
        let elsewhere =
            [spec.invocation.jdk.home.clone(), self.folder.clone(), "/proc".into(), "/sys".into()];
        let excluded = own.chain(elsewhere).filter(|path| !directory.starts_with(path)).collect();
        Sampler::new(directory, &self.draft.root.join(DRAFT_FOLDER), excluded)
    }

    fn keep(&self, status: i32, sampler: Sampler) -> Result<()> {
        sampler.fault.iter().try_for_each(|fault| bail!(fault.clone()))?;
        // Status 130 and its kin come from a signal that the JVM has handled.
        ensure!(status <= 128, "it was interrupted");
        let (plan, recipe) = (&self.requirements.plan, self.existing_recipe()?);
        let sample = self.sample(status, &recipe.description)?;
        let folder = self.folder.join(&recipe.name);

        // The sample is tried alone, in the draft's folder.
        let description = Description { samples: vec![sample.clone()], ..recipe.description.clone() };
        let draft = Recipe { source: Source::User(self.draft.root.clone()), description, ..recipe };
        let scratch = Scratch::create(&RuntimeDir::open()?.root())?;
        let rehearsal = Rehearsal::new(draft, self.requirements.surroundings(), &scratch.root);
        let taken = check::take_sample(plan, &rehearsal, &sample, sampler).and_then(|it| it.is_like(&sample));
        let warming = taken.map(|()| supervisor::try_warming(plan, &rehearsal));
        scratch.delete_now();
        let warming = warming.context("it cannot be rehearsed safely")?;

        let (files, bytes) = copies::measure(&self.draft.root.join(DRAFT_FOLDER));
        let count = self.store(sample)?;
        let news = format!(
            "launcher: kept this run, with {} file{} ({} KiB), as sample {count} of the recipe in {}",
            files,
            if files == 1 { "" } else { "s" },
            bytes.div_ceil(1024),
            folder.display()
        );
        let outlook = match warming {
            Ok(()) if self.requirements.surroundings().is_short_lived() => {
                "launcher: the program will be warm once it has run with --prepare, since CI is set".into()
            }
            Ok(()) => {
                "launcher: the program will be warm: its next run with --warm starts the rehearsal".into()
            }
            Err(reason) => format!(
                "launcher: this sample will not make the program warm, and is refused: {reason:#}. {ADVICE_ON_REFUSAL}"
            ),
        };
        failure::note("%s\n%s", &[news.as_bytes(), outlook.as_bytes()]);
        Ok(())
    }

    /// The recipe that gets the sample. A new one starts with the bundled one's settings.
    fn existing_recipe(&self) -> Result<Recipe> {
        let arguments = &self.requirements.plan.spec.invocation.java.arguments;
        let users = library::users(&self.folder, &mut FileStamps::default());
        if let Some(recipe) = library::first_suiting(users, &self.program, arguments) {
            return Ok(recipe);
        }
        let Program { main_class, name: program } = &self.program;
        let (first_choice, description, program) =
            match library::first_suiting(library::bundled(), &self.program, arguments) {
                Some(bundled) => (
                    bundled.name,
                    // What a run teaches and starts is taken from the bundled recipe when it is used.
                    Description {
                        samples: Vec::new(),
                        rounds: None,
                        learn: None,
                        forks_java: false,
                        ..bundled.description
                    },
                    None,
                ),
                None => {
                    let description = Description {
                        format: format::VERSION,
                        main_classes: vec![main_class.clone()],
                        ..Description::default()
                    };
                    (main_class.trim_start_matches('.').to_owned(), description, program.clone())
                }
            };
        let mut name = first_choice.clone();
        for number in 2.. {
            let folder = self.folder.join(&name);
            if !folder.join(format::FILE_NAME).exists() {
                break;
            }
            // A recipe that can be read is for another program.
            let readable = library::read_user_recipe(&folder).recipe;
            readable.with_context(|| format!("the recipe in {} is left as it is", folder.display()))?;
            name = format!("{first_choice}-{number}");
        }
        Ok(Recipe {
            source: Source::User(self.folder.join(&name)),
            name,
            text: String::new(),
            description,
            program,
        })
    }

    /// Only properties that name the working directory are stored. The others may come from the environment.
    fn sample(&self, status: i32, description: &Description) -> Result<Sample> {
        let plan = &self.requirements.plan;
        let portable = |word: &[u8]| {
            let text = str::from_utf8(word).ok().context("an argument is not UTF-8")?;
            ensure!(
                !text.contains(DIRECTORY_MARK),
                "an argument contains {DIRECTORY_MARK}, which a recipe cannot express"
            );
            Ok(mark_directory(text, &plan.directory))
        };
        let arguments: &[Word] = &plan.spec.invocation.java.arguments[description.wrapper_arguments.len()..];
        let surroundings = self.requirements.surroundings();
        let properties = surroundings.properties().filter_map(|(name, value)| {
            Some((
                words::name(name).to_owned(),
                portable(value).ok().filter(|value| value.starts_with(DIRECTORY_MARK))?,
            ))
        });
        Ok(Sample {
            arguments: arguments.iter().map(|argument| portable(argument)).collect::<Result<_>>()?,
            properties: properties.collect(),
            status,
            ..Sample::default()
        })
    }

    /// Returns the number of samples. The description is replaced in one step, after the files are in place.
    fn store(&self, mut sample: Sample) -> Result<usize> {
        // Another training may have finished meanwhile, so the recipe is read again under a lock.
        let lock = nix::fcntl::Flock::lock(File::open(&self.folder)?, nix::fcntl::FlockArg::LockExclusive);
        let _lock = lock.map_err(|(_, errno)| errno).context("cannot lock the folder of recipes")?;
        let Recipe { name, mut description, program, .. } = self.existing_recipe()?;
        let folder = self.folder.join(name);
        fs::create_dir_all(&folder)?;
        if let Some(program) = program.filter(|_| description.samples.is_empty()) {
            fs::write(folder.join(program::FILE_NAME), program + "\n")?;
        }
        let used = |sample: &Sample| sample.folder().strip_prefix("sample-")?.parse::<u32>().ok();
        let first_free =
            description.samples.iter().filter_map(used).max().map_or(1, |last| last.saturating_add(1));
        let files = (first_free..=u32::MAX)
            .map(|number| format!("sample-{number}"))
            .find(|files| !folder.join(files).exists());
        fs::rename(
            self.draft.root.join(DRAFT_FOLDER),
            folder.join(files.as_ref().context("no name is left")?),
        )?;
        sample.files = files;
        description.samples.push(sample);
        let dropped: Vec<_> = description
            .samples
            .drain(..description.samples.len().saturating_sub(MOST_TRAINED_SAMPLES))
            .collect();
        let draft = self.draft.root.join(format::FILE_NAME);
        fs::write(&draft, toml::to_string(&description)?)?;
        fs::rename(draft, folder.join(format::FILE_NAME))?;
        for old in
            dropped.iter().filter(|old| description.samples.iter().all(|kept| kept.folder() != old.folder()))
        {
            scratch::remove(&folder.join(old.folder()));
        }
        Ok(description.samples.len())
    }
}

/// Replaces the directory's path wherever it stands as a whole, as in `-o=/work/out` but not in `/workshop`.
fn mark_directory(text: &str, directory: &Path) -> String {
    let Some(directory) = directory.to_str().filter(|directory| *directory != "/") else {
        return text.into();
    };
    let (mut marked, mut copied) = (String::new(), 0);
    for (start, _) in text.match_indices(directory) {
        let end = start + directory.len();
        let starts_path = !text[..start].contains('/') || text[..start].ends_with([':', '=', ',']);
        if starts_path && (end == text.len() || text[end..].starts_with(['/', ':', ','])) {
            marked.extend([&text[copied..start], DIRECTORY_MARK]);
            copied = end;
        }
    }
    marked + &text[copied..]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_whole_directory_is_marked() {
        let marked = ["/work", "-o=/work/a:/work", "/workshop", "/other/work", "-d/work/x"]
            .map(|text| mark_directory(text, Path::new("/work")));
        assert_eq!(marked, ["{dir}", "-o={dir}/a:{dir}", "/workshop", "/other/work", "-d{dir}/x"]);
    }
}
