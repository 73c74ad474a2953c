//! The version of the running kernel, for the differences that its BTF does not show.

use nix::sys::utsname::uname;

/// The first two numbers of a release, such as `(6, 1)`.
pub type Version = (u32, u32);

pub fn release() -> String {
    uname().map(|names| names.release().to_string_lossy().into()).unwrap_or_default()
}

pub fn is_before(version: Version) -> bool {
    version_of(&release()).is_some_and(|running| running < version)
}

pub fn is_after(version: Version) -> bool {
    version_of(&release()).is_some_and(|running| running > version)
}

fn version_of(release: &str) -> Option<Version> {
    let mut numbers = release.split(|letter: char| !letter.is_ascii_digit()).map(|number| number.parse().ok());
    numbers.next()?.zip(numbers.next()?)
}

#[test]
fn a_version_is_read_from_a_release_whatever_follows_it() {
    let releases = ["5.10.0-39-amd64", "7.3.9+deb13", "7.4-rc1", "7.10.0", "7", ""];
    assert_eq!(releases.map(version_of), [Some((5, 10)), Some((7, 3)), Some((7, 4)), Some((7, 10)), None, None]);
}
