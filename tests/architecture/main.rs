//! The order of the layers, and the absence of import cycles. Cargo keeps the order of the crates.

mod imports;

use std::collections::{BTreeMap, BTreeSet};
use std::fs;

use dialbook_frontends::protocols;
use imports::{Crate, ItemPath};

const LAYERS: [&str; 10] = [
    "base",
    "telemetry",
    "admission",
    "codecs",
    "registries",
    "transport",
    "session",
    "bulk",
    "protocols",
    "operations",
];

fn arrow(from: &[String], to: &[String]) -> String {
    format!("{} -> {}", from.join("::"), to.join("::"))
}

fn against_the_layers(frontends: &Crate) -> Vec<String> {
    let rank = |module: &ItemPath| {
        let layer = module.first()?;
        Some(LAYERS.iter().position(|known| known == layer).unwrap_or_else(|| panic!("{layer} is no layer")))
    };
    let protocol =
        |module: &ItemPath| module.get(1).filter(|name| module[0] == "protocols" && *name != "entry").cloned();
    let is_wrong = |(from, to): &(&ItemPath, &ItemPath)| {
        rank(from).is_some_and(|own| Some(own) < rank(to))
            || protocol(from).zip(protocol(to)).is_some_and(|(a, b)| a != b)
    };
    frontends.imports().into_iter().filter(is_wrong).map(|(from, to)| arrow(from, to)).collect()
}

/// The imports that are part of a cycle among modules with the same parent. Each stands for all that is under it.
fn in_cycles(code: &Crate) -> Vec<String> {
    let mut edges = BTreeMap::new();
    for (from, to) in code.imports() {
        if let Some(fork) = from.iter().zip(to).position(|(one, other)| one != other) {
            edges.insert((&from[..=fork], &to[..=fork]), arrow(from, to));
        }
    }
    let leads_back = |(start, next): (&[String], &[String])| {
        let (mut reached, mut pending) = (BTreeSet::new(), vec![next]);
        while let Some(module) = pending.pop() {
            if reached.insert(module) {
                pending.extend(edges.keys().filter(|(from, _)| *from == module).map(|(_, to)| *to));
            }
        }
        reached.contains(start)
    };
    edges.iter().filter(|(edge, _)| leads_back(**edge)).map(|(_, import)| import.clone()).collect()
}

#[test]
fn a_layer_imports_only_those_before_it_and_no_protocol_imports_another() {
    let wrong = against_the_layers(&Crate::read("frontends"));
    assert!(wrong.is_empty(), "{wrong:#?}");
}

#[test]
fn the_domain_and_the_cluster_have_no_import_cycle() {
    let wrong = ["domain", "cluster"].map(|name| in_cycles(&Crate::read(name))).concat();
    assert!(wrong.is_empty(), "{wrong:#?}");
}

#[test]
fn the_server_names_no_protocol() {
    let entries = |folder: &str| fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let folders = entries("frontends/src/protocols").filter(|path| path.is_dir());
    let folders = folders.map(|path| path.file_name().unwrap().to_str().unwrap().to_owned());
    let names = Vec::from_iter(folders.chain(protocols::ALL.iter().map(|entry| entry.listener.name.to_owned())));
    for path in entries("src/server").filter(|path| path.extension().is_some_and(|extension| extension == "rs")) {
        let source = fs::read_to_string(&path).unwrap();
        let mut words = source.split(|letter: char| !letter.is_alphanumeric() && letter != '_');
        assert_eq!(words.find(|word| names.iter().any(|name| name == word)), None, "in {}", path.display());
    }
}

#[test]
fn the_checks_see_through_groups_re_exports_and_inline_paths() {
    let module =
        |(path, source): (&str, &str)| (path.split_terminator("::").map(String::from).collect(), source.to_owned());
    let code = Crate::of(&BTreeMap::from(
        [
            ("", ""),
            ("base", "fn f() { assert!(crate::session::is_up()); }"),
            ("session", "use crate::{base, base::Live};"),
            ("protocols", "pub use one::Thing;"),
            ("protocols::one", "use crate::base::Live;"),
            ("protocols::two", "use super::{self, Thing};"),
        ]
        .map(module),
    ));
    assert_eq!(against_the_layers(&code), ["base -> session", "protocols::two -> protocols::one"]);
    assert_eq!(in_cycles(&code), ["base -> session", "session -> base"]);
}
