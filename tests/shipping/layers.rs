//! No modules import each other in a circle, at any level of the tree.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use crate::support::files_under;

type Module = Vec<String>;
/// For each module, the modules in the same folder that it imports.
type Imports = BTreeMap<Module, BTreeSet<Module>>;

/// The modules that a file names through `crate::` and `super::`, outside its comments and tests.
fn imported(module: &[String], source: &str) -> Vec<Module> {
    let code = source.split("#[cfg(test)]\nmod tests {").next().unwrap();
    let lines = code.lines().filter(|line| !line.trim_start().starts_with("//"));
    let words = lines.flat_map(|line| {
        line.split(|letter: char| !letter.is_alphanumeric() && !"_:".contains(letter))
    });
    let resolve = |word: &str| {
        let mut path = match word.split_once("::")?.0 {
            "crate" => Vec::new(),
            "super" => module.to_vec(),
            _ => return None,
        };
        for name in word.split("::") {
            match name {
                "super" => drop(path.pop()),
                "crate" | "" => {}
                _ => path.push(name.into()),
            }
        }
        Some(path)
    };
    words.filter_map(resolve).collect()
}

fn reaches(imports: &Imports, from: &Module, to: &Module, seen: &mut BTreeSet<Module>) -> bool {
    let mut next = imports.get(from).into_iter().flatten();
    next.any(|next| next == to || seen.insert(next.clone()) && reaches(imports, next, to, seen))
}

#[test]
fn no_modules_import_each_other_in_a_circle() {
    let (top, mut imports) = (Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), Imports::new());
    for file in
        files_under(&top).iter().filter(|file| file.extension().is_some_and(|it| it == "rs"))
    {
        let path = file.strip_prefix(&top).unwrap().with_extension("");
        let mut module: Module = path.iter().map(|name| name.to_string_lossy().into()).collect();
        module.pop_if(|name| name == "mod");
        if module.iter().any(|name| name == "tests") {
            continue;
        }
        for target in imported(&module, &std::fs::read_to_string(file).unwrap()) {
            let shared = module.iter().zip(&target).take_while(|(a, b)| a == b).count();
            if let (Some(from), Some(to)) = (module.get(..=shared), target.get(..=shared)) {
                imports.entry(from.to_vec()).or_default().insert(to.to_vec());
            }
        }
    }
    assert!(imports.len() > 100, "only {} modules were found", imports.len());
    let in_circles =
        imports.keys().filter(|module| reaches(&imports, module, module, &mut BTreeSet::new()));
    assert_eq!(in_circles.map(|module| module.join("::")).collect::<Vec<_>>(), [""; 0]);
}
