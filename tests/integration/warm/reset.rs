//! A warm run must find none of the state that the rehearsal made.

use harness::{Run, Sandbox, Way, each_jdk, each_jdk_with, eventually, thorough};

use super::rehearsal::{with_recipe, write_plain_recipe};
use super::{listed, runs_as_java, script, settled, warm_runs, warm_up};

#[test]
fn classes_threads_and_the_jdks_settings_start_as_in_a_new_jvm() {
    each_jdk(|sandbox| {
        let samples = "[[sample]]\narguments = ['one']\n[[sample]]\narguments = ['fail']";
        let recipe = format!("format = 1\nmain_classes = ['fixture.Stateful']\n{samples}\n");
        sandbox.write("config/launcher/recipes/stateful/recipe.toml", recipe);
        warm_up(sandbox, "\"$@\" fixture.Stateful one");
        for mode in ["another", "plain", "fail"] {
            assert!(runs_as_java(sandbox, &format!("\"$@\" fixture.Stateful {mode}")));
        }
    });
}

#[test]
fn what_a_program_reads_once_is_read_again_in_each_run() {
    if !thorough("a rehearsal for each habit") {
        return;
    }
    let sandbox = Sandbox::default();
    let habits = "variable property settings environment directory path content argument cache registry root base counter";
    let samples: String =
        habits.split(' ').map(|habit| format!("[[sample]]\narguments = ['{habit}', 'in']\n")).collect();
    // A stored recipe may have these keys, which have no effect.
    let keys = "clear = ['fixture.Tool.runs']\nrelocate = ['fixture.Tool.root']\ntolerate = ['paths']\n";
    warm_up(
        &sandbox,
        &with_recipe(&sandbox, "random", &format!("{keys}{samples}")).replace("random", "counter"),
    );
    sandbox.write("other/settings", "");
    for habit in habits.split(' ') {
        let run = format!("cd other; A=other \"$@\" -Da=other fixture.Tool {habit} extra");
        assert!(runs_as_java(&sandbox, &run), "{habit}");
    }
    let before = warm_runs(&sandbox);
    let [first, second] = [(); 2]
        .map(|()| script(&sandbox, Way::Require, &["--warm"], "\"$@\" fixture.Tool random in").run().ok());
    assert!(
        first.split(' ').zip(second.split(' ')).all(|(first, second)| first != second),
        "{first} {second}"
    );
    assert_eq!(warm_runs(&sandbox), before + 2);
}

#[test]
fn a_switch_on_an_enum_is_linked_again() {
    if !thorough("a rehearsal with a pattern switch") {
        return;
    }
    let source = r#"public class Main {
          enum Coin { HEADS, TAILS }
          public static void main(String[] arguments) {
            for (Coin coin : Coin.values()) System.out.println(switch (coin) { case HEADS -> "heads"; case Coin other -> "other"; });
          }
        }"#;
    each_jdk_with(
        "patterns in a switch",
        |jdk| jdk.version >= 21,
        |sandbox| {
            sandbox.compile("classes", &["--release", "21"], &[("Main.java", source)]);
            write_plain_recipe(sandbox, "Main");
            let run = "\"$@\" -cp \"$PWD/classes\" Main";
            warm_up(sandbox, run);
            assert!(runs_as_java(sandbox, run));
        },
    );
}

/// Each statement takes 6 bytes, and would need a barrier of its own.
fn class_with_longest_method(name: &str) -> String {
    let long = "if (sum > 0) sum += Values.first;".repeat(6500);
    format!(
        "class {name} {{ static String add() {{ int sum = 1; Values.argument = \"late\"; {long} return Parent.NAME + sum; }} }}"
    )
}

#[test]
fn a_method_without_room_for_barriers_costs_only_the_sample_that_loads_it() {
    if !thorough("a rehearsal with very long methods") {
        return;
    }
    let source = format!(
        r#"public class Main {{
          public static void main(String[] arguments) {{
            Values.argument = arguments[0];
            System.out.println(arguments[0].equals("long") ? Long.add() : Child.NAME + Values.first);
          }}
        }}
        class Values {{ static String argument; static int first = 3; }}
        class Parent {{ static final String NAME = "parent of " + Values.argument; }}
        class Child extends Parent {{}}
        {}"#,
        class_with_longest_method("Long")
    );
    let sandbox = Sandbox::default();
    sandbox.compile("classes", &[], &[("Main.java", &source)]);
    let samples = "[[sample]]\narguments = ['long']\n[[sample]]\narguments = ['short']";
    sandbox.write(
        "config/launcher/recipes/own/recipe.toml",
        format!("format = 1\nmain_classes = ['Main']\n{samples}"),
    );
    warm_up(&sandbox, "\"$@\" -cp \"$PWD/classes\" Main short");
    assert!(sandbox.logs().contains("leaves out sample 1"), "{}", sandbox.logs());
    assert!(runs_as_java(&sandbox, "\"$@\" -cp \"$PWD/classes\" Main long"));
}

