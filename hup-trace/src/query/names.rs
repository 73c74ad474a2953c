//! What a mistyped name may have been meant as.

use smol_str::SmolStr;

use crate::analysis::Subject;

const MAX_NEAR: usize = 5;

/// The names that the user may have meant, the likeliest first.
pub fn nearest<'a>(subject: &Subject, names: impl Iterator<Item = &'a SmolStr>) -> Vec<String> {
    let Subject::Name(wanted) = subject else { return Vec::new() };
    let wanted = wanted.to_lowercase();
    let mut near = Vec::new();
    for name in names.filter(|name| !subject.fits(0, std::slice::from_ref(name))) {
        let lower = name.to_lowercase();
        let stem = lower.split('.').next().unwrap_or_default();
        let distance = strsim::osa_distance(&wanted, &lower).min(strsim::osa_distance(&wanted, stem));
        if distance <= wanted.len().div_ceil(5).min(3) || (wanted.len() >= 3 && lower.contains(&wanted)) {
            near.push((distance, name.to_string()));
        }
    }
    near.sort();
    near.dedup();
    near.into_iter().take(MAX_NEAR).map(|(_, name)| name).collect()
}
