//! A warm run initializes classes when, and in the way that, a new JVM does.

use std::fmt::Write;

use harness::{Sandbox, each_jdk, thorough};
use proptest::prelude::Rng;
use proptest::test_runner::{RngAlgorithm, TestRng};

use super::rehearsal::write_plain_recipe;
use super::{runs_as_java, warm_up};

const HIERARCHIES: usize = 12;
const TYPES: usize = 7;
const RUNS: usize = 8;

/// The ways into a class or an interface `T`, whose members end with its number `#`.
const USES_OF_ANY: [&str; 9] = [
    "log(T.V#)",
    "T.m#()",
    "((Runnable) T::m#).run()",
    "Class.forName(T.class.getName())",
    "log(T.class.getField(\"V#\").get(null))",
    "T.class.getMethod(\"m#\").invoke(null)",
    "LOOKUP.findStatic(T.class, \"m#\", VOID).invoke()",
    "log(LOOKUP.unreflectGetter(T.class.getField(\"V#\")).invoke())",
    "log(T.class.getName())",
];
const USES_OF_INTERFACE: [&str; 3] =
    ["((T) () -> {}).run()", "new T() { public void run() {} }", "later(\"Late#\")"];
const USES_OF_CLASS: [&str; 13] = [
    "new T()",
    "new T(log(\"argument\"))",
    "new T().run()",
    "T.count# = 1",
    "T.locked#()",
    "log(T.INHERITED)",
    "((Supplier<T>) T::new).get()",
    "T.class.getConstructor().newInstance()",
    "LOOKUP.findConstructor(T.class, VOID).invoke()",
    "log(LOOKUP.findStaticVarHandle(T.class, \"count#\", int.class).get())",
    "((T) allocate(T.class)).run()",
    "((T) deserialize(T.class.getName())).run()",
    "later(\"Late#\")",
];

struct Type {
    is_interface: bool,
    supertypes: Vec<usize>,
}

struct Generator {
    random: TestRng,
    types: Vec<Type>,
}

impl Generator {
    fn below(&mut self, limit: usize) -> usize {
        self.random.next_u32() as usize % limit
    }

    fn add_type(&mut self, hierarchy: usize) {
        let (number, is_interface) = (self.types.len(), self.below(3) == 0);
        let (mut supertypes, mut may_extend_class) = (Vec::new(), !is_interface);
        for earlier in (hierarchy * TYPES..number).rev() {
            if self.below(3) == 0
                && (self.types[earlier].is_interface || std::mem::take(&mut may_extend_class))
            {
                supertypes.push(earlier);
            }
        }
        self.types.push(Type { is_interface, supertypes });
    }

    fn uses(&self, number: usize) -> Vec<String> {
        let Type { is_interface, supertypes } = &self.types[number];
        let own: &[&str] = if *is_interface { &USES_OF_INTERFACE } else { &USES_OF_CLASS };
        let inherited = format!("V{}", supertypes.first().unwrap_or(&number));
        let name = regex::Regex::new(r"(?-u)\bT\b").unwrap();
        let fill =
            |text: &&str| name.replace_all(text, format!("T{number}")).replace('#', &number.to_string());
        USES_OF_ANY.iter().chain(own).map(fill).map(|text| text.replace("INHERITED", &inherited)).collect()
    }

    /// An initializer may use any type of its hierarchy, so there are circles. A fourth of the types have none.
    fn fields(&mut self, n: usize) -> String {
        if self.below(4) == 0 {
            return format!("public static final String V{n} = \"constant\";");
        }
        let mut body = String::new();
        for _ in 0..self.below(3) {
            let other = n / TYPES * TYPES + self.below(TYPES);
            let uses = self.uses(other);
            write!(body, "{};", uses[self.below(uses.len())]).unwrap();
        }
        format!("public static final Object V{n} = initialize({n}, way -> {{ {body} }});")
    }

    fn declaration(&mut self, n: usize) -> String {
        let (fields, has_default) = (self.fields(n), self.below(2) == 0);
        let Type { is_interface, supertypes } = &self.types[n];
        let named = |interfaces: bool| {
            let chosen = supertypes.iter().filter(|&&it| self.types[it].is_interface == interfaces);
            chosen.map(|it| format!("T{it}")).collect::<Vec<_>>()
        };
        let interfaces = [named(true), vec!["Runnable".into()]].concat().join(", ");
        let method = format!("public static void m{n}() {{ log(\"m{n} sees \" + V{n}); }}");
        if *is_interface {
            let default = if has_default { format!("default void d{n}() {{}}") } else { String::new() };
            return format!(
                "public interface T{n} extends {interfaces} {{ {fields} {method} {default} }}
                 public static class Late{n} implements T{n} {{ static {{ log(\"late\"); }} public void run() {{}} }}\n"
            );
        }
        let parent = named(false).pop().unwrap_or_else(|| "Object".into());
        let argument = if parent == "Object" { "" } else { "log(\"argument of super\")" };
        format!(
            "public static class T{n} extends {parent} implements {interfaces}, java.io.Serializable {{
               static final long serialVersionUID = 1; public static int count{n}; {fields} {method}
               public T{n}() {{}} T{n}(Object ignored) {{ super({argument}); }}
               static synchronized void locked{n}() {{ log(count{n}); }}
               public void run() {{ log(\"run sees \" + V{n} + count{n}); }} }}
             public static class Late{n} extends T{n} {{ static {{ log(\"late\"); }} }}\n"
        )
    }

    fn program(seed: u8) -> String {
        let mut generator =
            Self { random: TestRng::from_seed(RngAlgorithm::ChaCha, &[seed; 32]), types: Vec::new() };
        (0..HIERARCHIES * TYPES).for_each(|number| generator.add_type(number / TYPES));
        let mut text = String::new();
        for number in 0..HIERARCHIES * TYPES {
            let uses = generator.uses(number);
            let cases: String =
                uses.iter().enumerate().map(|(n, it)| format!("case {n}: {it}; break;\n")).collect();
            text += &generator.declaration(number);
            writeln!(
                text,
                "public static class Use{number} implements Use {{ public void go(int way) throws Throwable {{
                   switch (way % {}) {{ {cases} }} }} }}",
                uses.len()
            )
            .unwrap();
        }
        include_str!("Initializers.java").replace("// The generated types.", &text)
    }
}

fn compare_generated_program(sandbox: &Sandbox, seed: u8) {
    sandbox.compile("classes", &["-nowarn"], &[("Main.java", &Generator::program(seed))]);
    write_plain_recipe(sandbox, "Main");
    // The low thresholds have most of the uses compiled.
    let run = format!(
        "\"$@\" -XX:CompileThresholdScaling=0.02 -cp \"$PWD/classes\" -Dtypes={} Main",
        HIERARCHIES * TYPES
    );
    warm_up(sandbox, &format!("{run} 0"));
    for choice in 1..=RUNS {
        assert!(runs_as_java(sandbox, &format!("{run} {choice}")), "seed {seed}");
    }
}

#[test]
fn generated_hierarchies_are_initialized_as_in_a_new_jvm() {
    if thorough("a rehearsal of a generated program") {
        compare_generated_program(&Sandbox::default(), 25);
    }
}

#[test]
#[ignore = "slow, so .ci/extended runs it"]
fn many_more_generated_hierarchies() {
    (100..105).for_each(|seed| each_jdk(|sandbox| compare_generated_program(sandbox, seed)));
}
