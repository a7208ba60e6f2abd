//! Interactive use, under a job-control shell in a pseudo-terminal.

use harness::{Jdk, Terminal, Way, debian, each_jdk, each_jdk_with, eventually, state_of, thorough};

use crate::{last_number, probes};

const PROMPT: &str = Terminal::PROMPT;

fn started(terminal: &mut Terminal, command: &str) -> i32 {
    terminal.press(command).expect("ready ");
    last_number(&terminal.expect("\n"))
}

fn status(terminal: &mut Terminal) -> String {
    terminal.press("echo \"status\"=$?.\n").expect("status=");
    terminal.expect(".")
}

#[test]
fn the_console_and_its_encoding_are_javas() {
    each_jdk(|sandbox| {
        let screens = probes(sandbox, &["-Dfile.encoding=ISO-8859-1"]).map(|probe| {
            let mut terminal = Terminal::open(sandbox, &probe);
            let mut screen =
                terminal.press("\"$@\" console | cat; \"$@\" console ask\n").expect("password: ");
            screen += &terminal.await_echo_off().press("secret\n").expect(PROMPT);
            screen
        });
        assert!(screens[0].contains("console true") && screens[0].contains("length 6."), "{screens:?}");
        assert!(
            screens.iter().all(|screen| *screen == screens[0] && !screen.contains("secret")),
            "{screens:#?}"
        );
    });
}

#[test]
fn keys_and_job_control_work() {
    each_jdk(|sandbox| {
        for probe in probes(sandbox, &[]) {
            let terminal = &mut Terminal::open(sandbox, &probe);
            started(terminal, "\"$@\" wait child\n");
            terminal.resize(100);
            terminal.expect("resized");
            terminal.press("\x03").expect("hook child ended true");
            terminal.expect(PROMPT);
            assert_eq!(status(terminal), "130");

            let program = started(terminal, "\"$@\" lines\n");
            terminal.press("one\n").expect("got one");
            terminal.press("\x1a").expect("Stopped");
            assert_eq!(status(terminal), "148");
            // In the background it wants the keyboard, which stops it again.
            terminal.press("bg\n").expect("Stopped");
            eventually("it is stopped", || state_of(program) == Some('T'));
            assert!(!terminal.press("echo $((6 * 7))\n").expect("42").contains("got"));
            terminal.press("fg\n").expect("lines");
            terminal.press("two\n").expect("got two");
            terminal.press("\x04").expect(PROMPT);
            assert_eq!(status(terminal), "0");
        }
    });
}

/// What a command prints on the terminal under `java`, which must be the same in a worker.
#[track_caller]
fn screen_as_with_java(sandbox: &harness::Sandbox, converse: impl Fn(&mut Terminal) -> String) -> String {
    let [expected, forked] =
        [Way::Java, Way::Require].map(|way| converse(&mut Terminal::open(sandbox, &sandbox.words(way, &[]))));
    assert_eq!(forked, expected);
    expected
}

#[test]
fn the_program_and_its_children_can_open_dev_tty() {
    each_jdk(|sandbox| {
        let screen = screen_as_with_java(sandbox, |terminal| {
            terminal.press("\"$@\" fixture.Exact tty </dev/null >/dev/null\n").expect("name? ");
            let screen = terminal.press("one\n").expect(PROMPT);
            let ask = "'exec <>/dev/tty >&0; printf \"word\"\\?; read w; echo got $w; exit 4'";
            terminal.press(&format!("\"$@\" fixture.Exact run sh -c {ask} </dev/null\n")).expect("word?");
            screen + &terminal.press("two\n").expect(PROMPT)
        });
        assert!(["hello one", "got two", "[status, 4]"].iter().all(|text| screen.contains(text)), "{screen}");
    });
}

#[test]
fn children_on_a_terminal_are_started_as_java_starts_them() {
    each_jdk(|sandbox| {
        let screen = screen_as_with_java(sandbox, |terminal| {
            terminal
                .press(
                    "umask 027; ulimit -Sn 200; \"$@\" fixture.Exact spawn; \"$@\" fixture.Exact family $$\n",
                )
                .expect(PROMPT)
        });
        assert!(
            ["input", "b c", "-1, 3]", "no-such-program", "[143, 0]"]
                .iter()
                .all(|text| screen.contains(text)),
            "{screen}"
        );
    });
}

#[test]
fn a_jline_repl_has_its_arrow_keys_and_echoes_once() {
    let Some(jars) = debian(&["js", "jline"]) else { return };
    let screen = screen_as_with_java(&harness::Sandbox::default(), |terminal| {
        terminal
            .press(&format!("\"$@\" -cp {jars} org.mozilla.javascript.tools.shell.Main\n"))
            .expect("js> ");
        let screen =
            terminal.press("111*111\r").expect("js> ") + &terminal.press("\x1b[A+1\r").expect("js> ");
        terminal.press("quit()\r").expect(PROMPT);
        screen
    });
    assert!(screen.contains("12322"), "{screen}");
}

#[test]
fn the_clojure_repl_is_usable() {
    if !thorough("Clojure's REPL") {
        return;
    }
    let Some(jar) = debian(&["clojure"]) else { return };
    each_jdk(|sandbox| {
        sandbox.write("warmup.txt", "-e 1");
        for options in [&[][..], &["--warmup", "warmup.txt"]] {
            let words = sandbox.words(Way::Require, &[options, &["-cp", &jar, "clojure.main"]].concat());
            let terminal = &mut Terminal::open(sandbox, &words);
            terminal.press("\"$@\"\n").expect("user=> ");
            terminal.press("(* 111 111)\n").expect("12321");
            terminal.press("\x04").expect(PROMPT);
            assert_eq!(status(terminal), "0");
        }
    });
}

#[test]
fn jshell_is_usable() {
    if !thorough("jshell") {
        return;
    }
    let has_jshell = |jdk: &Jdk| jdk.has_module("jdk.jshell");
    each_jdk_with("jshell", has_jshell, |sandbox| {
        let jshell =
            ["-Djava.util.prefs.userRoot=.", "-m", "jdk.jshell/jdk.internal.jshell.tool.JShellToolProvider"];
        let terminal = &mut Terminal::open(sandbox, &sandbox.words(Way::Require, &jshell));
        terminal.press("\"$@\" --execution local\n").expect("jshell> ");
        terminal.press("111 * 111\r").expect("12321");
        terminal.expect("jshell> ");
        // The up arrow recalls the line, which only works in raw mode.
        terminal.press("\x1bOA + 1\r").expect("12322");
        terminal.expect("jshell> ");
        terminal.press("/exit 3\r").expect("Goodbye");
        terminal.expect(PROMPT);
        assert_eq!(status(terminal), "3");
    });
}
