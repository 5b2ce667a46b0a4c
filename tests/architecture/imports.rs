//! Which module of a crate imports which, as its source says. Tests are left out.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::iter::Peekable;
use std::path::Path;

use proc_macro2::{Delimiter, TokenStream, TokenTree};

/// From the crate's root.
pub type ItemPath = Vec<String>;

/// The paths that each module names, from the root.
pub struct Crate(BTreeMap<ItemPath, Vec<ItemPath>>);

impl Crate {
    pub fn read(name: &str) -> Self {
        let mut sources = BTreeMap::new();
        read_folder(&Path::new(name).join("src"), &[], &mut sources);
        Self::of(&sources)
    }

    pub fn of(sources: &BTreeMap<ItemPath, String>) -> Self {
        let named = |(module, source): (&ItemPath, &String)| {
            let mut paths = Vec::new();
            scan(source.parse().unwrap(), &mut paths);
            let is_child = |name: &String| sources.contains_key(&[&module[..], std::slice::from_ref(name)].concat());
            paths.retain(|path| matches!(&*path[0], "crate" | "super" | "self") || is_child(&path[0]));
            (module.clone(), paths.iter().map(|path| absolute(module, path)).collect())
        };
        Self(sources.iter().map(named).collect())
    }

    /// Each module, with each that defines something that it names.
    pub fn imports(&self) -> BTreeSet<(&ItemPath, &ItemPath)> {
        self.0.iter().flat_map(|(module, paths)| paths.iter().map(move |path| (module, self.home_of(path)))).collect()
    }

    /// It follows what a module re-exports from those under it.
    fn home_of(&self, path: &[String]) -> &ItemPath {
        let (module, named) = (0..=path.len()).rev().find_map(|length| self.0.get_key_value(&path[..length])).unwrap();
        let is_source = |other: &&ItemPath| {
            other.len() > module.len() + 1 && other.starts_with(module) && other.last() == path.get(module.len())
        };
        named.iter().find(is_source).map_or(module, |source| self.home_of(source))
    }
}

fn read_folder(folder: &Path, module: &[String], sources: &mut BTreeMap<ItemPath, String>) {
    for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        let name = path.file_stem().unwrap().to_str().unwrap();
        let own = if matches!(name, "mod" | "lib") { module.to_vec() } else { [module, &[name.to_owned()]].concat() };
        if matches!(name, "tests" | "testkit" | "simulation") {
            continue;
        } else if path.is_dir() {
            read_folder(&path, &own, sources);
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            let source = fs::read_to_string(&path).unwrap();
            sources.insert(own, source.split("#[cfg(test)]\nmod tests {").next().unwrap().to_owned());
        }
    }
}

fn absolute(module: &[String], path: &[String]) -> ItemPath {
    let mut whole = module.to_vec();
    for segment in path {
        match &**segment {
            "crate" => whole.clear(),
            "super" => drop(whole.pop()),
            "self" => {}
            _ => whole.push(segment.clone()),
        }
    }
    whole
}

/// Finds every path of two segments or more, in `use` items, in code and in macros alike.
fn scan(tokens: TokenStream, paths: &mut Vec<ItemPath>) {
    let mut tokens = tokens.into_iter().peekable();
    while let Some(token) = tokens.next() {
        match token {
            TokenTree::Group(group) => scan(group.stream(), paths),
            TokenTree::Ident(first) => {
                paths.extend(expand(vec![first.to_string()], &mut tokens).into_iter().filter(|path| path.len() > 1))
            }
            _ => {}
        }
    }
}

/// Reads the rest of a path, which is several if it ends in braces.
fn expand(mut path: ItemPath, tokens: &mut Peekable<impl Iterator<Item = TokenTree>>) -> Vec<ItemPath> {
    let is_colon = |token: &TokenTree| matches!(token, TokenTree::Punct(mark) if mark.as_char() == ':');
    while tokens.next_if(is_colon).is_some() && tokens.next_if(is_colon).is_some() {
        match tokens.next() {
            Some(TokenTree::Ident(segment)) => path.push(segment.to_string()),
            Some(TokenTree::Group(group)) if group.delimiter() == Delimiter::Brace => {
                let (mut inner, mut all) = (group.stream().into_iter().peekable(), Vec::new());
                while let Some(token) = inner.next() {
                    if let TokenTree::Ident(next) = token {
                        all.extend(expand([&path[..], &[next.to_string()]].concat(), &mut inner));
                    }
                }
                return all;
            }
            _ => break,
        }
    }
    vec![path]
}
