//! Known agents start in a worker, and give the same results as under `java`.

use harness::{Run, Sandbox, each_jdk_with, fetch, thorough};

use super::*;

const JACOCO: &str = "org.jacoco:org.jacoco.agent:0.8.14:jar:runtime";
const MOCKITO: &str = "org.mockito:mockito-core:5.20.0";

/// Takes other branches for another argument, in a dependency and in a part of the JDK that agents see too.
const BRANCHES: &str = r#"package lib;
public class Branches {
  static final long START = System.nanoTime();
  interface Named { default String name(int n) { return n % 2 == 0 ? "even" : "odd"; } }
  static int hot(int n) { return n < 0 ? -n : n % 7 == 0 ? 7 : n; }
  public Branches(String[] a) {
    int sum = 0, sign = Integer.parseInt(a[1]);
    for (int i = 1; i < 5000; i++) sum += hot(sign * i);
    System.out.println(sum + new Named() {}.name(sign) + String.format("%,d", sum) + new java.sql.Timestamp(sign).getNanos());
    System.out.println(java.lang.management.ManagementFactory.getRuntimeMXBean().getInputArguments().toString().replace("-Xcheck:jni, ", ""));
    System.out.println(System.getProperty("java.class.path"));
  }
}"#;

fn each_jdk_for_agents(test: impl Fn(&Sandbox)) {
    let modules = ["java.instrument", "java.sql", "java.management"];
    // Each release of these agents reads class files up to some release of the JDK.
    let is_suited = |jdk: &harness::Jdk| jdk.version <= 25 && modules.iter().all(|it| jdk.has_module(it));
    each_jdk_with("the modules that the agents need", is_suited, test);
}

fn write_branches(sandbox: &Sandbox) {
    write_project(sandbox);
    sandbox.compile("v1", &[], &[("Branches.java", BRANCHES)]);
    sandbox.jar("lib.jar", "", &["-C", "v1", "lib"]);
    shell(sandbox, "mkdir own; cp -r v1/app own");
    std::fs::copy(fetch::file(JACOCO), sandbox.path("jacoco.jar")).unwrap();
}

/// Splits the coverage of one run into its session and its probes, and removes the file.
fn take_coverage(sandbox: &Sandbox, file: &str) -> (Vec<u8>, Vec<u8>) {
    // After the header come the session's name, with its length, and two times.
    let mut bytes = std::fs::read(sandbox.path(file)).unwrap();
    std::fs::remove_file(sandbox.path(file)).unwrap();
    let name_end = 8 + usize::from(bytes[7]);
    let probes = bytes.split_off(name_end + 16);
    (bytes[8..name_end].to_vec(), probes)
}

#[test]
fn jacoco_records_the_same_probes_as_under_java() {
    if !thorough("fetching JaCoCo") {
        return;
    }
    each_jdk_for_agents(|sandbox| {
        write_branches(sandbox);
        let command = |options: &str, sign: i32| {
            format!(
                "-Da=1 -javaagent:jacoco.jar={options} -Db=2 -cp own:lib.jar app.Main lib.Branches {sign}"
            )
        };
        let mut sessions = std::collections::BTreeSet::new();
        for (filter, has_jdk) in [("append=false", true), ("includes=lib.*:app.*,excludes=lib.C1*", false)] {
            sandbox.stop();
            learn(sandbox, WARM, &command(&format!("destfile=first.exec,{filter}"), 1));
            let (classes, methods) = prepared(sandbox);
            assert!(classes > LIBRARY_CLASSES && methods > 0, "{}", sandbox.logs());
            for sign in [-1, 2] {
                let command = command(&format!("destfile={sign}.exec,{filter}"), sign);
                let java = sandbox.program(&sandbox.bare_words(Way::Java)[0]).args(command.split(' ')).run();
                let (_, expected) = take_coverage(sandbox, &format!("{sign}.exec"));
                assert_eq!(launcher(sandbox, WARM, &command).run(), java);
                let (session, probes) = take_coverage(sandbox, &format!("{sign}.exec"));
                let shown = String::from_utf8_lossy(&probes);
                assert!(probes == expected, "{shown:?}\n{:?}", String::from_utf8_lossy(&expected));
                assert_eq!([shown.contains("java/sql/Timestamp"), shown.contains("lib/C1")], [has_jdk; 2]);
                assert!(shown.contains("lib/Branches") && sessions.insert(session));
            }
        }
        let appended = [1, 2].map(|_| {
            launcher(sandbox, WARM, &command("destfile=all.exec,sessionid=s,includes=lib.*", 1)).run().ok();
            sandbox.path("all.exec").metadata().unwrap().len()
        });
        assert_eq!(appended[1], 2 * appended[0]);
    });
}

#[test]
fn any_other_agent_or_option_runs_directly_and_a_failing_agent_ends_the_run() {
    if !thorough("fetching JaCoCo") {
        return;
    }
    let sandbox = &Sandbox::default();
    write_branches(sandbox);
    sandbox.jar("other.jar", "Premain-Class: app.Main", &[]);
    let run =
        |options, agent: &str| launcher(sandbox, options, &format!("{agent} -cp own:lib.jar app.Main")).run();
    run(WARM, "-javaagent:other.jar").fails(125, &["\"other.jar\" is not a known agent"]);
    run(WARM, "-javaagent:jacoco.jar=output=tcpserver").fails(125, &["\"output\", JaCoCo must see"]);
    run(PLAIN, "-javaagent:jacoco.jar").fails(125, &["-javaagent: an agent must see"]);
    let failed = run(WARM, "-XX:-CreateCoredumpOnCrash -javaagent:jacoco.jar=destfile=/dev/null/none");
    assert!(failed.out().contains("processing of -javaagent failed") && !failed.out().contains("main="));
    assert!(!failed.status.success() && failed.err().contains("/dev/null/none"), "{failed:?}");
}

#[test]
#[ignore = "slow; .ci/extended runs it"]
fn mockito_mocks_a_class_that_was_compiled_ahead_as_an_agent_and_by_attaching_itself() {
    let mocks = r#"import static org.mockito.Mockito.*;
        public class Mocks { public Mocks(String[] a) {
          for (int i = 0; i < 1000; i++) new lib.C2().toString();
          try (var made = mockConstruction(lib.C2.class, (mock, context) -> when(mock.toString()).thenReturn("mock"))) {
            System.out.println(new lib.C2() + " " + mock(lib.C3.class).equals(null));
          } } }"#;
    let folder = fetch::artifact(MOCKITO);
    each_jdk_for_agents(|sandbox| {
        write_branches(sandbox);
        let class_path = format!("own:lib.jar:{}/*", folder.display());
        sandbox.compile(
            "own",
            &["-cp", &format!("lib.jar:{}/mockito-core.jar", folder.display())],
            &[("Mocks.java", mocks)],
        );
        let as_agent = format!("-javaagent:{}/mockito-core.jar", folder.display());
        let with_coverage = format!("-javaagent:jacoco.jar {as_agent}");
        let by_attaching = sandbox.jdk.has_module("jdk.attach").then_some("-Dattaches");
        for options in [&with_coverage[..]].into_iter().chain(by_attaching) {
            sandbox.stop();
            let command = format!("{options} -cp {class_path} app.Main Mocks");
            let zygote = learn(sandbox, WARM, &command);
            assert!(prepared(sandbox).0 > 500, "{}", sandbox.logs());
            assert!(compare(sandbox, WARM, &command).starts_with("mock false\n111"));
            assert_eq!(sandbox.settled_zygote()["pid"], zygote["pid"]);
        }
    });
}
