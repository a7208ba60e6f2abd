//! The soak of images: each run finds no zygote, while images are damaged and processes killed around it.

use std::fs;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;

use harness::{Run, Sandbox, Way, children_of, signal};
use nix::sys::signal::Signal::SIGKILL;

const RECIPE: &str =
    "format = 1\nmain_classes = ['fixture.Ledger']\nrounds = 3\n[[sample]]\narguments = ['0', '0']";

fn command(sandbox: &Sandbox, option: &str, id: usize) -> Command {
    let arguments = [option, "fixture.Ledger", &id.to_string(), &super::status_of(id).to_string()];
    let mut command = sandbox.command(Way::Direct, &arguments);
    command.env("ID", format!("env-{id}")).env("XDG_CONFIG_HOME", sandbox.path("config"));
    // No run but that with `--prepare` then spends time on a rehearsal.
    command.env_remove("LAUNCHER_MAX_CACHE").env("CI", "true");
    command
}

fn damage(image: &PathBuf, draw: u64) {
    let file = fs::File::options().read(true).write(true).open(image).unwrap();
    let (at, mut byte) = (draw % file.metadata().unwrap().len(), [0]);
    if draw.is_multiple_of(3) {
        file.set_len(at).unwrap();
    } else {
        file.read_exact_at(&mut byte, at).unwrap();
        file.write_all_at(&[!byte[0]], at).unwrap();
    }
}

pub fn run(count: usize) {
    let sandbox = Sandbox::default();
    sandbox.write("config/launcher/recipes/ledger/recipe.toml", RECIPE);
    sandbox.write("config/launcher/recipes/ledger/files/ledger", "");
    command(&sandbox, "--prepare", count * 3).run().ok();
    let files = fs::read_dir(sandbox.cache_dir().join("images")).unwrap().map(|file| file.unwrap().path());
    let images: Vec<_> = files.filter(|file| file.extension().is_some_and(|it| it == "image")).collect();
    let contents: Vec<_> = images.iter().map(|image| fs::read(image).unwrap()).collect();
    assert_eq!(images.len(), 2);

    let (mut warm, mut lost) = (0, Vec::new());
    for id in 0..count {
        // A seeded scramble of what happens, where and when.
        let draw = (id as u64 + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 16;
        let (is_damaged, is_killed, which) = (id % 10 == 3, id % 10 == 7, (draw >> 40) as usize % 2);
        sandbox.stop();
        is_damaged.then(|| damage(&images[which], draw));
        let mut running = command(&sandbox, "--warm", id).start();
        if is_killed {
            std::thread::sleep(Duration::from_millis(draw % 60));
            let supervisors = sandbox.zygotes().into_iter().filter_map(|it| Some(it["pid"].as_i64()? as i32));
            let victims = supervisors.flat_map(|pid| if which == 0 { vec![pid] } else { children_of(pid) });
            victims.take(2).for_each(|pid| signal(pid, SIGKILL));
        }
        let ran = running.finish();
        if !super::is_right(&ran, id) {
            let says_so = ran.status.code().is_none_or(|code| code == 125);
            assert!(is_killed && says_so, "run {id} reported a false result: {ran:?}");
            lost.push(id);
        }
        let was_warm = sandbox.zygotes().iter().any(|zygote| zygote["warm"]["runs"] == 1);
        assert!(was_warm || is_damaged || is_killed, "run {id} was not served from the image");
        warm += usize::from(was_warm);
        if is_damaged || is_killed {
            sandbox.stop();
            for (image, content) in images.iter().zip(&contents) {
                let draft = tempfile::NamedTempFile::new_in(sandbox.cache_dir()).unwrap();
                fs::write(&draft, content).unwrap();
                draft.persist(image).unwrap();
            }
        }
    }
    let ledger = super::ledger(&sandbox);
    for id in 0..count {
        let times = ledger.get(&id).copied().unwrap_or(0);
        assert!(times == 1 || (times == 0 && lost.contains(&id)), "run {id} ran {times} times");
    }
    println!(
        "restores: {count} runs with no false result; {warm} were warm, and {} had no result",
        lost.len()
    );
}