#[test]
fn a_run_can_redefine_a_rehearsed_class_unless_its_class_path_shows_that() {
    if !thorough("rehearsals with an agent") {
        return;
    }
    let agent = r#"import java.lang.instrument.*;
        public class Agent implements ClassFileTransformer {
          public static void agentmain(String none, Instrumentation tool) throws Exception {
            tool.addTransformer(new Agent(), true);
            tool.retransformClasses(Class.forName("Main$Named", false, Agent.class.getClassLoader()));
            Class<?> type = Class.forName("Main$Swapped", false, Agent.class.getClassLoader());
            tool.redefineClasses(new ClassDefinition(type, type.getResourceAsStream("Main$Swapped.class").readAllBytes()));
          }
          public byte[] transform(ClassLoader loader, String name, Class<?> old, java.security.ProtectionDomain domain, byte[] bytes) {
            java.nio.charset.Charset same = java.nio.charset.StandardCharsets.ISO_8859_1;
            return name.startsWith("Main$") ? new String(bytes, same).replace("before", "after!").getBytes(same) : null;
          }
        }"#;
    let main = r#"public class Main {
          interface Named { Object NAME = new StringBuilder("name "); default String name() { return NAME + "before"; } }
          static class Swapped implements Named {
            static final Object LOCK = new StringBuilder("lock ");
            static String text() { return LOCK + "before"; }
          }
          public static void main(String[] arguments) throws Exception {
            if (arguments.length > 1) {
              Class<?> type = Class.forName("com.sun.tools.attach.VirtualMachine");
              Object vm = type.getMethod("attach", String.class).invoke(null, "" + ProcessHandle.current().pid());
              type.getMethod(arguments[0], String.class).invoke(vm, arguments[1]);
            }
            System.out.println(Swapped.text() + new Swapped().name());
          }
        }"#;
    each_jdk_with("a compiler's tools", harness::Jdk::can_compile, |sandbox| {
        sandbox.compile("classes", &[], &[("Main.java", main)]);
        sandbox.compile("agent", &[], &[("Agent.java", agent)]);
        let manifest = "Agent-Class: Agent\nCan-Redefine-Classes: true\nCan-Retransform-Classes: true";
        sandbox.jar("agent.jar", manifest, &["-C", "agent", "."]);
        write_plain_recipe(sandbox, "Main");
        let run = "\"$@\" -Djdk.attach.allowAttachSelf -cp \"$PWD/classes\" Main 2>/dev/null";
        warm_up(sandbox, &format!("{run} 0"));
        assert!(runs_as_java(sandbox, &format!("{run} loadAgent agent.jar | grep 'after!name after!'")));

        sandbox.stop();
        sandbox.compile("classes", &[], &[("Main.java", &main.replace("arguments[0],", "\"loadAgent\","))]);
        assert!(!runs_as_java(sandbox, &format!("{run} 0")));
        assert_eq!(settled(sandbox), "refused");
        assert!(listed(sandbox)["reason"].as_str().unwrap().contains("Main may call loadAgent"));
    });
}

