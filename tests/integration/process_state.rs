//! What `exec` would keep of the caller is adopted, keyed or refused, and what `exit` would release is released.

use harness::{
    Jdk, Run, Sandbox, Way, children_of, each_jdk, each_jdk_with, eventually, is_alive, signal, thorough,
};
use nix::sys::signal::Signal::SIGKILL;

use crate::{as_java_does, compile_c, last_number};

#[test]
fn a_wrappers_posix_lock_is_held_for_the_run() {
    let sandbox = Sandbox::default();
    compile_c(&sandbox, "with_state.c", "with", &[]);
    let probe = ["fixture.Probe", "lines"];
    let is_free = || sandbox.script("./with lock true", &[]).run().status.success();
    for way in [Way::Require, Way::Fork] {
        let mut run = sandbox.script("exec ./with lock \"$@\"", &sandbox.words(way, &probe)).start();
        let program = last_number(&run.line());
        run.send("on\n");
        run.line();
        assert!(!is_free());
        assert_eq!(program == run.pid(), way == Way::Fork, "only a direct run owns the lock itself");
        run.finish().ok();
        assert!(is_free());
    }
}

#[test]
fn inherited_attributes_are_keyed_or_refused() {
    if !thorough("a zygote for each attribute") {
        return;
    }
    let sandbox = Sandbox::default();
    compile_c(&sandbox, "with_state.c", "with", &[]);
    let report = "\"$@\" fixture.Probe child sh -c \
                  'cd /proc/$$; cat timerslack_ns oom_score_adj coredump_filter; grep THP status'";
    let plain = as_java_does(&sandbox, report);
    for change in [
        "./with slack",
        "./with no-huge-pages",
        "echo 900 > /proc/$$/oom_score_adj;",
        "echo 7 > /proc/$$/coredump_filter;",
    ] {
        assert_ne!(as_java_does(&sandbox, &format!("{change} {report}")), plain, "{change}");
    }
    for (kind, named) in [("pending", "signal pending"), ("timer", "CPU time"), ("subreaper", "subreaper")] {
        let words = sandbox.words(Way::Require, &["fixture.Greeter"]);
        sandbox.script(&format!("./with {kind} \"$@\""), &words).run().fails(125, &[named]);
    }
    sandbox.run(Way::Require, &["-XX:+UseLargePages", "fixture.Greeter"]).fails(125, &["huge pages"]);
}

#[test]
fn process_handles_show_the_run_and_not_the_spare() {
    each_jdk(|sandbox| {
        let start_ticks = |print_stat: &str| -> u64 {
            let stat = sandbox.script(print_stat, &[]).run().ok();
            stat.rsplit_once(") ").unwrap().1.split(' ').nth(19).unwrap().parse().unwrap()
        };
        assert_eq!(
            as_java_does(sandbox, "\"$@\" fixture.Exact family $$; true"),
            "[true, true]\n[1, true]\n[true, true, true]\n[143, 0]\n"
        );
        let spares = sandbox.settled_zygote()["spare_pids"].take();
        let youngest_spare =
            spares.as_array().unwrap().iter().map(|pid| start_ticks(&format!("cat /proc/{pid}/stat")));
        let youngest_spare = youngest_spare.max().unwrap();
        eventually("a new shell is younger than the spares", || {
            start_ticks("cat /proc/self/stat") > youngest_spare + 1
        });
        assert_eq!(as_java_does(sandbox, "\"$@\" fixture.Exact started; true"), "[true]\n");
    });
}

#[test]
fn relative_paths_follow_a_renamed_directory() {
    each_jdk(|sandbox| {
        ["first/f", "second/f"].into_iter().for_each(|file| drop(sandbox.write(file, "")));
        for (directory, options) in [("first", ""), ("second", ""), ("first", "-Xbootclasspath/a:none")] {
            let script = format!("cd {directory}; \"$@\" {options} fixture.Exact renamed");
            assert_eq!(as_java_does(sandbox, &script), "[true, true]\n");
        }
    });
}

