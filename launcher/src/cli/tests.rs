use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

use super::*;
use jvm::options::Queries;

fn parse(arguments: &[Word]) -> Result<(Options, JavaOptions)> {
    let mut expansion = Expansion::default();
    arguments.iter().try_for_each(|argument| expansion.add_argument(argument))?;
    let line = CommandLine::divide(expansion, Role::default())?;
    Ok((line.options, JavaOptions::parse([line.java_options, line.target_onwards].concat(), 25, None)?))
}

fn split(lines: &[&str]) -> Vec<Word> {
    lines.iter().flat_map(|line| line.split(' ')).map(Word::from).collect()
}

const JAVA: &[&str] =
    &["-ea", "-Dx=1", "-cp a:b", "--add-opens a/b=c", "-p mods", "--class-path=c", "-Xss2m"];
const OURS: &[&str] = &[
    "--fork",
    "--no-fork",
    "--preload list",
    "--key-env=A",
    "--warmup-runs 3 --warmup list",
    "--natives x.so",
    "--warm",
];
const TARGETS: &[&str] = &["a.Main", "-jar a.jar", "-m a/b.Main", "--module=a"];
const TRICKY: &[&str] =
    &["--fork", "--stop", "@file", "@@", "-cp", "-jar", "-m", "", "-", "--source 1", "--workers"];

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn words_after_the_target_reach_the_program_untouched(
        options in vec(select([JAVA, OURS].concat()), 0..6),
        target in select(TARGETS),
        arguments in vec(prop_oneof![select(TRICKY).prop_map(Word::from), vec(1u8.., 0..8)], 0..6),
    ) {
        let (ours, java) = parse(&[split(&options), split(&[target]), arguments.clone()].concat()).unwrap();
        prop_assert_eq!(java.arguments, arguments);
        prop_assert_eq!(ours.action, Action::Run);
    }

    #[test]
    fn the_two_kinds_of_option_mix_freely(
        options in vec(select([JAVA, OURS].concat()), 0..8),
        target in select(TARGETS),
    ) {
        let only = |kind: &[&str]| {
            let kept: Vec<&str> = options.iter().copied().filter(|option| kind.contains(option)).collect();
            parse(&[split(&kept), split(&[target])].concat()).unwrap()
        };
        prop_assert_eq!(parse(&[split(&options), split(&[target])].concat()).unwrap(), (only(OURS).0, only(JAVA).1));
    }

    #[test]
    fn any_words_give_a_plan_or_a_message(words in vec(select([TRICKY, TARGETS, OURS].concat()), 0..6)) {
        match parse(&split(&words)) {
            Ok((_, java)) => prop_assert!(java.target.is_some() || java.queries != Queries::default()),
            Err(error) => prop_assert!(error.to_string().len() > 10),
        }
    }
}

#[test]
fn bad_launcher_options_are_named() {
    for (line, message) in [
        ("--fork=maybe Main", "--fork=maybe is unknown"),
        ("--preload -cp . Main", "--preload needs a value"),
        ("--workers 0 Main", "from 1 to 1024, not \"0\""),
        ("--status --stop", "--stop cannot be combined"),
        ("--json Main", "--json goes with"),
        ("--fork require Main", "write --fork=require"),
        ("--warmup-runs 3 Main", "add --warmup FILE"),
        ("--status=json", "write --status --json"),
        ("--status json", "write --status --json"),
        ("--warm=yes Main", "--warm takes no value"),
        ("--stop Main", "process id from --status, not \"Main\""),
        ("--stop -1", "not \"-1\""),
        ("--stop=", "not \"\""),
        ("--activate fish", "write --activate=fish"),
        ("--activate=csh", "not \"csh\""),
    ] {
        assert!(parse(&split(&[line])).unwrap_err().to_string().contains(message), "{line}");
    }
}

#[test]
fn warm_implies_fork_and_ends_with_it() {
    for (line, fork, warm) in [
        ("--warm", Fork::IfReady, true),
        ("--warm --fork", Fork::IfReady, true),
        ("--warm --fork=require", Fork::Require, true),
        ("--fork=require --warm", Fork::Require, true),
        ("--warm --no-fork", Fork::Never, false),
        ("--warm --no-fork --fork", Fork::IfReady, false),
    ] {
        let (options, _) = parse(&split(&[line, "Main"])).unwrap();
        assert_eq!((options.fork, options.warm), (fork, warm), "{line}");
    }
}

#[test]
fn help_fits_one_screen() {
    assert!(HELP.lines().count() <= 24 && HELP.lines().all(|line| line.len() <= 80));
}