#[test]
fn only_a_loader_that_the_recipe_names_gets_a_twin_which_follows_its_settings() {
    if !thorough("rehearsing twin loaders") {
        return;
    }
    let plugin = r#"public class Plugin { public String toString() {
          String found = "off";
          assert (found = "on") != null;
          try { return found + Extra.name(); } catch (NoClassDefFoundError absent) { return found; } } }
        class Extra { static String name() { return " extra"; } }"#;
    let main = r#"import java.net.*;
        public class Main { public static void main(String[] arguments) throws Exception {
          URL[] urls = {new java.io.File(System.getenv("VICTIM")).toURI().toURL(), new java.io.File(".").toURI().toURL()};
          for (URLClassLoader loader : new URLClassLoader[] {new URLClassLoader(urls), new URLClassLoader(urls) {}}) {
            Class<?> type = loader.loadClass("Plugin");
            loader.setDefaultAssertionStatus(arguments[0].equals("0"));
            System.out.println(type.getConstructor().newInstance());
            if (arguments.length > 1) System.err.print((loader.getDefinedPackage("used") != null) + " ");
            loader.loadClass("used.Used");
          } } }"#;
    let sandbox = Sandbox::default();
    sandbox.compile("classes", &[], &[("Main.java", main)]);
    sandbox.compile(
        "plugin",
        &[],
        &[("Plugin.java", plugin), ("Used.java", "package used; public class Used {}")],
    );
    sandbox.jar("user/file", "", &["-C", "plugin", "Plugin.class", "-C", "plugin", "used"]);
    let recipe = "format = 1\nmain_classes = ['Main']\nplain_loaders = ['java.net.URLClassLoader']";
    sandbox
        .write("config/launcher/recipes/own/recipe.toml", format!("{recipe}\n[[sample]]\narguments = ['0']"));
    let run = format!("\"$@\" -cp {} Main", sandbox.path("classes").display());
    warm_up(&sandbox, &format!("{run} 0"));
    let told = script(&sandbox, Way::Require, &["--warm"], &format!("{run} 0 tell")).run();
    assert_eq!(told.err(), "true false ", "only the first has a twin");
    for other in [format!("{run} 1"), format!("cd plugin; {run} 0")] {
        assert!(runs_as_java(&sandbox, &other));
    }
}

#[test]
fn a_loader_gets_no_twin_if_it_imports_other_classes_than_in_the_rehearsal() {
    if !thorough("rehearsing twin loaders") {
        return;
    }
    // As in Maven, the plug-in reaches the core through a loader that has only imports.
    let main = r#"import java.net.*; import java.util.*;
        public class Main {
          static class Import { String prefix; ClassLoader from; Import(String p, ClassLoader f) { prefix = p; from = f; } }
          static class Realm extends URLClassLoader {
            final List<Import> imports = new ArrayList<>();
            Realm(String... jars) throws Exception {
              super(new URL[0]);
              for (String jar : jars) addURL(new java.io.File(jar).toURI().toURL()); }
            protected Class<?> findClass(String name) throws ClassNotFoundException {
              for (Import each : imports) if (name.startsWith(each.prefix)) return each.from.loadClass(name);
              return super.findClass(name); } }
          public static void main(String[] arguments) throws Exception {
            String jars = System.getenv("VICTIM");
            Realm core = arguments[0].equals("extended") ? new Realm(jars + "-core", jars + "-extra") : new Realm(jars + "-core");
            Realm api = new Realm(), plugin = new Realm(jars);
            api.imports.add(new Import("Api", core));
            plugin.imports.add(new Import(arguments[0].equals("isolated") ? "Other" : "Api", api));
            System.out.println(core.loadClass("Api").isAssignableFrom(plugin.loadClass("Plugin")));
            if (arguments.length > 1) System.err.print(plugin.getDefinedPackage("used") != null);
            plugin.loadClass("used.Used"); } }"#;
    let sandbox = Sandbox::default();
    sandbox.compile("classes", &[], &[("Main.java", main)]);
    let sources = [
        ("Api.java", "public class Api {}"),
        ("Plugin.java", "public class Plugin extends Api {}"),
        ("Used.java", "package used; public class Used {}"),
    ];
    sandbox.compile("plugin", &[], &sources);
    for (jar, content) in [("user/file", "."), ("user/file-core", "Api.class"), ("user/file-extra", "used")] {
        sandbox.jar(jar, "", &["-C", "plugin", content]);
    }
    let recipe = "format = 1\nmain_classes = ['Main']\nplain_loaders = ['Main$Realm']";
    sandbox.write(
        "config/launcher/recipes/own/recipe.toml",
        format!("{recipe}\n[[sample]]\narguments = ['same']"),
    );
    let run = format!("\"$@\" -cp {} Main", sandbox.path("classes").display());
    warm_up(&sandbox, &format!("{run} same"));
    let told = script(&sandbox, Way::Require, &["--warm"], &format!("{run} same tell")).run();
    assert_eq!(told.err(), "true", "with the same imports it has a twin");
    for other in ["extended", "isolated"] {
        assert!(runs_as_java(&sandbox, &format!("{run} {other}")));
    }
}