#[test]
fn killing_the_job_kills_child_processes_and_killing_the_launcher_does_not() {
    let sandbox = Sandbox::default();
    for (sign, survives) in [(-1, false), (1, true)] {
        let script = "echo $$; exec sleep 300";
        let mut run = sandbox.command(Way::Require, &["fixture.Exact", "run", "sh", "-c", script]).start();
        let child = last_number(&run.line());
        eventually("the client has its witness", || !children_of(run.pid()).is_empty());
        let witness = children_of(run.pid())[0];
        signal(sign * run.pid(), SIGKILL);
        eventually("the witness has gone", || !is_alive(witness));
        if survives {
            assert!(is_alive(child));
            signal(child, SIGKILL);
        }
        eventually("the child has gone", || !is_alive(child));
    }
}

#[test]
fn a_file_written_through_a_mapping_can_be_run_at_once() {
    let script =
        "for i in $(seq 8); do rm -f out; \"$@\" fixture.Exact map /bin/echo out && ./out -n x; done";
    each_jdk(|sandbox| {
        assert_eq!(sandbox.script(script, &sandbox.words(Way::Require, &[])).run().ok(), "xxxxxxxx");
    });
}

#[test]
fn a_daemon_thread_in_c_stdio_does_not_hang_the_exit() {
    let source = r#"import java.lang.foreign.*;
        public class Main { public static void main(String[] a) throws Exception {
          var libc = SymbolLookup.libraryLookup("libc.so.6", Arena.global());
          var read = Linker.nativeLinker().downcallHandle(libc.find("getchar").get(), FunctionDescriptor.of(ValueLayout.JAVA_INT));
          Thread.ofPlatform().daemon().start(() -> { try { int unused = (int) read.invokeExact(); } catch (Throwable t) {} });
          while (!isReading()) Thread.sleep(5); }
          static boolean isReading() throws Exception {
            for (var task : new java.io.File("/proc/self/task").listFiles()) try {
              if (java.nio.file.Files.readString(task.toPath().resolve("syscall")).startsWith("0 0x0 ")) return true;
            } catch (java.io.IOException ended) {}
            return false; }}"#;
    each_jdk_with(
        "the foreign function API",
        |jdk: &Jdk| jdk.version >= 22 && jdk.can_compile(),
        |sandbox| {
            sandbox.compile("classes", &["--release", "22"], &[("Main.java", source)]);
            let script = "rm -f in; mkfifo in; \"$@\" --enable-native-access=ALL-UNNAMED -cp classes Main <>in; echo $?";
            assert_eq!(as_java_does(sandbox, script), "0\n");
        },
    );
}

#[test]
fn a_crashed_template_leaves_a_report() {
    let sandbox = Sandbox::default();
    let source = r#"public class Crash { static { try {
          var field = sun.misc.Unsafe.class.getDeclaredField("theUnsafe"); field.setAccessible(true);
          ((sun.misc.Unsafe) field.get(null)).getInt(8); } catch (Exception e) {} }
        public static void main(String[] a) {} }"#;
    sandbox.compile("classes", &["-nowarn"], &[("Crash.java", source)]);
    sandbox.write("classes.txt", "Crash");
    let words = sandbox.words(Way::Require, &["--preload", "classes.txt", "-cp", "classes", "Crash"]);
    let ran = sandbox.script("ulimit -c 0; \"$@\"", &words).run();
    ran.fails(125, &["killed by signal", "preloading Crash", "; see /"]);
    let report = std::fs::read_to_string(ran.err().rsplit_once("; see ").unwrap().1.trim()).unwrap();
    assert!(report.contains("SIGSEGV") && report.contains("Crash.<clinit>"), "{report}");
    assert!(!sandbox.script("ls", &[]).run().ok().contains("hs_err"));
}
