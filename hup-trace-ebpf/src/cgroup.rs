//! The cgroup of a task.

use hup_trace_common::field::Field;

use crate::{
    kernel::{Address, Object, checked_once},
    view::setting,
};

/// One for each controller, and some named ones.
const MAX_HIERARCHIES: usize = 24;

#[inline(always)]
pub fn id(task: Object) -> u64 {
    if setting!(cgroup_hierarchy) != 0 {
        return version_1_cgroup(task.untyped().follow(Field::TaskCgroups).0) as u64;
    }
    task.follow(Field::TaskCgroups).follow(Field::CssSetCgroup).follow(Field::CgroupNode).read(Field::NodeId)
}

checked_once! {
    fn version_1_cgroup(css_set) {
        let head = Address(css_set).member(Field::CssSetLinks);
        let mut node = head;
        for _ in 0..MAX_HIERARCHIES {
            node = Address(node.peek());
            if node == head {
                break;
            }
            let cgroup = node.container(Field::LinkNode).follow(Field::LinkCgroup);
            if cgroup.follow(Field::CgroupRoot).read::<u32>(Field::RootHierarchy) == setting!(cgroup_hierarchy) {
                return cgroup.follow(Field::CgroupNode).read(Field::NodeId);
            }
        }
        0
    }
}