#[test]
fn a_program_cannot_tell_a_loader_from_its_twin() {
    if !thorough("rehearsing twin loaders") {
        return;
    }
    let plugin = r#"import java.lang.reflect.Proxy; import java.util.function.*;
        public class Plugin implements Function<ClassLoader, String> {
          interface Hidden { int get(); }
          static int secret() { return 7; }
          public String apply(ClassLoader asked) {
            Runnable lambda = () -> {};
            Hidden hidden = (Hidden) Proxy.newProxyInstance(asked, new Class<?>[] {Hidden.class}, (p, m, a) -> 3);
            Object open = Proxy.newProxyInstance(asked, new Class<?>[] {Runnable.class}, (p, m, a) -> null);
            StringBuilder told = new StringBuilder(hidden.get() + " " + Proxy.isProxyClass(open.getClass()));
            for (Class<?> type : new Class<?>[] {Plugin.class, Plugin[].class, lambda.getClass(), open.getClass()}) {
              told.append(" " + (type.getClassLoader() == asked) + "," + (type.getModule().getClassLoader() == asked));
            }
            return told + " " + (Plugin.class.getModule() == asked.getUnnamedModule())
                + " " + (Plugin.class.getProtectionDomain().getClassLoader() == asked)
                + " " + (Plugin.class.getPackage() == asked.getDefinedPackage("")); } }
        class Generated { public String toString() { return "" + Plugin.secret(); } }"#;
    let main = r#"import java.net.*; import java.nio.file.*; import java.util.function.*;
        public class Main { static class Loader extends URLClassLoader {
            Loader(URL jar) { super(new URL[] {jar}); }
            Class<?> define(byte[] bytes) { return defineClass(null, bytes, 0, bytes.length); } }
          @SuppressWarnings("unchecked") public static void main(String[] arguments) throws Exception {
            Loader loader = new Loader(new java.io.File(System.getenv("VICTIM")).toURI().toURL());
            Object plugin = Class.forName("Plugin", true, loader).getConstructor().newInstance();
            System.gc();
            System.out.println(((Function<ClassLoader, String>) plugin).apply(loader));
            if (arguments.length == 0) return;
            var made = loader.define(Files.readAllBytes(Path.of(arguments[0]))).getDeclaredConstructor();
            made.setAccessible(true);
            System.out.println(made.newInstance()); } }"#;
    each_jdk(|sandbox| {
        sandbox.compile("classes", &[], &[("Main.java", main)]);
        sandbox.compile("plugin", &[], &[("Plugin.java", plugin)]);
        sandbox.jar(
            "user/file",
            "",
            &["-C", "plugin", "Plugin.class", "-C", "plugin", "Plugin$Hidden.class"],
        );
        let recipe = "format = 1\nmain_classes = ['Main']\nplain_loaders = ['Main$Loader']";
        sandbox.write(
            "config/launcher/recipes/own/recipe.toml",
            format!("{recipe}\n[[sample]]\narguments = []"),
        );
        let run = format!("\"$@\" -cp {} Main", sandbox.path("classes").display());
        warm_up(sandbox, &run);
        assert!(runs_as_java(sandbox, &format!("{run} plugin/Generated.class")));
    });
}

#[test]
fn a_package_that_two_jars_have_is_decided_by_each_run() {
    if !thorough("a rehearsal with a split package") {
        return;
    }
    let sandbox = Sandbox::default();
    let main = r#"public class Main { public static void main(String[] arguments) throws Exception {
        System.out.println(Class.forName(arguments[0].equals("0") ? "p.A" : "p.B").getPackage().getImplementationVersion());
        if (arguments.length > 1) new java.text.SimpleDateFormat().format(0); }}"#;
    let sources =
        [("Main.java", main), ("A.java", "package p; class A {}"), ("B.java", "package p; class B {}")];
    sandbox.compile("classes", &[], &sources);
    for (jar, version, class) in
        [("main.jar", 0, "Main.class"), ("a.jar", 1, "p/A.class"), ("b.jar", 2, "p/B.class")]
    {
        sandbox.jar(jar, &format!("Implementation-Version: {version}"), &["-C", "classes", class]);
    }
    write_plain_recipe(&sandbox, "Main");
    let run = "\"$@\" -cp \"$PWD/main.jar:$PWD/a.jar:$PWD/b.jar\" Main";
    assert!(!runs_as_java(&sandbox, &format!("{run} 0")));
    assert_eq!(settled(&sandbox), "refused");
    assert!(listed(&sandbox)["reason"].as_str().unwrap().contains("versions of the package p"));

    // Learning needs a run with enough new classes.
    runs_as_java(&sandbox, &format!("{run} 0 learn"));
    eventually("classes are learned", || sandbox.settled_zygote()["learned_classes"].as_u64() > Some(0));
    assert!(!runs_as_java(&sandbox, &format!("{run} 1")));
}
