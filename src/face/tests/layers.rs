//! The face layer's imports run one way.

use std::fs;
use std::path::{Path, PathBuf};

/// A module may import only from those before it.
const ORDER: &str = "clock counters uri peer fairness filter tls options status error link transport table worker system app listener liveness dial handle";

fn source_files(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { source_files(&path) } else { vec![path] }).collect()
}

/// What follows each way of naming `crate::face` in a file that is `depth` modules below it.
fn imported_modules(source: &str, depth: usize) -> Vec<&str> {
    let product = source.split("#[cfg(test)]\nmod tests {").next().unwrap();
    let mut modules = Vec::new();
    for prefix in ["crate::face::".to_owned(), "super::".repeat(depth)] {
        for (at, _) in product.match_indices(&prefix) {
            let mut words = product[at + prefix.len()..].split(|c: char| !c.is_alphanumeric() && c != '_');
            modules.extend(words.next());
        }
    }
    modules
}

#[test]
fn no_module_imports_from_a_later_one_so_no_transport_knows_the_face_table() {
    let order: Vec<_> = ORDER.split(' ').collect();
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src/face");
    let mut checked = 0;
    for path in source_files(&root) {
        let name = path.strip_prefix(&root).unwrap().with_extension("");
        let modules: Vec<_> = name.iter().map(|part| part.to_str().unwrap()).filter(|part| *part != "mod").collect();
        if modules.is_empty() || modules.contains(&"tests") {
            continue;
        }
        let rank = order.iter().position(|module| *module == modules[0]).expect("a module is missing from ORDER");
        for imported in imported_modules(&fs::read_to_string(&path).unwrap(), modules.len()) {
            assert!(order[..=rank].contains(&imported), "{} imports `face::{imported}`", path.display());
            checked += 1;
        }
    }
    assert!(checked > 100, "only {checked} imports were found");
}
