//! Every link between the documents leads to a file, and to a heading in it if it names one.

use std::fs;
use std::path::Path;

use harness::repository;

/// The fragment that GitHub gives a heading.
fn anchor(heading: &str) -> String {
    let kept = heading.trim().chars().filter(|&letter| letter.is_alphanumeric() || " -_".contains(letter));
    kept.collect::<String>().to_lowercase().replace(' ', "-")
}

/// The lines outside of code blocks.
fn prose(text: &str) -> impl Iterator<Item = &str> {
    text.split("```").step_by(2).flat_map(str::lines)
}

fn broken_links(page: &Path, text: &str) -> Vec<String> {
    let links =
        prose(text).flat_map(|line| line.split("](").skip(1)).filter_map(|rest| rest.split(')').next());
    let is_broken = |link: &&str| {
        let (file, fragment) = link.split_once('#').unwrap_or((link, ""));
        let target = if file.is_empty() { page.into() } else { page.with_file_name(file) };
        let has_heading = |text: String| {
            prose(&text).any(|line| line.starts_with('#') && anchor(line.trim_start_matches('#')) == fragment)
        };
        !target.exists() || !(fragment.is_empty() || fs::read_to_string(target).is_ok_and(has_heading))
    };
    let local = links.filter(|link| !link.contains("://"));
    local.filter(is_broken).map(|link| format!("{}: {link}", page.display())).collect()
}

#[test]
fn no_link_is_broken() {
    let entries = walkdir::WalkDir::new(repository()).into_iter();
    let sources = entries.filter_entry(|entry| {
        entry.depth() == 0 || !["target", ".git"].iter().any(|name| entry.file_name() == *name)
    });
    let pages = sources
        .map(|entry| entry.unwrap().into_path())
        .filter(|file| file.extension().is_some_and(|it| it == "md"));
    let broken: Vec<_> =
        pages.flat_map(|page| broken_links(&page, &fs::read_to_string(&page).unwrap())).collect();
    assert_eq!(broken, [""; 0]);
}

#[test]
fn a_missing_file_or_heading_is_noticed() {
    let text = "[a](docs/pools.md#checkpoints) [b](docs/pools.md#none) [c](none.md)\n[d](#limits) [e](#none)";
    let broken = broken_links(&repository().join("README.md"), text);
    let links: Vec<_> = broken.iter().map(|line| line.rsplit(": ").next().unwrap()).collect();
    assert_eq!(links, ["docs/pools.md#none", "none.md", "#none"]);
}
