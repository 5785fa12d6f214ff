//! Which folders the cache takes.

use super::*;
use crate::disk::folder::OpenError;
use crate::disk::format::encode_identity;

fn claim(path: &Path) -> Result<Folder, OpenError> {
    Folder::claim(path, Owner::default(), Secret(rand::random()))
}

#[test]
fn a_missing_folder_is_made_and_has_one_user_at_a_time() {
    let parent = temporary_folder();
    let path = parent.path().join("a/b");
    let first = claim(&path).unwrap();
    std::os::unix::fs::symlink(&path, parent.path().join("link")).unwrap();
    assert!(matches!(claim(&parent.path().join("link")), Err(OpenError::InUse)));
    assert!(first.is_at(&parent.path().join("link")) && !first.is_at(parent.path()));
    first.unlock();
    assert_eq!(claim(&path).unwrap().secret, first.secret);
}

#[test]
fn a_folder_with_other_files_or_a_later_format_is_refused_and_left_as_it_is() {
    let later = encode_identity(2, Secret(1));
    for (name, text) in [("notes.txt", "mine"), ("000000000001.data", "mine"), ("namefwd-cache", &later)] {
        let folder = temporary_folder();
        std::fs::write(folder.path().join(name), text).unwrap();
        let error = claim(folder.path()).err().unwrap().to_string();
        assert!(error.contains(if text == "mine" { name } else { "format 2" }), "{error}");
        assert_eq!(files(folder.path()).len(), 1);
        assert_eq!(std::fs::read_to_string(folder.path().join(name)).unwrap(), text);
    }
    let root_of_file_system = temporary_folder();
    std::fs::create_dir(root_of_file_system.path().join("lost+found")).unwrap();
    claim(root_of_file_system.path()).unwrap();
}

#[test]
fn no_single_flipped_bit_loses_the_identity() {
    let identity = encode_identity(1, Secret(0xfeed)).into_bytes();
    for bit in 0..identity.len() * 8 {
        let mut bytes = identity.clone();
        bytes[bit / 8] ^= 1 << (bit % 8);
        assert_eq!(crate::disk::format::parse_identity(&bytes), Some((1, Secret(0xfeed))), "bit {bit}");
    }
}

#[test]
fn links_are_not_followed_and_other_files_are_left_alone() {
    let (mut rig, outside) = (Rig::new(64 << 10), temporary_folder());
    let target = outside.path().join("precious");
    std::fs::write(&target, "precious").unwrap();
    rig.crash(|folder| {
        std::fs::write(folder.join("README"), "mine").unwrap();
        std::os::unix::fs::symlink(&target, folder.join("000000000001.open")).unwrap();
    });
    for name in ["000000000002.open", "000000000002.new"] {
        std::os::unix::fs::symlink(&target, rig.folder.path().join(name)).unwrap();
    }
    rig.write(&segments("/a", 0..300, 500));
    rig.erase("/", u64::MAX);
    assert_eq!(std::fs::read_to_string(target).unwrap(), "precious");
    assert_eq!(std::fs::read_to_string(rig.folder.path().join("README")).unwrap(), "mine");
}
