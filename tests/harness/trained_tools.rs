//! More tools that have no bundled recipe. Each is trained on one ordinary command, and its cases use
//! other inputs and other options.

use crate::tools::{ANTLR, CLOSURE, FOP, SAXON, Tool, installed};

pub const H2: Tool = installed("h2", "h2", "")
    .fetched("com.h2database:h2:2.5.252", r#"java -cp "$FETCHED/h2.jar" org.h2.tools.RunScript"#)
    .trained("tool -url jdbc:h2:mem:shop -user sa -script stock.sql -showResults");
pub const LOMBOK: Tool = installed("lombok", "lombok", "")
    .fetched("org.projectlombok:lombok:1.18.48", r#"java -jar "$FETCHED/lombok.jar""#)
    .trained("tool delombok stock --target plain --format=pretty");
/// FreeMarker's command line.
pub const FMPP: Tool = installed("fmpp", "fmpp", "")
    .fetched("net.sourceforge.fmpp:fmpp:0.9.16", r#"java -cp "$FETCHED/*" fmpp.tools.CommandLine"#)
    .trained("tool -S stock -O site -D 'items:csv(../stock.csv)' --replace-extensions=ftl,html");
pub const KTFMT: Tool = installed("ktfmt", "ktfmt", "")
    .fetched(
        "com.facebook:ktfmt:0.64:jar:with-dependencies",
        r#"java -jar "$FETCHED/ktfmt-with-dependencies.jar""#,
    )
    .trained("tool --kotlinlang-style Stock.kt");
pub const RHINO: Tool = installed("rhino", "rhino", "")
    .fetched("org.mozilla:rhino-all:1.9.1", r#"java -jar "$FETCHED/rhino-all.jar""#)
    .trained("tool -strict stock.js stock.json");
/// The newer command line needs picocli, which the artifact does not bring.
pub const LIQUIBASE: Tool = installed("liquibase", "liquibase", "")
    .fetched(
        "org.liquibase:liquibase-core:5.0.5",
        r#"java -Dliquibase.analytics.enabled=false -cp "$FETCHED/*" liquibase.integration.commandline.Main"#,
    )
    .trained("tool --url=offline:postgresql --changeLogFile=stock.xml --contexts=demo updateSQL");
pub const JYTHON_STANDALONE: Tool = installed("jython-trained", "jython-trained", "")
    .fetched("org.python:jython-standalone:2.7.4", r#"java -jar "$FETCHED/jython-standalone.jar""#)
    .trained("tool -B stock.py stock.csv");
/// It decompiles classes from its own jar, since `javac` would go through the launcher too.
pub const VINEFLOWER: Tool = installed("vineflower", "vineflower", "")
    .fetched("org.vineflower:vineflower:1.12.0", r#"java -jar "$FETCHED/vineflower.jar""#)
    .trained("sh extract.sh classes TextUtil; tool --indent-string='  ' classes sources");
/// It shrinks jars that it depends on.
pub const PROGUARD: Tool = installed("proguard", "proguard", "")
    .fetched("com.guardsquare:proguard-base:7.10.0", r#"java -cp "$FETCHED/*" proguard.ProGuard"#)
    .trained(r#"cp "$FETCHED/json.jar" .; tool @json.pro -dontobfuscate"#);
pub const JAVACC: Tool = installed("javacc", "javacc", "")
    .fetched("net.java.dev.javacc:javacc:7.0.13", r#"java -cp "$FETCHED/javacc.jar" javacc"#)
    .trained("tool -STATIC=false -OUTPUT_DIRECTORY=generated Sums.jj");
pub const JING: Tool = installed("jing", "jing", "")
    .fetched("org.relaxng:jing:20241231", r#"java -jar "$FETCHED/jing.jar""#)
    .trained("tool -c stock.rnc stock.xml");
/// The properties keep its font cache out of the real home directory, and the time out of its log.
pub const PDFBOX: Tool = installed("pdfbox", "pdfbox", "")
    .fetched(
        "org.apache.pdfbox:pdfbox-app:3.0.8",
        r#"java -Dpdfbox.fontcache=. -Djava.util.logging.SimpleFormatter.format='%4$s: %5$s%n' \
            -jar "$FETCHED/pdfbox-app.jar""#,
    )
    .trained("tool export:text -sort -i letter.pdf -o letter.txt");
pub const OPENAPI_GENERATOR: Tool = installed("openapi-generator", "openapi-generator", "")
    .fetched(
        "org.openapitools:openapi-generator-cli:7.27.0",
        r#"java -jar "$FETCHED/openapi-generator-cli.jar""#,
    )
    .trained(
        "tool generate -i stock.yaml -g java -o client --api-package shop -p hideGenerationTimestamp=true",
    );

/// These, and the four whose speed has a target of its own.
pub const TRAINED: [Tool; 17] = [
    H2,
    LOMBOK,
    FMPP,
    KTFMT,
    RHINO,
    LIQUIBASE,
    JYTHON_STANDALONE,
    VINEFLOWER,
    PROGUARD,
    JAVACC,
    JING,
    PDFBOX,
    OPENAPI_GENERATOR,
    FOP,
    ANTLR,
    SAXON,
    CLOSURE,
];
