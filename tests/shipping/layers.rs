//! Imports point down the map in `ARCHITECTURE.md`, and no modules import each other in a circle.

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

fn top() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

/// Each import counts for the two modules at which the paths of its ends part.
fn all_imports() -> Imports {
    let source = top().join("src");
    let mut imports = Imports::new();
    for file in files_under(&source) {
        let path = file.strip_prefix(&source).unwrap().with_extension("");
        let mut module: Module = path.iter().map(|name| name.to_string_lossy().into()).collect();
        module.pop_if(|name| name == "mod");
        let is_rust = file.extension().is_some_and(|extension| extension == "rs");
        if !is_rust || module.iter().any(|name| name == "tests") {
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
    imports
}

/// The row of each module that the map names. All in one row lie in the folder of its first.
fn rows_of_map() -> BTreeMap<Module, usize> {
    let page = std::fs::read_to_string(top().join("ARCHITECTURE.md")).unwrap();
    let lines = page.lines().skip_while(|line| !line.starts_with("| In `src/` |"));
    let mut rows = BTreeMap::new();
    for (row, line) in lines.skip(2).take_while(|line| line.starts_with('|')).enumerate() {
        let cell = line.split('|').nth(1).unwrap();
        let mut module = Module::new();
        for name in cell.split('`').skip(1).step_by(2) {
            module.pop();
            module.extend(name.split_terminator('/').map(String::from));
            rows.insert(module.clone(), row);
        }
    }
    rows
}

#[test]
fn the_map_names_each_module_and_each_folder_of_the_store() {
    const UNMAPPED: [&str; 3] = ["lib", "main", "fuzzing"];
    let stem = |path: &Path| path.file_stem().unwrap().to_string_lossy().into_owned();
    let entries =
        |folder: &str| top().join(folder).read_dir().unwrap().map(|it| it.unwrap().path());
    let modules =
        entries("src").map(|path| stem(&path)).filter(|name| !UNMAPPED.contains(&&**name));
    let folders = entries("src/store").filter(|path| path.is_dir());
    let mut present: BTreeSet<Module> = modules.map(|name| vec![name]).collect();
    present.extend(folders.map(|path| vec!["store".into(), stem(&path)]));
    let mapped: BTreeSet<Module> = rows_of_map().into_keys().collect();
    let differing = present.symmetric_difference(&mapped).map(|module| module.join("::"));
    assert_eq!(differing.collect::<Vec<_>>(), [""; 0]);
}

#[test]
fn imports_point_down_the_map() {
    let rows = rows_of_map();
    let mut checked = 0;
    let mut upward = Vec::new();
    for (from, targets) in &all_imports() {
        for to in targets {
            let (Some(from_row), Some(to_row)) = (rows.get(from), rows.get(to)) else { continue };
            checked += 1;
            if to_row < from_row {
                upward.push(format!("{} imports {}", from.join("::"), to.join("::")));
            }
        }
    }
    assert!(checked > 50, "only {checked} imports are between modules of the map");
    assert_eq!(upward, [""; 0]);
}

#[test]
fn no_modules_import_each_other_in_a_circle() {
    let imports = all_imports();
    let in_circles =
        imports.keys().filter(|module| reaches(&imports, module, module, &mut BTreeSet::new()));
    assert_eq!(in_circles.map(|module| module.join("::")).collect::<Vec<_>>(), [""; 0]);
}
